"""Large pods, turns and priorities, with reclaim off."""

from collections import Counter
from functools import partial

import pytest

from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import required
from tests.localcluster import objects
from tests.localcluster.processes import wait_for


def delete(world, pod):
    world.api.delete("pods", pod["metadata"]["name"], pod["metadata"]["namespace"], gracePeriodSeconds=0)


@side_by_side
def test_without_reclaim_the_next_free_gpu_goes_to_the_one_below_its_share(world):
    case = own_case(world, {"gpus": 5}, weights=(4, 1))
    a, b = case.a, case.b
    case.deploy(a, 8, cpu=0, gpus=1)
    world.expect_running({a: 5}, hold=0)
    world.pods(b, 1, cpu=0, gpus=1, select=case.select)
    world.expect_running({a: 5, b: 0}, hold=1)
    delete(world, world.running_pods(a)[0])
    world.expect_running({a: 4, b: 1})


@side_by_side
def test_one_node_is_reserved_for_a_large_pod_that_still_looks_unschedulable(world):
    case = own_case(world, {"gpus": 8}, {"gpus": 8})
    a, b = case.a, case.b
    for index, seconds in enumerate((2.3, 3.1, 4.3)):
        pod = objects.pod(cpu=0, gpus=1, run_for=seconds, select=case.select)
        world.api.create("jobs", objects.job(f"w{index}", pod, 8, 1000), a)
    wait_for(lambda: world.running(a) == (16,), "A to fill both nodes")
    world.pods(b, 1, cpu=0, gpus=8, select=case.select)

    def refused():
        conditions = (condition for pod in world.waiting_pods(a) for condition in pod["status"].get("conditions", ()))
        return next((condition for condition in conditions if "being held" in condition.get("message", "")), None)

    # This is what a cluster autoscaler looks for.
    condition = wait_for(refused, "a pod of A to be kept off the held node")
    assert (condition["type"], condition["status"], condition["reason"]) == ("PodScheduled", "False", "Unschedulable")
    wait_for(lambda: world.running(a, b) == (8, 1), lambda: f"B on one node, A on the other: {world.running(a, b)}")


@side_by_side
def test_three_namespaces_take_turns_on_one_gpu(world):
    case = own_case(world)
    teams = [case.a, case.b, world.namespace("c")]
    for team in teams:
        case.deploy(team, 3, cpu=0, gpus=1)
    world.add_nodes(world.node("n", gpus=1, labels=case.select))
    turns = Counter()
    for _ in range(6):
        # The timeout is the check that the GPU does not idle.
        pod = wait_for(lambda: next((p for team in teams for p in world.running_pods(team)), None), "the next turn", 5)
        turns[pod["metadata"]["namespace"]] += 1
        world.expect_running({pod["metadata"]["namespace"]: 1}, hold=1.2)
        delete(world, pod)
    assert set(turns) == set(teams)
    assert max(turns.values()) <= 3


@pytest.fixture
def urgent(cluster):
    cluster.kubectl("create", "priorityclass", "urgent", "--value=1000")
    yield {"priorityClassName": "urgent"}
    cluster.kubectl("delete", "priorityclass", "urgent")


def test_a_priority_class_takes_no_other_namespaces_share(world, urgent):
    a, b = world.namespace("a"), world.namespace("b")
    world.add_nodes(world.node("n", cpu=4))
    world.pods(a, 2)
    world.expect_running({a: 2}, hold=1.1)
    theirs = set(world.pods(b, 2))  # the youngest, which the scheduler would pick
    world.expect_running({a: 2, b: 2}, hold=0)
    mine = set(world.pods(a, 3, **urgent))

    def names(namespace):
        return {pod["metadata"]["name"] for pod in world.running_pods(namespace)}

    wait_for(lambda: len(names(a) & mine) == 2, "A's urgent pods to replace its own")
    world.expect_running({a: 2, b: 2}, hold=1.5)
    assert names(b) == theirs


@side_by_side
def test_pods_with_constraints_that_we_do_not_model_hold_nothing_back(world):
    case = own_case(world)
    pod_of_a = partial(world.pods, case.a, 1, select=case.select)
    case.deploy(case.a, 3, "apart", **required("podAntiAffinity", {"app": "apart"}))
    pod_of_a(schedulingGates=[{"name": "kueue.x-k8s.io/admission"}])
    pod_of_a(volumes=[{"name": "data", "persistentVolumeClaim": {"claimName": "missing"}}])
    pod_of_a(cpu=2, schedulerName="nobody")  # nothing tells us that this one cannot run, so its claim lapses
    case.deploy(case.b, 10)
    world.add_nodes(world.node("n", cpu=8, labels=case.select))
    world.expect_running({case.a: 1, case.b: 7}, timeout=30)
