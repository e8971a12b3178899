"""A team that bought certain nodes gets them back by reclaim, even while its share runs on others."""

import random

import pytest

from fairshare.cluster.records import Namespace
from tests.records import GPU, node, shape, team
from tests.scheduling.test_gangs import gang
from tests.scheduling.test_limits import H100, gpus, world_of

ANY, ONLY_H100 = shape(gpu=1), shape(gpu=1, select=H100)


def swapped(*more, minimum=4):
    """B's team owns the H100s, but A runs there, and B on the A100s."""
    owner = team("t", minimum=[{"resources": {GPU: minimum}, "nodeSelector": H100}])
    world = world_of(gpus(), owner, Namespace("a", weight="1"), Namespace("b", team="t"), *more).reclaiming()
    world.add("a", ANY, 4, node="h100"), world.add("b", ANY, 4, node="a100")
    return world


def test_it_comes_back_and_the_other_gets_its_share_elsewhere():
    world = swapped()
    world.add("b", ANY, 4)
    world.run(30)
    assert (world.where("a"), world.where("b")) == ({"a100": 4}, {"h100": 4})
    assert len(world.run(10).evictions) == 8
    assert world.evictions[0].why.endswith("below a minimum, and this pod runs on room that is guaranteed to it")


def test_it_comes_back_for_pods_that_need_those_nodes():
    world = swapped()
    world.add("b", ONLY_H100, 4)
    assert world.run(30).where("b")["h100"] == 4


def test_only_the_minimum_comes_back():
    world = swapped(minimum=1)
    world.add("b", ANY, 4)
    world.run(30)
    assert (world.counts(), world.where("b")["h100"]) == ({"a": 4, "b": 4}, 1)


def test_it_comes_back_for_a_gang():
    world = swapped()
    gang(world, "b", 2, ONLY_H100)
    assert sum(pod.gang is not None for pod in world.run(4).bound()) == 2


def test_nothing_moves_while_none_of_the_teams_pods_waits():
    world = swapped()
    world.add("a", ANY, 4)
    assert not world.run(10).evictions


def test_no_other_minimum_is_broken_for_it():
    world = swapped()
    world.state.put(team("u", minimum=[{"resources": {GPU: 4}, "nodeSelector": H100}]))
    world.state.put(Namespace("a", team="u"))
    world.add("b", ANY, 4)
    assert world.run(30).where("a")["h100"] == 2


def test_it_comes_back_where_a_maximum_lets_it_even_if_the_borrower_runs_elsewhere():
    limits = {"minimum": [{"resources": {GPU: 2}}], "maximum": [{"resources": {GPU: 0}, "nodeSelector": H100}]}
    others = Namespace("a", weight="9"), Namespace("c", weight="1")
    world = world_of(gpus(), team("t", weight=0.1, **limits), Namespace("b", team="t"), *others).reclaiming()
    world.add("a", ANY, 4, node="a100"), world.add("c", ANY, 4, node="h100")
    world.add("b", ANY, 2)
    assert world.run(15).counts() == {"a": 4, "b": 2, "c": 2}


def test_nodes_reserved_in_vain_do_not_shield_a_borrowed_gang():
    nodes = [node(name, gpu=2) for name in ("kept", "other", "gang")]
    world = world_of(nodes, Namespace("a", minimum=f"{GPU}=4"), *(Namespace(name, weight="1") for name in "bc"))
    for name in ("kept", "other"):
        world.add("c", ANY, 2, node=name, owner_kind=None)
    gang(world, "b", 2, ANY, node="gang")
    world.add("a", shape(gpu=2), 2)
    assert world.reclaiming(grace=3).run(10).where("a") == {"gang": 1}


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.slow
def test_from_any_start_the_minimum_is_met_and_reclaim_settles(seed):
    rng = random.Random(seed)
    owner = team("t", minimum=[{"resources": {GPU: (least := rng.randint(1, 4))}, "nodeSelector": H100}])
    others = (Namespace(name, weight=str(rng.randint(1, 3))) for name in "cd")
    world = world_of(gpus(), owner, *others, *(Namespace(name, team="t") for name in "ab")).reclaiming()
    for name in ["a100", "h100"] * 4:
        world.add(rng.choice("abcd"), ANY, node=name)
    for name in "abcd":
        world.add(name, rng.choice([ANY, ONLY_H100]), 4)
    settled = len(world.run(25).evictions)
    assert len(world.run(10).evictions) == settled <= 12
    assert sum(world.where(name).get("h100", 0) for name in "ab") >= least


@pytest.mark.parametrize("owned", "xyz")
@pytest.mark.parametrize("size", [1, 2])
def test_others_keep_off_an_idle_minimum_while_there_is_room_beside_it(owned, size):
    nodes = [node(name, gpu=1, labels=H100 if name == owned else {}) for name in "xyz"]
    owner = team("t", minimum=[{"resources": {GPU: 1}, "nodeSelector": H100}])
    world = world_of(nodes, owner, Namespace("a", weight="1"), Namespace("b", team="t"))
    gang(world, "a", size, ANY, pods=2)
    assert world.run(2).where("a").keys() == set("xyz") - {owned}
