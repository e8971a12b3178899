"""Which room is kept for a gang, how much of it, and for how long."""

import pytest

from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import HOSTNAME, join_team, seconds, submit
from tests.localcluster import objects
from tests.localcluster.gangs import GANG, SIZE, bound_by_job, marked
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

FIRST_PODS = {
    "bare": {SIZE: "10"},
    "named": {SIZE: "10", GANG: "train", "fairshare.sched/gang-first": "true"},
    "with larger members": {SIZE: "4", "fairshare.sched/gang-requests": "cpu=3"},
}


@side_by_side
def test_room_within_the_share_stays_reserved_until_long_pods_end(world):
    case = own_case(world, {"cpu": 16, "gpus": 8}, {"cpu": 16, "gpus": 8})
    join_team(world, case.b, minimum=[{"resources": {GPU: 16}, "nodeSelector": case.select}])
    for node in case.nodes:
        world.pods(case.a, 1, gpus=1, select={HOSTNAME: node}, labels={"app": "long"})
    case.expect(2, 0)
    short = objects.pod(gpus=1, run_for=seconds(2, 30), select=case.select, labels={"app": "short"})
    world.api.create("jobs", objects.job("stream", short, 20, 10_000), case.a)
    wait_for(lambda: bound_by_job(world.api, case.a).get("short"), "A's stream to start")
    submit(case, case.b, "train", 2, gpus=8)
    world.expect_metric("fairshare_share", {case.b: 16}, GPU)

    expect(lambda: bound_by_job(world.api, case.a), {"long": 2}, timeout=seconds(20, 90), hold=seconds(3, 480))
    assert world.waiting_pods(case.a)
    world.api.delete("pods", namespace=case.a, labelSelector="app=long", gracePeriodSeconds=0)
    world.expect_running({case.b: 2}, timeout=60, hold=0)

    # The short wait cannot outlast a limit of minutes, so see that the chart sets none.
    (operator,) = world.cluster.chart_pods("operator")
    assert [flag for flag in operator["spec"]["containers"][0]["args"] if flag.startswith("--hold")] == []


@pytest.mark.parametrize("first_pod", FIRST_PODS)
@side_by_side
def test_members_that_are_never_made_keep_no_room_beyond_the_share(world, first_pod):
    case = own_case(world, {"cpu": 10})
    world.api.create("pods", marked(objects.pod(select=case.select), FIRST_PODS[first_pod]), case.a)
    case.expect(1, 0)
    case.deploy(case.b, 10)
    wait_for(lambda: world.running(case.b)[0] >= 5, lambda: f"B to run 5, not {world.running(case.b)[0]}", 20)


@pytest.mark.parametrize(("owners", "is_gang"), [("mam", True), ("mxm", True), ("amm", False)])
def test_the_node_of_another_teams_minimum_is_taken_last(world, owners, is_gang):
    """Each letter is a node's label, and A's team has a minimum on the odd one out.

    Pools are named after such labels, so it comes both first and last by name, as long as there are no other pools.
    """
    case = own_case(world, *({"gpus": 4, "labels": {"owner": owner}} for owner in owners))
    (own,) = set(owners) - {"m"}
    join_team(world, case.a, minimum=[{"resources": {GPU: 4}, "nodeSelector": {"owner": own}}])
    if is_gang:
        submit(case, case.b, "train", 2, gpus=4)
    else:
        case.deploy(case.b, 2, gpus=4)
    case.expect(0, 2)
    assert world.running_by("owner", case.b) == {"m": 2}
