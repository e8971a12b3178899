"""Sharing must not deadlock work, or count pods that are as good as gone."""

from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

UNREACHABLE = "node.kubernetes.io/unreachable"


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
