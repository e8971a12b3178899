import time

from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import wait_for


def test_pods_schedule_while_every_operator_is_down(world, local):
    world.add_nodes(world.node("first", cpu=4))
    a, b = map(world.namespace, "ab")
    world.backlog(a, 6)
    world.expect_running({a: 4}, hold=0)
    world.wait_for_quota(b)
    for replica in local.replicas():
        replica.kill()
    time.sleep(1)  # creation times are in seconds, and these pods must be younger than the quota

    world.add_nodes(world.node("second", cpu=8))
    world.pods(b, 4)
    world.expect_running({a: 6, b: 4})  # two of a's were routed before the outage, and need no extender now

    # Without an owner, a pod from the operator's own template is scheduled like any other.
    template = world.api.get("deployments", RELEASE, NAMESPACE)["spec"]["template"]
    world.api.create("pods", {"metadata": {"name": "own"}, "spec": template["spec"]}, NAMESPACE)
    try:
        wait_for(lambda: world.api.get("pods", "own", NAMESPACE)["spec"].get("nodeName"), "the operator's own pod")
    finally:
        world.api.delete("pods", "own", NAMESPACE, gracePeriodSeconds=0)

    for replica in local.replicas():
        replica.start()
    world.expect_metric("fairshare_running", {a: 6, b: 4})
    assert [local.metric("fairshare_unrouted_pods", namespace=namespace) for namespace in (a, b)] == [0, 4]
    world.wait_for_limit(b)
    world.wait_until_routed(a)
    assert world.scheduler_for(b, objects.pod()) == RELEASE
