"""Run-time limits, and limits with dates."""

import time
from datetime import UTC, datetime

from fairshare import names
from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import join_team, seconds, stream
from tests.localcluster import objects
from tests.localcluster.cluster import RELEASE
from tests.localcluster.gangs import marked
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect


def stamp(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


def invalid_times(world, name):
    about = f"type=Warning,reason=InvalidTime,involvedObject.name={name}"
    return [event["message"] for event in world.api.list("events", fieldSelector=about)]


@side_by_side
def test_the_local_cluster_ends_a_pod_at_its_limit_unless_it_finishes_first(world):
    case = own_case(world, {})
    pods = [
        *world.pods(case.a, 1, select=case.select, activeDeadlineSeconds=3),
        *world.pods(case.a, 1, select=case.select, activeDeadlineSeconds=3, run_for=60),
        *world.pods(case.a, 1, select=case.select, activeDeadlineSeconds=60, run_for=1),
    ]

    def outcomes():
        statuses = (world.api.get("pods", name, case.a)["status"] for name in pods)
        return [(status["phase"], status.get("reason")) for status in statuses]

    expect(outcomes, [("Failed", "DeadlineExceeded")] * 2 + [("Succeeded", None)], hold=0)
    status = world.api.get("pods", pods[0], case.a)["status"]
    finished = status["containerStatuses"][0]["state"]["terminated"]["finishedAt"]
    assert (datetime.fromisoformat(finished) - datetime.fromisoformat(status["startTime"])).total_seconds() >= 3


@side_by_side
def test_a_namespace_limits_its_jobs_and_bare_pods_and_no_service(world):
    namespace = world.namespace("limited", **{"max-run-time": "1h"})
    owner = {"apiVersion": "example.com/v1", "kind": "Runner", "name": "owner", "uid": "owner", "controller": True}

    def admitted(*owners, **spec):
        pod = marked(objects.pod(cpu=0, **spec), ownerReferences=list(owners))
        return world.api.create("pods", pod, namespace, dryRun="All")

    def limit(*owners, **spec):
        return admitted(*owners, **spec)["spec"].get("activeDeadlineSeconds")

    expect(limit, 3600, hold=0)
    assert [limit(activeDeadlineSeconds=own) for own in (60, 7200)] == [60, 3600]
    assert [limit(owner, restartPolicy=policy) for policy in ("Never", "OnFailure", "Always")] == [3600, 3600, None]
    pod = admitted()
    assert (pod["spec"]["schedulerName"], pod["metadata"].get("annotations", {})) == (RELEASE, {})

    world.api.patch("namespaces", namespace, {"metadata": {"annotations": {names.MAX_RUN_TIME_ANNOTATION: "a day"}}})
    assert "'a day'" in wait_for(lambda: invalid_times(world, namespace), "the warning")[0]
    expect(limit, None, hold=0)


@side_by_side
def test_a_bad_time_is_named_and_the_rest_of_the_object_counts(world):
    case = own_case(world, {"gpus": 4})
    world.api.patch("nodes", case.nodes[0], {"metadata": {"annotations": {names.MAINTENANCE_ANNOTATION: "friday"}}})
    team = join_team(world, case.a, maximum=[{"resources": {GPU: 2}}, {"resources": {GPU: 1}, "from": "monday"}])
    world.pods(case.a, 4, gpus=1, select=case.select)
    assert "'friday'" in wait_for(lambda: invalid_times(world, case.nodes[0]), "the node's warning")[0]
    assert "'monday'" in wait_for(lambda: invalid_times(world, team), "the team's warning")[0]
    world.expect_running({case.a: 2})


@side_by_side
def test_a_team_has_its_minimum_between_two_times_and_its_weight_after(world):
    case = own_case(world, {"gpus": 8})
    team = join_team(world, case.a)
    for namespace in (case.a, case.b):
        stream(case, namespace, 24, cpu=0)
    world.expect_metric("fairshare_share", {case.a: 4, case.b: 4}, GPU)
    start = time.time() + seconds(2, 60)
    until = start + seconds(8, 120)
    booked = {"resources": {GPU: 8}, "nodeSelector": case.select, "from": stamp(start), "until": stamp(until)}
    world.api.patch("teams", team, {"spec": {"minimum": [booked]}})

    world.expect_metric("fairshare_share", {case.a: 8, case.b: 0}, GPU, timeout=until - time.time())
    assert time.time() >= start
    world.expect_running({case.b: 0}, timeout=until - time.time(), hold=0)
    world.expect_metric("fairshare_share", {case.a: 4, case.b: 4}, GPU, timeout=until - time.time() + 10)
    assert time.time() >= until
    wait_for(lambda: world.running_pods(case.b), "the other namespace to run again")
    assert not case.evictions()
