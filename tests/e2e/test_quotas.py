import pytest

from tests.localcluster import objects
from tests.localcluster.api import ApiError
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect


def test_a_limit_on_cpu_does_not_break_pods_without_requests(world):
    world.add_nodes(world.node("only"))
    a = world.namespace("a", weight=None)
    template = objects.pod(initContainers=[{"name": "prepare", "image": "none"}])
    world.api.create("statefulsets", objects.controller("store", template, replicas=2), a)
    world.expect_running({a: 2}, hold=0)
    world.set_weight(a, 1)
    assert "hard" not in world.wait_for_quota(a)["spec"]  # its pods are older than its weight
    world.go_around(a)
    deleted = world.api.get("pods", "store-1", a)["metadata"]["uid"]
    world.api.delete("pods", "store-1", a)
    expect(lambda: [pod["metadata"]["uid"] == deleted for pod in world.running_pods(a)], [False, False])


def test_an_idle_cluster_refuses_none_of_a_burst_that_fits(world):
    world.add_nodes(*(world.node(f"worker{index}", cpu=50) for index in range(4)))
    a, _ = map(world.namespace, "ab")
    world.wait_for_quota(a)
    world.pods(a, 200, memory="1Gi")
    world.expect_running({a: 200}, timeout=40)
    assert not world.refusals(a)


def test_the_quota_bounds_pods_that_go_around_the_scheduler(world):
    (node,) = world.add_nodes(world.node("only", cpu=8))
    a = world.namespace("a")
    world.wait_for_quota(a)
    b = world.namespace("b")
    world.wait_for_quota(b)
    wait_for(lambda: world.cluster.metric("fairshare_capacity", resource="cpu") == 8, "a plan with the node")
    with pytest.raises(ApiError, match="exceeded quota: fairshare"):
        world.pods(a, 1, cpu=1000, memory="1Gi", nodeName=node)
    with pytest.raises(ApiError, match="exceeded quota: fairshare"):
        world.pods(b, 40, schedulerName="another")
    world.pods(a, 1, cpu=1000)  # admission counts this one, and raises the quota for it


def test_the_quota_is_seldom_written_while_pods_come_and_go(world):
    world.add_nodes(world.node("only", cpu=16))
    a = world.namespace("a")
    world.go_around(a)
    seen = [world.wait_for_quota(a)["spec"]]
    world.api.create("jobs", objects.job("work", objects.pod(run_for=0.3), parallelism=12, completions=48), a)

    def finished():
        if (spec := world.quota(a)["spec"]) != seen[-1]:
            seen.append(spec)
        return world.api.get("jobs", "work", a)["status"].get("succeeded") == 48

    wait_for(finished, "the Job", 60, interval=0.05)
    assert len(seen) <= 3, seen


def test_removing_the_weight_removes_only_what_the_operator_wrote(world):
    world.add_nodes(world.node("only"))
    a = world.namespace("a")
    world.api.create("resourcequotas", {"metadata": {"name": "admins"}, "spec": {"hard": {"secrets": "5"}}}, a)

    def names():
        return [[o["metadata"]["name"] for o in world.api.list(kind, a)] for kind in ("resourcequotas", "limitranges")]

    expect(names, [["admins", "fairshare"], []], hold=0)
    world.go_around(a)
    assert names() == [["admins", "fairshare"], ["fairshare"]]
    world.set_weight(a, None)
    expect(names, [["admins"], []])
    assert world.scheduler_for(a) == "default-scheduler"
