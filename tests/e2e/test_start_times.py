"""When a job is said to start, and when it does."""

import json
import time

from fairshare.cli.main import main
from fairshare.cluster.objects.times import seconds_of
from tests.e2e.side_by_side import own_case
from tests.e2e.test_visibility import login
from tests.e2e.workloads import HOSTNAME, join_team, seconds, submit
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for


def test_a_gang_starts_when_explain_and_queue_said_that_it_would(world, cluster, capsys, tmp_path):
    case = own_case(world, {"cpu": 16, "gpus": 8}, {"cpu": 16, "gpus": 8})
    join_team(world, case.b, minimum=[{"resources": {GPU: 16}, "nodeSelector": case.select}])
    tenant = login(cluster, tmp_path, case.b, "viewer")
    cluster.kubectl(
        "create", "rolebinding", "view", "--clusterrole=view", f"--serviceaccount={case.b}:viewer", "-n", case.b
    )
    limit = {"activeDeadlineSeconds": seconds(15, 480), "terminationGracePeriodSeconds": 1}
    for node in case.nodes:
        world.pods(case.a, 1, gpus=1, select={HOSTNAME: node}, **limit)
    case.expect(2, 0)

    def started():
        times = [seconds_of(pod["status"].get("startTime")) for pod in world.running_pods(case.a)]
        return all(times) and max(times)

    end = wait_for(started, "A's pods to have start times") + sum(limit.values())
    submit(case, case.b, "train", 2, gpus=8)

    def printed(*arguments, kubeconfig=cluster.kubeconfig):
        assert main([*arguments, "-n", case.b, "-o", "json", f"--kubeconfig={kubeconfig}"]) == 0
        return json.loads(capsys.readouterr().out)

    (row,) = wait_for(
        lambda: [row for row in printed("queue")["entries"] if row["start"]["latest"]], "the gang's latest start", 10
    )
    assert (row["name"], row["pods"], seconds_of(row["start"]["expected"])) == ("Job/train", 2, end)
    assert printed("explain", "job/train")["start"] == row["start"]

    own = printed("queue", kubeconfig=tenant)
    assert [(each["name"], each["pods"]) for each in own["entries"]] == [("Job/train", 2)]
    assert case.a not in json.dumps(own)

    world.expect_running({case.b: 2}, timeout=end + 10 - time.time(), hold=0)
    assert time.time() < seconds_of(row["start"]["latest"])
