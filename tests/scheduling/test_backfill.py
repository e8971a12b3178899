"""Reservations choose their nodes by run-time limits, and pods that must end in time use their room meanwhile."""

import math
import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.parsing.finished import FinishedPod, likeness_of
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Constraints
from fairshare.scheduling.durations import BINDING
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import Rules
from tests.records import node, shape
from tests.scheduling.test_gangs import ONE_GPU, gang, gpus, running
from tests.scheduling.world import World

WHOLE_NODE = shape(1, gpu=8)


def limit(seconds, **fields):
    return {"constraints": Constraints(run_time=seconds, **fields)}


def starts(world):
    return [each.start for each in world.cycle().reservations if each.state is State.WAITING]


def two_nodes_and_a_gang(**fields):
    """Each node runs one pod of A, and B's gang needs both nodes."""
    world = World(gpus(8, 8), a=1, b=100)
    for name in ("n0", "n1"):
        world.add("a", ONE_GPU, node=name, **fields)
    members = gang(world, "b", 2, WHOLE_NODE)
    world.replan()
    return world, members


def test_short_pods_use_a_gangs_room_until_they_could_delay_it():
    """Scenario 104."""
    world, members = two_nodes_and_a_gang(**limit(480))
    last_start = 0
    while world.now < 475:
        world.add("a", ONE_GPU, 20 + len(members) - len(world.waiting()), **limit(60))
        world.now += 4
        world.run()
        assert starts(world) == [480]
        assert world.now > 480 - 60 - BINDING.start or world.counts() == {"a": 16}
        last_start = max(last_start, *(pod.started for pod in world.bound()))
        for pod in world.bound():  # some end early, so that there are starts at all times
            if pod.started and world.now - pod.started > 20 + int(pod.name[4:]) % 40:
                world.finish(pod)
    assert 400 <= last_start <= 410
    world.now = 479
    assert len(running(world.run(), members)) == 2


def test_without_limits_the_room_is_kept_until_the_gang_starts():
    """Scenario 105."""
    world, members = two_nodes_and_a_gang()
    world.add("a", ONE_GPU, 20)
    assert world.run(480).counts() == {"a": 2}
    assert starts(world) == [None]
    for pod in world.bound():
        world.finish(pod)
    assert len(running(world.run(), members)) == 2


@pytest.mark.parametrize(
    ("in_the_way", "fields", "may"),
    [
        (480, limit(480 - BINDING.start), True),
        (480, limit(481 - BINDING.start), False),
        (480, {}, False),
        (math.inf, limit(1), False),
    ],
)
def test_a_pod_gets_reserved_room_only_if_it_must_end_before_the_start(in_the_way, fields, may):
    world, _ = two_nodes_and_a_gang(**limit(in_the_way))
    world.add("a", ONE_GPU, **fields)
    world.replan()
    assert world.schedule() == may


@pytest.mark.parametrize(("spare_seconds", "started"), [(0, 10), (-1, 0)])
def test_a_gang_backfills_whole_and_leaves_time_for_its_members(spare_seconds, started):
    world, _ = two_nodes_and_a_gang(**limit(480))
    world.now = 1
    members = gang(world, "a", 10, **limit(479 - BINDING.start - BINDING.whole_gang - spare_seconds))
    world.replan()
    world.attempt(members[0], world.free())
    world.now += 5
    assert starts(world)[0] == 480
    world.update(world.pods[members[0].uid])
    for pod in members[1:]:
        world.attempt(pod, world.free())
    assert len(running(world, members)) == started
    assert starts(world)[0] == 480


def test_the_start_holds_while_a_backfilled_pod_is_assumed_and_until_the_kubelet_has_it():
    world, _ = two_nodes_and_a_gang(**limit(480))
    (pod,) = world.add("a", ONE_GPU, started=None, **limit(470))
    world.replan()
    (name,) = world.ask(pod, ["n0", "n1"]).allowed
    world.now = 4
    assert starts(world) == [480]
    world.update(replace(pod, node=name))
    world.now = 8
    assert starts(world) == [480]
    world.update(replace(pod, node=name, started=9))
    assert starts(world) == [480]
    assert not world.history.starts_by


