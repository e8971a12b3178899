"""Seeded random clusters."""

from msgspec.structs import replace

from fairshare.cluster.matching.node_filters import allows, fits
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.records import GangDeclaration, Namespace
from tests import records
from tests.records import GPU, node, shape
from tests.scheduling.world import World


def random_cluster(rng, *, gangs=False, limits=False):
    """Nodes, namespaces, and pods that run or wait."""
    nodes = [
        node(
            f"n{index}", rng.choice([4, 8]), gpu=rng.choice([0, 0, 2, 8]), memory=32, labels={"zone": rng.choice("xy")}
        )
        for index in range(rng.randint(1, 6))
    ]
    weights = {name: rng.randint(1, 4) for name in "abcd"[: rng.randint(2, 4)]}
    free, pods = {each.name: dict(each.allocatable) for each in nodes}, []

    def add(name, of_shape, **fields):
        pods.append(replace(records.pod(name, of_shape, **fields), name=f"pod-{len(pods):03}"))

    for name in weights:  # whoever comes first borrows most
        for _ in range(rng.randint(1, 3)):
            select = rng.choice([None, None, {"zone": rng.choice("xy")}])
            of_shape = shape(rng.randint(1, 4), gpu=rng.choice([0, 0, 1, 2]), memory=rng.choice([1, 8]), select=select)
            priority = rng.choice([0, 0, 5])
            for _ in range(rng.randint(1, 8)):
                at = rng.choice(nodes)
                add(name, of_shape, priority=priority, created=-rng.randrange(3))
                if allows(of_shape.placement, at) and fits(of_shape.request, free[at.name]):
                    add_to(free[at.name], of_shape.request, -1)
                    pods[-1] = replace(pods[-1], node=at.name, started=-rng.randrange(100))
        for number in range(rng.randint(0, 2) if gangs else 0):
            mark, member = (
                GangDeclaration(f"gang-{number}", rng.randint(2, 4)),
                shape(rng.randint(1, 2), gpu=rng.choice([0, 1])),
            )
            for _ in range(mark.size):
                add(name, member, gang=mark, created=-number)
    bounds = [{}, {"minimum": "cpu=4"}, {"minimum": f"{GPU}=2"}, {"maximum": "cpu=12"}, {"maximum": f"{GPU}=3"}]
    namespaces = [Namespace(n, weight=str(w), **(rng.choice(bounds) if limits else {})) for n, w in weights.items()]
    return nodes, namespaces, pods


def world_of(nodes, namespaces, pods):
    world = World(nodes)
    for namespace in namespaces:
        world.state.put(namespace)
    for pod in pods:
        world.update(pod)
    world.replan()
    return world
