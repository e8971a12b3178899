"""Run-time limits and maintenance, from objects as the API server sends them."""

import math
from itertools import permutations

import msgspec
import pytest

from fairshare import names
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.shares.plan import make_plan
from tests import records
from tests.cluster.parsing.test_gang_specs import SOURCES, pod, template, thing

STARTED = "1970-01-01T00:16:40Z"  # 1000 s
JANUARY_5 = 1799136000


def read(source, obj):
    return source.read(msgspec.convert(obj, source.object_type))


def job(limit=600, status=None, **spec):
    spec |= {"template": template(), "activeDeadlineSeconds": limit}
    return read(SOURCES["Job"], thing("Job", "j", spec, status={"active": 1, "startTime": STARTED} | (status or {})))


def member(name="p", owner="Job/j", **spec):
    return read(sources.PODS, pod(name, owner, **spec))


def state_of(*found):
    state = ClusterState(weights={"a": 1})
    for record in filter(None, found):
        state.put(record)
    return state


@pytest.mark.parametrize(
    ("spec", "now", "end"),
    [
        ({}, 1100, 1630),
        ({"terminationGracePeriodSeconds": 0}, 1100, 1600),
        ({"activeDeadlineSeconds": 100}, 1100, 1230),
        ({"activeDeadlineSeconds": 100}, 1590, 1630),
        ({}, 2000, 2000),
    ],
)
def test_a_waiting_pod_would_end_at_its_own_limit_or_its_jobs(spec, now, end):
    for found in permutations([job(), member(**spec)]):
        assert state_of(*found).pods["Pod-p"].ends_if_started(now) == end


def test_a_running_pod_follows_each_edit_of_its_jobs_limit():
    state, ends = state_of(msgspec.structs.replace(member(), node="n", started=1100)), []
    for edited in (job(600), job(900), job(300), job(None, parallelism=2)):
        state.put(edited)
        ends.append(state.pods["Pod-p"].ends)
    assert ends == [1630, 1930, 1330, math.inf]


def test_a_pod_that_its_job_deleted_late_keeps_its_grace_period():
    deleted = msgspec.structs.replace(member(), node="n", started=1100, gone_by=1640)
    assert state_of(job(), deleted).pods["Pod-p"].ends == 1640


@pytest.mark.parametrize(
    "details",
    [
        {"suspend": True},
        {"status": {"conditions": [{"type": "Suspended", "status": "True"}]}},
        {"status": {"startTime": None}},
        {"managedBy": "kueue.x-k8s.io/multikueue"},
    ],
)
def test_a_job_whose_clock_does_not_run_limits_nothing(details):
    assert state_of(job(**details), member()).pods["Pod-p"].ends_if_started(1100) == math.inf


def test_a_deadline_goes_with_its_job_and_not_with_an_older_one_of_that_name():
    state = state_of(msgspec.structs.replace(job(100), uid="older"), job(), member())
    state.remove(Controller, "older")
    assert state.pods["Pod-p"].ends_if_started(1100) == 1630
    state.remove(Controller, "Job-j")
    assert state.pods["Pod-p"].ends_if_started(1100) == math.inf


def test_only_pods_with_one_deadline_share_a_pod_set():
    state = state_of(job(), member("p"), member("q"), member("r", "Job/other"))
    assert sorted(map(len, state.totals("a").pod_sets.values())) == [1, 2]
    assert [state.pods[uid].constraints.has_limit for uid in ("Pod-p", "Pod-r")] == [True, False]
    assert state.gang_specs.applied_to(member("p")) == state.pods["Pod-p"]


def node(name, maintenance=None):
    metadata = {"name": name, "annotations": {names.MAINTENANCE_ANNOTATION: maintenance}}
    return read(sources.NODES, {"metadata": metadata, "status": {"allocatable": {"cpu": "4"}}})


@pytest.mark.parametrize("written", ["2027-01-05T08:00:00Z", " 2027-01-05t08:00:00.0z\n", "2027-01-05 09:00:00+01:00"])
def test_maintenance_is_read_and_changes_no_pool_or_share(written):
    assert node("n", written).maintenance == JANUARY_5
    pods = [records.pod("a", records.shape(1)) for _ in range(10)]
    plain, planned = (make_plan(state_of(node("m"), node("n", each), *pods).snapshot()) for each in (None, written))
    assert [pool.name for pool in planned.demand.pools] == [plain.demand.pools[0].name]
    assert (planned.share == plain.share).all() and not planned.complaints


@pytest.mark.parametrize("written", ["soon", "", "2027-01-05", "2027-01-05T08:00:00", "2027-02-30T08:00:00Z", 2027])
def test_a_bad_maintenance_time_is_named_until_it_is_mended(written):
    state = state_of(node("n", written))
    (complaint,) = state.snapshot().complaints
    assert (complaint.kind, complaint.name, complaint.reason) == ("Node", "n", "InvalidTime")
    assert repr(str(written)) in complaint.message
    assert (state.nodes["n"].maintenance, state.nodes["n"].usable) == (math.inf, True)
    state.put(node("n"))
    assert not state.snapshot().complaints


@pytest.mark.parametrize(
    ("name", "written", "limit", "reasons"),
    [
        ("b", "1d12h", 129600, []),
        ("b", "24", None, ["InvalidTime"]),
        ("b", "0s", None, ["InvalidTime"]),
        ("b", "99999d", None, ["InvalidTime"]),
        ("kube-system", "1h", 3600, ["NotManaged"]),
    ],
)
def test_a_namespaces_limit_is_read_or_named(name, written, limit, reasons):
    metadata = {"name": name, "annotations": {names.MAX_RUN_TIME_ANNOTATION: written}}
    state = state_of(read(sources.NAMESPACES, {"metadata": metadata}))
    assert state.namespaces[name].max_run_time == limit
    assert [each.reason for each in state.snapshot().complaints] == reasons
    assert name not in state.weights
