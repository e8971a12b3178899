"""Who starts next, and the gates that keep the scheduler's queue short."""

import json

import pytest

from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import wait_for
from tests.localcluster.world import LIVE, expect

OURS, THEIRS = "fairshare.sched/queue", "example.com/approval"
DRAINS = "fairshare.sched/drains"
BACKED_UP = 4  # like pods that have failed to schedule; later ones are gated
FEW = 30  # a tenth of the deepest backlog here


def name_of(pod):
    return pod["metadata"]["name"]


def gates(pod):
    return [gate["name"] for gate in pod["spec"].get("schedulingGates", ())]


def failure(pod):
    """The scheduler's message, if it has found the pod unschedulable."""
    conditions = (each for each in pod["status"].get("conditions", ()) if each["type"] == "PodScheduled")
    return next((each["message"] for each in conditions if each.get("reason") == "Unschedulable"), None)


def gated(world, namespace):
    return [pod for pod in world.waiting_pods(namespace) if OURS in gates(pod)]


def wait_until_tried(world, namespace, names):
    wait_for(lambda: all(failure(world.api.get("pods", name, namespace)) for name in names), "a first attempt")


def wait_until_backed_up(world, namespace, names):
    """Waits until the scheduler has tried these like pods, and the operator has seen that and would gate another."""
    wait_until_tried(world, namespace, names)
    tried = world.api.get("pods", names[0], namespace)
    metadata = {key: tried["metadata"].get(key) for key in ("generateName", "labels", "ownerReferences")}
    another = {"metadata": metadata, "spec": tried["spec"] | {"schedulingGates": []}}
    wait_for(lambda: gates(world.api.create("pods", another, namespace, dryRun="All")), "new pods to be gated")


def fill(world, namespace, count):
    world.pods(namespace, count)
    world.expect_running({namespace: count}, hold=0)


def back_up(world, namespace, count):
    """Add waiting pods to a full cluster, most of them gated."""
    world.backlog(namespace, BACKED_UP)
    wait_until_backed_up(world, namespace, [name_of(pod) for pod in world.waiting_pods(namespace) if not gates(pod)])
    world.api.patch("deployments", "work", {"spec": {"replicas": count}}, namespace)
    wait_for(lambda: world.api.get("deployments", "work", namespace)["status"]["replicas"] == count, "the backlog", 60)
    assert len(gated(world, namespace)) > count / 2


def placed(world):
    """The node of each live pod that has one, by namespace and name."""
    pods = world.api.list("pods", fieldSelector=f"spec.nodeName!=,{LIVE}")
    return {(pod["metadata"]["namespace"], name_of(pod)): pod["spec"]["nodeName"] for pod in pods}


def end_one(world, namespace, node):
    name = next(name for (owner, name), where in placed(world).items() if (owner, where) == (namespace, node))
    world.api.delete("pods", name, namespace, gracePeriodSeconds=0)


def next_to_start(world, namespace, node):
    """End one of the namespace's pods on the node. Returns the namespace and name of the one pod that starts."""
    before = placed(world).keys()
    end_one(world, namespace, node)
    (started,) = wait_for(lambda: placed(world).keys() - before, "a pod to start", 15, 0.05)
    return started


def reserved_nodes(world):
    annotations = world.api.get("leases", RELEASE, NAMESPACE)["metadata"].get("annotations", {})
    return list(json.loads(annotations.get(DRAINS) or "{}"))


def reserve_a_node(world, namespace, node_cpus, holder):
    """Add a pod of `holder` that needs a whole node, and end one of the namespace's there. Returns the node."""
    world.pods(holder, 1, cpu=node_cpus)
    (node,) = wait_for(lambda: reserved_nodes(world), "a node to be reserved")
    end_one(world, namespace, node)
    wait_for(
        lambda: any("being held" in (failure(pod) or "") for pod in world.waiting_pods(namespace)),
        "a pod to be kept off the reserved node",
    )
    return node


def test_a_pod_within_its_share_does_not_queue_behind_another_namespaces_backlog(world):
    a, b, c = map(world.namespace, "abc")
    nodes = world.add_nodes(*(world.node(f"n{index}", cpu=4) for index in range(3)))
    fill(world, a, 12)
    back_up(world, a, 300)

    def questions():
        return world.cluster.metric("fairshare_extender_seconds_count", verb="filter")

    def b_is_next_on(node, share):
        (name,) = world.pods(b, 1)
        wait_until_tried(world, b, [name])
        world.expect_metric("fairshare_share", {b: share})
        before = questions()
        assert next_to_start(world, a, node) == (b, name)
        assert 0 < questions() - before <= FEW
        assert len(gated(world, a)) >= 300 - FEW

    b_is_next_on(nodes[0], share=1)
    reserved = reserve_a_node(world, a, 4, holder=c)
    b_is_next_on(next(node for node in nodes if node != reserved), share=2)
    world.expect_running({a: 9, b: 2, c: 0})


