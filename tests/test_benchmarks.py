"""The scale benchmarks measure what they claim to. Nothing here is timed."""

import math

import msgspec
import pytest

from benchmarks.scale import __main__ as command
from benchmarks.scale import replayed
from benchmarks.scale.figures import Figure, growth
from benchmarks.scale.population import SMALL_CPU, Population
from benchmarks.scale.rig import Rig
from benchmarks.scale.scheduler import Scheduler
from fairshare.cluster.placement import allows
from fairshare.cluster.state import ClusterState
from fairshare.runtime.watching.sources import NODES, PODS
from tests.localcluster.processes import wait_for


def read(source, body):
    return source.read(msgspec.json.decode(body, type=source.object_type))


def test_the_population_is_realistic_and_contested():
    population, state = Population(0.02), ClusterState()
    for body in population.nodes.values():
        state.put(read(NODES, body))
    for pod in population.pods:
        body = pod.render()
        assert 5000 <= len(body) <= 10_000
        assert b"managedFields" in body
        state.put(read(PODS, body))
    assert (len(state.nodes), len(state.pods), len(population.weights)) == (100, 3000, 20)
    assert len({node.allocatable["memory"] for node in state.nodes.values()}) > 90

    waiting = [pod for pod in state.pods.values() if not pod.node]
    assert len(waiting) == 200
    for name, node in state.nodes.items():
        on_node = state.by_node[name]
        free = {resource: amount - on_node.used.get(resource, 0) for resource, amount in node.allocatable.items()}
        assert min(free.values()) >= 0
        assert 0 < population.small_pods_that_fit[name] * SMALL_CPU <= free["cpu"]
        assert all(allows(pod.shape.placement, node) for pod in on_node.pods.values() if not pod.per_node)
        for shape in {pod.shape for pod in waiting}:
            fits = all(amount <= free.get(resource, 0) for resource, amount in shape.request)
            assert not (fits and allows(shape.placement, node))


def test_the_operator_runs_against_the_replay_server():
    with Rig(0.004) as rig:
        rig.warm_up()
        assert rig.writes()["resourcequotas"] >= 4
        assert len(rig.pids) > 1
        assert rig.peak_memory() > 10

        with Scheduler(rig) as scheduler:
            for _ in range(5):
                scheduler.step()
            scheduler._connections["fairshare"].close()
            scheduler.step()
        assert scheduler.outcomes["bound"] > 0
        assert rig.metrics()['fairshare_filter_answers_total{result="allowed"}'] == scheduler.outcomes["bound"]

        rig.command("expire_pods")
        wait_for(lambda: rig.command("counts")["pod_lists"] == 2, "a second list")
        lag, *_ = replayed.events(rig, command.parse(["events", "--seconds=0.1"]))
        assert math.isfinite(lag.value)
        assert "Traceback" not in rig.log() + rig.log("server")


@pytest.mark.parametrize(
    ("value", "target", "met"),
    [
        (6, {"most": 3, "relative": True}, True),
        (7, {"most": 3, "relative": True}, False),
        (6, {"most": 3}, False),
        (1.5, {"least": 0.8, "relative": True}, False),
        (1.7, {"least": 0.8, "relative": True}, True),
        (math.inf, {"least": 0.8, "relative": True}, False),
        (6, {}, None),
    ],
)
def test_verdicts(value, target, met):
    figure = Figure("time", value, "s", 2, "peer", **target)
    assert figure.met is met
    assert ("MISSED" in str(figure)) == (met is False)


def test_ten_times_the_size_may_cost_twelve_times_as_much():
    tenth = [Figure(name, 1, "s", grows=True) for name in "ab"]
    whole = [Figure("a", 12, "s", grows=True), Figure("b", 13, "s", grows=True), Figure("c", 1, "s")]
    assert [figure.met for figure in growth(tenth, whole)] == [True, False]
