import random

import pytest

from fairshare.cluster.records import Namespace
from fairshare.reports.line import entries, held_nodes, in_order
from fairshare.scheduling.history import History
from tests.records import GPU, node, shape
from tests.scheduling.test_gangs import ONE_GPU, end, gang, gpus
from tests.scheduling.test_limits import capped, world_of
from tests.scheduling.world import World


def line_of(world):
    decision = world.replan()
    return in_order(entries(decision), decision.nodes.pool_names)


def said(world):
    return [(each.namespace, each.pods, each.stage, each.message) for each in line_of(world)]


def held(world):
    return [(each.node, each.namespace, each.pods, each.lacks) for each in held_nodes(world.replan())]


def test_a_node_drains_for_a_large_pod_and_the_borrower_waits_behind_it():
    world = World(gpus(4, 4), a=1, b=1)
    world.add("a", ONE_GPU, 12)
    world.run().add("b", shape(1, gpu=4))
    end(world.run(), [pod for pod in world.bound() if pod.node == "n1"][:1])
    assert said(world.run(3)) == [
        ("b", 1, "Draining", "pods to end on n1"),
        ("a", 4, "BeyondShare", f"spare room: it is beyond its share of {GPU}"),
    ]
    assert held(world) == [("n1", "b", 1, f"3 {GPU}")]

    standby = History(held=dict(world.history.held))
    in_force = world.scheduler.decision
    rehearsed = world.scheduler.rehearse(standby, world.now)
    assert list(held_nodes(rehearsed)) == list(held_nodes(in_force))
    assert world.scheduler.decision is in_force


def test_a_gang_gathers_room_and_then_starts():
    world = World(gpus(4, 4), a=1, b=3)
    borrowed = world.add("a", ONE_GPU, 6)
    gang(world.run(), "b", 6)
    assert said(world.run(2)) == [("b", 6, "Gathering", "room for all: 2 of 6 have it")]
    assert sum(pods for _, _, pods, _ in held(world)) == 6
    assert sum(int(lacks.split()[0]) for *_, lacks in held(world) if lacks) == 4
    end(world, borrowed)
    assert (said(world), held(world)) == ([("b", 6, "Starting", "the scheduler: all have room")], [])


def test_a_maximum_that_has_room_for_only_part_of_a_gang():
    world = world_of(gpus(8), capped("t", {GPU: 4}), Namespace("a", team="t"))
    world.add("a", ONE_GPU, 2)
    gang(world.run(), "a", 4)
    (entry,) = line_of(world.run(2))
    assert (entry.message, entry.next_in) == (f"room under team t's maximum of 4 {GPU}", ())


def test_what_room_would_not_start_is_not_in_line():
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
        line = line_of(world.run())
        assert sum(each.pods for each in line) == len(world.waiting())
        (first,) = (each.namespace for each in line if each.next_in)
        before = world.counts().get(first, 0)
        world.finish(pod), world.replace(pod)
        assert world.run().counts().get(first, 0) == before + 1
