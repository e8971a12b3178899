"""Which pods with volumes and devices we can judge. tests/e2e/test_fit.py checks the verdicts against the scheduler."""

import pytest

from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.state import ClusterState, key_of
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import why_unknown
from fairshare.shares.plan import make_plan
from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import option, read
from tests.dumps import namespace, node, pods, runner

ZONE = "topology.kubernetes.io/zone"
NODES = [namespace("a"), node("x", labels={ZONE: "x"}), node("y", labels={ZONE: "y"}), node("bare")]
MOUNTS = {"volumes": [{"persistentVolumeClaim": {"claimName": "data"}}]}
EPHEMERAL = {"volumes": [{"name": "scratch", "ephemeral": {"volumeClaimTemplate": {}}}]}


def claim(metadata=None, **spec):
    bound = {"name": "data", "namespace": "a", "annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    return {"kind": "PersistentVolumeClaim", "metadata": bound | (metadata or {}), "spec": {"volumeName": "pv"} | spec}


def volume(name="pv", labels=None, **spec):
    spec = {"csi": {"driver": "files"}} | spec
    return {"kind": "PersistentVolume", "metadata": {"name": name, "labels": labels}, "spec": spec}


def driver(**spec):
    return {"kind": "CSIDriver", "metadata": {"name": "files"}, "spec": spec}


def installed(**more):
    return {"kind": "CSINode", "metadata": {"name": "x"}, "spec": {"drivers": [{"name": "files"} | more]}}


def storage_class(*zones, **fields):
    terms = [{"matchLabelExpressions": [{"key": ZONE, "values": [zone]}]} for zone in zones]
    late = {"provisioner": "files", "volumeBindingMode": "WaitForFirstConsumer", "allowedTopologies": terms}
    return {"kind": "StorageClass", "metadata": {"name": "late"}} | late | fields


def unbound(selected=None, **metadata):
    annotations = {"volume.kubernetes.io/selected-node": selected}
    return claim({"annotations": annotations} | metadata, volumeName=None, storageClassName="late")


def of_pod(number, uid="earlier"):
    """The metadata of the claim for a pod's ephemeral volume."""
    owner = {"kind": "Pod", "name": f"wait-{number}", "uid": uid, "controller": True}
    return {"name": f"wait-{number}-scratch", "ownerReferences": [owner]}


def in_zone(name, zone):
    term = {"matchExpressions": [{"key": ZONE, "operator": "In", "values": [zone]}]}
    return volume(name, nodeAffinity={"required": {"nodeSelectorTerms": [term]}})


ANYWHERE = {"x", "y", "bare"}
SHARED = [claim(), volume(), driver(), installed()]
LATE = [storage_class(), driver(), installed()]
SPARE = volume("spare", storageClassName="late")


def state_of(*objects):
    state = ClusterState()
    for record in Listing(map(read, (*NODES, *objects))).records:
        state.put(record)
    return state, next(pod for pod in state.pods.values() if not pod.node)


def verdict(*objects):
    """Why the first waiting pod is unknown, and the nodes that it is allowed."""
    state, pod = state_of(*objects)
    table = NodeTable(make_plan(state.snapshot()), state)
    allowed = Affinity(table).allowed(pod)
    return why_unknown(pod, state), set(table.names if allowed is None else table.names[allowed])


@pytest.mark.parametrize(
    ("changed", "nodes"),
    [
        ([], {"x", "y", "bare"}),
        ([volume(labels={ZONE: "y__z"})], {"y", "bare"}),
        ([volume(labels={"failure-domain.beta.kubernetes.io/zone": "x"})], {"x", "bare"}),
        (
            [
                volume(
                    nodeAffinity={
                        "required": {"nodeSelectorTerms": [{"matchExpressions": [{"key": ZONE, "operator": "Exists"}]}]}
                    }
                )
            ],
            {"x", "y"},
        ),
        ([driver(preventPodSchedulingIfMissing=True)], {"x"}),
        ([installed(allocatable={"count": 1})], {"x", "y", "bare"}),
    ],
)
def test_a_bound_volume_is_known_and_limits_the_nodes(changed, nodes):
    assert verdict(*SHARED, *changed, *pods("a", 1, **MOUNTS)) == ("", nodes)


@pytest.mark.parametrize(
    ("changed", "why"),
    [
        ([claim(volumeName=None)], "is not bound"),
        ([claim({"annotations": {}})], "is not bound"),
        ([claim() | {"status": {"phase": "Lost"}}], "is not bound"),
        ([claim({"deletionTimestamp": "2026-01-01T00:00:00Z"})], "is being deleted"),
        ([claim(accessModes=["ReadWriteOncePod"])], "one pod at a time"),
        ([volume(csi=None, gcePersistentDisk={})], "in-tree"),
        ([volume("another"), installed(allocatable={"count": 1})], "limit"),
    ],
)
def test_other_volumes_are_unknown(changed, why):
    state, pod = state_of(*SHARED, *changed, *pods("a", 1, **MOUNTS))
    assert why in why_unknown(pod, state)


@pytest.mark.parametrize("missing", SHARED, ids=lambda obj: obj["kind"])
def test_a_volume_is_unknown_while_one_of_its_objects_is_missing(missing):
    state, pod = state_of(*SHARED, *pods("a", 1, **MOUNTS))
    record = read(missing)
    state.remove(type(record), key_of(record))
    assert "not found" in why_unknown(pod, state)
    state.put(record)
    assert why_unknown(pod, state) == ""


@pytest.mark.parametrize("own", [False, True], ids=["named", "ephemeral"])
@pytest.mark.parametrize(
    ("changed", "selected", "why", "nodes"),
    [
        ([], None, None, ANYWHERE),
        ([], "y", None, {"y"}),
        ([storage_class("x", "y")], None, None, {"x", "y"}),
        ([storage_class("x")], "y", None, set()),
        ([driver(preventPodSchedulingIfMissing=True)], None, None, {"x"}),
        ([storage_class(provisioner="example.com/paths")], None, None, ANYWHERE),
        ([installed(allocatable={"count": 1})], None, None, ANYWHERE),
        ([SPARE], None, None, ANYWHERE),
        ([SPARE, storage_class("x")], "x", None, {"x"}),
        ([SPARE, storage_class("x")], None, "outside its class's topologies", ANYWHERE),
        ([installed(allocatable={"count": 1}), unbound(name="another")], None, "limit", ANYWHERE),
        ([driver(storageCapacity=True)], None, "capacity", ANYWHERE),
        ([storage_class(volumeBindingMode="Immediate")], None, "is not bound", ANYWHERE),
        ([storage_class(provisioner="kubernetes.io/no-provisioner")], None, "provisioner", ANYWHERE),
        ([storage_class(provisioner="unseen")], None, "not found", ANYWHERE),
    ],
)
def test_a_claim_that_waits_for_its_first_consumer(own, changed, selected, why, nodes):
    waiting = unbound(selected, **(of_pod(0) if own else {}))
    unknown, allowed = verdict(*LATE, *changed, waiting, *pods("a", 1, **(EPHEMERAL if own else MOUNTS)))
    assert why in unknown if why else unknown == ""
    assert allowed == nodes


def test_an_unbound_claim_is_unknown_without_its_class():
    assert "StorageClass that was not found" in verdict(*LATE[1:], unbound(), *pods("a", 1, **MOUNTS))[0]


def test_an_unbound_claim_that_pods_share_is_known_once_it_has_a_node_or_one_pod_is_left():
    sharing = pods("a", 1, **MOUNTS) + pods("a", 1, "unlike", cpu=2, **MOUNTS)
    assert verdict(*LATE, unbound("y"), *sharing) == ("", {"y"})
    state, pod = state_of(*LATE, unbound(), *sharing)
    assert "other pods wait for it" in why_unknown(pod, state)
    state.remove(type(pod), "a/unlike-0")
    assert why_unknown(pod, state) == ""


@pytest.mark.parametrize(
    ("second", "is_known"),
    [
        ([in_zone("other", "x"), claim(of_pod(1), volumeName="other")], True),
        ([storage_class("x"), unbound(**of_pod(1))], True),
        ([in_zone("other", "y"), claim(of_pod(1), volumeName="other")], False),
        ([storage_class("x", volumeBindingMode="Immediate"), unbound(**of_pod(1))], False),
        ([], False),
    ],
)
def test_one_pod_stands_for_its_set_only_if_their_ephemeral_volumes_allow_the_same_nodes(second, is_known):
    first = [in_zone("pv", "x"), claim(of_pod(0))]
    unknown, allowed = verdict(*LATE, *first, *second, *pods("a", 2, **EPHEMERAL))
    assert (unknown == "", allowed) == (is_known, {"x"} if is_known else ANYWHERE)


def test_zone_labels_and_access_modes_do_not_limit_an_ephemeral_volume():
    own = [volume(labels={ZONE: "y"}), claim(of_pod(0), accessModes=["ReadWriteOncePod"])]
    assert verdict(*LATE, *own, *pods("a", 1, **EPHEMERAL)) == ("", ANYWHERE)


@pytest.mark.parametrize(("owner", "is_known"), [("this", True), ("earlier", False)])
def test_an_ephemeral_claim_must_have_been_made_for_this_pod(owner, is_known):
    (pod,) = pods("a", 1, **EPHEMERAL)
    pod["metadata"]["uid"] = "this"
    assert (verdict(*LATE, unbound(**of_pod(0, owner)), pod)[0] == "") == is_known


@pytest.mark.parametrize(
    ("spec", "is_known"), [(EPHEMERAL, False), ({"volumes": [{"rbd": {}}]}, False), ({"volumes": [{"csi": {}}]}, True)]
)
def test_pods_with_volumes_of_their_own_are_one_set(spec, is_known):
    state, pod = state_of(*pods("a", 3, **spec))
    assert pod.constraints.volumes
    assert len({id(each.constraints) for each in state.pods.values()}) == 1
    assert (why_unknown(pod, state) == "") == is_known


def test_an_unreadable_volume_does_not_stop_a_plan(tmp_path, capsys):
    printed = runner(tmp_path, capsys, "plan")([*NODES, volume(csi=3), *pods("a", 1, **MOUNTS)])
    assert "left out an unreadable object, which no share depends on" in printed.err


WHOLE = dra.resource_slice("x", dra.devices(2, "H100") + dra.devices(1, "T4"))
PARTS = dra.resource_slice("y", dra.devices(8, "H100", consumesCounters=[{"counterSet": "gpu"}]))
CONSTRAINED = dra.template("a", option(count=2))
CONSTRAINED["spec"]["spec"]["devices"]["constraints"] = [{"matchAttribute": "example.com/numa"}]


@pytest.mark.parametrize(
    ("objects", "why"),
    [
        ([dra.template("a", option("H100"))], None),
        ([dra.template("a", [option("H100", count=4), option("T4")])], None),
        ([PARTS, dra.template("a", option("T4"))], None),
        ([PARTS, dra.template("a", option())], "devices that are not modelled"),
        ([CONSTRAINED], "constraints"),
        ([dra.template("a", option(adminAccess=True))], "admin"),
        ([dra.template("a", option(), option("T4"))], "requests that are not modelled"),
        ([dra.template("a", option(where="unheardOf(device)"))], "selectors"),
        ([dra.template("a", option(where=f"device.attributes['{dra.DRIVER}'].absent == 1"))], "some devices lack"),
        ([], "not found"),
    ],
)
def test_which_claims_are_unknown(objects, why):
    state, pod = state_of(dra.device_class(), WHOLE, *objects, *pods("a", 1, **dra.by_template()))
    assert why in why_unknown(pod, state) if why else why_unknown(pod, state) == ""


def test_a_request_with_alternatives_needs_no_more_than_the_smallest_of_them():
    alternatives = dra.template("a", [option("H100", count=2), option("T4")])
    _, pod = state_of(dra.device_class(), WHOLE, alternatives, *pods("a", 1, **dra.by_template()))
    assert dict(pod.shape.request)[dra.GPUS] == 1


@pytest.mark.parametrize("slices", [[PARTS], [WHOLE, PARTS]], ids=["only those", "beside whole devices"])
def test_a_gang_that_claims_devices_which_are_not_modelled_is_left_to_the_scheduler(slices):
    marks = {"annotations": {"fairshare.sched/gang": "g", "fairshare.sched/gang-size": "6"}}
    members = [each | {"metadata": each["metadata"] | marks} for each in pods("a", 6, **dra.by_template())]
    state, member = state_of(dra.device_class(), *slices, dra.template("a", option()), *members, *pods("a", 1, "plain"))
    demand = make_plan(state.snapshot()).demand
    assert state.gangs.of(member).status.phase == "Waiting"
    assert not demand.unfit
    assert demand.eligible.any(axis=1).all()
    assert why_unknown(member, state)
    assert pod_set_key(member).constraints != pod_set_key(state.pods["a/plain-0"]).constraints


@pytest.mark.parametrize(("cpu", "is_known"), [(1, False), (9, True)])
def test_a_pod_that_tolerates_a_cordon_is_unknown_where_the_cordoned_node_has_room_for_it(cpu, is_known):
    tolerant = pods("a", 1, cpu=cpu, tolerate="node.kubernetes.io/unschedulable")
    state, pod = state_of(node("closed", cordoned=True), *tolerant)
    assert (why_unknown(pod, state) == "") == is_known
    state.put(read(node("closed")))
    assert why_unknown(pod, state) == ""
