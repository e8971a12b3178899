"""Gangs after their start, under the real controllers. The cases have nodes of their own, and wait together."""

import time
from datetime import UTC, datetime

from tests.localcluster import objects
from tests.localcluster.gangs import GANG, SIZE, gang_job, marked
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect


def member(case, size, annotations=None):
    return marked(objects.pod(gpus=1, select=case.select), {SIZE: str(size)} | (annotations or {}))


def end(case, pod, phase, ago=0):
    """As a kubelet would. A Job's back-off counts from the time at which the container ended."""
    ended = datetime.fromtimestamp(time.time() - ago, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    terminated = {"exitCode": int(phase == "Failed"), "finishedAt": ended}
    container = {
        "name": "main",
        "image": "none",
        "ready": False,
        "restartCount": 0,
        "state": {"terminated": terminated},
    }
    status = {"phase": phase, "containerStatuses": [container]}
    case.world.api.patch("pods", f"{pod['metadata']['name']}/status", {"status": status}, case.a)


def uids(world, namespace):
    return {pod["metadata"]["uid"] for pod in world.running_pods(namespace)}


def test_rollouts_finish_with_no_spare_room(world):
    api, marks = world.api, {SIZE: "4"}
    workloads = {
        "default": ("deployments", 4, marks, {}),
        "surge": ("deployments", 5, marks, {"strategy": {"rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}}}),
        "double": ("deployments", 4, marks, {"strategy": {"rollingUpdate": {"maxSurge": "100%"}}}),
        "unmarked": ("deployments", 4, {}, {}),
        "ordered": ("statefulsets", 4, marks, {}),
        "parallel": ("statefulsets", 4, marks, {"podManagementPolicy": "Parallel"}),
    }
    cases = {name: Case(world, name, {"gpus": gpus}) for name, (_, gpus, _, _) in workloads.items()}
    for name, (resource, _, before, spec) in workloads.items():
        template = marked(objects.pod(gpus=1, select=cases[name].select), before)
        api.create(resource, objects.controller("web", template, replicas=4, **spec), cases[name].a)
    world.expect_running({case.a: 4 for case in cases.values()}, hold=0)

    for name, (resource, *_) in workloads.items():
        container = objects.pod(gpus=1)["spec"]["containers"][0] | {"image": "new"}
        template = {"metadata": {"annotations": marks}, "spec": {"containers": [container]}}
        api.patch(resource, "web", {"spec": {"template": template}}, cases[name].a)

    def images():
        return {
            name: [pod["spec"]["containers"][0]["image"] for pod in world.running_pods(case.a)]
            for name, case in cases.items()
        }

    expect(images, {name: ["new"] * 4 for name in cases}, timeout=40, hold=0)


def test_a_gang_that_has_started_goes_on_through_losses_and_a_restart(world, local):
    api = world.api
    gpus = {"bare": 3, "again": 3, "indexed": 3, "job": 4, "replicas": 4}
    bare, again, indexed, job, replicas = cases = [Case(world, name, {"gpus": n}) for name, n in gpus.items()]
    for case in (bare, again):
        for _ in range(3):
            api.create("pods", member(case, 3, {GANG: "train"}), case.a)
    per_index = gang_job("train", 3, select=indexed.select)
    fail_index = {"action": "FailIndex", "onPodConditions": [{"type": "Hopeless"}]}
    per_index["spec"] |= {"completionMode": "Indexed", "backoffLimitPerIndex": 1}
    api.create(
        "jobs", per_index | {"spec": per_index["spec"] | {"podFailurePolicy": {"rules": [fail_index]}}}, indexed.a
    )
    api.create("jobs", gang_job("train", 4, pods=6, select=job.select), job.a)
    api.create("deployments", objects.controller("train", member(replicas, 4), replicas=6), replicas.a)
    world.expect_running({case.a: n for case, n in zip(cases, gpus.values(), strict=True)}, hold=0)

    for case in (job, replicas):
        world.cordon(case.nodes[0])
    for replica in local.replicas():
        replica.stop()
    staying = [uids(world, case.a) for case in (job, replicas)]
    for case, running in zip((job, replicas), staying, strict=True):
        lost = world.running_pods(case.a)[0]["metadata"]
        api.delete("pods", lost["name"], case.a, gracePeriodSeconds=0)
        running.remove(lost["uid"])
    for case, last in ((bare, "Failed"), (again, "Succeeded")):
        for pod, phase in zip(world.running_pods(case.a), ("Succeeded", "Succeeded", last), strict=True):
            end(case, pod, phase)
    hopeless, retried, done = world.running_pods(indexed.a)
    condition = {"status": {"conditions": [{"type": "Hopeless", "status": "True"}]}}
    api.patch("pods", f"{hopeless['metadata']['name']}/status", condition, indexed.a)
    end(indexed, hopeless, "Failed")
    end(indexed, done, "Succeeded")
    for replica in local.replicas():
        replica.start()
    local.wait_until_serving()

    # These must be made while an operator runs, or they would go around it.
    end(indexed, retried, "Failed", ago=60)
    for case in (again, bare):
        world.wait_until_routed(case.a)
        api.create("pods", member(case, 3, {GANG: "train"}), case.a)
    world.expect_running({bare.a: 1, indexed.a: 1, again.a: 0}, hold=1)
    assert api.get("jobs", "train", indexed.a)["status"]["failedIndexes"]
    assert [uids(world, case.a) for case in (job, replicas)] == staying
    # Only a gang that is Starting is ever undone.
    states = {bare: "Running", again: "Incomplete", indexed: "Running", job: "Running", replicas: "Running"}

    def reported():
        return [local.metric("fairshare_gangs", namespace=case.a, state=state) for case, state in states.items()]

    expect(reported, [1] * len(states), hold=0)
    # The Job would keep its pod's finalizer until it had made a replacement, which a terminating namespace refuses.
    api.delete("jobs", "train", indexed.a)
