import random

import pytest

from fairshare.cluster.pods.merging import MOST_EXACT, MOST_WORKLOADS
from fairshare.cluster.records import Namespace, Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.plan_report import warnings
from fairshare.shares.plan import make_plan
from tests.records import node, pod, shape


def state_with(pods):
    state = ClusterState()
    for record in (node("n", 64), Namespace("a", weight="1"), Namespace("b", weight="1"), *pods):
        state.put(record)
    return state


def test_many_sizes_are_merged_and_the_error_is_reported():
    state = state_with(
        [*(pod("a", shape(1 + i / 1000)) for i in range(3000)), *(pod("b", shape(1)) for _ in range(64))]
    )
    snapshot = state.snapshot()
    tenant = snapshot.tenants["a"]
    assert MOST_EXACT < len(tenant.workloads) <= MOST_EXACT + 9
    modelled = sum(workload.wanted * dict(workload.shape.request)["cpu"] for workload in tenant.workloads)
    assert modelled + tenant.understated["cpu"] == tenant.waiting["cpu"]
    assert 0 < tenant.understated["cpu"] < 0.16 * tenant.waiting["cpu"]
    plan = make_plan(snapshot)
    assert plan.total_share[:, plan.demand.resources.index("cpu")] == pytest.approx([32_000, 32_000], rel=1e-4)
    (warning,) = warnings(plan)
    assert f"understates its demand by {tenant.understated['cpu']}m cpu" in warning


def test_selectors_past_the_limit_are_left_out_but_what_runs_still_counts():
    pods = [pod("a", shape(0.001, tolerate=f"t{i}"), node="n") for i in range(500)]
    snapshot = state_with(pods).snapshot()
    tenant = snapshot.tenants["a"]
    assert (len(tenant.workloads), tenant.understated["pods"]) == (MOST_WORKLOADS, 500 - MOST_WORKLOADS)
    assert tenant.running["cpu"] == 500
    assert snapshot.node_infos["n"].amounts["cpu"] == 64_000 - (500 - MOST_WORKLOADS)


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_left_when_the_pods_have_gone_in_any_order(seed):
    rng = random.Random(seed)
    shapes = [shape(rng.randint(1, 400) / 100, tolerate=rng.choice([None, f"t{i % 40}"])) for i in range(400)]
    pods = [pod("a", rng.choice(shapes), node=rng.choice([None, "n"])) for _ in range(1000)]
    state = state_with([*pods, keeper := pod("a", shape(1), blocked="gated")])
    for index, gone in enumerate(rng.sample(pods, len(pods))):
        state.remove(Pod, gone.uid)
        if index % 100 == 0:
            state.assign("n", f"pool{index}")
    totals = state.totals(keeper.namespace)
    assert (totals.tallies, totals.understated, totals.running()) == ({}, {}, {})
    assert state.snapshot().node_infos["n"].amounts["cpu"] == 64_000
