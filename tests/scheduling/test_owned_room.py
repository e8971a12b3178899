"""Nodes that a team owns come on top of its share of the rest, and are lent while idle."""

import random

import numpy as np
import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Namespace
from fairshare.quotas.share_quota import ShareQuota
from fairshare.reports.team_report import team_reports
from fairshare.scheduling.refusal import Reason
from fairshare.shares.owned import owned_pools
from tests.records import GPU, node, shape, team
from tests.scheduling.test_booked_room import ONE, refusal
from tests.scheduling.test_limits import world_of

BOUGHT = {"bought": "x"}
ONLY_THERE = shape(1, gpu=1, select=BOUGHT)


def owner(name="x", **spec):
    return team(name, **{"owns": [{"nodeSelector": BOUGHT}]} | spec)


def cluster(*records, shared=3):
    """Nodes of 8 GPUs, of which team x owns one. Namespaces x, a and b are each in a team of that name."""
    nodes = [node("own", 32, gpu=8, labels=BOUGHT), *(node(f"n{index}", 32, gpu=8) for index in range(shared))]
    return world_of(nodes, owner(), *(Namespace(name, team=name) for name in "xab"), *records)


def shares(world, **wanted):
    for name, count in wanted.items():
        world.add(name, ONE, count)
    world.replan()
    plan = world.plan
    gpus = plan.total_share[:, plan.demand.resources.index(GPU)]
    return {name: round(gpus[index], 2) for name, index in plan.tenant_index.items() if gpus[index] > 0.005}


@pytest.mark.parametrize(("wants", "x", "each"), [(40, 16, 8), (12, 12, 10), (4, 4, 14), (0, 0, 16)])
def test_it_comes_on_top_and_what_is_idle_is_lent(wants, x, each):
    """Scenario 109."""
    world, expected = cluster(), {"a": each, "b": each} | ({"x": x} if x else {})
    assert shares(world, x=wants, a=40, b=40) == expected
    assert world.run(2).counts() == expected
    assert world.where("x").get("own", 0) == min(x, 8)


@pytest.mark.parametrize("planned", [True, False])
def test_the_owners_pods_go_there_first_though_the_cluster_has_room(planned):
    world = cluster()
    world.add("a", ONE, node="n0")
    world.run().add("x", ONE, 10)
    world.run() if planned else world.schedule()
    assert world.where("x") == {"own": 8, "n0": 2}


def test_the_owners_pods_without_gpus_leave_its_gpu_nodes_free():
    world = cluster(node("plain"))
    world.add("x", shape(1), 2)
    assert world.run().where("x") == {"plain": 2}


def test_without_reclaim_it_comes_back_as_pods_end():
    world = cluster(shared=1)
    world.add("a", ONE, 40), world.run().add("x", ONLY_THERE, 8)
    assert world.run(3).counts() == {"a": 16}
    for pod in [pod for pod in world.bound("a") if pod.node == "own"]:
        world.finish(pod)
    assert world.run().counts() == {"a": 8, "x": 8}


def test_with_reclaim_it_is_taken_back_even_from_pods_within_their_share():
    world = cluster().reclaiming()
    world.add("a", ONE, 8, node="own"), world.add("b", ONE, 24)
    world.run().add("x", ONLY_THERE, 8)
    assert world.run(30).counts() == {"x": 8, "a": 8, "b": 16}
    evicted = len(world.evictions)
    assert len(world.run(10).evictions) == evicted


@pytest.mark.parametrize("fields", [{"owner_kind": None}, {"owner_kind": "Workflow"}, {"reclaimable": False}])
def test_it_is_not_lent_to_a_pod_that_could_not_be_evicted(fields):
    world = cluster(shared=0)
    (pod,) = world.add("a", ONE, **fields)
    world.add("a", ONE), world.add("x", ONE, **fields)
    assert world.run(2).waiting() == [world.pods[pod.uid]]
    assert refusal(world, pod).reason is Reason.KEPT
    assert "team x owns the node" in world.reasons[pod.uid].pop()


