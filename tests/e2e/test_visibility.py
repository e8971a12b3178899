"""What administrators and tenants can see of a live cluster."""

import json
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from fairshare.cli.main import main
from tests.localcluster.cluster import RELEASE, ROOT
from tests.localcluster.credentials import write_kubeconfig
from tests.localcluster.processes import clean_environment, wait_for
from tests.localcluster.world import World, expect


@pytest.fixture(scope="module")
def teams(cluster):
    """8 CPUs. `early` runs 8 pods on a share of 2, and `late` waits with a share of 6."""
    world = World(cluster)
    early, late = world.namespace("early", weight=1), world.namespace("late", weight=3)
    world.add_nodes(world.node("only", cpu=8, labels={"pool": "general"}))
    world.backlog(early, 10)
    world.expect_running({early: 8})
    world.backlog(late, 10)
    yield world, early, late
    world.clear()


@pytest.fixture
def fairshare(cluster, capsys):
    def run(*arguments, kubeconfig=cluster.kubeconfig, status=0):
        code = main([*arguments, f"--kubeconfig={kubeconfig}"])
        output = capsys.readouterr()
        assert code == status, output
        return output

    return run


def login(cluster, folder, namespace, name):
    """The kubeconfig of a new service account."""
    cluster.kubectl("create", "serviceaccount", name, "-n", namespace)
    token = cluster.kubectl("create", "token", name, "-n", namespace).strip()
    return write_kubeconfig(folder / name, cluster.api.server, Path(cluster.api.session.verify).read_bytes(), token)


def fair_share(cluster, namespace):
    found = cluster.kubectl("get", "fairshare", "fairshare", "-n", namespace, "--ignore-not-found", "-o", "json")
    return json.loads(found) if found else None


def test_a_tenant_with_the_view_role(teams, cluster, fairshare, tmp_path):
    world, early, late = teams
    tenant = login(cluster, tmp_path, late, "viewer")
    cluster.kubectl(
        "create", "rolebinding", "view", "--clusterrole=view", f"--serviceaccount={late}:viewer", "-n", late
    )

    def columns():
        return cluster.kubectl("get", "fairshares", "-n", late, "--no-headers", f"--kubeconfig={tenant}").split()

    expect(columns, ["fairshare", "3", "BelowShare", "cpu", "6", "6", "0", "10", "general"], timeout=40, hold=0)
    cluster.kubectl("wait", "fairshare/fairshare", "-n", late, "--for=condition=ShareMet=false", "--timeout=5s")
    with pytest.raises(RuntimeError, match="Forbidden"):
        cluster.kubectl("delete", "fairshare", "fairshare", "-n", late, f"--kubeconfig={tenant}")

    assert fairshare("status", "-n", late, kubeconfig=tenant).out == fairshare("status", "-n", late).out
    assert "view role" in fairshare("status", "-n", early, kubeconfig=tenant, status=1).err
    assert "nodes is not allowed" in fairshare("plan", kubeconfig=tenant, status=1).err
    pod = world.waiting_pods(late)[0]["metadata"]["name"]
    answer = fairshare("explain", pod, "-n", late, kubeconfig=tenant).out
    assert "below its share" in answer
    assert "has a share of 6" in answer
    assert early not in answer
    answer = fairshare("explain", "deploy/work", "-n", late, kubeconfig=tenant).out
    assert f"Deployment/work in namespace {late} has 10 waiting pods, and none placed." in answer
    assert "below its share" in answer
    assert early not in answer
    assert "has no Job work" in fairshare("explain", "job/work", "-n", late, kubeconfig=tenant, status=2).err
    assert "not allowed" in fairshare("explain", "deploy/work", "-n", early, kubeconfig=tenant, status=1).err


def test_a_tenant_is_shown_its_own_pods_in_the_way(teams, cluster, fairshare, tmp_path):
    world, early, _ = teams
    tenant = login(cluster, tmp_path, early, "viewer")
    cluster.kubectl(
        "create", "rolebinding", "view", "--clusterrole=view", f"--serviceaccount={early}:viewer", "-n", early
    )
    pod = world.waiting_pods(early)[0]["metadata"]["name"]

    def answer(kubeconfig):
        found = json.loads(fairshare("explain", pod, "-n", early, "-o", "json", kubeconfig=kubeconfig).out)
        return found["reason"], {each["name"] for each in found["inTheWay"]}

    wanted = "BeyondShare", {each["metadata"]["name"] for each in world.running_pods(early)}
    expect(lambda: answer(tenant), wanted, timeout=40, hold=0)
    assert answer(cluster.kubeconfig) == wanted


