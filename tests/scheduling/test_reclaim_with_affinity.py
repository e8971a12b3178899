"""Reclaim obeys pod affinity, topology spread and host ports."""

from collections import Counter

import msgspec
import pytest

from fairshare.cluster.objects.core_v1 import PodSpec
from fairshare.cluster.parsing.constraints import read_constraints
from tests.records import node, shape
from tests.scheduling.placement.test_affinity import PORT, apart, spread, term
from tests.scheduling.world import World

CPU, HOST = shape(1), "kubernetes.io/hostname"


def add(world, namespace, count, spec=None, app="web", **fields):
    labels, constraints = read_constraints(namespace, {"app": app}, msgspec.convert(spec or {}, PodSpec), False)
    world.add(namespace, CPU, count, labels=labels, constraints=constraints, **fields)


def four_nodes(cpu=2):
    return World([node(f"{zone}{i}", cpu, labels={"zone": zone}) for zone in "xy" for i in (1, 2)], a=1, b=1)


def reserved(world, **options):
    world.replan()
    world.cycle(**options)
    return {name: pods for (namespace, name), pods in world.reserved().items() if namespace == "b"}


@pytest.mark.parametrize("spec", [apart(term("web")), spread(), PORT], ids=["apart", "spread", "port"])
def test_reclaim_makes_room_on_each_node_for_pods_that_refuse_to_share_one(spec):
    world = four_nodes().reclaiming()
    for name in world.state.nodes:
        world.add("a", CPU, 2, node=name, started=-1000 * (name != "x1"))  # one node is by far the cheapest
    add(world, "b", 4, spec)
    assert world.run(8).where("b") == dict.fromkeys(world.state.nodes, 1)
    assert Counter(eviction.victim.node for eviction in world.evictions) == world.where("b")


@pytest.mark.parametrize(("theirs", "ours"), [(apart(term("web", namespaceSelector={})), None), (PORT, PORT)])
def test_nothing_is_evicted_from_a_node_whose_pods_repel_the_one_that_waits(theirs, ours):
    world = World([node("n", 4)], a=1, b=1).reclaiming()
    add(world, "a", 1, theirs, app="guard", node="n", reclaimable=False)
    world.add("a", CPU, 3, node="n")
    add(world, "b", 1, ours)
    assert not reserved(world, evicting=True)
    add(world, "b", 1, app="welcome", priority=1)
    assert reserved(world, evicting=True) == {"n": 1}
