"""A managed namespace's pods are admitted, shaped and spread as they would be in an unmanaged one."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.localcluster import objects
from tests.localcluster.api import Api
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

ENI = "vpc.amazonaws.com/pod-eni"


def spread(world, namespace):
    return sorted(Counter(pod["spec"]["nodeName"] for pod in world.running_pods(namespace)).values())


def test_pods_keep_their_requests_class_and_spreading(world):
    world.add_nodes(*(world.node(f"worker{index}", cpu=2, memory="4Gi") for index in range(2)))
    a, free = world.namespace("a"), world.namespace("free", weight=None)
    world.wait_for_quota(a)
    limited = {"cpu": 0, "resources": {"limits": {"cpu": "1", "memory": "1Gi"}}}

    def admitted(namespace, details):
        pod = world.api.create("pods", objects.pod(**details), namespace, dryRun="All")
        return pod["spec"].get("resources"), pod["spec"]["containers"][0]["resources"], pod["status"]["qosClass"]

    for details in (limited, {"cpu": 0}):
        assert admitted(a, details) == admitted(free, details)
    world.pods(a, 6, cpu=0)
    expect(lambda: spread(world, a), [3, 3], hold=0)
    if admitted(free, limited)[0]:  # older versions drop pod-level resources
        world.pods(a, 6, **limited)
        world.expect_running({a: 10})
        world.expect_metric("fairshare_running", {a: 4})


@pytest.mark.parametrize("gpus", [0, 1])
def test_a_pod_larger_than_the_cluster_is_there_for_an_autoscaler_to_see(world, gpus):
    world.add_nodes(*(world.node(f"small{index}", cpu=4, gpus=gpus) for index in range(2)))
    a = world.namespace("a")
    world.wait_for_limit(a, GPU) if gpus else world.wait_for_quota(a)
    (name,) = world.pods(a, 1, cpu=32, gpus=8)
    expect(
        lambda: [c["reason"] for c in world.api.get("pods", name, a)["status"].get("conditions", ())], ["Unschedulable"]
    )
    assert "nominatedNodeName" not in world.api.get("pods", name, a)["status"]
    world.add_nodes(world.node("large", cpu=32, gpus=8))
    world.expect_running({a: 1}, hold=0)


def test_replicas_that_ask_for_a_plentiful_device_are_spread(world):
    nodes = [world.node(f"worker{index}") for index in range(3)]
    for node in nodes:
        node["status"]["allocatable"][ENI] = "9"
    world.add_nodes(*nodes)
    a = world.namespace("a")
    wait_for(lambda: world.cluster.metric("fairshare_capacity", resource=ENI) == 27, "a plan with the nodes")
    container = {"name": "main", "image": "none", "resources": {"requests": {"cpu": "100m"}, "limits": {ENI: "1"}}}
    world.deployment(a, 6, containers=[container])
    expect(lambda: spread(world, a), [2, 2, 2], hold=0)


@pytest.mark.parametrize(("gpus", "pods"), [(0, 500), (1, 160)])
def test_no_pod_of_a_parallel_burst_conflicts_with_the_quota(world, gpus, pods):
    world.add_nodes(world.node("only", gpus=8))
    a = world.namespace("a")
    world.wait_for_limit(a, GPU)
    path, pod = Api.path("pods", namespace=a), objects.pod(gpus=gpus)

    def create(count):
        api = Api(world.cluster.kubeconfig)
        return [api.request("POST", path, pod).status_code for _ in range(count)]  # with no second try

    with ThreadPoolExecutor(16) as clients:
        statuses = clients.map(create, [len(range(index, pods, 16)) for index in range(16)])
        assert Counter(status for some in statuses for status in some) == {201: pods}
