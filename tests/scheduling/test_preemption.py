"""Priorities within a namespace, and which victims are chosen."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Constraints, GangDeclaration, Namespace
from fairshare.scheduling.reservation import State
from tests.records import GPU, node, shape
from tests.scheduling.test_gangs import ONE_GPU, apart, gang, gpus, running
from tests.scheduling.test_limits import capped, world_of
from tests.scheduling.world import World

URGENT = {"priority": 100}


def priorities(world):
    return sorted(pod.priority for pod in world.bound("a"))


@pytest.mark.parametrize(("nodes", "low", "size"), [((2,), 1, 2), ((4, 4), 8, 6), ((2, 2, 2), 5, 4)])
def test_an_urgent_gang_preempts_just_enough_of_its_namespaces_pods(nodes, low, size):
    world = World(gpus(*nodes), a=1)
    world.add("a", ONE_GPU, low, owner_kind=None)
    members = gang(world.run(), "a", size, gated=True, **URGENT)
    assert len(running(world.run(3), members)) == size
    assert [each.reason for each in world.run(5).evictions] == ["Preempted"] * (low + size - sum(nodes))


@pytest.mark.parametrize("size", [1, 4])
def test_a_low_gang_goes_whole(size):
    world = World(gpus(2, 2), a=1)
    gang(world, "a", 4)
    gang(world.run(), "a", size, **URGENT)
    assert priorities(world.run(5)) == [100] * size
    assert len(world.evictions) == 4


def test_an_urgent_gang_preempts_the_pods_that_repel_it_though_there_is_room():
    world = World(gpus(4, 4), a=1)
    low = gang(world, "a", 2, **apart())
    world.run()
    members = gang(world, "a", 2, gated=True, **apart(), **URGENT)
    world.replan()
    (evictions,) = world.cycle(evicting=True).evictions
    assert {each.victim.uid for each in evictions} == {pod.uid for pod in low}
    assert {each.beneficiary for each in evictions} == {members[0]}


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize(
    "limit", [[Namespace("a", maximum=f"{GPU}=2")], [capped("t", {GPU: 2}), Namespace("a", team="t")]]
)
def test_urgent_pods_replace_others_under_a_maximum(limit, size):
    world = world_of(gpus(4, 4), *limit)
    world.add("a", ONE_GPU, 5, gated=True)
    gang(world.run(), "a", size, gated=True, **URGENT)
    assert priorities(world.run(5)) == [0] * (2 - size) + [100] * size
    assert len(world.evictions) == size


def test_a_priority_takes_back_at_once_what_another_has_borrowed_of_a_minimum():
    world = world_of(gpus(8, 8), Namespace("a", minimum=f"{GPU}=8"), Namespace("b", weight="9"))
    world.add("a", ONE_GPU, 2, **URGENT)
    world.add("b", ONE_GPU, 30)
    world.run().add("a", ONE_GPU, 9, gated=True, **URGENT)
    assert len(world.run().evictions) == 6
    assert world.run(5).counts() == {"a": 8, "b": 8}


def test_a_placeholder_does_not_take_back_the_room_that_it_was_preempted_from():
    world = World(gpus(1), a=1)
    world.add("spare", ONE_GPU, node="n0", priority=-10)
    world.add("a", ONE_GPU, gated=True)
    (replacement,) = (pod for pod in world.run().waiting() if pod.namespace == "spare")
    assert not world.ask(replacement, ["n0"]).allowed
    assert world.run().counts() == {"a": 1}


def test_a_driver_counts_with_the_executors_that_it_owns():
    world = World([node("n")], a=3, b=1)
    (driver,) = world.add("a", shape(2), node="n", started=-1)
    owned = {"owner_kind": "Pod", "owner_name": driver.name, "constraints": Constraints(child=True)}
    world.add("a", shape(1), 6, node="n", started=-9, gang=GangDeclaration(f"Pod/{driver.name}", implied=True), **owned)
    world.add("b", shape(2))
    assert [each.victim.owner_kind for each in world.reclaiming().run(2).evictions] == ["Pod", "Pod"]


def driver_with_an_executor_beyond_the_share(others):
    """Namespace a has a share of 6 CPUs, and uses all 8. Its last executor started ahead of b's pods."""
    world = World([node("n")], a=3, b=1)
    (driver,) = world.add("a", shape(7 - others), node="n", started=-9)
    owned = {"owner_kind": "Pod", "owner_name": driver.name, "constraints": Constraints(child=True)}
    world.add("a", shape(1), others, node="n", started=-9, **owned)
    waiting = world.add("b", shape(1), 2)
    (last,) = world.add("a", shape(1), **owned)
    assert world.run().counts() == {"a": others + 2}
    return world, last, waiting


