"""Pods that must end in time use reserved room, and nodes with planned maintenance.

Without limits the room stays idle, which `test_reserved_room.py` shows.
"""

import time
from datetime import UTC, datetime, timedelta

from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import HOSTNAME, join_team, seconds, submit
from tests.localcluster import objects
from tests.localcluster.gangs import bound_by_job
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

MAINTENANCE = "fairshare.sched/maintenance"


def limit(run_time):
    return {"activeDeadlineSeconds": run_time, "terminationGracePeriodSeconds": 0}


def start_time(pod):
    return datetime.fromisoformat(pod["status"]["startTime"]).timestamp()


@side_by_side
def test_short_pods_use_a_gangs_room_and_it_starts_on_time(world):
    case = own_case(world, {"cpu": 16, "gpus": 8}, {"cpu": 16, "gpus": 8})
    join_team(world, case.b, minimum=[{"resources": {GPU: 16}, "nodeSelector": case.select}])
    for node in case.nodes:
        world.pods(case.a, 1, gpus=1, select={HOSTNAME: node}, labels={"app": "long"}, **limit(480))
    case.expect(2, 0)
    long_pods = world.running_pods(case.a)
    submit(case, case.b, "train", 2, gpus=8)
    world.expect_metric("fairshare_share", {case.b: 16}, GPU)

    world.pods(case.a, 1, gpus=1, select=case.select, labels={"app": "no-limit"})
    world.pods(case.a, 1, gpus=1, select=case.select, labels={"app": "too-long"}, **limit(480))
    world.pods(case.a, 18, gpus=1, select=case.select, labels={"app": "short"}, **limit(60))
    expect(lambda: bound_by_job(world.api, case.a), {"long": 2, "short": 14})

    # A limit may be lowered. That brings on the last minute, in which no more short pods may start.
    end = time.time() + seconds(6, 55)
    for pod in long_pods:
        lowered = {"spec": {"activeDeadlineSeconds": round(end - start_time(pod))}}
        world.api.patch("pods", pod["metadata"]["name"], lowered, case.a)
    bound = {"labelSelector": "app=short", "fieldSelector": "spec.nodeName!="}
    world.api.delete("pods", namespace=case.a, gracePeriodSeconds=0, **bound)

    world.expect_running({case.a: 0, case.b: 2}, timeout=seconds(20, 70), hold=0)
    assert max(map(start_time, world.running_pods(case.b))) <= end + 10
    assert len(world.waiting_pods(case.a)) == 6


@side_by_side
def test_a_node_with_maintenance_takes_only_a_short_job_and_a_deployment(world):
    case = own_case(world, {"cpu": 8})
    (node,), in_an_hour = case.nodes, (datetime.now(UTC) + timedelta(hours=1)).strftime("%Y-%m-%dT%H:%M:%SZ")
    world.api.patch("nodes", node, {"metadata": {"annotations": {MAINTENANCE: in_an_hour}}})
    case.deploy(case.a, 1, "service")
    case.expect(1, 0)
    for name, details in {"endless": {}, "long": limit(7200), "short": limit(1800)}.items():
        pod = objects.pod(select=case.select, labels={"app": name}, **details)
        world.api.create("jobs", objects.job(name, pod, 1, 1), case.a)

    def told_why():
        return [pod for pod in world.waiting_pods(case.a) if "planned maintenance" in str(pod["status"])]

    wait_for(lambda: len(told_why()) == 2, "two pods to be refused for the maintenance")
    expect(lambda: bound_by_job(world.api, case.a), {"service": 1, "short": 1})

    world.api.patch("nodes", node, {"metadata": {"annotations": {MAINTENANCE: None}}})
    case.expect(4, 0)
