import random

import pytest

from fairshare.cluster.records import Namespace
from fairshare.scheduling.extender.gates import is_under_a_maximum
from tests.records import GPU, node, pod, shape, team
from tests.scheduling.test_gangs import gang
from tests.scheduling.world import World

A100, H100 = {"model": "A100"}, {"model": "H100"}


def world_of(nodes, *records):
    world = World(nodes)
    for record in records:
        world.state.put(record)
    world.replan()
    return world


def gpus():
    return [node("a100", gpu=4, labels=A100), node("h100", gpu=4, labels=H100)]


def capped(name, amounts, select=None, **spec):
    return team(name, maximum=[{"resources": amounts, "nodeSelector": select}], **spec)


def in_the_open(world):
    return sum(not each.gated for each in world.waiting())


@pytest.mark.parametrize("one_by_one", [False, True])
def test_what_a_namespace_leaves_goes_to_its_nearest_team_even_before_the_next_plan(one_by_one):
    members = {"a": "low", "b": "low", "c": "low", "d": "top", "e": "other"}
    namespaces = [Namespace(name, team=its) for name, its in members.items()]
    world = world_of([node("n", 48)], team("low", parent="top"), *namespaces)
    for name in members:
        world.add(name, shape(1), 4 if name == "a" else 30)
    assert world.run().counts() == {"a": 4, "b": 4, "c": 4, "d": 12, "e": 24}
    for each in world.bound("a"):
        world.finish(each)
        if one_by_one:
            world.schedule()
    world.schedule()
    assert world.counts() == {"b": 6, "c": 6, "d": 12, "e": 24}


def test_a_selector_splits_nodes_that_nothing_else_tells_apart():
    world = world_of(gpus(), capped("t", {GPU: 1}, H100), Namespace("a", team="t"))
    world.add("a", shape(gpu=1), 8)
    assert world.run().where("a") == {"a100": 4, "h100": 1}
    assert {"team t is at its maximum of 1 nvidia.com/gpu on nodes with model=H100"} in world.reasons.values()


def test_a_maximum_holds_for_a_namespace_and_a_node_that_no_plan_has_seen():
    world = world_of([node("old")], capped("t", {"cpu": 2}))
    world.state.put(Namespace("a", team="t"))
    world.state.put(node("new"))
    world.add("a", shape(1), 8)
    world.schedule()
    assert world.where("a") == {"old": 2}


def test_the_room_under_a_raised_maximum_waits_for_the_plan_that_divides_it():
    world = world_of([node("n")], capped("t", {"cpu": 2}), Namespace("a", team="t"))
    world.add("a", shape(1), 8)
    world.run().state.put(capped("t", {"cpu": 4}))
    world.state.put(Namespace("b", team="t"))
    world.add("b", shape(1), 8)
    assert not world.schedule()
    assert world.run().counts() == {"a": 2, "b": 2}


def test_an_autoscaler_sees_only_the_pods_that_a_maximum_has_room_for():
    world = world_of(gpus()[:1], capped("t", {GPU: 3}, H100), Namespace("a", team="t"), Namespace("b", team="t"))
    for name in "ab":
        world.add(name, shape(gpu=1, select=H100), 6, gated=True)
    assert in_the_open(world.run(3)) == 3
    world.state.put(node("h100", gpu=8, labels=H100))
    assert len(world.run(3).bound()) == 3
    assert in_the_open(world) <= 1  # one that was let out, and whose room went to the other namespace


@pytest.mark.parametrize(
    ("asked", "gated"),
    [
        (shape(gpu=1), True),
        (shape(gpu=1, any_of={"model": ["A100", "H100"]}), True),
        (shape(gpu=1, select=A100), False),
        (shape(gpu=1, any_of={"model": ["A100"]}), False),
        (shape(1), False),
    ],
)
def test_only_pods_that_a_maximum_may_count_are_gated(asked, gated):
    world = world_of([], capped("t", {GPU: 3}, H100), Namespace("a", team="t"))
    assert is_under_a_maximum(pod("a", asked), world.state) == gated


def test_an_entry_at_its_maximum_keeps_no_room_from_others():
    world = world_of([node("n")], Namespace("a", weight="100", maximum="cpu=2"), Namespace("b", weight="1"))
    world.add("a", shape(1), 8), world.add("b", shape(1), 8)
    assert world.run().counts() == {"a": 2, "b": 6}
    world.finish(world.bound("b")[0])
    assert world.ask(next(each for each in world.waiting() if each.namespace == "b"), ["n"]).allowed


def test_small_pods_do_not_starve_a_team_mates_large_one_of_their_maximum():
    world = world_of([node("n", 64)], capped("t", {"cpu": 8}), Namespace("a", team="t"), Namespace("b", team="t"))
    world.add("a", shape(1), 40)
    world.run().add("b", shape(4))
    for _ in range(5):
        world.finish(world.run().bound("a")[0])
    assert world.run().counts() == {"a": 4, "b": 1}


