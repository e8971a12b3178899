import random

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Namespace
from fairshare.scheduling.history import MOST_GRACES
from fairshare.scheduling.preemption.policy import CRITICAL_PRIORITY
from fairshare.scheduling.rules import Rules
from tests.records import node, shape
from tests.scheduling.world import World

CPU, GPU = shape(1), shape(gpu=1)


def hogged(**fields):
    world = World([node("n", gpu=5)], a=4, b=1)
    world.add("a", GPU, 5, node="n", **fields)
    world.add("a", GPU, 2)
    world.add("b", GPU)
    return world


def test_one_eviction_after_the_grace_period_and_the_room_goes_to_the_one_it_was_for():
    world = hogged().reclaiming(grace=10)
    assert world.run(10).evictions == []
    assert world.run(10).counts() == {"a": 4, "b": 1}
    (eviction,) = world.evictions
    assert "for pod b/" in eviction.why
    assert "below its share, and a is above its share" in eviction.why


@pytest.mark.parametrize(
    "spared",
    [{"owner_kind": None}, {"reclaimable": False}, {"priority": CRITICAL_PRIORITY}, {"per_node": True}, {"started": 0}],
)
def test_some_pods_are_spared(spared):
    assert hogged(**{"started": -100} | spared).reclaiming(min_run_time=60).run(5).evictions == []
    assert len(hogged(started=-100).reclaiming(min_run_time=60).run(5).evictions) == 1


def test_a_namespace_can_opt_out():
    world = hogged().reclaiming()
    world.state.put(Namespace("a", weight="4", reclaimable=False))
    assert world.run(5).evictions == []


def test_lowest_priority_and_then_youngest_goes_first():
    world = World([node("n", 4)], a=3, b=1)
    for priority, started in [(5, -1), (0, -9), (0, -5), (1, -2)]:
        world.add("a", CPU, node="n", priority=priority, started=started)
    world.add("b", CPU)
    assert [(e.victim.priority, e.victim.started) for e in world.reclaiming().run(5).evictions] == [(0, -5)]


def test_one_large_victim_rather_than_several_small():
    world = World([node("n", 8)], a=1, b=1)
    world.add("a", shape(4), node="n", started=-9)
    world.add("a", CPU, 4, node="n")
    world.add("b", shape(4))
    assert [e.victim.shape for e in world.reclaiming().run(5).evictions] == [shape(4)]


def test_two_evictions_and_then_none():
    world = World([node("n", gpu=8)], a=1, b=1)
    world.add("a", shape(gpu=2), 4, node="n")
    world.add("b", shape(gpu=3))
    assert world.reclaiming().run(100).counts() == {"a": 2, "b": 1}
    assert len(world.evictions) == 2


def test_a_cordon_evicts_nothing():
    world = World([node("x", 4), node("y", 4)], a=1, b=1).reclaiming()
    for namespace, name in ("ax", "by"):
        world.add(namespace, CPU, 4, node=name)
        world.add(namespace, CPU, 4)
    world.state.put(node("x", 4, usable=False))
    assert world.run(5).evictions == []


def test_nothing_is_evicted_unless_it_makes_the_pod_fit():
    world = World([node("x", 4), node("y", 4)], a=1, b=1).reclaiming()
    for name in "xy":
        world.add("a", CPU, 3, node=name)
        world.add("a", CPU, node=name, reclaimable=False)
    world.add("b", shape(4))
    assert world.run(5).evictions == []


def test_pods_that_are_leaving_anyway_are_waited_for():
    world = hogged().reclaiming()
    world.update(replace(world.bound("a")[0], gone_by=30))
    assert world.run(5).evictions == []


def test_a_pod_that_is_long_overdue_to_leave_is_not_waited_for():
    world = hogged().reclaiming()
    world.update(replace(world.bound("a")[0], gone_by=30))
    assert world.run(45).evictions == []
    assert world.run(10).counts() == {"a": 4, "b": 1}


def test_small_pods_within_their_share_make_way_for_a_large_one():
    world = World([node("x", gpu=8), node("y", gpu=8), node("z", gpu=8)], a=1, b=1, c=1).reclaiming()
    for name in "xyz":
        world.add("a", GPU, 7, node=name)
        world.add("c", GPU, node=name)
    world.add("b", shape(gpu=8))
    assert world.run(20).counts() == {"a": 13, "b": 1, "c": 3}
    assert [each.victim.namespace for each in world.evictions if "in its way" in each.why] == ["c"]


def test_a_large_pod_is_not_evicted_for_a_namespace_that_would_then_be_better_off():
    world = World([node("x", gpu=8), node("y", gpu=6)], a=1, b=1).reclaiming()
    world.add("a", shape(gpu=8), node="x")
    world.add("b", GPU, 6, node="y")
    world.add("b", GPU)
    assert world.run(5).evictions == []


@pytest.mark.parametrize(("running", "churning", "evictions"), [(9, True, 0), (9, False, 1), (1, True, 5)])
def test_a_namespace_near_its_share_whose_pods_keep_starting_waits_longer(running, churning, evictions):
    world = World([node("n", 20)], a=1, b=1).reclaiming(grace=10)
    world.add("a", CPU, 20 - running, node="n")
    world.add("b", CPU, 10)
    for step in range(MOST_GRACES + 7):
        for pod in world.run(8).bound("b")[:churning]:
            world.finish(pod)
            world.add("b", CPU)
        if step == 12:
            assert len(world.evictions) == evictions
    assert world.run().counts() == {"a": 10, "b": 10}


