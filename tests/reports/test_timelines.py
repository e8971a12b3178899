"""Each pool's running pods, reservations and maintenance, as the page's timelines get them."""

import math
import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.reports.timelines import Maintenance, Reserved, pool_timelines
from fairshare.scheduling.durations import BINDING
from fairshare.scheduling.reservation import State
from tests.records import GPU, node, shape
from tests.scheduling.test_backfill import WHOLE_NODE, limit, two_nodes_and_a_gang
from tests.scheduling.test_gangs import ONE_GPU, gang, gpus
from tests.scheduling.world import World


def timelines(world):
    return [each for each in pool_timelines(world.replan()) if each]


def pods_of(timeline):
    return {name: sorted(zip(each.ends, each.amounts, strict=True)) for name, each in timeline.running.items()}


def test_a_pod_ends_by_its_limit_its_jobs_or_its_deletion_and_otherwise_has_no_known_end():
    world = World([node("n", 4)], a=1)
    for fields in (limit(60), limit(500, job_ends=90), limit(500) | {"gone_by": 30}, {}):
        world.add("a", shape(0.5), node="n", **fields)
    world.add("unmanaged", shape(1), node="n", **limit(70))
    world.add("a", shape(0.1), node="n", per_node=True), world.add("a", shape(0.1), **limit(10))
    (timeline,) = timelines(world)
    assert (timeline.resource, timeline.reserved, timeline.maintenance) == ("cpu", [], {})
    assert pods_of(timeline) == {"a": [(30, 0.5), (60, 0.5), (90, 0.5), (math.inf, 0.5)], "unmanaged": [(70, 1)]}


@pytest.mark.parametrize(("fields", "start"), [(limit(480), 480), ({}, math.inf)])
def test_a_gang_is_one_reservation_with_the_cycles_start(fields, start):
    world, members = two_nodes_and_a_gang(**fields)
    (timeline,) = timelines(world)
    assert timeline.resource == GPU
    assert timeline.reserved == [Reserved("b", members[0].gang.name, True, False, start, math.inf, 2, 16)]


def test_a_reservation_ends_by_its_own_limit_and_shows_in_each_of_its_pools():
    world = World([node(name, 64, gpu=8, labels={"nvidia.com/gpu.product": name}) for name in "xy"], a=1, b=9)
    for name in "xy":
        world.add("a", shape(1, gpu=3, select={"nvidia.com/gpu.product": name}), node=name, **limit(480))
    gang(world, "b", 2, shape(1, gpu=6), **limit(1000))
    end = 480 + BINDING.start + BINDING.whole_gang + 1000
    assert [[(r.start, r.end, r.pods) for r in each.reserved] for each in timelines(world)] == [[(480, end, 1)]] * 2


def test_maintenance_groups_nodes_by_time_even_if_cordoned_and_counts_the_pods_that_may_outlast_it():
    nodes = [node("n0", maintenance=100), node("n1", maintenance=100, usable=False), node("n2", maintenance=900)]
    world = World([*nodes, node("n3")], a=1)
    for name in ("n0", "n1", "n2"):
        for fields in (limit(100), limit(101), {}, {"per_node": True}):
            world.add("a", shape(1), node=name, **fields)
    (timeline,) = timelines(world)
    assert timeline.maintenance == {100: Maintenance(["n0", "n1"], 4), 900: Maintenance(["n2"], 1)}


def test_pods_and_nodes_may_go_between_steps():
    world = World(gpus(8, 8, 8, maintenance=50), a=1)
    for name in world.state.nodes:
        world.add("a", ONE_GPU, 2, node=name)
    steps = pool_timelines(world.replan())
    next(steps), next(steps)  # the pool, and its first node
    for pod in world.bound():
        world.finish(pod)
    world.state.put(replace(world.state.nodes["n2"], maintenance=math.inf)), world.cycle()
    (timeline,) = filter(None, steps)
    assert pods_of(timeline) == {"a": [(math.inf, 1)] * 2} and timeline.maintenance[50].nodes == ["n0", "n1"]


@pytest.mark.parametrize("seed", range(8))
def test_every_running_pod_and_every_reserved_place_is_there_once(seed):
    chance, world = random.Random(seed), World(gpus(8, 8, 4, 4), a=1, b=2, c=30)
    for name in ("n0", "n1", "n2", "n3"):
        for _ in range(chance.randint(1, 4)):
            world.add(chance.choice("ab"), ONE_GPU, node=name, **limit(chance.choice((60, 200, math.inf))))
    gang(world, "c", 2, WHOLE_NODE, **limit(300))
    world.add("b", shape(1, gpu=4), chance.randint(1, 3)), world.add("a", ONE_GPU, 5, **limit(20))
    found = timelines(world.run(chance.randint(1, 30)))
    running = [(name, end) for each in found for name, pods in each.running.items() for end in pods.ends]
    assert sorted(running) == sorted((pod.namespace, pod.ends) for pod in world.bound())
    places = Counter(r.namespace for each in found for r in each.reserved for _ in range(r.pods))
    assert places == Counter(name for name, _ in world.reserved(State.WAITING).elements()) and places
