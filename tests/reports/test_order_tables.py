import json
import random

import pytest

from fairshare.cluster.records import Namespace
from fairshare.reports.order_tables import entry_rows, numbered, reserved_nodes
from fairshare.reports.waits import Waits
from fairshare.scheduling.history import History
from fairshare.scheduling.stored_reservations import read_reservations, write_reservations
from tests.records import GPU, node, shape
from tests.scheduling.test_gangs import ONE_GPU, end, gang, gpus
from tests.scheduling.test_limits import capped, world_of
from tests.scheduling.world import World


def rows_of(world):
    decision = world.replan()
    return numbered(entry_rows(Waits(decision)), decision.nodes.pool_names)


def said(world):
    return [(each.namespace, each.wait.pods, each.reason, each.message) for each in rows_of(world)]


def held(world):
    return [(each.node, each.namespace, each.pods, each.lacks) for each in reserved_nodes(world.replan())]


def test_a_node_is_reserved_for_a_large_pod_and_the_borrower_waits_behind_it():
    world = World(gpus(4, 4), a=1, b=1)
    world.add("a", ONE_GPU, 12)
    world.run().add("b", shape(1, gpu=4))
    end(world.run(), [pod for pod in world.bound() if pod.node == "n0"][:1])
    assert said(world.run(3)) == [
        ("b", 1, "WithinShare", "within the share; it waits for pods to end on n0"),
        ("a", 4, "Held", f"beyond the share of {GPU}; room is being held for a pod of namespace b"),
    ]
    assert held(world) == [("n0", "b", 1, f"3 {GPU}")]

    standby = History(held=dict(world.history.held))
    in_force = world.scheduler.decision
    rehearsed = world.scheduler.dry_run(standby, world.now)
    assert list(reserved_nodes(rehearsed)) == list(reserved_nodes(in_force))
    assert world.scheduler.decision is in_force


def test_a_gang_has_room_reserved_and_then_starts():
    world = World(gpus(4, 4), a=1, b=3)
    borrowed = world.add("a", ONE_GPU, 6)
    gang(world.run(), "b", 6)
    assert said(world.run(2)) == [
        ("b", 6, "WithinShare", "within the share; it waits for room for all: 2 of 6 have it")
    ]
    assert sum(pods for _, _, pods, _ in held(world)) == 6
    assert sum(int(lacks.split()[0]) for *_, lacks in held(world) if lacks) == 4
    end(world, borrowed)
    assert (said(world), held(world)) == (
        [("b", 6, "Startable", "within the share; it has room, and waits for the scheduler")],
        [],
    )


def test_each_node_of_a_gang_shows_when_it_was_reserved_and_a_new_leader_shows_the_same():
    world = World(gpus(4, 4, 4), a=1, b=3)
    world.add("a", ONE_GPU, 12)
    gang(world.run(), "b", 2, shape(1, gpu=4))
    before = {each.node: each.since for each in reserved_nodes(world.run().replan())}
    (other,) = {"n0", "n1", "n2"} - set(before)
    world.now += 600
    end(world, [pod for pod in world.bound() if pod.node == other])
    decision = world.replan()
    after = {each.node: each.since for each in reserved_nodes(decision)}
    (kept,) = set(after) & set(before)
    assert after == {kept: before[kept], other: world.now}

    stored = write_reservations(decision)
    rehearsed = world.scheduler.dry_run(History(held=read_reservations(stored, world.state)), world.now + 5)
    assert {each.node: each.since for each in reserved_nodes(rehearsed)} == after

    without_times = {
        name: {key: each[key] for key in ("namespace", "pod", "since")} for name, each in json.loads(stored).items()
    }
    (((held,),)) = read_reservations(json.dumps(without_times), world.state).values()
    assert held.nodes == dict.fromkeys(after, before[kept])


def test_a_maximum_that_has_room_for_only_part_of_a_gang():
    world = world_of(gpus(8), capped("t", {GPU: 4}), Namespace("a", team="t"))
    world.add("a", ONE_GPU, 2)
    gang(world.run(), "a", 4)
    (entry,) = rows_of(world.run(2))
    assert (entry.reason, entry.next_in) == ("AtMaximum", ())
    assert entry.message.endswith(f"held back by team t's maximum of 4 {GPU}")


def test_what_room_would_not_start_is_not_in_the_order():
    world = World(gpus(4), a=1)
    world.add("a", shape(1, select={"no": "node"})), world.add("a", ONE_GPU, blocked="its volume is missing")
    gang(world, "a", 5), gang(world, "a", 3, pods=2)
    assert said(world.run()) == []


@pytest.mark.parametrize("seed", range(12))
def test_who_is_shown_as_next_gets_the_next_room_and_every_waiting_pod_is_counted(seed):
    chance = random.Random(seed)
    weights = {name: chance.randint(1, 5) for name in "abcd"}
    world = World([node("n", 24)], borrower=0.01, **weights)
    borrowed = world.add("borrower", shape(1), 24, node="n")
    for name in weights:
        world.add(name, shape(1), 24)
        world.now += 1
    for pod in borrowed[:12]:
        rows = rows_of(world.run())
        assert sum(each.wait.pods for each in rows) == len(world.waiting())
        (first,) = (each.namespace for each in rows if each.next_in)
        before = world.counts().get(first, 0)
        world.finish(pod), world.replace(pod)
        assert world.run().counts().get(first, 0) == before + 1
