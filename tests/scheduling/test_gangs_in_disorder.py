"""An error in a cycle lets every pod through, so gangs must be handled whatever the plan has missed."""

import random

import pytest

from fairshare.cluster.records import Node
from fairshare.scheduling.extender.gates import gates_to_lift
from fairshare.scheduling.reservation import State
from tests.records import node, shape
from tests.scheduling.test_gangs import ONE_GPU, apart, drivers, end, gang, gpus
from tests.scheduling.world import World

SHAPES = [ONE_GPU, shape(1), shape(gpu=2, select={"rack": "x"})]


def disturb(world, rng):
    name, nodes = rng.choice("ab"), list(world.state.nodes)
    match rng.randrange(12):
        case 0 | 1 | 2:
            fields = {"gated": rng.random() < 0.5} | rng.choice([{}, {}, apart()])
            gang(
                world,
                name,
                rng.randint(2, 6),
                rng.choice(SHAPES),
                rng.randint(1, 7),
                rng.choice(["", "rack"]),
                **fields,
            )
        case 3:
            drivers(world, name, 1)
        case 4:
            world.state.put(node(f"n{len(world.pods)}", 64, gpu=4, labels=rng.choice([{}, {"rack": "x"}])))
        case 5 if nodes:
            end(world, [pod for pod in world.bound() if pod.node == nodes[0]])
            world.state.remove(Node, nodes[0])
        case 6 if world.pods:
            world.finish(rng.choice(list(world.pods.values())))
        case 7:
            world.weigh("b", rng.choice([None, 1, 3]))
        case 8 | 9:
            world.schedule()
        case 10:
            world.run()


@pytest.mark.parametrize("seed", range(15))
def test_a_gang_has_room_reserved_for_all_its_members_or_for_none(seed):
    rng = random.Random(seed)
    world = World(gpus(*[4] * (seed % 3)), a=1, b=1).reclaiming()
    for _ in range(40):
        world.now += rng.choice([0, 1, 30])
        disturb(world, rng)
        decision = world.cycle(evicting=True)
        world.scheduler.evictions.clear()
        lifted = {pod.uid for pod in gates_to_lift(decision, world.history, world.scheduler.rules)}
        for reservation in (each for each in decision.reservations if each.entry.gang):
            made = {key: count for key, count in reservation.entry.gang.wanted.items() if key.scheduler}
            assert {key: len(reservation.nodes[key]) for key in made} == made
            for pods in reservation.entry.pod_sets if reservation.state is State.READY else ():
                shown = len(pods.pod_set.open) + sum(pod.uid in lifted for pod in pods.pod_set.gated)
                assert shown >= made.get(pods.key, 0)
