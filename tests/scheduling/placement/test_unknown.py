"""Which pods with volumes and devices we can judge. tests/e2e/test_fit.py checks the verdicts against the scheduler."""

import pytest

from fairshare.cluster.claims.listing import Listing
from fairshare.cluster.pod_sets import pod_set_key
from fairshare.cluster.state import ClusterState, key_of
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import why_unknown
from fairshare.shares.plan import make_plan
from tests.cluster.claims import objects as dra
from tests.cluster.claims.objects import option, read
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


SHARED = [claim(), volume(), driver(), installed()]


def state_of(*objects):
    state = ClusterState()
    for record in Listing(map(read, (*NODES, *objects))).records:
        state.put(record)
    return state, next(pod for pod in state.pods.values() if not pod.node)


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
    state, pod = state_of(*SHARED, *changed, *pods("a", 1, **MOUNTS))
    table = NodeTable(make_plan(state.snapshot()), state)
    allowed = Affinity(table).allowed(pod)
    assert why_unknown(pod, state) == ""
    assert set(table.names if allowed is None else table.names[allowed]) == nodes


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


@pytest.mark.parametrize(
    ("spec", "is_known"), [(EPHEMERAL, False), ({"volumes": [{"rbd": {}}]}, False), ({"volumes": [{"csi": {}}]}, True)]
)
def test_pods_with_volumes_of_their_own_are_one_set(spec, is_known):
    state, pod = state_of(*pods("a", 3, **spec))
    assert pod.ties.volumes
    assert len({id(each.ties) for each in state.pods.values()}) == 1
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
    assert pod_set_key(member).ties != pod_set_key(state.pods["a/plain-0"]).ties


@pytest.mark.parametrize(("cpu", "is_known"), [(1, False), (9, True)])
def test_a_pod_that_tolerates_a_cordon_is_unknown_where_the_cordoned_node_has_room_for_it(cpu, is_known):
    tolerant = pods("a", 1, cpu=cpu, tolerate="node.kubernetes.io/unschedulable")
    state, pod = state_of(node("closed", cordoned=True), *tolerant)
    assert (why_unknown(pod, state) == "") == is_known
    state.put(read(node("closed")))
    assert why_unknown(pod, state) == ""
