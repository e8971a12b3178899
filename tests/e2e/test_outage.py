"""What holds while no operator runs."""

import json
from functools import partial

from tests.e2e.checks import fairshare
from tests.e2e.gates import OURS, gated
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.parking import webhook_of
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect


def bound(world, *namespaces):
    return tuple(len(world.api.list("pods", name, fieldSelector="spec.nodeName!=")) for name in namespaces)


def test_pods_are_routed_and_start_while_every_operator_is_down_and_no_node_is_overcommitted(world, local):
    case, free = Case(world, "outage", {"cpu": 12}), world.namespace("free", weight=None)
    a, b, pods = case.a, case.b, partial(world.pods, select=case.select)
    first = pods(free, 1, cpu=12)
    world.expect_running({free: 1}, hold=0)
    pods(a, 12)
    for name in gated(world, a):  # as the gatekeeper would, but without its wait
        world.api.patch("pods", name, {"spec": {"schedulingGates": None}}, a)
    for replica in local.replicas():
        replica.kill()
    pods(a, 6), pods(free, 6)
    waiting = [*world.waiting_pods(a), *world.waiting_pods(free)]
    assert [(pod["spec"]["schedulerName"], OURS in pod["spec"].get("schedulingGates", ())) for pod in waiting] == [
        (RELEASE, False)
    ] * 24
    assert all("annotations" not in pod["metadata"] for pod in world.waiting_pods(free))
    world.api.delete("pods", *first, free, gracePeriodSeconds=0)
    expect(lambda: sum(bound(world, a, free)), 12, hold=1)

    with webhook_of(local, "hami", (a, free)):
        expect(lambda: [world.scheduler_for(ns, objects.pod(gpus=1)) for ns in (a, free)], ["hami"] * 2, hold=0)
        assert world.scheduler_for(a) == RELEASE

    # Without an owner, a pod from the operator's own template is scheduled like any other.
    world.add_nodes(world.node("spare"))
    template = world.api.get("deployments", RELEASE, NAMESPACE)["spec"]["template"]
    world.api.create("pods", {"metadata": {"name": "own"}, "spec": template["spec"]}, NAMESPACE)
    try:
        wait_for(lambda: world.api.get("pods", "own", NAMESPACE)["spec"].get("nodeName"), "the operator's own pod")
    finally:
        world.api.delete("pods", "own", NAMESPACE, gracePeriodSeconds=0)
    assert "usage" in json.loads(fairshare(local, "usage", "-o", "json").stdout)

    # Pods that were made meanwhile obey shares once the operator is back.
    world.api.delete("pods", namespace=free, fieldSelector="spec.nodeName=")
    pods(b, 12)
    for replica in local.replicas():
        replica.start()
    wait_for(lambda: world.is_gated(a), "the operator to decide again")
    before = bound(world, a)[0]
    world.add_nodes(world.node("second", cpu=4, labels=case.select))
    expect(lambda: bound(world, a, b), (before, 4))
    assert local.metric("fairshare_unrouted_pods", namespace=b) == 0
