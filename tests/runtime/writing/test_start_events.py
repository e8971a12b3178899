import asyncio

from fairshare.cluster.records import GangDeclaration
from fairshare.reports.start_times.start import Outlook
from fairshare.runtime.writing.start_events import StartEvents
from tests.faults.clock import EPOCH
from tests.records import node, shape
from tests.runtime.stand_ins import FakeApi
from tests.runtime.virtual_time import now, play
from tests.scheduling.world import World


def events_of(world, expected, seconds=10, leads=True):
    """When each was posted, on which pod, and what it says. `expected` gives every pod's start, once a second."""
    api = FakeApi()
    api.leads = leads

    async def scene():
        events = StartEvents(world.state, api.writer)
        for _ in range(seconds):
            starts, outlook = {}, Outlook((at := expected(now())) and EPOCH + at, why_unknown="of this")
            for pod in world.waiting():
                starts.setdefault(pod.namespace, []).append(outlook.published(pod, pod.gang and pod.gang.name))
            events.show_starts(starts)
            await events.step()
            await asyncio.sleep(1)

    play(scene())
    return [(each.at, each.body["involvedObject"]["uid"], each.body["message"]) for each in api.writes]


def test_gated_pods_get_one_event_each_and_namespaces_take_turns():
    world = World([node("n")], a=1, b=1)
    a = [world.add("a", shape(1), gated=bool(index), created=index)[0] for index in range(4)]
    (b,) = world.add("b", shape(1), gated=True, gang=GangDeclaration("g", 2))
    events = events_of(world, lambda _: 3600)
    assert [each[:2] for each in events] == [(0, b.uid), (1, a[1].uid), (2, a[2].uid), (3, a[3].uid)]
    assert events[0][2].startswith("Its gang g is number 1 of 1 that wait in its namespace.")
    assert events[1][2].startswith(
        "It is number 2 of 4 identical pods that wait in its namespace. "
        "It is expected to start at 2027-01-15T09:00:00Z, "
    )


def one_gated_pod():
    world = World([node("n")], a=1)
    world.add("a", shape(1), gated=True)
    return world


def test_a_start_that_keeps_moving_gets_an_event_every_ten_minutes():
    assert [each[0] for each in events_of(one_gated_pod(), lambda now: now + 100, 1300)] == [0, 600, 1200]


def test_an_event_is_posted_again_once_it_has_expired():
    assert [each[0] for each in events_of(one_gated_pod(), lambda _: 10**5, 3700)] == [0, 3600]


def test_an_unknown_start_is_told_only_to_take_back_a_known_one():
    events = events_of(one_gated_pod(), lambda now: 10**5 if 5 <= now < 50 else None, 1300)
    assert [(at, message.endswith("unknown: of this.")) for at, _, message in events] == [(5, False), (605, True)]


def test_a_standby_posts_nothing():
    assert events_of(one_gated_pod(), lambda _: 3600, leads=False) == []
