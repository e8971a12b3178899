import random

import pytest

from fairshare.cluster.matching.node_filters import allows
from fairshare.shares.plan import Plan
from fairshare.simulation import pods
from fairshare.simulation.replay import Replay
from fairshare.simulation.scenario import Cluster, Job, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes
from tests.records import node, pod, shape

MECHANISMS = pods.mechanisms([1])
FOREVER = 1e9


def jobs(namespace, of_shape, count, seconds=FOREVER, at=0.0):
    return [Job(pod(namespace, of_shape, created=at), seconds) for _ in range(count)]


def figures(scenario, name):
    return pods.simulate(scenario, {name: MECHANISMS[name]}, step=10, seed=0, progress=lambda _: None).mechanisms[name]


def replay_of(scenario, name):
    nodes = SimulatedNodes(scenario.cluster, scenario.cluster.demand(scenario.jobs).resources, seed=0)
    return Replay(scenario, nodes, MECHANISMS[name](scenario.cluster, nodes)), nodes


@pytest.mark.parametrize(
    ("name", "running", "floor"),
    [("first-come", (12, 0), 0), ("static-quotas", (2, 6), 2 / 3), ("DRF", (3, 9), 1), ("alpha=1", (3, 9), 1)],
)
def test_two_backlogs_and_an_idle_namespace(name, running, floor):
    cluster = Cluster([node("n", 12)], {"a": 1, "b": 3, "idle": 2})
    found = figures(Scenario(cluster, jobs("a", shape(1), 20) + jobs("b", shape(1), 20), 30), name)
    assert found["utilization"] == pytest.approx({"cpu": sum(running) / 12})
    assert found["floorByNamespace"] == pytest.approx({"a": running[0] / 3, "b": running[1] / 9})
    assert found["floor"]["worst"] == pytest.approx(floor)
    assert found["pods"] == {"waiting": 40 - sum(running), "evicted": 0}


def test_waits_run_to_the_end_for_pods_that_never_start():
    found = figures(Scenario(Cluster([node("n", 1)], {"a": 1}), jobs("a", shape(1), 4, seconds=40), 100), "first-come")
    assert found["waitSeconds"]["mean"] == (0 + 40 + 80 + 100) / 4


def test_a_pod_that_does_not_fit_blocks_nobody_and_priority_goes_first():
    urgent = Job(pod("a", shape(3), priority=1), FOREVER)
    scenario = Scenario(
        Cluster([node("n", 4)], {"a": 1}), [*jobs("a", shape(2), 1), *jobs("a", shape(1), 1), urgent], 10
    )
    replay, _ = replay_of(scenario, "first-come")
    list(replay.steps(10))
    assert [state.pod.node for state in replay.job_states] == [None, "n", "n"]


@pytest.mark.parametrize(("name", "gpus"), [("DRF", (0, 4)), ("alpha=1", (2, 2))])
def test_drf_on_totals_charges_for_room_that_nobody_else_wants(name, gpus):
    cluster = Cluster([node("cpu", 100), node("gpu", 0, gpu=4)], {"a": 1, "b": 1})
    training = shape(gpu=1)
    work = jobs("a", shape(25), 4) + jobs("b", training, 9, at=10) + jobs("a", training, 9, at=10)
    replay, _ = replay_of(Scenario(cluster, work, 30), name)
    list(replay.steps(10))
    assert (replay.running["a", training], replay.running["b", training]) == gpus


@pytest.mark.parametrize(("name", "starts"), [("DRF", False), ("DRF+packing", True), ("alpha=1", True)])
@pytest.mark.parametrize("small", [shape(1, gpu=1), shape(1)])
def test_packing_leaves_a_whole_node_for_a_pod_that_needs_one(name, starts, small):
    cluster = Cluster([node("cpu", 4), node("g1", 16, gpu=4), node("g2", 16, gpu=4)], {"a": 1})
    whole = shape(16, gpu=4)
    replay, _ = replay_of(Scenario(cluster, jobs("a", small, 3) + jobs("a", whole, 1, at=10), 20), name)
    list(replay.steps(10))
    assert replay.running["a", whole] == starts


def test_reclaim_evicts_for_a_latecomer_and_the_lost_work_is_not_utilization():
    scenario = Scenario(
        Cluster([node("n", 4)], {"a": 1, "b": 1}), jobs("a", shape(1), 4) + jobs("b", shape(1), 4, at=100), 400
    )
    without, found = figures(scenario, "alpha=1"), figures(scenario, "alpha=1+reclaim")
    assert (without["pods"]["evicted"], without["floor"]["worst"], without["utilization"]["cpu"]) == (0, 0, 1)
    assert found["pods"] == {"waiting": 4, "evicted": 2}
    # Two of four CPUs ran for nothing until the grace of 60 s was over.
    assert found["utilization"]["cpu"] == pytest.approx(1 - 0.5 * 160 / 400, abs=0.03)
    assert found["floor"]["worst"] == pytest.approx(240 / 300, abs=0.07)


@pytest.mark.parametrize("name", MECHANISMS)
@pytest.mark.parametrize("seed", range(3))
def test_no_node_is_overfilled_and_no_pod_is_lost(name, seed):
    chance = random.Random(seed)
    nodes = [node(f"n{i}", chance.choice([4, 8]), gpu=2 * (i % 2), labels={"zone": "xy"[i // 2]}) for i in range(4)]
    shapes = [shape(1), shape(3, select={"zone": "x"}), shape(1, gpu=1), shape(2, gpu=2, select={"zone": "y"})]
    arrivals = sorted(chance.uniform(0, 200) for _ in range(50))
    work = [
        Job(pod(chance.choice("abc"), chance.choice(shapes), created=at), chance.uniform(5, 300)) for at in arrivals
    ]
    replay, room = replay_of(Scenario(Cluster(nodes, {"a": 1, "b": 2, "c": 3}), work, 300), name)
    for now in replay.steps(20):
        running = [
            state.pod for state in replay.job_states if state.pod.node and state.pod.started + state.seconds > now
        ]
        waiting = [state.pod for state in replay.job_states if not state.pod.node]
        assert (len(running), len(running) + len(waiting)) == (replay.running.total(), replay.wanted.total())
        for each in nodes:
            here = [p.shape for p in running if p.node == each.name]
            assert all(allows(s.placement, each) for s in here)
            for resource in room.resources:
                assert sum(dict(s.request).get(resource, 0) for s in here) <= each.allocatable.get(resource, 0)
        if name in ("first-come", "DRF", "DRF+packing"):
            assert not any(room.feasible(p.shape).size for p in waiting)
    assert len(replay.job_states) == 50


def test_steps_that_kept_the_previous_shares_are_counted_in_a_warning(monkeypatch):
    monkeypatch.setattr(Plan, "certified", False)
    scenario = Scenario(Cluster([node("n", 4)], {"a": 1}), jobs("a", shape(1), 1, at=10), 20)
    run = pods.simulate(scenario, {"it": MECHANISMS["alpha=1"]}, step=10, seed=0, progress=lambda _: None)
    assert run.warnings == [
        "alpha=1: the solver did not reach equilibrium in 1 of the steps, so those steps kept the previous shares"
    ]
