import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import GangDeclaration, Namespace, Quota
from fairshare.cluster.state import ClusterState
from fairshare.reports.explaining.tenant_explanation import explain_to_tenant
from fairshare.reports.namespace_report import LimitedBy, NamespaceReporter
from fairshare.reports.statuses.fair_share_status import (
    FairShareStatus,
    WritePace,
    fair_share_status,
    is_worth_writing,
    report_from,
)
from fairshare.reports.waits import Waits
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.floor import floor_of, guaranteed_parts
from fairshare.shares.plan import make_plan
from tests.records import GPU, node, pod, shape


def planned(nodes, pods, alpha=1.0, **weights):
    state = ClusterState()
    for record in (*nodes, *(Namespace(name, weight=str(weight)) for name, weight in weights.items()), *pods):
        state.put(record)
    plan = make_plan(state.snapshot(), alpha=alpha)
    assert plan.certified
    return Waits(Scheduler(state, plan, History(), Rules()).cycle(0)), plan


def report(nodes, pods, alpha=1.0, **weights):
    waits, plan = planned(nodes, pods, alpha, **weights)
    return NamespaceReporter(plan).of("a", waits)


def many(count, namespace, of_shape=None, **fields):
    return [pod(namespace, of_shape or shape(1), **fields) for _ in range(count)]


@pytest.mark.parametrize(
    ("pods", "state"),
    [
        ([], "Idle"),
        (many(8, "a", node="n"), "Satisfied"),
        (many(8, "a", node="n") + many(1, "b"), "AboveShare"),
        (many(3, "a", node="n") + many(5, "b", node="n") + many(1, "a"), "BelowShare"),
        (many(4, "a", node="n") + many(4, "b", node="n") + many(1, "a"), "AtShare"),
        (many(8, "b", node="n") + many(6, "a", gang=GangDeclaration("g", 6)), "BelowShare"),
        (many(8, "b", node="n") + many(1, "a", shape(8)), "BelowShare"),
        (many(1, "a", shape(9)), "Blocked"),
        (many(1, "a", blocked="it has a gate"), "Blocked"),
    ],
)
def test_states(pods, state):
    assert report([node("n")], pods, a=1, b=1).state == state


@pytest.mark.parametrize("alpha", [0.5, 1, 3, math.inf])
@pytest.mark.parametrize(("request_of", "resource"), [(shape(1, memory=64), "memory"), (shape(2, memory=1), "cpu")])
def test_the_limit_is_what_runs_out(alpha, request_of, resource):
    assert report([node("n")], many(20, "a", request_of), alpha, a=1).limited_by == LimitedBy(resource, "8cpu-256Gi")


def test_the_limit_may_be_a_resource_that_it_uses_little_of():
    pods = many(7, "a", shape(1, memory=24)) + many(99, "b", shape(0.001, memory=8))
    assert report([node("n")], pods, a=1, b=9).limited_by.resource == "memory"


def test_daemons_are_in_neither_the_capacity_nor_what_runs():
    found = report([node("n")], many(2, "a", node="n", per_node=True) + many(6, "a", node="n"), a=1)
    assert found.running == found.pools[0].running == found.share == {"cpu": 6, "pods": 6}


def test_the_floor_counts_idle_namespaces_and_stops_at_demand():
    assert report([node("n")], many(20, "a"), a=1, idle=3).floor["cpu"] == 2
    assert report([node("n")], many(1, "a"), a=1, idle=3).floor["cpu"] == 1
    assert report([node("n")], many(1, "a"), alpha=0.5, a=1).floor is None


def test_a_small_shape_leaves_its_part_of_the_floor_to_the_others():
    pods = many(1, "a", shape(1)) + many(20, "a", shape(2))
    assert report([node("n", 16)], pods, a=1, b=1).floor["cpu"] == 8


NODES = st.lists(st.tuples(st.sampled_from([4, 16]), st.sampled_from([0, 4]), st.sampled_from("xy")), max_size=4)
SHAPES = st.builds(
    shape,
    st.sampled_from([0, 0.5, 3]),
    gpu=st.integers(0, 1),
    memory=st.sampled_from([1, 50]),
    select=st.sampled_from([None, {"zone": "x"}, {"zone": "y"}]),
)
BACKLOGS = st.lists(st.tuples(st.sampled_from([1, 5, 40]), st.sampled_from("abc"), SHAPES), max_size=7)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(NODES, BACKLOGS, st.sampled_from([1, 2, math.inf]), st.sampled_from([0.2, 1, 5]))
def test_no_share_is_below_its_floor(nodes, backlogs, alpha, weight):
    nodes = [node(f"n{n}", cpu, gpu=gpu, labels={"zone": zone}) for n, (cpu, gpu, zone) in enumerate(nodes)]
    waits, plan = planned(nodes, [each for backlog in backlogs for each in many(*backlog)], alpha, a=weight, b=1, c=1)
    for name, index in plan.tenant_index.items():
        floor = floor_of(plan, name, guaranteed_parts(plan)[name])
        assert np.all(plan.share[index].sum(axis=0) >= floor * (1 - 1e-4))
        status = fair_share_status(NamespaceReporter(plan).of(name, waits), None, None, "now")
        assert not is_worth_writing(msgspec.json.decode(msgspec.json.encode(status), type=FairShareStatus), status)