def test_nor_to_a_namespace_that_has_opted_out():
    world = cluster(Namespace("a", team="a", reclaimable=False), shared=1)
    world.add("a", ONE, 16)
    assert world.run(2).where("a") == {"n0": 8}


def test_the_older_of_two_claims_wins_and_the_other_is_told():
    world = cluster(replace(owner("a"), created=5))
    assert shares(world, x=40, a=40, b=40) == {"x": 16, "a": 8, "b": 8}
    assert owned_pools(world.plan.demand).keys() == {"x"}
    assert [(each.name, each.reason) for each in world.plan.complaints] == [("a", "OwnedByAnother")]


@pytest.mark.parametrize(("wants", "expected"), [(40, {"x": 14, "a": 6, "b": 12}), (2, {"x": 2, "a": 18, "b": 12})])
def test_a_lower_team_comes_first_and_then_its_parent_if_that_owns_the_nodes_too(wants, expected):
    world = cluster(owner("top"), owner(parent="top"), team("a", parent="top"))
    assert shares(world, x=wants, a=40, b=40) == expected
    assert not world.plan.complaints


def test_pods_that_can_run_elsewhere_leave_the_nodes_to_those_that_cannot():
    world = cluster(Namespace("x2", team="x"))
    world.add("x2", ONLY_THERE, 40)
    assert shares(world, x=40, a=40, b=40) == {"x": 8, "x2": 8, "a": 8, "b": 8}


@pytest.mark.parametrize(("side", "amount", "x"), [("maximum", 6, 6), ("maximum", 10, 10), ("minimum", 20, 20)])
def test_minimums_and_maximums_count_it(side, amount, x):
    world = cluster(owner(**{side: [{"resources": {GPU: amount}}]}))
    assert shares(world, x=40, a=40, b=40) == {"x": x, "a": 16 - x / 2, "b": 16 - x / 2}
    assert not world.plan.complaints


def test_the_teams_report_shows_it():
    world = cluster()
    shares(world, x=40, a=40)
    ((limit,),) = (each.limits for each in team_reports(world.plan) if each.name == "x")
    assert (limit.type, limit.binds, str(limit)) == ("owns", True, f"ownership of 8 {GPU} on nodes with bought=x")


def test_in_quota_mode_an_idle_owner_is_offered_it_on_top():
    world = cluster()
    shares(world, a=40, b=40)
    assert ShareQuota(world.plan).hard("x", world.state.totals("x"), {}, may_lower=True)[GPU] == 16


def test_an_entry_without_a_selector_owns_nothing():
    record = team("x", owns=[{}])
    assert (record.owns, [reason for reason, _ in record.problems]) == ((), ["InvalidLimit"])


@pytest.mark.parametrize("seed", range(15))
def test_an_owner_gets_its_nodes_or_all_it_wants_and_no_gpu_is_idle_or_given_twice(seed):
    draw = random.Random(seed)
    sizes = {name: draw.choice([2, 4, 8]) for name in ("x", "a", "nobody")}
    nodes = [node(name, 64, gpu=size, labels={"bought": name}) for name, size in sizes.items()]
    teams = [team(name, weight=draw.randint(1, 4), owns=[{"nodeSelector": {"bought": name}}]) for name in "xa"]
    world = world_of(nodes, *teams, *(Namespace(name, team=name) for name in "xab"))
    wanted = {name: draw.randint(1, 12) for name in "xab"}
    got = shares(world, **wanted)
    assert all(min(wanted[name], sizes[name]) <= got[name] <= wanted[name] for name in "xa")
    assert sum(got.values()) == pytest.approx(min(sum(wanted.values()), sum(sizes.values())), abs=0.03)
    assert np.all(world.plan.share.sum(axis=0) <= world.plan.demand.capacity * (1 + 1e-6))


def test_the_owners_users_share_it():
    world = cluster(Namespace("x", team="x", user_label="user"))
    for user in ("ann", "bob"):
        world.add("x", ONE, 20, labels=(("user", user),))
    assert shares(world, a=40, b=40) == {"x": 16, "a": 8, "b": 8}
    assert sorted(pod.user for pod in world.run(2).bound("x")) == ["x/ann"] * 8 + ["x/bob"] * 8
