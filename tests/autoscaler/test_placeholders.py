"""What the right to make placeholders does not allow, and what happens without it."""

import json

import pytest

from fairshare.cluster.records import Placement, Requirement, Shape, Term, Toleration
from fairshare.runtime.writing.placeholder_pods import placeholder_spec
from fairshare.scheduling.autoscaling.placeholders import Placeholders
from tests.autoscaler.cloud import ZONE, node_group, placeholders
from tests.autoscaler.test_growth import TOPOLOGY, gang
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.world import expect

OPERATOR = f"--as=system:serviceaccount:{NAMESPACE}:{RELEASE}"
PLACEMENT = Placement(
    (("pool", "gpu"),),
    ((Requirement("model", "In", ("a", "b")), Requirement("metadata.name", "NotIn", ("n",), is_field=True)),),
    (Toleration("", "Exists", "", ""), Toleration("gpu", "Equal", "yes", "NoSchedule")),
)
TERMS = (
    Term("apart", ZONE, (Requirement("group", "Exists"),), ("*",)),
    Term("near", ZONE, (), ("a",), namespace_selector=(Requirement("team", "In", ("t",)),)),
)
SHAPE = Shape(
    (("cpu", 1500), ("hugepages-2Mi", 2**22), ("memory", 2**30), ("nvidia.com/gpu", 1), ("pods", 1)), PLACEMENT
)


def create(cluster, spec):
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "try"}, "spec": spec}
    return cluster.kubectl("create", OPERATOR, "-n", NAMESPACE, "--dry-run=server", "-f", "-", stdin=json.dumps(pod))


def test_the_operator_may_create_only_pods_that_can_never_run(cluster):
    spec = placeholder_spec(Placeholders(("a", "train"), 1, SHAPE, (ZONE,), ("kubernetes.io/hostname",), TERMS))
    assert "created" in create(cluster, spec)
    with pytest.raises(RuntimeError, match="only pods with the scheduling gate"):
        create(cluster, spec | {"schedulingGates": []})


def test_the_operator_may_delete_no_other_pod(cluster):
    path = f"/api/v1/namespaces/{NAMESPACE}/pods?labelSelector=app.kubernetes.io/component=scheduler"
    with pytest.raises(RuntimeError, match="only pods with the scheduling gate"):
        cluster.kubectl("delete", OPERATOR, "--raw", path)


def test_a_gang_whose_placeholders_are_refused_is_shown_itself(world, start):
    quota = {"metadata": {"name": "no-more"}, "spec": {"hard": {"pods": "0"}}}
    world.api.create("resourcequotas", quota, NAMESPACE)
    try:
        expect(
            lambda: world.api.get("resourcequotas", "no-more", NAMESPACE)["status"].get("hard"), {"pods": "0"}, hold=0
        )
        cloud, a = start(node_group("east", labels={ZONE: "east"})), world.namespace("a")
        gang(world, a, 8, annotations={TOPOLOGY: ZONE})
        cloud.expect({"east": 2})
        assert placeholders(world) == 0
        cloud.boot()
        world.expect_running({a: 8})
    finally:
        world.api.delete("resourcequotas", "no-more", NAMESPACE)
