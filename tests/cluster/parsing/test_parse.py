import msgspec
import pytest

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.objects import core_v1
from fairshare.cluster.parsing import controllers, core_kinds, shapes
from fairshare.cluster.records import Namespace, Node, Placement, Pod, Shape, Taint

SPEC = {"containers": [{"name": "main", "resources": {"limits": {"cpu": "1"}}}]}
SHAPE = Shape((("cpu", 1000), ("pods", 1)))
THEN = "1970-01-01T00:01:00Z"


def decode(object_type, metadata=None, spec=None, status=None):
    fields = {"metadata": {"name": "x", "namespace": "a"} | (metadata or {}), "spec": spec, "status": status}
    return msgspec.json.decode(msgspec.json.encode(fields), type=object_type)


def pod(metadata=None, spec=None, status=None):
    return core_kinds.read_pod(decode(core_v1.PodObject, metadata, SPEC | (spec or {}), status))


def node(metadata=None, spec=None, status=None):
    return core_kinds.read_node(decode(core_v1.NodeObject, metadata, spec, status))


def controller(kind, spec, status=None, metadata=None):
    fields = {"template": {"metadata": {"creationTimestamp": None}, "spec": SPEC}} | spec
    return controllers.read_controller(decode(controllers.ControllerObject, metadata, fields, status), kind)


def affinity(*terms):
    required = {"nodeSelectorTerms": list(terms)}
    return {"affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": required}}}


def test_a_pod_in_full():
    metadata = {
        "uid": "u",
        "creationTimestamp": THEN,
        "deletionTimestamp": THEN,
        "annotations": {"fairshare.sched/reclaim": "False"},
        "ownerReferences": [{"kind": "Job", "name": "j", "controller": True}, {"kind": "DaemonSet"}],
    }
    record = pod(metadata, {"nodeName": "n", "schedulerName": "s", "priority": 7}, {"startTime": THEN})
    assert record == Pod(
        "u", "a", "x", SHAPE, "n", "s", 7, 60.0, 60.0, "Job", gone_by=60.0, reclaimable=False, owner_name="j"
    )


def test_a_bare_pod():
    assert pod() == Pod("a/x", "a", "x", SHAPE)


@pytest.mark.parametrize("phase", ["Succeeded", "Failed"])
def test_finished_pods_are_nothing(phase):
    assert pod(status={"phase": phase}) is None


def test_a_bookmark_decodes():
    bookmark = b'{"metadata": {"resourceVersion": "7", "creationTimestamp": null}, "spec": {"containers": null}}'
    assert msgspec.json.decode(bookmark, type=core_v1.PodObject).metadata.resource_version == "7"