@pytest.mark.parametrize(("elsewhere", "moved"), [(4, 4), (2, 2)])
def test_a_namespace_within_its_share_moves_off_a_scarce_pool(elsewhere, moved):
    models = {"a100": elsewhere, "h100": 4}
    world = World([node(name, gpu=count, labels={"gpu": name}) for name, count in models.items()], a=10, b=1)
    world.add("a", GPU, 4, node="h100")
    world.add("b", shape(gpu=1, select={"gpu": "h100"}), 4)
    assert world.reclaiming().run(15).counts() == {"a": 4, "b": moved}
    assert ["another pool" in eviction.why for eviction in world.evictions] == [True] * moved


def test_the_rate_is_limited():
    world = World([node("n", 40)], a=1, b=1).reclaiming(per_minute=6)
    world.add("a", CPU, 40, node="n")
    world.add("b", CPU, 20)
    assert len(world.run(35).evictions) == 6 + 3


def test_a_pod_that_did_not_use_its_room_gets_no_more():
    world = hogged().reclaiming()
    world.impossible = {pod.uid for pod in world.waiting() if pod.namespace == "b"}
    for _ in range(10):
        world.run(15).now += 2000
    assert len(world.evictions) == 1


@pytest.mark.parametrize("seed", range(40))
def test_reclaim_settles_and_every_eviction_lets_a_pod_start(seed):
    rng = random.Random(seed)
    zones = ["x", "y"][: rng.randint(1, 2)]
    nodes = [
        node(f"{zone}{i}", rng.choice([4, 8]), memory=16, labels={"zone": zone})
        for zone in zones
        for i in range(rng.randint(1, 2))
    ]
    world = World(nodes, **{name: rng.randint(1, 4) for name in "abcd"[: rng.randint(2, 4)]})
    for name in list(world.state.weights):  # whoever comes first borrows everything
        for _ in range(rng.randint(1, 2)):
            where = rng.choice([None, {"zone": rng.choice(zones)}])
            world.add(name, shape(rng.randint(1, 4), memory=rng.choice([1, 2, 6]), select=where), rng.randint(1, 8))
        world.run()
    running = len(world.bound())
    world.reclaiming()
    quiet = 0
    while quiet < 15:
        had, placed = len(world.evictions), {pod.uid for pod in world.bound()}
        world.run()
        quiet = 0 if (batch := world.evictions[had:]) else quiet + 1
        if batch:
            rules, world.scheduler.rules = world.scheduler.rules, Rules()
            started = {(pod.namespace, pod.shape) for pod in world.run().bound() if pod.uid not in placed}
            assert {(each.beneficiary.namespace, each.beneficiary.shape) for each in batch} <= started
            world.scheduler.rules = rules
        assert len(world.evictions) <= running


def preempt(world, namespace, victims, of_shape=CPU):
    (pod,) = world.add(namespace, of_shape, priority=100)
    world.replan()
    answer = world.review(pod, {"n": [victim.uid for victim in victims]})
    return [world.pods[uid].namespace for uid in answer.get("n", ())]


def split(a, b, a_priority=0):
    world = World([node("n", 4)], a=1, b=1)
    world.add("a", CPU, a, node="n", priority=a_priority)
    return world, world.add("b", CPU, b, node="n")


def test_priority_preempts_the_namespaces_own_pod_instead_of_anothers_share():
    world, theirs = split(2, 2)
    assert preempt(world, "a", theirs[:1]) == ["a"]


def test_priority_takes_nothing_when_it_has_no_lesser_pod_of_its_own():
    world, theirs = split(2, 2, a_priority=100)
    assert preempt(world, "a", theirs[:1]) == []


def test_priority_may_take_what_another_has_borrowed_but_no_more():
    world, theirs = split(1, 3, a_priority=100)
    assert preempt(world, "a", theirs[:1]) == ["b"]
    assert preempt(world, "a", theirs[:2], shape(2)) == []


def test_preempting_a_small_pod_of_ones_own_is_no_way_into_room_due_to_others():
    world, _ = split(2, 0)
    world.add("b", CPU, 4)
    assert preempt(world, "a", world.bound("a")[:1], shape(3)) == []


def test_a_second_preemptor_does_not_count_on_the_first_ones_victim():
    world, _ = split(2, 2)
    first, _ = world.add("a", CPU, 2, priority=100)
    world.update(replace(world.bound("a")[0], gone_by=30))
    world.update(replace(first, nominated_node="n"))
    assert len(world.run(3).evictions) == 1
    assert world.counts() == {"a": 2, "b": 2}


def test_the_pod_that_room_was_cleared_for_is_retried_and_not_its_older_twin():
    world, _ = split(1, 2)
    world.add("a", CPU, priority=100, unschedulable=True)
    (preemptor,) = world.add("a", CPU, priority=100, unschedulable=True, nominated_node="n", created=1)
    world.replan()
    assert world.adapter.waking.due(1) + world.adapter.waking.due(2) == [preemptor]