def status_with(running, waiting=100, last=None, stamp="then"):
    pods = many(running, "a", node="n") + many(waiting, "a")
    return fair_share_status(report([node("n", 100)], pods, a=1), None, last, stamp)


def test_only_a_real_change_matters():
    old = status_with(80)
    assert not is_worth_writing(old, status_with(83, waiting=97))
    assert is_worth_writing(old, status_with(90))
    assert is_worth_writing(status_with(99), status_with(100))  # the state changes
    assert is_worth_writing(msgspec.structs.replace(old, share={"cpu": "edited"}), old)


def test_a_condition_keeps_its_time_until_it_flips():
    new = status_with(100, last=status_with(80), stamp="now")
    times = {condition.type: condition.last_transition_time for condition in new.conditions}
    assert times == {"ShareMet": "now", "PodsPlaceable": "then", "WeightValid": "then"}


def test_pauses_grow_under_churn_and_shrink_after_it():
    pace, writes = WritePace(), []
    for now in [*range(300), 1000, 1001]:
        if pace.allows(now):
            pace.note_write(now)
            writes.append(now)
    assert np.diff(writes).tolist()[:7] == [1, 3, 7, 15, 31, 40, 40]
    assert writes[-2:] == [1000, 1001]


def test_a_tenant_cannot_make_its_object_large():
    pods = [pod("a", type(shape())(((f"example.com/r{n}", 1), ("pods", 1)))) for n in range(500)]
    status = fair_share_status(report([node("n")], pods, a=1), None, None, "now")
    assert len(msgspec.json.encode(status)) < 3000


def test_a_tenant_is_told_only_what_the_object_shows():
    stuck, beyond = many(2, "a", shape(gpu=1)), many(2, "a")
    found = report([node("n")], many(8, "a", node="n") + stuck + beyond, a=1)
    found = report_from("a", fair_share_status(found, None, None, "now"))
    assert f"no node offers 1 {GPU}" in explain_to_tenant(stuck[0], found, "").sentences[0]
    assert [explain_to_tenant(each, found, "").reason for each in beyond] == ["BeyondShare", "Unknown"]


def test_a_tenant_is_not_given_another_pods_cause():
    def reason(pods):
        return explain_to_tenant(pods[-1], report([node("n")], pods, a=1), "").reason

    assert reason(many(2, "a", shape(9))) == "NoNode"
    assert reason(many(1, "a", shape(gpu=1)) + many(2, "a", shape(9))) == "Unknown"
    unlisted = [pod("a", shape(cpu, select={"no": "such"})) for cpu in (1, 2, 3)] + many(1, "a", shape(9))
    assert reason(unlisted) == "Unknown"
    assert reason(many(1, "a", shape(9)) + many(1, "a", per_node=True)) == "Unmanaged"


def test_blocked_pods_are_not_all_given_one_cause():
    (queue,) = report([node("n")], many(2, "a", blocked="gate") + many(1, "a", blocked="volume"), a=1).queues
    assert (queue.pods, queue.message) == (3, "gate; others have other causes")


def test_gangs_that_a_cycle_does_not_see_are_counted_with_those_like_them():
    gangs = [each for n in range(12) for each in many(3, "a", gang=GangDeclaration(f"g{n}", 3), created=n)]
    found = report([node("n")], many(8, "a", node="n") + gangs, a=1)
    assert sum(queue.pods for queue in found.queues) == 36
    assert explain_to_tenant(gangs[-1], found, "").reason == "BeyondShare"


@pytest.mark.parametrize("made_since", [0, 2])
def test_replicas_that_the_quota_refused_wait_like_pods(made_since):
    state = ClusterState(quota_mode=True)
    job = Controller("j", "Job", "a", "j", shape(1), missing=3)
    for record in (node("n"), Namespace("a", weight="1"), Namespace("b", weight="1"), job, *many(8, "b", node="n")):
        state.put(record)
    state.put(Quota("q", "a", "fairshare", True, {"cpu": 0}, {"cpu": 0}, {}))
    plan = make_plan(state.snapshot())
    for each in many(made_since, "a"):  # the Job's status does not show them yet
        state.put(each)
    found = NamespaceReporter(plan).of("a", Waits(Scheduler(state, plan, History(), Rules()).cycle(0)))
    assert (found.state, [(queue.pods, queue.reason) for queue in found.queues]) == ("BelowShare", [(3, "WithinShare")])


def test_a_tenant_is_shown_only_its_own_pods_that_spend_the_share():
    own, other, waiting = many(4, "a", node="n"), many(4, "b", node="n"), many(1, "a")
    found = report([node("n")], own + other + waiting, a=1, b=1)
    answer = explain_to_tenant(waiting[0], found, "", own + waiting)
    assert [each.name for each in answer.in_the_way] == [each.name for each in own]
    assert "weight" not in " ".join(answer.sentences)


def test_entries_that_spend_the_same_share_are_not_all_counted_within_it():
    waiting = many(4, "a") + many(4, "a", priority=-1)
    (queue,) = report([node("n")], many(8, "b", node="n") + waiting, a=1, b=1).queues
    assert (queue.pods, queue.message) == (8, "4 within the share, waiting for room")
