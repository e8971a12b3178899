"""The rival with one reservation and backfill."""

import random

import pytest

from fairshare.cluster.records import Constraints, GangDeclaration
from fairshare.simulation.easy_backfill import BackfillingDrf
from fairshare.simulation.mechanisms import PackingDrf
from fairshare.simulation.replay import Replay
from fairshare.simulation.run_time_limits import with_limits
from fairshare.simulation.scenario import Cluster, Job, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes
from tests.records import node, pod, shape


def job(namespace, cpus, seconds, at=0.0, **fields):
    return Job(pod(namespace, shape(cpus), created=at, constraints=Constraints(run_time=seconds), **fields), seconds)


def replay_of(scenario, make=BackfillingDrf):
    nodes = SimulatedNodes(scenario.cluster, scenario.cluster.demand(scenario.jobs).resources, seed=0)
    mechanism = make(scenario.cluster, nodes)
    return Replay(scenario, nodes, mechanism), mechanism


def starts(jobs, make=BackfillingDrf, cpus=4):
    replay, _ = replay_of(Scenario(Cluster([node("n", cpus)], {"a": 1, "b": 1}), jobs, 1000), make)
    list(replay.steps(10))
    return [state.began for state in replay.job_states]


@pytest.mark.parametrize(
    ("make", "seconds", "expected"),
    [(BackfillingDrf, 80, [0, 100, 20]), (BackfillingDrf, 90, [0, 100, 150]), (PackingDrf, 90, [0, 110, 20])],
)
def test_a_small_pod_goes_ahead_only_if_it_ends_in_time(make, seconds, expected):
    assert starts([job("a", 1, 100), job("b", 4, 50, at=10), job("a", 1, seconds, at=20)], make) == expected


def test_long_pods_may_take_only_what_the_reservation_leaves():
    jobs = [job("a", 3, 100), job("b", 5, 50, at=10), job("a", 1, 500, at=20), job("a", 1, 500, at=20)]
    assert starts(jobs, cpus=6) == [0, 100, 20, 150]


def random_scenario(seed):
    rng, jobs = random.Random(seed), []
    for number, at in enumerate(sorted(rng.uniform(0, 600) for _ in range(60))):
        size, namespace, of_shape = rng.choice([1, 1, 1, 2, 3]), rng.choice("abc"), shape(rng.choice([1, 1, 2, 4]))
        gang, seconds = GangDeclaration(f"g{number}", size) if size > 1 else None, rng.uniform(10, 150)
        jobs += [Job(pod(namespace, of_shape, created=at, gang=gang), seconds) for _ in range(size)]
    return Scenario(Cluster([node("n0", 4), node("n1", 8)], {"a": 1, "b": 2, "c": 3}), jobs, 1500)


@pytest.mark.parametrize("seed", range(5))
def test_no_reservation_is_delayed_and_no_gang_starts_partly(seed):
    (replay, mechanism), given = replay_of(with_limits(random_scenario(seed), seed=seed)), {}
    for now in replay.steps(10):
        assert not replay.idle.any()
        if held := mechanism._reservation:
            assert now <= given.setdefault(held.entry, held.start) + 10
    assert len(given) > 5


def test_without_limits_it_is_the_packing_drf():
    scenario, waits = random_scenario(0), []
    for make in (BackfillingDrf, PackingDrf):
        replay, _ = replay_of(scenario, make)
        list(replay.steps(10))
        waits.append(replay.waits())
    assert waits[0] == waits[1]
