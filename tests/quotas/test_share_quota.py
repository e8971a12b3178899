import pytest

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Quota
from fairshare.quotas.share_quota import ShareQuota
from tests.records import GPU, node, shape
from tests.scheduling.world import World

CPU = shape(1)


def cluster(*nodes, **weights):
    world = World(nodes or [node("n", gpu=2)], **weights or {"a": 1, "b": 1})
    world.state.quota_mode = True
    return world


def wants(world, namespace, missing, of_shape=CPU, name="web-new"):
    world.state.put(Controller(namespace + name, "ReplicaSet", namespace, name, of_shape, missing))


def hard(world, namespace, current=None):
    world.replan()
    return ShareQuota(world.plan).hard(namespace, world.state.totals(namespace), current or {}, may_lower=True)


def test_a_hungry_namespace_gets_its_share_and_an_offer_of_the_rest():
    world = cluster(a=3, b=1)
    wants(world, "a", 20)
    wants(world, "b", 20)
    assert [(hard(world, name)["cpu"], hard(world, name)[GPU]) for name in "ab"] == [(6000, 2), (2000, 2)]


def test_an_idle_namespace_is_offered_what_it_would_get():
    world = cluster()
    assert hard(world, "a")["cpu"] == 8000
    wants(world, "b", 20)
    assert (hard(world, "a")["cpu"], hard(world, "b")["cpu"]) == (4000, 8000)


def test_bare_pods_that_fill_the_quota_are_offered_more_up_to_the_share():
    world = cluster(node("x", labels={"pool": "x"}), node("y"))
    wants(world, "b", 50)
    pinned, made = shape(1, select={"pool": "x"}), 0
    while (made + 1) * 1000 <= hard(world, "a")["cpu"]:
        world.add("a", pinned, node="x")
        made += 1
    assert made == 8


def test_a_share_of_less_than_a_pod_admits_one():
    world = cluster(node("n", gpu=1), a=1, b=1, c=1)
    for name in "abc":
        wants(world, name, 5, shape(gpu=1))
    assert [hard(world, name)[GPU] for name in "abc"] == [1, 1, 1]


def test_pods_outside_the_share_do_not_use_it_up():
    world = cluster(node("n", 9))
    world.add("a", shape(1, select={"no": "such"}), 3)
    world.add("a", CPU, node="n", per_node=True)
    wants(world, "a", 20)
    wants(world, "b", 20)
    assert (hard(world, "a")["cpu"], hard(world, "b")["cpu"]) == (8000, 4000)


def test_a_rollout_is_lent_one_pod():
    world = cluster()
    world.add("a", CPU, 4, node="n", owner_kind="ReplicaSet", owner_name="web-old")
    wants(world, "a", 1)
    wants(world, "b", 20)
    assert hard(world, "a")["cpu"] == 5000


def test_what_the_admins_quota_forbids_goes_to_others():
    world = cluster()
    world.state.put(Quota("q", "a", "theirs", False, {"cpu": 2000}, {"cpu": 2000}, {}))
    wants(world, "a", 20)
    wants(world, "b", 20)
    assert hard(world, "b")["cpu"] == 6000


def test_a_controller_that_does_not_use_its_room_holds_nothing_back():
    world = cluster()
    wants(world, "a", 20)
    wants(world, "b", 20)
    world.state.set_stalled(world.state.controllers["aweb-new"], True)
    assert hard(world, "b")["cpu"] == 8000


@pytest.mark.parametrize(("cpu", "after"), [(99, 99), (103, 103), (97, 100), (105, 100)])
def test_a_small_drift_is_not_written(cpu, after):
    world = cluster(node("n", 200))
    wants(world, "a", 500)
    wants(world, "b", 500)
    assert hard(world, "a", hard(world, "a") | {"cpu": cpu * 1000})["cpu"] == after * 1000