@pytest.fixture
def urgent(cluster):
    """It may not preempt, so only the order can help it."""
    cluster.kubectl("create", "priorityclass", "next", "--value=1000", "--preemption-policy=Never")
    yield {"priorityClassName": "next"}
    cluster.kubectl("delete", "priorityclass", "next")


def test_pods_of_higher_priority_pass_their_own_namespaces_backlog(world, urgent):
    a = world.namespace("a")
    (node,) = world.add_nodes(world.node("only", cpu=1))
    fill(world, a, 1)
    back_up(world, a, 30)
    (name,) = world.pods(a, 1, **urgent)
    assert next_to_start(world, a, node) == (a, name)

    # Enough of them that some are gated in their turn, while older ordinary pods are in the open.
    names = world.pods(a, BACKED_UP, **urgent)
    wait_until_backed_up(world, a, names)
    names += world.pods(a, 3, **urgent)
    assert set(names) & set(map(name_of, gated(world, a)))
    assert {next_to_start(world, a, node)[1] for _ in names} == set(names)


def test_somebody_elses_gate_stays_and_its_pod_keeps_no_room(world):
    a, b = world.namespace("a"), world.namespace("b")
    (both,) = world.pods(a, 1, schedulingGates=[{"name": THEIRS}, {"name": OURS}])
    (node,) = world.add_nodes(world.node("only", cpu=2))
    fill(world, b, 2)
    wait_until_backed_up(world, b, world.pods(b, BACKED_UP))
    arrival = world.api.create("pods", objects.pod(schedulingGates=[{"name": THEIRS}]), b)
    assert gates(arrival) == [THEIRS, OURS]
    late = name_of(arrival)
    assert next_to_start(world, b, node)[0] == b

    def approve(namespace, name):
        assert THEIRS in gates(world.api.get("pods", name, namespace))
        patch = {"spec": {"schedulingGates": [{"name": THEIRS, "$patch": "delete"}]}}
        path = world.api.path("pods", name, namespace)
        world.api.request("PATCH", path, patch, "application/strategic-merge-patch+json")

    approve(a, both)
    world.expect_metric("fairshare_share", {a: 1})
    assert next_to_start(world, b, node) == (a, both)

    world.add_nodes(world.node("ample", cpu=32))
    expect(lambda: list(map(name_of, world.waiting_pods(b))), [late])
    approve(b, late)
    expect(lambda: world.waiting_pods(b), [], hold=0)


def test_an_autoscaler_sees_a_whole_backlog_though_it_is_gated(world):
    a = world.namespace("a")
    world.add_nodes(world.node("first", cpu=2))
    fill(world, a, 2)
    back_up(world, a, 60)
    expect(lambda: sum(map(bool, map(failure, world.waiting_pods(a)))), 60, hold=0)
    assert len(gated(world, a)) >= 60 - FEW
    world.add_nodes(world.node("bought", cpu=16))
    world.expect_running({a: 18}, hold=0)


def test_gates_go_when_a_namespace_loses_its_weight(world):
    a = world.namespace("a")
    world.add_nodes(world.node("first", cpu=1))
    fill(world, a, 1)
    back_up(world, a, 20)
    world.set_weight(a, None)
    expect(lambda: len(gated(world, a)), 0, hold=0)
    world.add_nodes(world.node("ample", cpu=20))
    world.expect_running({a: 21}, hold=0)


def test_a_node_stays_reserved_when_the_leader_is_killed(reinstall, local, world):
    reinstall("--set=replicas=2")
    a, b = world.namespace("a"), world.namespace("b")
    world.add_nodes(*(world.node(f"n{index}", cpu=4) for index in range(3)))
    fill(world, a, 12)
    back_up(world, a, 20)
    node = reserve_a_node(world, a, 4, holder=b)
    world.expect_running({a: 11}, timeout=0, hold=1)
    leader = local.leader()
    (standby,) = (replica for replica in local.replicas() if replica.name != leader.name)

    leader.kill()
    wait_for(lambda: not leader.is_ready(), "the Service to drop the leader")
    end_one(world, a, node)
    world.expect_running({a: 10}, timeout=0, hold=2)
    assert not standby.metric("fairshare_leader"), "the time without a leader was missed"
    wait_for(lambda: standby.metric("fairshare_leader"), "the standby to lead")
    expect(lambda: (reserved_nodes(world), world.running(a, b)), ([node], (10, 0)), timeout=0, hold=2)

    end_one(world, a, node)
    end_one(world, a, node)
    world.expect_running({a: 8, b: 1})
    assert world.running_pods(b)[0]["spec"]["nodeName"] == node
