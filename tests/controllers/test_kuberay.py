import pytest

from tests.controllers.gangs import ALL, create, expect_whole, template
from tests.controllers.running import running

GANG_SCHEDULING = {"ray.io/gang-scheduling-enabled": "true"}
CLUSTER = {
    "headGroupSpec": {"template": template(), "rayStartParams": {}},
    "workerGroupSpecs": [
        {"groupName": "gpus", "replicas": 2, "minReplicas": 2, "numOfHosts": 2, "template": template(gpus=1)}
    ],
}


@pytest.mark.parametrize(
    ("scheduler", "kind", "metadata"),
    [
        ("", "RayCluster", {"annotations": ALL}),
        ("", "RayJob", {"annotations": ALL}),
        ("volcano", "RayCluster", {}),
        ("scheduler-plugins", "RayCluster", {"labels": GANG_SCHEDULING}),
    ],
    ids=["annotated", "RayJob", "volcano", "scheduler-plugins"],
)
def test_a_head_and_its_workers_start_whole(world, scheduler, kind, metadata):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=3))
    # In this mode a RayJob waits for a user to submit the work, so it makes no pod and no call of its own.
    spec = CLUSTER if kind == "RayCluster" else {"rayClusterSpec": CLUSTER, "submissionMode": "InteractiveMode"}
    with running(world.cluster, "kuberay", f"--batch-scheduler={scheduler}"):
        create(world, namespace, "ray.io/v1", kind, spec, **metadata)
        expect_whole(world, namespace, 5, gpus=1)
