"""The simulator's prediction beside the real scheduler, given the same objects."""

from collections import Counter

import msgspec

from fairshare.cluster.objects.core_v1 import NodeObject, PodObject
from fairshare.cluster.parsing.core_kinds import read_node, read_pod
from fairshare.simulation.pods import mechanisms
from fairshare.simulation.replay import Replay
from fairshare.simulation.scenario import Cluster, Job, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes
from tests.localcluster import objects
from tests.localcluster.world import expect

BRIEF_SECONDS = 10
WEIGHTS = {"brief": 2, "flexible": 1, "picky": 1, "web": 1, "batch": 3}
# In order of creation. The pods of `brief` end, and their GPUs go to others. The operator may give those out before
# it has planned again, so the case is one in which the old shares and the new ones lead to the same result.
PODS = [
    ("brief", 4, {"gpus": 1, "select": {"kind": "a100"}}),
    ("flexible", 12, {"gpus": 1}),
    ("web", 4, {"cpu": 2, "select": {"kind": "cpu"}}),
    ("picky", 8, {"gpus": 1, "select": {"kind": "a100"}}),
    ("batch", 8, {"cpu": 2, "select": {"kind": "cpu"}}),
]


def predict(nodes, mechanism):
    """Pods by namespace and kind of node, before and after those of `brief` end."""
    cluster = Cluster([read_node(msgspec.convert(node, NodeObject)) for node in nodes], WEIGHTS)
    jobs = []
    for namespace, count, details in PODS:
        for _ in range(count):
            pod = objects.pod(**details) | {"metadata": {"name": f"pod-{len(jobs)}", "namespace": namespace}}
            jobs.append(Job(read_pod(msgspec.convert(pod, PodObject)), BRIEF_SECONDS if namespace == "brief" else 1e9))
    room = SimulatedNodes(cluster, cluster.demand(jobs).resources, seed=0)
    replay = Replay(Scenario(cluster, jobs, 2 * BRIEF_SECONDS), room, mechanisms([1])[mechanism](cluster, room))
    kind = {node.name: node.labels["kind"] for node in cluster.nodes}
    return [
        Counter(
            (state.pod.namespace, kind[state.pod.node])
            for state in replay.job_states
            if state.pod.node and state.pod.started + state.seconds > now
        )
        for now in replay.steps(BRIEF_SECONDS)
    ]


def unlike_nodes(world):
    return [
        world.node("cpu", cpu=16, labels={"kind": "cpu"}),
        world.node("t4", cpu=32, gpus=4, labels={"kind": "t4"}),
        world.node("a100", cpu=64, gpus=8, labels={"kind": "a100"}),
    ]


def submit(world, weights):
    spaces = {name: world.namespace(name, weights.get(name)) for name in WEIGHTS}
    for name, count, details in PODS:
        world.pods(spaces[name], count, **details)
    return spaces


def running(world, spaces):
    found = ((name, world.running_by("kind", space)) for name, space in spaces.items())
    return Counter({(name, kind): count for name, counts in found for kind, count in counts.items()})


def test_the_simulator_predicts_who_runs_where_under_fairshare(world):
    nodes = unlike_nodes(world)
    before, after = predict(nodes, "alpha=1")
    assert after != before != predict(nodes, "first-come")[0]
    open_nodes = world.add_closed_nodes(*nodes)
    spaces = submit(world, WEIGHTS)
    open_nodes()
    expect(lambda: running(world, spaces), before)
    world.api.delete("pods", namespace=spaces["brief"], gracePeriodSeconds=0)
    expect(lambda: running(world, spaces), after)


def test_the_simulator_predicts_the_stock_schedulers_first_fill(world):
    """No further: kube-scheduler retries pods as their back-offs end, and not strictly oldest first."""
    nodes = unlike_nodes(world)
    world.add_nodes(*nodes)
    spaces = submit(world, {})
    expect(lambda: running(world, spaces), predict(nodes, "first-come")[0])