@pytest.mark.parametrize(
    "metadata",
    [
        {"ownerReferences": [{"kind": "DaemonSet", "controller": True}]},
        {"annotations": {"kubernetes.io/config.mirror": "abc"}},
    ],
)
def test_per_node_pods_share_a_shape_once_bound(metadata):
    pinned = affinity({"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["n"]}]})
    bound, waiting = pod(metadata, pinned | {"nodeName": "n"}), pod(metadata, pinned)
    assert bound.per_node
    assert bound.shape == SHAPE
    assert [allows(waiting.shape.placement, Node(name, {})) for name in "nm"] == [True, False]


def test_a_template_and_its_pods_have_one_shape():
    added = [
        {"key": f"node.kubernetes.io/{key}", "operator": "Exists", "effect": "NoExecute", "tolerationSeconds": 300}
        for key in ("not-ready", "unreachable")
    ]
    containers = [{"name": "main", "resources": {"requests": {"cpu": "1000m"}, "limits": {"cpu": "1"}}}]
    assert pod(spec={"tolerations": added, "containers": containers}).shape == controller("ReplicaSet", {}).shape


def test_the_order_of_constraints_does_not_matter():
    def shape(order):
        terms = [{"matchExpressions": [{"key": key, "operator": "In", "values": list(order)}]} for key in order]
        tolerations = [{"key": key} for key in order]
        return pod(spec=affinity(*terms) | {"nodeSelector": dict.fromkeys(order, ""), "tolerations": tolerations}).shape

    assert shape("ab") is shape("ba")
    assert shape("ab") != shape("ac")


@pytest.mark.parametrize("terms", [(), ({},)])
def test_empty_required_affinity_matches_no_node(terms):
    assert not allows(pod(spec=affinity(*terms)).shape.placement, Node("n", {}))


def test_the_shape_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(shapes, "_CACHE_ENTRIES", 10)
    for index in range(50):
        assert pod(spec={"nodeSelector": {"k": str(index)}}).shape.placement == Placement((("k", str(index)),))
    assert len(shapes._cache.shapes) <= 10


@pytest.mark.parametrize(
    ("causes", "blocked"),
    [
        ("pod has unbound immediate PersistentVolumeClaims", "volume"),
        ('persistentvolumeclaim "data" not found', "volume"),
        ("3 node(s) didn't match PersistentVolume's node affinity", "volume"),
        ("3 node(s) had no available volume zone", "volume"),
        ("3 cannot allocate all claims", None),  # of an extended resource, since the pod has no claim
        ("3 resourceclaim not available on the node", None),
        ("request gpu: device class x does not exist", "resource claim"),
        ("3 node(s) didn't match pod affinity rules", "pod affinity"),
        ("3 node(s) didn't satisfy existing pods anti-affinity rules", "anti-affinity"),
        ("1 node(s) had untolerated taint(s), 2 node(s) didn't match pod anti-affinity rules", "anti-affinity"),
        ("3 node(s) didn't match pod topology spread constraints", "topology spread"),
        ("3 node(s) didn't have free ports for the requested pod ports", "host ports"),
        ("1 Insufficient cpu, 2 node(s) didn't match pod affinity rules", None),
        ("1 Too many pods, 2 node(s) didn't match pod affinity rules", None),
        ("1 fairshare: room is due to b, 2 node(s) didn't match pod affinity rules", None),
        ("3 node(s) didn't match Pod's node affinity/selector", None),
        ("3 node(s) had untolerated taint {anti-affinity: pvc}", None),
        ("no nodes available to schedule pods", None),
    ],
)
def test_only_causes_that_we_do_not_model_block_a_pod(causes, blocked):
    message = f"0/3 nodes are available: {causes}. preemption: 0/3 nodes are available: 3 No preemption victims found."
    record = pod(status={"conditions": [{"type": "PodScheduled", "status": "False", "message": message}]})
    assert record.unschedulable
    assert blocked in record.blocked if blocked else record.blocked is None


def test_gates_block_until_they_are_removed():
    status = {"conditions": [{"type": "PodScheduled", "status": "False", "reason": "SchedulingGated"}]}
    assert "Kueue" in pod(spec={"schedulingGates": [{"name": "kueue.x-k8s.io/admission"}]}, status=status).blocked
    assert "a/gate" in pod(spec={"schedulingGates": [{"name": "a/gate"}]}, status=status).blocked
    assert pod(status=status) == pod()


def test_a_node():
    metadata = {"uid": "u", "labels": {"k": "v"}, "annotations": {"fairshare.sched/alpha": "inf"}}
    taints = [{"key": "gpu", "effect": "NoSchedule"}, {"key": "soft", "effect": "PreferNoSchedule"}]
    status = {"allocatable": {"cpu": "3900m", "hugepages-1Gi": "0", "pods": "9"}, "capacity": {"cpu": "4"}}
    expected = Node("x", {"cpu": 3900, "pods": 9}, {"k": "v"}, (Taint("gpu", "", "NoSchedule"),), True, "inf")
    assert node(metadata, {"taints": taints}, status) == expected


def test_only_a_hand_written_node_is_given_room_for_pods():
    assert node(status={"capacity": {"cpu": 1}}).allocatable == {"cpu": 1000, "pods": 110}
    assert node({"uid": "u"}, status={"capacity": {"cpu": 1}}).allocatable == {"cpu": 1000}


@pytest.mark.parametrize(
    "fields",
    [
        {"spec": {"unschedulable": True}},
        {"spec": {"taints": [{"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}]}},
        {"status": {"conditions": [{"type": "Ready", "status": "Unknown"}]}},
        {"metadata": {"deletionTimestamp": THEN}},
    ],
)
def test_unusable_nodes(fields):
    record = node(**fields)
    assert record == Node("x", {}, usable=False, alive="status" not in fields, state_taints=record.state_taints)
    assert len(record.state_taints) == ("spec" in fields)


def test_a_namespace():
    metadata = {"annotations": {"fairshare.sched/weight": 2, "fairshare.sched/reclaim": False}}
    record = core_kinds.read_namespace(decode(core_v1.NamespaceObject, metadata, status={"phase": "Terminating"}))
    assert record == Namespace("x", "x", "2", terminating=True, reclaimable=False)


@pytest.mark.parametrize(
    ("kind", "spec", "status", "missing"),
    [
        ("ReplicaSet", {"replicas": 5}, {"replicas": 2}, 3),
        ("ReplicaSet", {"replicas": 0}, {"replicas": 2}, None),
        ("ReplicaSet", {"template": {"spec": SPEC | {"schedulingGates": [{"name": "g"}]}}}, {}, None),
        ("StatefulSet", {"replicas": 5}, {"replicas": 2, "readyReplicas": 2}, 1),
        ("StatefulSet", {"replicas": 5}, {"replicas": 2, "readyReplicas": 1}, None),
        ("StatefulSet", {"replicas": 5, "podManagementPolicy": "Parallel"}, {"replicas": 2}, 3),
        ("Job", {}, {}, 1),
        ("Job", {"parallelism": 5, "completions": 100}, {"active": 2}, 3),
        ("Job", {"parallelism": 5, "completions": 10}, {"active": 1, "succeeded": 7}, 2),
        ("Job", {"completions": 1}, {"uncountedTerminatedPods": {"succeeded": ["u"]}}, None),
        ("Job", {"parallelism": 5}, {"succeeded": 1}, None),
        ("Job", {"parallelism": 5}, {"terminating": 2}, 5),
        ("Job", {"parallelism": 5, "podReplacementPolicy": "Failed"}, {"terminating": 2}, 3),
        ("Job", {"suspend": True}, {}, None),
        ("Job", {"managedBy": "kueue.x-k8s.io/multikueue"}, {}, None),
        ("Job", {}, {"conditions": [{"type": "FailureTarget", "status": "True"}]}, None),
        ("Job", {}, {"conditions": [{"type": "Suspended", "status": "False"}]}, 1),
    ],
)
def test_missing_pods(kind, spec, status, missing):
    record = controller(kind, spec, status)
    assert (record and record.missing) == missing
    assert controller(kind, spec, status, {"deletionTimestamp": THEN}) is None


def test_a_quota():
    hard = {"cpu": "2", "requests.cpu": "3", "requests.a/gpu": "0", "pods": "1k"}
    ours = {"name": "fairshare", "labels": {"app.kubernetes.io/managed-by": "fairshare"}}
    quota = core_kinds.read_quota(decode(core_v1.QuotaObject, ours, {"hard": hard}, {"used": {"requests.cpu": "1"}}))
    assert (quota.hard, quota.enforced, quota.used) == ({"cpu": 2000, "a/gpu": 0, "pods": 1000}, {}, {"cpu": 1000})
    assert (quota.ours, quota.scoped, quota.other_keys) == (True, False, False)

    spec = {"hard": {"limits.cpu": "1", "requests.storage": "1Gi"}, "scopes": ["BestEffort"]}
    quota = core_kinds.read_quota(decode(core_v1.QuotaObject, {"name": "fairshare"}, spec))
    assert (quota.hard, quota.ours, quota.scoped, quota.other_keys) == ({}, False, True, True)


def test_a_limit_range():
    limits = [
        {"type": "Container", "default": {"cpu": "2", "memory": "1Ki"}, "defaultRequest": {"cpu": "0"}},
        {"type": "Pod", "max": {"cpu": "9"}},
    ]
    record = core_kinds.read_limit_range(decode(core_v1.LimitRangeObject, spec={"limits": limits}))
    assert record.default_requests == {"cpu": 0, "memory": 1024}
