from collections import defaultdict

import pytest

from tests.controllers.gangs import ALL, bound, create, expect_started, expect_whole, template
from tests.controllers.running import running
from tests.e2e.test_foreign_gangs import PLUGINS, pod_group
from tests.localcluster.world import expect

EXCLUSIVE = {"alpha.jobset.sigs.k8s.io/exclusive-topology": "rack"}


@pytest.fixture(scope="module", autouse=True)
def _jobset(cluster):
    with running(cluster, "jobset"):
        yield


def jobs(name, replicas, pods, after=None, **details):
    spec = {"parallelism": pods, "completions": pods, "template": template(**details)}
    depends = {"dependsOn": [{"name": name, "status": status} for name, status in after.items()]} if after else {}
    return {"name": name, "replicas": replicas, "template": {"spec": spec}} | depends


def job_set(world, namespace, *replicated, annotations=ALL, **spec):
    spec["replicatedJobs"] = replicated
    create(world, namespace, "jobset.x-k8s.io/v1alpha2", "JobSet", spec, annotations=annotations)


def test_one_annotation_makes_a_gang_of_all_its_jobs(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=3))
    job_set(world, namespace, jobs("launcher", 1, 1), jobs("workers", 2, 2, gpus=1))
    expect_whole(world, namespace, 5, gpus=1)


def test_without_it_the_pods_start_one_by_one(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=3))
    job_set(world, namespace, jobs("workers", 2, 2, gpus=1), annotations={})
    expect_started(world, namespace, 3)


@pytest.mark.parametrize("by", ["dependsOn", "startupPolicy"])
def test_jobs_that_wait_for_others_to_be_ready_are_counted_before_they_are_made(world, by):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=3))
    workers = jobs("workers", 2, 2, after={"servers": "Ready"} if by == "dependsOn" else None, gpus=1)
    in_order = {} if by == "dependsOn" else {"startupPolicy": {"startupPolicyOrder": "InOrder"}}
    job_set(world, namespace, jobs("servers", 1, 2), workers, **in_order)
    expect_whole(world, namespace, 6, gpus=1)


def test_a_job_set_as_kubeflow_trainer_makes_it_runs_its_initializer_and_then_starts_whole(world):
    """Trainer's PodGroup counts the initializer, though the nodes are made only when that has ended."""
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=2))
    pod_group(world, namespace, PLUGINS, {"minMember": 4})
    marks = {"labels": {"scheduling.x-k8s.io/pod-group": "group"}, "schedulerName": "scheduler-plugins-scheduler"}
    initializer = jobs("dataset-initializer", 1, 1, run_for=0.1, **marks)
    nodes = jobs("node", 1, 3, after={"dataset-initializer": "Complete"}, gpus=1, **marks)
    job_set(world, namespace, initializer, nodes, annotations={})
    expect_whole(world, namespace, 3, gpus=1)


def test_the_last_job_is_retried_without_those_that_have_succeeded(world):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some"))
    job_set(world, namespace, jobs("short", 1, 2, run_for=0.1), jobs("long", 1, 2))
    expect(lambda: (world.api.get("jobs", "work-short-0", namespace) or {}).get("status", {}).get("succeeded"), 2)
    lost = bound(world, namespace)
    world.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
    # The Job controller waits 20 s after two failures.
    expect(lambda: len(bound(world, namespace).keys() - lost.keys()), 2, timeout=60)


def racks(world, **gpus):
    return (
        world.node(f"{rack}{index}", gpus=1, labels={"rack": rack})
        for rack, count in gpus.items()
        for index in range(count)
    )


def racks_by_job(world, namespace):
    found = defaultdict(set)
    for pod, node in bound(world, namespace).items():
        found[pod.split("-")[2]].add(world.nodes[node]["metadata"]["labels"]["rack"])
    return sorted(map(sorted, found.values()))


def test_with_exclusive_placement_each_job_gets_a_rack_that_holds_it(world):
    namespace = world.namespace("a")
    world.add_nodes(*racks(world, a=1, b=3, c=2))
    job_set(world, namespace, jobs("workers", 2, 3, gpus=1), annotations=ALL | EXCLUSIVE)
    expect(lambda: (len(world.api.list("pods", namespace)), bound(world, namespace)), (2, {}), hold=3)
    world.add_nodes(*racks(world, d=3))
    # JobSet refused the other pods until now, so the Job controller has backed off.
    expect_started(world, namespace, 6, timeout=45)
    assert racks_by_job(world, namespace) == [["b"], ["d"]]


def test_exclusive_placement_works_without_a_gang_too(world):
    namespace = world.namespace("a")
    world.add_nodes(*racks(world, a=2, b=2))
    job_set(world, namespace, jobs("workers", 2, 2, gpus=1), annotations=EXCLUSIVE)
    expect_started(world, namespace, 4)
    assert racks_by_job(world, namespace) == [["a"], ["b"]]
