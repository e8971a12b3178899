"""The scale benchmarks measure what they claim to. Nothing here is timed."""

import math

import msgspec
import pytest
import requests

from benchmarks.scale import __main__ as command
from benchmarks.scale import replayed
from benchmarks.scale.ages import longest_stale
from benchmarks.scale.history import source_of
from benchmarks.scale.population import SMALL_CPU, Population
from benchmarks.scale.rig import Rig
from benchmarks.scale.scheduler import Scheduler
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import NODES, PODS
from tests.localcluster.processes import wait_for

pytestmark = pytest.mark.slow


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
        age, _ = replayed.staleness(rig, command.parse(["staleness", "--stale-seconds=1"]))
        assert age.value > 0 and age.met is None
        assert "Traceback" not in rig.log() + rig.log("server")


def test_the_replay_server_keeps_patches():
    with Rig(0.004) as rig, requests.Session() as session:
        session.trust_env = False
        pod = session.get(f"{rig.server}/api/v1/pods?limit=1").json()["items"][0]["metadata"]
        pod = f"{rig.server}/api/v1/namespaces/{pod['namespace']}/pods/{pod['name']}"
        lease = f"{rig.server}/apis/coordination.k8s.io/v1/namespaces/fairshare-system/leases/fairshare-scheduler"
        for url in (pod, lease):
            patched = session.patch(url, json={"metadata": {"annotations": {"a": "b"}}}).json()
        session.patch(f"{pod}/status", json={"status": {"nominatedNodeName": "n"}}).raise_for_status()
        wait_for(lambda: session.get(lease).json()["spec"] != patched["spec"], "a renewal")
        assert [session.get(url).json()["metadata"]["annotations"]["a"] for url in (pod, lease)] == ["b", "b"]
        assert session.get(pod).json()["status"]["nominatedNodeName"] == "n"


def test_a_baseline_runs_the_source_that_it_is_given():
    with source_of("HEAD") as source, Rig(0.004, source) as rig:
        (source / "fairshare/__main__.py").write_text("raise SystemExit('the earlier one')")
        with pytest.raises(RuntimeError, match="the earlier one"):
            rig.warm_up()


@pytest.mark.parametrize(
    ("writes", "seconds"),
    [
        ([], 90),  # never written
        ([(11, 100), (32, 200)], 2),  # 101 is no material change
        ([(11, 100)], 70),
        ([(50, 200)], 40),  # counted from the first change that it lacked
        ([(35, 100), (60, 200)], 30),  # a write of old figures does not count
    ],
)
def test_an_object_is_stale_from_a_material_change_until_a_write_shows_it(writes, seconds):
    assert longest_stale([(10, 100), (20, 101), (30, 200)], writes, end=100) == seconds
