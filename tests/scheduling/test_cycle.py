"""What holds of every cycle, on seeded random clusters with gangs, limits and claims."""

import copy
import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.matching.node_filters import allows, fits
from fairshare.cluster.pods.counts import add_to
from fairshare.scheduling import cycle
from fairshare.scheduling.history import History
from fairshare.scheduling.queues.backlog import Backlog
from fairshare.scheduling.queues.queue import queue_of
from fairshare.scheduling.reservation import State
from tests.records import node, shape
from tests.scheduling import test_claims as claims
from tests.scheduling.clusters import random_cluster, world_of
from tests.scheduling.world import World

SEEDS = range(60)


def mixed_cluster(rng, seed):
    return random_cluster(rng, gangs=seed % 2, limits=seed % 3 == 0)


def room_beside(world, reservations):
    free = world.free()
    for key, nodes in (item for each in reservations for item in each.nodes.items()):
        for index in nodes:
            add_to(free[world.scheduler.nodes.names[index]], key.shape.request, -1)
    return free


def described(decision):
    names = decision.nodes.names
    return [(r.entry.key, r.state, names[r.on_nodes()].tolist(), r.victims) for r in decision.reservations]


@pytest.mark.parametrize("seed", SEEDS)
def test_ready_reservations_never_exceed_room_and_no_room_idles_while_a_pod_fits_it(seed):
    rng = random.Random(seed)
    world = world_of(*random_cluster(rng, gangs=seed % 2))
    for _ in range(4):
        decision = world.cycle()
        ready = [each for each in decision.reservations if each.state is State.READY]
        assert all(amount >= 0 for free in room_beside(world, ready).values() for amount in free.values())
        for key, nodes in (item for each in decision.reservations for item in each.nodes.items()):
            assert all(allows(key.shape.placement, decision.nodes.nodes[index]) for index in nodes)
        spare, reserved = room_beside(world, decision.reservations), Counter(r.entry.key for r in decision.reservations)
        for key, entry in decision.entries.items():
            assert reserved[key] <= entry.count
            if reserved[key] < entry.count and key not in decision.uncontested and not entry.gang:
                assert not world.feasible(entry.first, spare)
        world.add(rng.choice(list(world.state.weights)), shape(rng.choice([0, 1, 99]), gpu=rng.choice([0, 99])))
        for pod in rng.sample(world.bound(), len(world.bound()) // 3):
            world.finish(pod)
        world.now += 3  # nothing is backed off so soon


@pytest.mark.parametrize("seed", SEEDS)
def test_an_entry_that_needs_no_reservation_starts_whatever_the_order(seed):
    rng = random.Random(seed)
    nodes, namespaces, pods = mixed_cluster(rng, seed)
    world = world_of([*nodes, node("large", rng.choice([30, 200]), memory=999, gpu=99)], namespaces, pods)
    uncontested = world.cycle().uncontested
    world.pods = dict(rng.sample(list(world.pods.items()), len(world.pods)))
    while world.schedule():
        pass
    assert not uncontested & world.cycle().entries.keys()


@pytest.mark.parametrize("seed", SEEDS)
def test_the_decision_does_not_depend_on_the_order_of_events(seed):
    rng = random.Random(seed)
    nodes, namespaces, pods = mixed_cluster(rng, seed)
    direct = world_of(nodes, namespaces, pods).reclaiming()
    winding = world_of(rng.sample(nodes, len(nodes)), rng.sample(namespaces, len(namespaces)), [])
    for pod in rng.sample(pods, len(pods)):
        (passing,) = winding.add(pod.namespace, shape(3), node=rng.choice([None, nodes[0].name]))
        winding.update(replace(pod, node=None, gated=rng.random() < 0.5))
        list(winding.scheduler.catching_up())
        winding.update(pod)
        winding.finish(passing)
    winding.scheduler = None  # so that the solver starts afresh: a warm start may split a tie another way
    winding.replan()
    assert described(winding.reclaiming().cycle(evicting=True)) == described(direct.cycle(evicting=True))


def with_claims(rng):
    world = claims.two_models().cap("a", 5)
    for _ in range(6):
        world.want(rng.choice("ab"), rng.choice([claims.ANY, claims.H100, claims.H100_OR_TWO]), rng.randint(1, 3)).run()
    return world


@pytest.mark.parametrize("seed", SEEDS[:30])
def test_a_cycle_changes_nothing_that_it_is_given(seed):
    rng = random.Random(seed)
    world = with_claims(rng) if seed % 5 == 4 else world_of(*mixed_cluster(rng, seed))
    for pod in world.bound()[:2]:
        world.finish(pod)
    world.replan()
    for pod in world.waiting()[:2]:  # so that some are assumed
        world.ask(pod, world.feasible(pod, world.free()))
    nodes, history, rules = world.scheduler.nodes, world.history, world.reclaiming().scheduler.rules
    entries = [entry for name in sorted(world.state.weights) for entry in queue_of(Backlog(name, world.state), nodes)]

    def given():
        return repr([replace_cache(entry) for entry in entries]), nodes.free.tolist(), repr(history)

    before = given()
    first, second = (cycle.schedule(nodes, entries, history, rules, 5, evicting=True) for _ in range(2))
    assert described(first) == described(second)
    assert given() == before
    assert before[2] != repr(History())


def replace_cache(entry):
    entry = copy.copy(entry)
    entry.ever_fits = None
    return entry


@pytest.mark.slow
def test_no_eviction_is_needless():
    """With the victims gone the reservation is ready, and with any one of them left it is not."""
    evictions = 0
    for seed in range(150):
        world = world_of(*random_cluster(random.Random(seed), gangs=seed % 2)).reclaiming()
        decision = world.cycle(evicting=True)
        for count, reservation in enumerate(decision.reservations, 1):
            if not reservation.victims:
                continue
            made = [each for each in decision.reservations[:count] if each.state is not State.WAITING]
            waited_for = {
                decision.nodes.names[node]
                for r in decision.reservations[:count]
                for node in r.on_nodes()
                if r not in made
            }
            room = room_beside(world, made)
            for victim in (each.victim for other in made for each in other.victims):
                add_to(room[victim.node], victim.shape.request, 1)
            assert all(min(free.values(), default=0) >= 0 for free in room.values()), seed
            for victim in (each.victim for each in reservation.victims if each.victim.node not in waited_for):
                assert not fits(victim.shape.request, room[victim.node]), seed
                evictions += 1
    assert evictions > 50


def test_a_cycle_that_is_cut_short_keeps_borrowers_behind_those_that_it_did_not_reach(monkeypatch):
    monkeypatch.setattr(cycle, "_MOST_WORK", 8 * 1010)
    world = World([node(str(index), 10) for index in range(10)], a=1, b=1)
    world.add("a", shape(1), 500)
    world.add("b", shape(1), 60)
    assert len(world.replan().reservations) == 8
    assert world.run().counts() == {"a": 50, "b": 50}