def test_an_executor_that_started_beyond_the_share_is_evicted_rather_than_its_driver():
    world, _, waiting = driver_with_an_executor_beyond_the_share(others=5)
    for pod in waiting:
        world.finish(pod)
    world.add("b", shape(2))
    assert [each.victim.owner_kind for each in world.reclaiming().run(2).evictions] == ["Pod", "Pod"]


def test_a_drivers_only_executor_is_not_evicted_for_being_beyond_the_share():
    world, last, _ = driver_with_an_executor_beyond_the_share(others=0)
    world.update(replace(world.bound("a")[0], reclaimable=False))
    assert last.uid not in [each.victim.uid for each in world.reclaiming().run(2).evictions]


def test_a_gangs_later_and_larger_member_can_go_alone():
    world = World([node("n")], a=3, b=1)
    members = gang(world, "a", 4, shape(1))
    world.run(10).add("a", shape(2), 2, gang=members[0].gang)
    world.run().add("b", shape(2))
    assert [each.victim.shape for each in world.reclaiming().run(3).evictions] == [shape(2)]


@pytest.mark.parametrize(("fields", "evicted"), [({}, 0), ({"reclaimable": True}, 1)])
def test_the_steps_of_a_workflow_are_spared_unless_they_say_otherwise(fields, evicted):
    world = World(gpus(2), a=1, b=1).reclaiming()
    world.add("a", ONE_GPU, 2, node="n0", owner_kind="Workflow", **fields)
    world.add("b", ONE_GPU)
    assert len(world.run(3).evictions) == evicted


@pytest.mark.parametrize(
    "constraints", [Constraints(may_preempt=False), Constraints(volumes=("data",))], ids=["never", "unknown"]
)
@pytest.mark.parametrize("size", [1, 2])
def test_nothing_is_evicted_for_pods_that_may_not_preempt_or_are_not_known_to_fit(constraints, size):
    world = World(gpus(4), a=1, b=1).reclaiming()
    world.add("a", ONE_GPU, 4, node="n0")
    gang(world, "b", size, constraints=constraints, **URGENT)
    assert world.run(5).evictions == []


@pytest.mark.parametrize(("past", "turns"), [({}, ""), ({Owner("Namespace", "a"): 0.1}, "bab")])
def test_tenants_that_each_want_everything_take_ever_longer_turns_only_where_past_use_counts(past, turns):
    world = World(gpus(4), a=1, b=1).reclaiming(grace=2)
    world.add("a", shape(gpu=4), node="n0")
    world.add("b", shape(gpu=4))
    world.state.set_past(past)
    evictions = world.run(120).evictions[:3]
    assert "".join(each.beneficiary.namespace for each in evictions) == turns
    assert all(later.at > 1.5 * earlier.at for earlier, later in pairwise(evictions))


def test_a_gang_that_needs_every_node_keeps_what_it_has_gathered():
    world = World(gpus(8, 8), a=1, b=100)
    long = [world.add("a", ONE_GPU, node=name)[0] for name in ("n0", "n1")]
    members = gang(world, "b", 2, shape(gpu=8))
    world.run().add("a", ONE_GPU, 20, gated=True)
    world.run(15)
    for pod in world.bound("a"):
        if pod not in long:
            world.finish(pod)
    world.now += 200
    assert world.run(3).reserved(State.WAITING) == {("b", "n0"): 1, ("b", "n1"): 1}
    for pod in long:
        world.finish(pod)
    assert len(running(world.run(), members)) == 2


def test_a_refused_eviction_is_taken_back_and_another_victim_is_chosen():
    world = World(gpus(2), a=1, b=1).reclaiming()
    world.add("a", ONE_GPU, 2, node="n0")
    world.add("b", ONE_GPU)
    world.replan()
    ((first,),) = world.cycle(evicting=True).evictions
    assert world.cycle(evicting=True).evictions == []
    world.history.eviction_failed([first], [first.victim], world.now)
    ((second,),) = world.cycle(evicting=True).evictions
    assert second.victim != first.victim
    world.update(replace(second.victim, gone_by=30))
    assert [(each.state, each.start) for each in world.cycle(evicting=True).reservations] == [(State.EVICTING, 30)]
