"""Before a minimum's `from`, its room goes only to pods that must end by then."""

import random
from datetime import UTC, datetime

import pytest

from fairshare.cluster.named_bounds import TIME_TO_ARRIVE
from fairshare.cluster.records import Namespace
from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.waits import Waits
from fairshare.scheduling.refusal import Reason, refusal_of
from tests.records import GPU, node, shape, team
from tests.scheduling.test_backfill import limit
from tests.scheduling.test_gangs import gang
from tests.scheduling.test_limits import world_of

HOUR, DAY = 3600, 86400
ONE = shape(1, gpu=1)


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def booking(name, gpus, start, until=100 * DAY, **more):
    entry = {"resources": {GPU: gpus}, "from": stamp(start), "until": stamp(until)}
    return team(name, minimum=[entry], **more).at(0)


def cluster(sizes, *teams):
    """Namespaces a and b are in no team. Each team has a namespace of its own name."""
    nodes = [node(f"n{index}", 4 * size, gpu=size) for index, size in enumerate(sizes)]
    members = (Namespace(each.name, team=each.name) for each in teams)
    return world_of(nodes, *teams, *members, Namespace("a", weight="1"), Namespace("b", weight="1"))


def until(world, time, step=1):
    while world.now < time:
        world.now += step - 1
        for each in [each for each in world.state.teams.values() if each.next_change <= world.now + 1]:
            world.state.put(each.at(world.now + 1))
        world.run()
    return world


def refusal(world, pod):
    decision = world.cycle()
    return refusal_of(decision.request_of(pod)[0], decision)


def test_the_team_has_it_all_on_the_hour_with_no_eviction_and_its_weight_afterwards():
    """Scenario 107."""
    world = cluster([4, 4], booking("x", 8, 600, 1200)).reclaiming()
    world.add("a", ONE, 120, **limit(120))
    assert until(world, 460, step=20).counts() == {"a": 8}
    assert until(world, 600, step=20).counts() == {}
    world.add("x", ONE, 80, **limit(120))
    assert world.run().counts() == {"x": 8}
    assert until(world, 1400, step=20).counts() == {"a": 4, "x": 4}
    assert not world.evictions


def test_only_the_booked_part_is_kept_and_on_one_node_with_its_cpus():
    world = cluster([8, 8], booking("x", 8, HOUR))
    world.add("a", ONE, 16, **limit(2 * HOUR)), world.add("b", shape(1), 64)
    assert world.run(2).counts() == {"a": 8, "b": 24}
    world.add("b", ONE, 16, **limit(600))
    assert len(world.run(2).bound("b")) == 24 + 8
    world.add("x", shape(32, gpu=8))
    assert until(world, HOUR, step=HOUR - 4).counts()["x"] == 1


@pytest.mark.parametrize(
    ("start", "fields", "may"),
    [
        (2 * DAY, {}, True),
        (DAY - 10, {}, False),
        (2 * DAY, limit(3 * DAY), False),
        (2 * DAY, limit(DAY), True),
        (8 * DAY, limit(30 * DAY), True),
    ],
)
def test_how_far_ahead_room_is_kept(start, fields, may):
    world = cluster([8], booking("x", 8, start))
    world.add("a", ONE, **fields)
    assert bool(world.run().bound()) == may


def test_a_pod_is_told_why_it_waits_and_is_woken_when_the_team_does_not_come():
    world = cluster([8], booking("x", 8, 60))
    (pod,) = world.add("a", ONE)
    assert refusal(until(world, 60 + TIME_TO_ARRIVE - 10, step=50), pod).reason is Reason.KEPT
    (message,) = world.reasons[pod.uid]
    assert message.startswith("room is kept for team x's minimum of 8 nvidia.com/gpu")
    waits = Waits(decision := world.cycle())
    wait = waits.of_pod(pod)
    assert (waits.progress(wait), wait.detail) == (message, "Held")
    text = " ".join(explain(pod, decision, OperatorSettings(enforcement="full"), "").sentences)
    assert f"waits: {message}." in text
    assert "That minimum begins at 1970-01-01T00:01:00Z." in text
    assert not (world.retried or world.history.corrections)
    world.now += 10
    world.cycle()
    assert [each.uid for each in world.adapter.waking.due(world.now + 1)] == [pod.uid]
    assert world.run().counts() == {"a": 1}


def test_a_gang_is_judged_whole():
    world = cluster([8], booking("x", 4, HOUR))
    members = gang(world, "a", 6, ONE)
    assert not world.run(2).bound()
    assert refusal(world, members[0]).reason is Reason.KEPT
    gang(world, "b", 4, ONE)
    assert world.run(2).counts() == {"b": 4}


@pytest.mark.parametrize(("second", "left"), [(HOUR + 60, 0), (3 * HOUR, 4)])
def test_two_bookings_add_up_only_if_they_overlap(second, left):
    world = cluster([4, 4], booking("x", 4, HOUR, 2 * HOUR), booking("y", 4, second))
    world.add("a", ONE, 8)
    assert len(world.run(2).bound()) == left


def test_the_teams_own_lasting_pods_count_towards_it():
    world = cluster([8], booking("x", 4, HOUR))
    world.add("x", ONE, 3, node="n0"), world.add("x", ONE, node="n0", **limit(60)), world.add("a", ONE, 8)
    assert until(world, 100, step=20).counts() == {"x": 3, "a": 4}


def test_priority_does_not_get_a_pod_in():
    world = cluster([8], booking("x", 4, HOUR))
    (victim,) = world.add("a", shape(gpu=2), node="n0")
    (pod,) = world.add("a", shape(gpu=8), priority=5)
    assert not world.run(3).evictions
    assert not world.review(pod, {"n0": [victim.uid]})
    world.finish(pod)
    world.add("a", shape(gpu=4), priority=5)
    assert [each.victim for each in world.run(3).evictions] == [victim]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_others_run_the_booked_gpus_are_free_at_the_time(seed):
    draw = random.Random(seed)
    sizes = [draw.choice([2, 4, 8]) for _ in range(draw.randint(1, 4))]
    booked = draw.randint(1, sum(sizes))
    world = cluster(sizes, booking("x", booked, 400))
    while world.now < 400:
        for _ in range(3):
            fields = draw.choice([{}, limit(60), limit(200), limit(1000)])
            world.add(draw.choice("ab"), shape(draw.randint(1, 8), gpu=draw.choice([0, 1, 1, 2])), 2, **fields)
        until(world, world.now + 50, step=50)
    world.add("x", shape(4, gpu=1), booked)
    assert world.run().counts()["x"] == booked
