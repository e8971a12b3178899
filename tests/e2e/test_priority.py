from tests.localcluster.cluster import NAMESPACE
from tests.localcluster.processes import wait_for

HIGHEST_FOR_USERS = 1_000_000_000


def test_no_tenants_pod_preempts_one_of_ours(world, local):
    """The chart's pods are local processes, so copies of them fill the node, beside one that has no priority."""
    api, labels = world.api, {"copy": "yes"}
    specs = [each["spec"]["template"]["spec"] for each in api.list("deployments", NAMESPACE)]
    specs.append(specs[0] | {"priorityClassName": ""})
    world.add_nodes(world.node("only", cpu=len(specs)))
    a = world.namespace("a", weight=None)  # so that the default scheduler decides alone
    api.create("priorityclasses", {"metadata": {"name": a}, "value": HIGHEST_FOR_USERS})

    def copies():
        return api.list("pods", NAMESPACE, labelSelector="copy", fieldSelector="status.phase=Running")

    try:
        for spec in specs:
            containers = [spec["containers"][0] | {"resources": {"requests": {"cpu": "1"}}}]
            pod = {"metadata": {"generateName": "copy-", "labels": labels}, "spec": spec | {"containers": containers}}
            api.create("pods", pod, NAMESPACE)
        wait_for(lambda: len(copies()) == len(specs), "the copies to run")
        world.pods(a, 2, priorityClassName=a)
        world.expect_running({a: 1}, hold=2)
        assert [pod["spec"]["priority"] > HIGHEST_FOR_USERS for pod in copies()] == [True] * 3
    finally:
        api.delete("pods", namespace=NAMESPACE, labelSelector="copy", gracePeriodSeconds=0)
        api.delete("priorityclasses", a)