def test_a_pod_at_its_maximum_may_preempt_only_to_stay_within_it():
    world = world_of([node("n", 4)], Namespace("a", maximum="cpu=2"))
    own, _ = world.add("a", shape(1), 2, node="n")
    unmanaged, _ = world.add("other", shape(1), 2, node="n", priority=-1)
    (urgent,) = world.add("a", shape(1), priority=10)
    world.replan()
    assert world.review(urgent, {"n": [unmanaged.uid]}) == {}
    assert world.review(urgent, {"n": [own.uid]}) == {"n": [own.uid]}


def test_a_minimum_comes_first_for_room_that_comes_free():
    world = world_of(
        [node("n")], Namespace("a", minimum="cpu=3"), Namespace("b", weight="1"), Namespace("c", weight="1")
    )
    world.add("a", shape(1), 2, node="n")
    borrowed = world.add("c", shape(1), 6, node="n")
    world.add("b", shape(1), 8), world.add("a", shape(1), 8)
    world.run().finish(borrowed[0])
    assert world.run().counts() == {"a": 3, "c": 5}


@pytest.mark.parametrize(("freed", "gets"), [("h100", "b"), ("a100", "a")])
def test_a_minimum_on_some_nodes_comes_first_there_even_if_the_share_runs_elsewhere(freed, gets):
    owner = team("t", minimum=[{"resources": {GPU: 4}, "nodeSelector": H100}])
    world = world_of(gpus(), owner, Namespace("a", weight="1"), Namespace("b", team="t"))
    ending = {name: world.add("a", shape(gpu=1), node=name) for name in ("a100", "h100")}
    for name in ending:
        world.add("b", shape(gpu=1), 3, node=name)
    world.add("a", shape(gpu=1), 8), world.add("b", shape(gpu=1), 8)
    before = world.run().counts()
    world.finish(*ending[freed])
    assert world.run().counts() == (before if gets == "a" else {"a": 1, "b": 7})


def test_reclaim_moves_no_small_pod_that_a_minimum_covers():
    def evictions(**limits):
        world = world_of([node("m"), node("n")], Namespace("a", weight="1", **limits), Namespace("b", weight="1"))
        for name in "mn":
            world.add("a", shape(1), node=name)
        world.add("b", shape(8))
        return len(world.reclaiming().run(3).evictions)

    assert (evictions(), evictions(minimum="cpu=2")) == (1, 0)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_no_maximum_is_ever_exceeded_and_reclaim_settles(seed):
    rng = random.Random(seed)
    nodes = [node(f"n{index}", 16, gpu=4, labels=rng.choice([A100, H100])) for index in range(4)]
    teams = capped("top", {GPU: rng.randint(4, 10)}), capped("low", {GPU: rng.randint(0, 4)}, H100, parent="top")
    namespaces = [
        Namespace(name, weight="1", team=rng.choice([None, "top", "low"]), maximum=rng.choice([None, "cpu=5"]))
        for name in "abcd"
    ]
    world = world_of(nodes, *teams, *namespaces).reclaiming()
    for _ in range(10):
        asked = shape(rng.choice([1, 2]), gpu=rng.choice([0, 1, 2]), select=rng.choice([None, H100]))
        world.add(rng.choice("abcd"), asked, rng.randint(1, 6), gated=rng.random() < 0.5)
        for each in rng.sample(world.bound(), min(len(world.bound()), 2)):
            world.finish(each)
        world.run()
        for bound, members in world.state.membership.under.items():
            counted = (
                p for p in world.bound() if p.namespace in members and bound.counts_on(world.state.nodes[p.node])
            )
            assert sum(dict(each.shape.request).get(bound.resource, 0) for each in counted) <= bound.amount
    settled = len(world.run(8).evictions)
    assert world.bound() and len(world.run(4).evictions) == settled


@pytest.mark.parametrize(("most", "started"), [(3, 0), (4, 4), (7, 4), (8, 8)])
def test_a_gang_starts_only_if_all_of_it_is_within_the_maximum(most, started):
    world = world_of([node("n", gpu=16)], capped("t", {GPU: most}), Namespace("a", team="t"), Namespace("b", team="t"))
    gang(world, "a", 4, gated=True), gang(world, "b", 4, gated=True)
    assert len(world.run(3).bound()) == started
    assert in_the_open(world) == 0


@pytest.mark.parametrize(("minimum", "expected"), [(5, [5, 1, 6]), (6, [6, 0, 6]), (8, [8, 0, 4])])
def test_a_members_minimum_comes_out_of_its_teams_share(minimum, expected):
    members = Namespace("a", team="x", minimum=f"cpu={minimum}"), Namespace("b", team="x"), Namespace("c", team="y")
    world = world_of([node("n", cpu=12)], *members)
    for name in "bca":
        world.add(name, shape(cpu=1), 12)
    counts = world.run().counts()
    assert [counts.get(name, 0) for name in "abc"] == expected
