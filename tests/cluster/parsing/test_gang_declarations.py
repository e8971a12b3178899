import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.parsing.controllers import ControllerObject, read_controller
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.parsing.pod_groups import PodGroupObject, read_pod_group
from fairshare.cluster.records import GangDeclaration, Namespace, Pod
from fairshare.cluster.state import ClusterState
from tests import records

SIZE, GANG = "fairshare.sched/gang-size", "fairshare.sched/gang"
LWS, KOORDINATOR = "leaderworkerset.sigs.k8s.io", "gang.scheduling.koordinator.sh"


def mark(annotations=None, labels=None, owner="Job", **spec):
    owners = [{"kind": owner, "name": "x", "controller": True}] if owner else []
    metadata = {"name": "p", "annotations": annotations, "labels": labels, "ownerReferences": owners}
    return read_pod(msgspec.convert({"metadata": metadata, "spec": spec}, PodObject)).gang


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (mark(), None),
        (mark({SIZE: "6"}), GangDeclaration("Job/x", 6)),
        (mark({SIZE: "6"}, owner="DaemonSet"), None),
        (
            mark({SIZE: "6", GANG: " g ", "fairshare.sched/gang-topology": "a.b/rack"}),
            GangDeclaration("g", 6, "a.b/rack"),
        ),
        (mark({SIZE: "4"}, owner=None), GangDeclaration("Pod/p", 4, first=True)),
        (mark(owner="Pod"), GangDeclaration("Pod/x", implied=True)),
        (mark({SIZE: "4", GANG: "g"}, {"spark-role": "driver"}, None), GangDeclaration("g", 4, first=True)),
        (
            mark({SIZE: "2", "fairshare.sched/gang-first": True, "fairshare.sched/gang-requests": "cpu = 2, a/b=1,"}),
            GangDeclaration("Job/x", 2, first=True, makes=(("a/b", 1), ("cpu", 2000), ("pods", 1))),
        ),
        (
            mark({"kueue.x-k8s.io/pod-group-total-count": "3"}, {"kueue.x-k8s.io/pod-group-name": "g"}),
            GangDeclaration("g", 3),
        ),
        (mark({f"{KOORDINATOR}/name": "g", f"{KOORDINATOR}/min-available": "3"}), GangDeclaration("g", 3)),
        (mark(None, {f"{KOORDINATOR}/name": "g", f"{KOORDINATOR}/min-available": "3"}), GangDeclaration("g", 3)),
        (
            mark({f"{LWS}/size": "3"}, {f"{LWS}/group-key": "g", f"{LWS}/worker-index": "0"}),
            GangDeclaration("g", 3, first=True),
        ),
        (mark(None, {"scheduling.x-k8s.io/pod-group": "g"}), GangDeclaration("g", group="scheduling.x-k8s.io")),
        (mark({"scheduling.k8s.io/group-name": "g", SIZE: 2}), GangDeclaration("g", 2, group="scheduling.volcano.sh")),
        (mark(schedulingGroup={"podGroupName": "g"}), GangDeclaration("g", group="scheduling.k8s.io")),
    ],
)
def test_marks(found, expected):
    assert found == expected


@pytest.mark.parametrize("size", [" 6 ", "06", "+6", "6.0", 6, 6.0])
def test_a_size_may_be_spelled_as_people_do(size):
    assert mark({SIZE: size}).size == 6


@pytest.mark.parametrize("size", ["0", "-1", "1.5", "six", "", "1e400", "10001", "9" * 5000, True, "٦"])
def test_a_bad_size_is_named(size):
    fault = mark({SIZE: size}).fault
    assert "is not a size" in fault
    assert str(size)[:10] in fault
    assert len(fault) < 200


def test_a_bad_topology_or_request_is_named():
    assert "'a rack' is not the key" in mark({SIZE: "2", "fairshare.sched/gang-topology": "a rack"}).fault
    assert "'cpu' is not a request" in mark({SIZE: "2", "fairshare.sched/gang-requests": "cpu"}, owner=None).fault


@pytest.mark.parametrize(
    ("spec", "size"),
    [
        ({"minMember": 3}, 3),
        ({"schedulingPolicy": {"gang": {"minCount": 4}}}, 4),
        ({"schedulingPolicy": {"basic": {}}}, 1),
    ],
)
def test_a_pod_groups_size(spec, size):
    assert read_pod_group(msgspec.convert({"spec": spec}, PodGroupObject), "g").size == size


@pytest.mark.parametrize(
    ("annotations", "succeeded", "remaining"), [({SIZE: "4"}, 4, 2), ({SIZE: "4"}, 0, None), ({}, 4, None)]
)
def test_a_gangs_job_says_when_it_wants_fewer_pods_than_at_first(annotations, succeeded, remaining):
    spec = {"parallelism": 4, "completions": 6, "template": {"metadata": {"annotations": annotations}, "spec": {}}}
    job = {"spec": spec, "status": {"succeeded": succeeded, "active": min(4, 6 - succeeded)}}
    found = read_controller(msgspec.convert(job, ControllerObject), "Job")
    assert (found.remaining if found else None) == remaining


MARKS = [
    GangDeclaration("g", 2),
    GangDeclaration("g", 3),
    GangDeclaration("g"),
    GangDeclaration("h", 2, first=True),
    GangDeclaration("h", implied=True),
    GangDeclaration("h", fault="x"),
]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.sampled_from("pqrs"), st.sampled_from([None, *MARKS]), st.booleans()), max_size=20))
def test_nothing_is_left_of_gangs_whose_pods_have_gone(events):
    state = ClusterState()
    state.put(Namespace("a", weight="1"))
    for name, gang, bound in events:
        state.put(Pod(name, "a", name, records.shape(1), node="n" if bound else None, gang=gang))
        members = sum(len(each.members) for each in state.gangs.within("a"))
        assert members == sum(pod.gang is not None for pod in state.pods.values())
        state.gangs.pass_time(len(state.pods) * 2)
        state.snapshot()
    for uid in list(state.pods):
        state.remove(Pod, uid)
    assert not (state.gangs.by_namespace or state.gangs.unsettled or state.complaints)
    assert state.snapshot().tenants["a"].gangs == ()
