from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

DEFAULT = "default-scheduler"


def test_only_ordinary_pods_are_routed(world):
    (node,) = world.add_nodes(world.node("only"))
    managed, unmanaged = world.namespace("managed"), world.namespace("unmanaged", weight=None)
    world.wait_for_quota(managed)
    assert world.scheduler_for(managed) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName=DEFAULT)) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName="gke.io/optimize-utilization-scheduler")) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName="another")) == "another"
    assert world.scheduler_for(managed, objects.pod(nodeName=node)) == DEFAULT
    assert world.scheduler_for(unmanaged) == RELEASE
    world.api.create("daemonsets", objects.controller("agent", objects.pod()), managed)
    expect(lambda: [pod["spec"]["schedulerName"] for pod in world.running_pods(managed)], [DEFAULT])


def test_a_weight_on_a_system_namespace_does_nothing(world):
    system = ("kube-system", "kube-public", NAMESPACE)
    try:
        for namespace in system:
            world.set_weight(namespace, 1)
        world.add_nodes(world.node("only"))
        world.wait_for_quota(world.namespace("later"))  # so the operator has seen the earlier weights too
        assert world.scheduler_for("kube-system") == DEFAULT
        assert [world.quota(namespace) for namespace in system] == [None] * 3
    finally:
        for namespace in system:
            world.set_weight(namespace, None)


def test_routing_stops_while_the_scheduler_is_down(world, local):
    a = world.namespace("a")
    (scheduler,) = local.replicas("scheduler")
    scheduler.stop()
    try:
        wait_for(lambda: world.scheduler_for(a) == DEFAULT, "routing to stop", 40)
    finally:
        scheduler.start()
    world.wait_until_routed(a)
