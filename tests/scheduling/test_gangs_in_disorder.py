"""An error in a deal lets every pod through, so gangs must be dealt whatever the plan has missed."""

import random

import pytest

from fairshare.cluster.records import Node
from fairshare.scheduling.waiting_room import gates_to_lift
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
def test_a_gang_has_all_its_seats_or_none(seed):
    rng = random.Random(seed)
    world = World(gpus(*[4] * (seed % 3)), a=1, b=1).reclaiming()
    for _ in range(40):
        world.now += rng.choice([0, 1, 30])
        disturb(world, rng)
        seats = world.deal(evicting=True)
        assert all(pod.gated for pod in gates_to_lift(seats, world.memory, world.now))
        for party in (bid.party for bid in seats.bids.values() if bid.leads):
            given = {key: len(seats.by_line.get(key, ())) for key in party.status.wanted}
            assert given == party.status.wanted or not any(given.values())
            assert len({seat.ready for key in given for seat in seats.by_line.get(key, ())}) <= 1
