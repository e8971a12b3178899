"""What holds of every deal, on seeded random clusters."""

import copy
import random

import numpy as np
import pytest
from msgspec.structs import replace

from fairshare.cluster.placement import allows, fits
from fairshare.cluster.totals import add_to
from fairshare.scheduling import deal as dealing
from fairshare.scheduling.entries import bids_of
from fairshare.scheduling.memory import Memory
from tests.records import node, shape
from tests.scheduling.clusters import random_cluster, world_of
from tests.scheduling.world import World

SEEDS = range(60)


def room_beside(world, seats):
    free = world.free()
    for seat in seats:
        add_to(free[world.usher.room.names[seat.node]], seat.key.shape.request, -1)
    return free


def described(seats):
    return sorted((repr(seat.key), seats.room.names[seat.node], seat.ready, seat.evictions) for seat in seats.all())


@pytest.mark.parametrize("seed", SEEDS)
def test_seats_never_exceed_room_and_no_room_idles_while_a_line_fits_it(seed):
    rng = random.Random(seed)
    world = world_of(*random_cluster(rng))
    for _ in range(4):
        seats = world.deal()
        ready = [seat for seat in seats.all() if seat.ready]
        assert all(amount >= 0 for free in room_beside(world, ready).values() for amount in free.values())
        for seat in seats.all():
            assert allows(seat.key.shape.placement, seats.room.nodes[seat.node])
        spare = room_beside(world, seats.all())
        for key, bid in seats.bids.items():
            assert len(seats.by_line.get(key, ())) <= len(bid.line)
            if len(seats.by_line.get(key, ())) < len(bid.line) and key not in seats.sure:
                assert not world.feasible(bid.first, spare)
        world.add(rng.choice(list(world.state.weights)), shape(rng.choice([0, 1, 99]), gpu=rng.choice([0, 99])))
        for pod in rng.sample(world.bound(), len(world.bound()) // 3):
            world.finish(pod)
        world.now += 3  # nothing is struck off so soon


@pytest.mark.parametrize("seed", SEEDS)
def test_a_line_that_needs_no_seats_starts_whatever_the_order(seed):
    rng = random.Random(seed)
    nodes, weights, pods = random_cluster(rng)
    world = world_of([*nodes, node("large", rng.choice([30, 200]), memory=999, gpu=99)], weights, pods)
    sure = world.deal().sure
    world.pods = dict(rng.sample(list(world.pods.items()), len(world.pods)))
    assert not sure & world.run().deal().bids.keys()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_deal_does_not_depend_on_the_order_of_events(seed):
    rng = random.Random(seed)
    nodes, weights, pods = random_cluster(rng)
    direct = world_of(nodes, weights, pods).reclaiming()
    winding = world_of(rng.sample(nodes, len(nodes)), rng.sample(weights, len(weights)), []).reclaiming()
    for pod in rng.sample(pods, len(pods)):
        (passing,) = winding.add(pod.namespace, shape(3), node=rng.choice([None, nodes[0].name]))
        winding.update(replace(pod, node=None, gated=rng.random() < 0.5))
        list(winding.usher.catching_up())
        winding.update(pod)
        winding.finish(passing)
    winding.usher = None  # so that the solver starts afresh: a warm start may split a tie another way
    winding.replan()
    assert described(winding.reclaiming().deal(evicting=True)) == described(direct.deal(evicting=True))


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_a_deal_changes_nothing_that_it_is_given(seed):
    world = world_of(*random_cluster(random.Random(seed))).reclaiming()
    room, memory = world.usher.room, world.memory
    bids = [bid for name in sorted(world.state.weights) for bid in bids_of(name, room)]
    before = repr(bids), room.free.copy(), copy.deepcopy(memory)
    first, second = (dealing.deal(room, bids, memory, world.usher.rules, 5, evicting=True) for _ in range(2))
    assert described(first) == described(second)
    assert (repr(bids), memory) == (before[0], before[2]) != (repr(bids), Memory())
    assert np.array_equal(room.free, before[1])


@pytest.mark.slow
def test_no_eviction_is_needless():
    """With the victims gone every seat is ready, and with any one of them left some seat is not."""
    evictions = 0
    for seed in range(150):
        world = world_of(*random_cluster(random.Random(seed))).reclaiming()
        seats = world.deal(evicting=True)
        for index in {seat.node for seat in seats.all() if seat.evictions}:
            here, name = seats.by_node[index], seats.room.names[index]
            victims = [eviction.victim for seat in here for eviction in seat.evictions]
            room = room_beside(world, here)[name]
            for victim in victims:
                add_to(room, victim.shape.request, 1)
            assert min(room.values()) >= 0, seed
            for victim in victims:
                assert not fits(victim.shape.request, room), seed
            evictions += len(victims)
        for seat in seats.all():
            if seat.evictions:
                assert not world.feasible(seat.evictions[0].beneficiary, room_beside(world, seats.all())), seed
    assert evictions > 50


def test_a_deal_that_is_cut_short_keeps_borrowers_behind_those_that_it_did_not_reach(monkeypatch):
    monkeypatch.setattr(dealing, "_MOST_WORK", 8 * 1010)
    world = World([node(str(index), 10) for index in range(10)], a=1, b=1)
    world.add("a", shape(1), 500)
    world.add("b", shape(1), 60)
    assert len(list(world.replan().all())) == 8
    assert world.run().counts() == {"a": 50, "b": 50}
