import pytest
from msgspec.structs import replace

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import LimitRange, Quota
from fairshare.quotas.headroom_quota import HeadroomQuota, always_limited
from fairshare.quotas.quota_resources import default_requests, safe_to_limit
from tests.records import GPU, node, shape
from tests.scheduling.world import World

CPU = shape(1)


def cluster():
    return World([node(str(i), 10, gpu=1) for i in range(10)], a=1, b=3)


def need_and_hard(world, current=None, may_lower=True):
    world.replan()
    headroom_quota, totals = HeadroomQuota(world.plan, 1.0), world.state.totals("a")
    need = headroom_quota.need("a", world.state.weights["a"], totals)
    return need, headroom_quota.hard(current or {}, need, totals.total, may_lower=may_lower)


def quota(name, cpu):
    return Quota(name, "a", name, name == "fairshare", {"cpu": cpu}, {"cpu": cpu}, {})


def test_an_idle_cluster_is_open_to_anyone():
    need, hard = need_and_hard(cluster())
    assert (need["cpu"], need[GPU], hard["cpu"]) == (100_000, 10, 200_000)
    assert "pods" not in hard


def test_a_contested_cluster_gives_the_share_plus_the_queue():
    world = cluster()
    world.add("b", CPU, 200)
    assert need_and_hard(world)[0]["cpu"] == 25_000
    world.add("a", CPU, 40)
    assert need_and_hard(world)[0]["cpu"] == 65_000


def test_a_tiny_share_still_admits_a_pod_as_large_as_a_node():
    world = cluster()
    world.weigh("a", 0.001)
    world.add("b", CPU, 200)
    assert need_and_hard(world)[0]["cpu"] == 10_000


def test_pods_that_go_around_the_scheduler_do_not_raise_it():
    world = cluster()
    world.add("b", CPU, 200)
    _, before = need_and_hard(world)
    for name in "01234":
        world.add("a", CPU, 10, node=name, scheduler="default-scheduler")
    assert need_and_hard(world, before)[1] == before


def test_it_is_never_cut_under_what_exists():
    world = cluster()
    world.add("b", CPU, 200)
    for name in "0123456789":
        world.add("a", CPU, 10, node=name, scheduler="default-scheduler")
    assert need_and_hard(world)[1]["cpu"] > 100_000


@pytest.mark.parametrize(
    ("cpu", "may_lower", "after"),
    [(130, True, 130), (390, True, 390), (120, False, 200), (410, True, 200), (410, False, 410)],
)
def test_it_moves_only_when_well_off_target(cpu, may_lower, after):
    world = cluster()
    current = need_and_hard(world)[1] | {"cpu": cpu * 1000}
    assert need_and_hard(world, current, may_lower)[1]["cpu"] == after * 1000


def test_replicas_that_our_quota_refused_are_demand():
    world = cluster()
    world.add("a", CPU, 2, node="0")
    world.state.put(Controller("rs", "ReplicaSet", "a", "web", CPU, missing=5))
    world.state.put(quota("fairshare", 3000))
    assert world.state.snapshot().tenants["a"].workloads[0].wanted == 2
    world.state.put(quota("fairshare", 2000))
    assert world.state.snapshot().tenants["a"].workloads[0].wanted == 7


def test_defaults_give_way_to_the_admins_own_rules():
    world = cluster()
    world.state.put(LimitRange("l", "a", "theirs", False, {"memory": 1}))
    assert default_requests(world.state.totals("a")) == {"cpu": 0}
    world.state.put(quota("theirs", 1))
    assert default_requests(world.state.totals("a")) == {}


def test_cpu_is_not_limited_until_its_default_exists():
    world = cluster()
    need = {"cpu": 1, "memory": 1, GPU: 1}
    assert safe_to_limit(need, world.state.totals("a")) == {GPU: 1}
    world.state.put(LimitRange("l", "a", "fairshare", True, {"cpu": 0, "memory": 0}))
    assert safe_to_limit(need, world.state.totals("a")) == need


def test_a_pod_in_admission_counts():
    world = cluster()
    need = HeadroomQuota(world.plan, 1.0).need("a", 1, world.state.totals("a"), [(shape(250, gpu=32).request, 2)])
    assert (need["cpu"], need[GPU]) == (600_000, 74)
    assert always_limited(need) == {GPU: 74}


@pytest.mark.parametrize(
    ("fields", "count", "bypassed"),
    [
        ({"created": 20}, 1, False),
        ({"created": 5, "scheduler": "default-scheduler"}, 1, False),
        ({"created": 20, "scheduler": "default-scheduler"}, 1, True),
        ({"created": 20, "scheduler": "volcano"}, 1, True),
        ({"created": 20, "scheduler": "default-scheduler", "per_node": True}, 1, False),
        ({"created": 20, "scheduler": "default-scheduler", "per_node": True}, 6, True),
    ],
)
@pytest.mark.parametrize("quota_first", [True, False])
def test_which_pods_go_around_the_scheduler(fields, count, bypassed, quota_first):
    world, ours = cluster(), replace(quota("fairshare", 1), created=10)
    if quota_first:
        world.state.put(ours)
    pods = [pod for name in "0123456789" for pod in world.add("a", CPU, count, node=name, **fields)]
    world.state.put(ours)
    world.replan()
    assert HeadroomQuota(world.plan, 1.0).is_bypassed("a", 1, world.state.totals("a")) == bypassed
    for pod in pods:
        world.finish(pod)
    assert world.state.totals("a").unrouted == 0
