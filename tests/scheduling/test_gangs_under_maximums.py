"""A team's maximum is room too: a gang must get it from small pods, as it does nodes."""

import random
from collections import Counter

import pytest

from fairshare.cluster.records import Namespace
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import Rules
from tests.records import GPU, shape
from tests.scheduling.test_gangs import ONE_GPU, end, gang, gpus, running, starts_among_short_pods, stream
from tests.scheduling.test_limits import capped, in_the_open, world_of


def team_of_three(*sizes, most=8):
    members = (Namespace(name, team="t") for name in "abc")
    return world_of(gpus(*sizes), capped("t", {GPU: most}), *members, Namespace("other", weight="1"))


def in_team(world):
    return sum(pod.namespace != "other" for pod in world.bound())


def test_a_gang_larger_than_its_share_gets_a_turn_while_team_mates_fill_the_maximum():
    world = team_of_three(16, 16)
    for name in "ab":
        stream(world, name, 2)
    assert starts_among_short_pods(world, gang(world.run(3), "c", 6, gated=True))


@pytest.mark.slow
def test_such_gangs_run_for_their_part_of_the_time():
    world, used = team_of_three(16, 16), Counter()
    for _ in range(300):
        for name in "ab":
            stream(world, name, 2)
        end(world, [pod for pod in world.bound("c") if world.now - pod.started >= 15])
        if not any(pod.namespace == "c" for pod in world.waiting()):
            gang(world, "c", 6)
        used.update(world.run().counts())
        assert in_team(world) <= 8
    assert used["c"] / (8 * 300) == pytest.approx(1 / 3, abs=0.04)
    assert used.total() / (8 * 300) > 0.93


def test_meanwhile_it_holds_no_node_and_shows_an_autoscaler_nothing():
    world = team_of_three(16)
    world.add("a", ONE_GPU, 4, node="n0")
    gang(world, "c", 6, gated=True)
    world.run(30).add("other", ONE_GPU, 12)
    assert world.run().counts() == {"a": 4, "other": 12}
    assert in_the_open(world) == 0


def test_a_turn_that_long_pods_block_lapses_and_team_mates_start_again():
    world = team_of_three(16)
    world.scheduler.rules = Rules(hold=20)
    world.add("a", ONE_GPU, 3, node="n0")
    gang(world, "c", 6)
    world.run(12).add("b", ONE_GPU, 2)
    assert world.run(2).counts() == {"a": 3}
    assert {f"room is being held for a gang under team t's maximum of 8 {GPU}"} in world.reasons.values()
    assert world.run(20).counts() == {"a": 3, "b": 2}


def test_a_gang_larger_than_the_maximum_keeps_none_of_it():
    world = team_of_three(16)
    gang(world, "c", 9)
    world.run(30).add("a", ONE_GPU, 12)
    assert world.run().counts() == {"a": 8}


def test_reclaim_makes_room_under_the_maximum_for_a_gang_within_its_share():
    world = team_of_three(16).reclaiming()
    world.add("a", ONE_GPU, 12)
    members = gang(world.run(), "b", 4, gated=True)
    assert len(running(world.run(6), members)) == 4
    assert [each.victim.namespace for each in world.run(10).evictions] == ["a"] * 4


def test_reclaim_evicts_nothing_under_a_maximum_unless_the_whole_gang_then_starts():
    world = team_of_three(16).reclaiming()
    world.add("a", ONE_GPU, 5, node="n0", owner_kind=None)
    world.add("a", ONE_GPU, 3, node="n0")
    gang(world, "b", 4)
    assert world.run(10).counts() == {"a": 8}
    assert not world.evictions


def test_pods_that_are_slow_to_leave_the_maximum_are_waited_for():
    world = team_of_three(4, 4).reclaiming()
    world.add("a", ONE_GPU, 8)
    members = gang(world.run(), "b", 4)
    world.replan()
    for _ in range(10):
        world.now += 1
        world.cycle(evicting=True)
        assert not world.schedule()
    (evictions,) = world.scheduler.evictions
    world.scheduler.evictions.clear()
    assert [each.state for each in world.cycle().reservations] == [State.EVICTING]
    assert len(evictions) == 4
    end(world, [each.victim for each in evictions])
    assert len(running(world.run(), members)) == 4


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_gangs_never_exceed_a_maximum_or_start_in_part_and_reclaim_settles(seed):
    rng = random.Random(seed)
    world = team_of_three(4, 4, 8, most=(most := rng.randint(4, 12))).reclaiming()
    for _ in range(25):
        name, size = rng.choice(["a", "b", "c", "other"]), rng.randint(2, 7)
        if rng.random() < 0.5:
            gang(world, name, size, gated=True)
        else:
            world.add(name, rng.choice([ONE_GPU, shape(2, gpu=1)]), size, gated=True)
        for each in rng.sample(world.bound(), min(len(world.bound()), 2)):
            end(world, running(world, [each]) if each.gang else [each] * (each.uid in world.pods))
        assert in_team(world.run(2)) <= most
        assert all(len(running(world, [each])) == each.gang.size for each in world.bound() if each.gang)
    settled = len(world.run(15).evictions)
    assert len(world.run(10).evictions) == settled
