"""When a job is said to start, and when it does."""

import json
import time
from functools import partial

from fairshare.cli.main import main
from fairshare.cluster.objects.times import seconds_of
from tests.e2e.side_by_side import own_case
from tests.e2e.test_visibility import login
from tests.e2e.workloads import HOSTNAME, join_team, seconds, submit
from tests.localcluster import objects
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for


def answer_of(capsys, kubeconfig, namespace, *arguments):
    assert main([*arguments, "-n", namespace, "-o", "json", f"--kubeconfig={kubeconfig}"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_gang_starts_when_explain_and_queue_said_that_it_would(world, cluster, capsys):
    case = own_case(world, {"cpu": 16, "gpus": 8}, {"cpu": 16, "gpus": 8})
    join_team(world, case.b, minimum=[{"resources": {GPU: 16}, "nodeSelector": case.select}])
    limit = {"activeDeadlineSeconds": seconds(15, 480), "terminationGracePeriodSeconds": 1}
    for node in case.nodes:
        world.pods(case.a, 1, gpus=1, select={HOSTNAME: node}, **limit)
    case.expect(2, 0)

    def started():
        times = [seconds_of(pod["status"].get("startTime")) for pod in world.running_pods(case.a)]
        return all(times) and max(times)

    end = wait_for(started, "A's pods to have start times") + sum(limit.values())
    submit(case, case.b, "train", 2, gpus=8)

    printed = partial(answer_of, capsys, cluster.kubeconfig, case.b)

    (row,) = wait_for(
        lambda: [row for row in printed("queue")["entries"] if row["start"]["latest"]], "the gang's latest start", 10
    )
    assert (row["name"], row["pods"], seconds_of(row["start"]["expected"])) == ("Job/train", 2, end)
    assert printed("explain", "job/train")["start"] == row["start"]

    world.expect_running({case.b: 2}, timeout=end + 10 - time.time(), hold=0)
    assert time.time() < seconds_of(row["start"]["latest"])


def test_a_tenant_with_the_view_role_gets_its_place_and_start(world, cluster, capsys, tmp_path):
    case = own_case(world, {"cpu": 16, "gpus": 1})
    join_team(world, case.b, maximum=[{"resources": {GPU: 1}}])
    tenant = login(cluster, tmp_path, case.b, "viewer")
    cluster.kubectl(
        "create", "rolebinding", "view", "--clusterrole=view", f"--serviceaccount={case.b}:viewer", "-n", case.b
    )
    limit = {"activeDeadlineSeconds": 3600}
    details = {"gpus": 1, "select": case.select, "terminationGracePeriodSeconds": 1}
    (running,) = world.pods(case.a, 1, **details)
    case.expect(1, 0)
    started = wait_for(lambda: seconds_of(world.running_pods(case.a)[0]["status"].get("startTime")), "A's start time")
    wait_for(
        lambda: "schedulingGates" in world.api.create("pods", objects.pod(**details), case.b, dryRun="All")["spec"],
        "B's pods to be gated, as they are under a maximum",
    )
    for number in range(6):  # pods of the same second are ordered by name, and the first may lose its gate
        world.api.create("pods", objects.pod(**details, **limit) | {"metadata": {"name": f"pod-{number}"}}, case.b)
    printed = partial(answer_of, capsys, tenant, case.b)
    (row,) = printed("queue")["entries"]
    assert row["start"]["expected"] is None and "start unknown" in row["message"]

    world.api.patch("pods", running, {"spec": limit}, case.a)
    # The operator may be resting after a forecast for an earlier test.
    event = wait_for(
        lambda: next((e for e in world.events(case.b, "ExpectedStart") if "number 6 of 6" in e["message"]), None),
        "an Event on the last pod",
        60,
    )
    last = event["involvedObject"]["name"]
    wait_for(lambda: printed("explain", last)["start"]["expected"], "the start in the FairShare")
    explained, (row,) = printed("explain", last), printed("queue")["entries"]
    assert (explained["line"]["position"], explained["line"]["length"]) == (6, 6)
    assert seconds_of(explained["start"]["expected"]) == started + 6 * 3601
    assert explained["start"]["expected"] in event["message"]
    assert (row["position"], row["pods"], seconds_of(row["start"]["expected"])) == (1, 6, started + 3601)
    assert case.a not in json.dumps([explained["sentences"], row, event["message"]])