def test_an_old_decision_lets_no_pod_in_that_would_now_end_too_late():
    world, _ = two_nodes_and_a_gang(**limit(480))
    (pod,) = world.add("a", ONE_GPU, **limit(470))
    assert world.replan().ready
    world.now = 5
    assert not world.ask(pod, ["n0", "n1"]).allowed


@pytest.mark.parametrize(("back_at", "may"), [(2, True), (11, False)])
def test_a_nominated_pod_that_comes_back_late_is_judged_again(monkeypatch, back_at, may):
    monkeypatch.setattr(World, "nominates", True)
    world, _ = two_nodes_and_a_gang(**limit(480))
    (pod,) = world.add("a", ONE_GPU, **limit(470))
    world.replan()
    name = world.ask(pod, [f"new{index}" for index in range(100)]).node
    assert world.history.assumed[pod.uid].nominated
    world.now = back_at
    assert bool(world.ask(replace(pod, nominated_node=name), [name]).allowed) == may


@pytest.mark.parametrize("others", [1, 200])
def test_a_reservation_takes_the_node_whose_pods_must_end_first(others):
    world = World(gpus(*[8] * (others + 1)), a=1, b=1)
    for index in range(others):
        world.add("a", ONE_GPU, node=f"n{index}", **limit(3600))
    world.add("a", ONE_GPU, 8, node=f"n{others}", **limit(600))
    world.add("b", WHOLE_NODE)
    world.add("a", ONE_GPU)
    world.replan()
    assert world.reserved(State.WAITING) == {("b", f"n{others}"): 1}
    assert starts(world) == [600]


