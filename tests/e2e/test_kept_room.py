"""Room that a team has booked, owns or does not lend."""

import time

from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.test_deadlines import stamp
from tests.e2e.workloads import Running, join_team, seconds, stream
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for


def told(world, namespace, words):
    """Whether the scheduler has written this on a waiting pod, as the reason why it waits."""
    conditions = (each for pod in world.waiting_pods(namespace) for each in pod["status"].get("conditions", ()))
    return any(words in each.get("message", "") for each in conditions)


@side_by_side
def test_a_team_has_all_it_booked_on_the_hour_with_no_eviction(world):
    """Scenario 107. fairshare allows a pod 10 s to start, so the booking must be further off than that."""
    case = own_case(world, {"gpus": 8})
    start = time.time() + seconds(22, 120)
    until = start + seconds(4, 60)
    booked = {"resources": {GPU: 8}, "nodeSelector": case.select, "from": stamp(start), "until": stamp(until)}
    join_team(world, case.a, minimum=[booked])
    stream(case, case.b, 8, run_for=2, cpu=0, activeDeadlineSeconds=3, terminationGracePeriodSeconds=0)
    world.expect_running({case.b: 8}, timeout=start - time.time(), hold=0)
    case.deploy(case.b, 8, gpus=1, cpu=0)
    wait_for(lambda: told(world, case.b, "room is kept for team"), "the reason")

    time.sleep(max(start - time.time(), 0))
    assert world.running(case.b) == (0,)
    case.deploy(case.a, 8, gpus=1, cpu=0)
    case.expect(8, 0)
    world.expect_metric("fairshare_share", {case.a: 4, case.b: 4}, GPU, timeout=until - time.time() + 10)
    world.api.patch("deployments", "work", {"spec": {"replicas": 4}}, case.a)
    wait_for(lambda: world.running_pods(case.b), "the other namespace to run again")
    assert not case.evictions()


@side_by_side
def test_owned_gpus_come_on_top_and_are_lent_while_idle(world):
    """Scenario 109, at a quarter of its size."""
    case = own_case(world, {"gpus": 6}, {"gpus": 2, "labels": {"bought": "yes"}})
    owner = world.namespace("owner", 1)
    team = join_team(world, owner, owns=[{"nodeSelector": case.select | {"bought": "yes"}}])
    for namespace in (case.a, case.b):
        stream(case, namespace, 8, cpu=0)
    world.expect_metric("fairshare_share", {case.a: 4, case.b: 4}, GPU)
    wait_for(lambda: any("yes" in world.running_by("bought", each) for each in (case.a, case.b)), "a borrower")

    case.deploy(owner, 8, gpus=1, cpu=0)
    world.expect_metric("fairshare_share", {owner: 4, case.a: 2, case.b: 2}, GPU)
    wait_for(lambda: world.running_by("bought", owner).get("yes") == 2, "the owner to have its node back")
    (limit,) = wait_for(lambda: world.api.get("teams", team)["status"].get("limits"), "the team's status")
    assert (limit["type"], limit["resource"], limit["amount"]) == ("owns", GPU, 2)
    assert not case.evictions()


@side_by_side
def test_gpus_that_are_not_lent_stay_free_and_start_the_teams_pods_at_once(world):
    """Scenario 110. The other namespace also wants every CPU."""
    case = own_case(world, {"gpus": 8}, {"gpus": 8})
    whole, unlent = ({"resources": {GPU: amount}, "nodeSelector": case.select} for amount in (8, 4))
    team = join_team(world, case.a, minimum=[whole, unlent | {"lend": False}])
    wait_for(lambda: world.api.get("teams", team)["status"]["limits"][0].get("unlent") == 4, "the team's status")
    case.deploy(case.b, 16, gpus=1, cpu=1)
    world.expect_metric("fairshare_share", {case.b: 12}, GPU)
    world.expect_running({case.b: 12})
    case.deploy(case.b, 4, "cpus", cpu=1)
    wait_for(lambda: told(world, case.b, "which is not lent"), "the reason")
    world.expect_running({case.b: 12})

    before = Running(world, case.b)
    case.deploy(case.a, 4, gpus=1, cpu=1)
    world.expect_running({case.a: 4, case.b: 12}, timeout=5)
    assert not before.gone()