def test_three_list_permissions_are_enough_for_every_command(teams, cluster, fairshare, tmp_path):
    world, early, late = teams
    reader = login(cluster, tmp_path, early, "reader")
    cluster.kubectl("create", "clusterrole", early, "--verb=list", "--resource=nodes,namespaces,pods")
    cluster.kubectl("create", "clusterrolebinding", early, f"--clusterrole={early}", f"--serviceaccount={early}:reader")
    pod = world.waiting_pods(late)[0]["metadata"]["name"]
    answer = fairshare("explain", pod, "-n", late, kubeconfig=reader).out
    assert f"{early} holds 8 (share 2)" in answer
    assert "reclaim is off" in answer  # so it has found the operator
    plan = fairshare("plan", f"--weight={early}=3", "-n", early, kubeconfig=reader).out
    assert plan.splitlines()[1].split()[:6] == [early, "1->3", "cpu", "2", "4", "+2"]


def test_the_object_follows_the_weight_and_is_otherwise_left_alone(teams, cluster):
    world, *_ = teams
    name = world.namespace("idle", weight=2, routed=False)
    first = wait_for(lambda: fair_share(cluster, name), "a FairShare")
    assert first["metadata"]["labels"] == {"app.kubernetes.io/managed-by": "fairshare"}
    world.set_weight(name, "many")

    def valid():
        return {each["type"]: each["status"] for each in fair_share(cluster, name)["status"]["conditions"]}

    expect(valid, {"ShareMet": "True", "PodsPlaceable": "True", "WeightValid": "False"}, hold=0)
    version = fair_share(cluster, name)["metadata"]["resourceVersion"]
    world.namespace("newcomer", routed=False)  # causes a new plan
    time.sleep(4)
    assert fair_share(cluster, name)["metadata"]["resourceVersion"] == version
    world.set_weight(name, None)
    expect(lambda: fair_share(cluster, name), None, hold=0)


def test_watch_shows_a_change(teams, cluster):
    world, *_ = teams
    name = world.namespace("watched", routed=False)
    command = [sys.executable, "-m", "fairshare", "status", "-w", "-n", name, f"--kubeconfig={cluster.kubeconfig}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=clean_environment()) as watch:
        watchdog = threading.Timer(60, watch.kill)
        watchdog.start()
        weights = (line.split()[1] for line in watch.stdout if line.startswith(name))
        try:
            assert next(weights) == "1"
            world.set_weight(name, 5)
            assert next(weights) == "5"
        finally:
            watch.kill()
            watchdog.cancel()


def test_the_operator_serves_the_page(teams, cluster):
    _, _, late = teams
    (pod,) = cluster.chart_pods("operator")
    assert wait_for(lambda: f'title="{late}: 6"' in cluster.http_get(pod["metadata"]["name"], "/"), "the share's bar")


def test_the_reference_lists_the_real_metrics(teams, cluster):
    world, early, late = teams
    world.expect_metric("fairshare_share", {early: 2, late: 6})
    assert [cluster.metric("fairshare_deviation", namespace=name) for name in (early, late)] == [3, -1]
    (pod,) = cluster.chart_pods("operator")
    text = cluster.http_get(pod["metadata"]["name"], "/metrics")
    served = set(re.findall(r"^# TYPE (fairshare_\w+)", text, re.MULTILINE))
    assert set(re.findall(r"`(fairshare_\w+)`", (ROOT / "docs" / "reference.md").read_text())) == served


def test_helm_test_passes_and_check_notices_a_missing_operator(teams, cluster, fairshare):
    assert "Succeeded" in cluster.helm("test", RELEASE, "--timeout=90s")
    assert "FAILED" in fairshare("check", "-n", "default", status=1).out


def test_check_notices_an_operator_that_does_not_write(teams, local, fairshare):
    world, *_ = teams
    (replica,) = local.replicas()
    replica.pause()
    name = world.namespace("unseen", routed=False)
    assert f"as in {name}" in fairshare("check", status=1).out
    replica.resume()
    assert "FAILED" not in fairshare("check", "--wait").out