def test_a_gang_takes_the_rack_whose_pods_must_end_first():
    world = World([node(f"n{i}", 64, gpu=8, labels={"rack": str(i // 2)}) for i in range(4)], a=1, b=1)
    for index, seconds in enumerate([100, 900, 500, 400]):
        world.add("a", ONE_GPU, node=f"n{index}", **limit(seconds))
    gang(world, "b", 2, WHOLE_NODE, topology="rack")
    world.replan()
    assert starts(world) == [500]


def test_a_tenants_own_backfill_does_not_cost_it_the_reservation():
    world = World(gpus(8, 8), a=1, b=1)
    world.add("a", WHOLE_NODE, node="n0", **limit(9000))
    world.add("a", ONE_GPU, node="n1", **limit(700))
    world.add("a", ONE_GPU, 20)
    (large,) = world.add("b", WHOLE_NODE)
    world.run().add("b", ONE_GPU, 7, **limit(650))
    assert world.run(10).counts() == {"a": 2, "b": 7}
    assert world.run(689).pods[large.uid].node == "n1"


def test_a_gang_does_not_spread_into_room_that_a_later_start_counts_on():
    world = World(gpus(4, 8), a=1, b=100, c=100)
    world.add("a", shape(1, gpu=4), node="n0", **limit(300))
    first, _ = (world.add("a", shape(1, gpu=4), node="n1", **limit(seconds))[0] for seconds in (200, 400))
    gang(world, "b", 2, shape(1, gpu=4))
    world.add("a", ONE_GPU)
    world.run().add("c", shape(1, gpu=4))
    assert starts(world.run()) == [300, 400]
    for pod in world.bound():
        if pod.node == first.node:
            world.finish(pod)
    assert world.run().where("c") == {"n1": 1}
    assert starts(world)[0] == 300


def test_a_gang_whose_own_places_are_free_starts_there_at_once():
    world = World(gpus(4, 8), a=1, b=100, c=100)
    for name, seconds in (("n0", 300), ("n1", 200), ("n1", 400)):
        world.add("a", shape(1, gpu=4), node=name, **limit(seconds))
    gang(world, "b", 2, shape(1, gpu=4))
    world.add("a", ONE_GPU)
    world.run().add("c", shape(1, gpu=4))
    for pod in world.run().bound():
        world.finish(pod)
    world.cycle()
    assert world.reserved(State.READY) == {("b", "n0"): 1, ("b", "n1"): 1, ("c", "n1"): 1}


def test_a_gang_that_has_begun_does_not_move_into_room_that_a_start_counts_on():
    world = World(gpus(8, 5, 8), a=1, b=100, c=100)
    world.add("a", WHOLE_NODE, node="n2", **limit(300))
    gang(world, "b", 2, shape(1, gpu=6))
    assert starts(world.run()) == [300]
    members = gang(world, "c", 3, shape(1, gpu=2))
    world.replan()
    assert "n1" in world.ask(members[0], ["n0", "n1"]).allowed
    assert starts(world) == [300]
    assert world.reserved(State.READY) == {("c", "n0"): 1, ("c", "n1"): 1}


def test_no_backfilled_pod_passes_ahead_of_one_whose_start_has_come():
    world = World(gpus(8, 8), a=1, b=100, c=100)
    first, _ = (world.add("a", WHOLE_NODE, node=name, **limit(end))[0] for name, end in (("n0", 100), ("n1", 900)))
    gang(world, "b", 2, shape(1, gpu=5))
    (short,) = world.add("a", ONE_GPU, **limit(60))
    (promised,) = world.run().add("c", shape(1, gpu=3))
    assert starts(world.run()) == [900, 100]
    world.finish(first)
    world.cycle()
    assert not world.would_allow(short, ["n0"])
    world.run(2)
    assert world.pods[promised.uid].node == world.pods[short.uid].node == "n0"


def test_a_reservation_that_may_time_out_first_has_no_start():
    world, _ = two_nodes_and_a_gang(**limit(480))
    world.scheduler.rules = Rules(hold=300)
    world.history.take_over({})
    assert starts(world) == [None]


def starts_given_and_met(seed, with_limits=0.95):
    """Runs random pods and gangs, most with limits, and fails if an entry gets its room later than a cycle said."""
    rng = random.Random(seed)
    world = World(gpus(*rng.choices([4, 8, 8], k=rng.randint(2, 5))), a=1, b=rng.randint(1, 3), c=1)
    world.kubelet_delay = lambda: rng.uniform(0, BINDING.start)
    given, seen = {}, Counter()
    while world.now < 900:
        if len(world.waiting()) < 25:
            fields = limit(rng.choice([20, 45, 100, 250])) if rng.random() < with_limits else {}
            of_shape = shape(rng.choice([1, 12]), gpu=rng.choice([0, 1, 1, 1, 2, 4, 8]))
            if rng.random() < 0.2:
                gang(world, rng.choice("abc"), rng.randint(2, 3), of_shape, **fields)
            else:
                world.add(rng.choice("abc"), of_shape, rng.randint(1, 3), **fields)
        world.now += 4
        for pod in world.bound():
            if rng.random() < 0.03:
                seconds = max(world.now - pod.started, 0)
                world.state.put(FinishedPod(pod.uid, pod.namespace, "", True, 0, world.now, likeness_of(pod), seconds))
                world.finish(pod)
        before = {pod.uid for pod in world.waiting()}
        world.run()
        began = [pod for pod in world.bound() if pod.uid in before]
        for pod in began:
            given.pop((pod.namespace, pod.gang.name) if pod.gang else pod_set_key(pod), None)
        decision = world.cycle()
        seen["backfilled"] += sum(
            each.start is not None for pod in began for each in decision.on_node.get(decision.nodes.index[pod.node], ())
        )
        for each in decision.reservations:
            if each.start is not None:
                seen["given"] += each.entry.key not in given
                given[each.entry.key] = min(given.get(each.entry.key, math.inf), each.start)
        assert not {key: start for key, start in given.items() if start <= world.now}
    return seen


@pytest.mark.parametrize("seed", range(8))
def test_no_start_is_ever_missed(seed):
    seen = starts_given_and_met(seed, with_limits=0.7 if seed % 2 else 0.95)
    assert seen["given"]
    assert seen["backfilled"]
