"""Sharing must not deadlock work, count pods that are as good as gone, or evict in vain."""

import pytest

from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import SETTLED_SECONDS, Case, install_with_reclaim
from tests.localcluster.world import World, expect

HOSTNAME = "kubernetes.io/hostname"
UNREACHABLE = "node.kubernetes.io/unreachable"
OVERDUE_SECONDS = 20  # after its deletionTimestamp, a pod is no longer waited for
EACH_OTHER = {"labelSelector": {"matchLabels": {"app": "work"}}, "topologyKey": HOSTNAME}
LISTENER = objects.pod()["spec"]["containers"][0] | {"ports": [{"containerPort": 80, "hostPort": 80}]}
APART = {
    "affinity": {"affinity": {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [EACH_OTHER]}}},
    "spread": {"topologySpreadConstraints": [EACH_OTHER | {"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}]},
    "port": {"containers": [LISTENER]},
}


def stream(world, namespace):
    """Short pods, with more waiting at all times."""
    world.api.create("jobs", objects.job("stream", objects.pod(run_for=1), 24, 10_000), namespace)
    wait_for(lambda: len(world.waiting_pods(namespace)) >= 12, f"a backlog in {namespace}")


def test_drivers_that_fill_their_share_get_their_executors(world):
    a, b = world.namespace("a"), world.namespace("b")
    stream(world, b)
    world.pods(a, 4)
    world.add_nodes(world.node("only", cpu=8))
    world.expect_running({a: 4}, hold=0)
    executors = {}
    for driver in world.running_pods(a):
        name, uid = driver["metadata"]["name"], driver["metadata"]["uid"]
        pod = objects.pod(run_for=0.5)
        owner = {"apiVersion": "v1", "kind": "Pod", "name": name, "uid": uid, "controller": True}
        pod["metadata"]["ownerReferences"] = [owner]
        executors[name] = {world.api.create("pods", pod, a)["metadata"]["name"] for _ in range(2)}

    def finished_drivers():
        done = {pod["metadata"]["name"] for pod in world.api.list("pods", a, fieldSelector="status.phase=Succeeded")}
        for name in executors.keys() - done:
            if executors[name] <= done:
                world.api.patch("pods", name, {"metadata": {"annotations": {objects.RUN_FOR: "1ms"}}}, a)
        return len(executors.keys() & done)

    expect(finished_drivers, 4, timeout=40, hold=0)
    assert world.waiting_pods(b), "B stopped competing"


def test_pods_on_a_node_that_stopped_answering_use_up_no_share(world):
    a, b = world.namespace("a"), world.namespace("b")
    world.backlog(a, 8)
    (silent,) = world.add_nodes(world.node("silent", cpu=4))
    world.expect_running({a: 4}, hold=0)
    stream(world, b)
    (live,) = world.add_nodes(world.node("live", cpu=4))
    wait_for(lambda: world.running(a, b) == (4, 4), "B to fill the other node")

    def unreachable():
        taints = world.api.get("nodes", silent)["spec"].get("taints", ())
        return {taint["effect"] for taint in taints if taint["key"] == UNREACHABLE}

    def placed():
        return {node: len(world.api.list("pods", a, fieldSelector=f"spec.nodeName={node}")) for node in (silent, live)}

    world.set_ready(silent, "unknown")
    expect(unreachable, {"NoSchedule", "NoExecute"}, hold=0)
    expect(placed, {silent: 4, live: 2}, hold=2)


class TestWithReclaim:
    """All cases start together, so that they share the wait for the overdue pod."""

    @pytest.fixture(scope="class")
    @staticmethod
    def world(cluster):
        world = World(cluster)
        install_with_reclaim(cluster)
        yield world
        world.clear()
        cluster.install()

    @pytest.fixture(scope="class")
    @staticmethod
    def stuck(world):
        case = Case(world, "stuck", {"cpu": 6})
        case.deploy(case.a, 6)
        case.expect(6, 0)
        name = world.running_pods(case.a)[0]["metadata"]["name"]
        world.api.patch("pods", name, {"metadata": {"finalizers": ["example.com/stuck"]}}, case.a)
        try:
            world.api.delete("pods", name, case.a, gracePeriodSeconds=1)
            case.deploy(case.b, 2)
            yield case, name
        finally:
            world.api.patch("pods", name, {"metadata": {"finalizers": None}}, case.a)

    @pytest.fixture(scope="class")
    @staticmethod
    def apart(world, stuck):
        """For each constraint: the case, and the node of each of A's pods."""
        cases = {kind: Case(world, kind, *[{"cpu": 2}] * 4) for kind in APART}
        for case in cases.values():
            case.deploy(case.a, 8)
        found = {}
        for kind, case in cases.items():
            case.expect(8, 0)
            found[kind] = case, {pod["metadata"]["name"]: pod["spec"]["nodeName"] for pod in world.running_pods(case.a)}
            case.deploy(case.b, 4, **APART[kind])
        return found

    @pytest.mark.parametrize("kind", APART)
    def test_pods_that_refuse_to_share_a_node_cost_one_eviction_on_each(self, world, apart, kind):
        case, nodes = apart[kind]

        def outcome():
            victims = (event["involvedObject"]["name"] for event in world.events(case.a, "Reclaimed"))
            return world.running(case.a, case.b), sorted(nodes.get(name, "a replacement's") for name in victims)

        expect(outcome, ((4, 4), case.nodes), hold=SETTLED_SECONDS / len(APART))

    def test_a_pod_that_never_finishes_terminating_is_not_waited_for(self, world, stuck):
        case, name = stuck
        world.expect_running({case.b: 2}, timeout=OVERDUE_SECONDS + 20, hold=0)
        expect(lambda: len(case.evictions()), 2, hold=1)
        assert world.api.get("pods", name, case.a)["metadata"]["deletionTimestamp"]
