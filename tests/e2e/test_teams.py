"""Teams, minimums and maximums. Cases that run side by side each have nodes of their own."""

import csv
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairshare.cli.main import main
from tests.e2e.gates import gated
from tests.localcluster import objects
from tests.localcluster.api import Api, ApiError
from tests.localcluster.gangs import marked
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import RECLAIM
from tests.localcluster.world import expect

MODEL = "nvidia.com/gpu.product"
A100, H100 = {MODEL: "A100"}, {MODEL: "H100"}


@pytest.fixture
def fairshare(cluster, capsys):
    def run(*arguments):
        assert main([*arguments, f"--kubeconfig={cluster.kubeconfig}"]) == 0
        return capsys.readouterr().out

    return run


def gpu_nodes(world):
    return world.node("a100", gpus=4, labels=A100), world.node("h100", gpus=4, labels=H100)


def warnings_about(world, kind, name):
    about = f"type=Warning,involvedObject.kind={kind},involvedObject.name={name}"
    return {event["reason"]: event["message"] for event in world.api.list("events", fieldSelector=about)}


def test_a_team_has_one_share_and_keeps_what_its_namespace_leaves(world):
    xs = [world.namespace(f"x{index}", None, team="x") for index in range(3)]
    y = world.namespace("y", team="y")
    for namespace in (*xs, y):
        world.backlog(namespace, 16, cpu=0.5)
    world.add_nodes(world.node("only", cpu=12))
    world.expect_running(dict.fromkeys(xs, 4) | {y: 12})
    world.api.patch("deployments", "work", {"spec": {"replicas": 2}}, xs[0])
    world.expect_running({xs[0]: 2, xs[1]: 5, xs[2]: 5, y: 12})
    assert world.cluster.metric("fairshare_team_share", team="x", resource="cpu") == pytest.approx(6)


def test_a_members_minimum_comes_out_of_its_teams_share(world):
    a, b = world.namespace("a", team="x", minimum="cpu=5"), world.namespace("b", team="x")
    y = world.namespace("y", team="y")
    for namespace in (a, b, y):
        world.backlog(namespace, 8)
    world.add_nodes(world.node("only", cpu=12))
    world.expect_running({a: 5, b: 1, y: 6})


def test_teams_follow_placement_and_kubectl_shows_them(world, fairshare):
    x = world.team("x", namespaceSelector={"matchLabels": {"tenant": "x"}})
    picky, either = (world.namespace(name, None, labels={"tenant": "x"}) for name in ("picky", "either"))
    y = world.namespace("y", team="y")
    for namespace, select in ((picky, A100), (either, None), (y, H100)):
        world.backlog(namespace, 6, cpu=0, gpus=1, select=select)
    world.add_nodes(*gpu_nodes(world))
    world.expect_running({picky: 2, either: 2, y: 4})
    assert world.running_by(MODEL, either) == {"A100": 2}

    def row():
        return world.cluster.kubectl("get", "teams", "--no-headers").split()

    expect(row, [x, "1", "2", GPU, "4", "4", "8", "True"], hold=0)
    assert world.api.get("fairshares", "fairshare", picky)["status"]["team"] == x
    assert f"team/{x}" in fairshare("status")
    assert f'id="team-{x}"' in world.cluster.http_get(world.cluster.leader_name(), "/")

    def hours():
        rows = csv.DictReader(fairshare("usage", "--by", "team", "-n", either, "-o", "csv").splitlines())
        return {row["model"]: row for row in rows if row["resource"] == GPU}

    used = wait_for(lambda: (rows := hours()) and float(rows["A100"]["borrowed"]) and rows, "use to be recorded")
    assert float(used["A100"]["used"]) > 0 == float(used["H100"]["used"])
    assert float(used["H100"]["lent"]) > 0


def test_a_minimum_comes_before_weights_is_lent_out_and_shrinks(world):
    a, b = world.namespace("a", minimum=f"{GPU}=6"), world.namespace("b", weight=3)
    for namespace in (a, b):
        world.backlog(namespace, 8, cpu=0, gpus=1)
    world.add_nodes(world.node("only", gpus=8))
    world.expect_running({a: 6, b: 2})
    status = lambda: world.api.get("fairshares", "fairshare", a)["status"]["summary"].get("limit")  # noqa: E731
    expect(status, f"namespace {a}'s minimum of 6 {GPU}", hold=0)
    assert not warnings_about(world, "Namespace", a).keys() & {"MinimumShrunk"}

    world.cluster.kubectl("annotate", "namespace", b, f"fairshare.sched/minimum={GPU}=6")
    world.expect_metric("fairshare_share", {a: 4, b: 4}, GPU)
    for pod in world.running_pods(a)[:2]:
        world.api.delete("pods", pod["metadata"]["name"], a, gracePeriodSeconds=0)
    world.expect_running({a: 4, b: 4})
    for namespace in (a, b):
        wait_for(lambda ns=namespace: "MinimumShrunk" in warnings_about(world, "Namespace", ns), "a Warning")

    world.api.delete("deployments", "work", a)
    world.expect_running({a: 0, b: 8}, hold=0)


def test_a_maximum_holds_on_an_idle_cluster_and_pods_beyond_it_stay_gated(world, fairshare):
    team = world.team("capped", maximum=[{"resources": {GPU: 1}, "nodeSelector": H100}])
    _, h100 = world.add_nodes(*gpu_nodes(world))
    a, mate = (world.namespace(name, team=team) for name in ("a", "mate"))
    world.backlog(a, 8, cpu=0, gpus=1)
    expect(lambda: world.running_by(MODEL, a), {"A100": 4, "H100": 1})

    world.backlog(mate, 5, cpu=0, gpus=1, select=H100)
    expect(lambda: (len(gated(world, mate)), world.running(a, mate)), (5, (5, 0)), timeout=0, hold=1.5)
    explanation = json.loads(fairshare("explain", gated(world, mate)[0], "-n", mate, "-o", "json"))
    assert explanation["reason"] == "AtMaximum"
    assert f"team {team} is at its maximum of 1 {GPU} on nodes with {MODEL}=H100" in explanation["sentences"][0]
    for around in ({"nodeName": h100}, {"schedulerName": "another"}):
        with pytest.raises(ApiError, match=f"would exceed team {team}'s maximum"):
            world.api.create("pods", objects.pod(cpu=0, gpus=1, **around), mate)

    world.api.patch("teams", team, {"spec": {"maximum": [{"resources": {GPU: "3"}, "nodeSelector": H100}]}})
    expect(lambda: (len(gated(world, mate)), world.running(a, mate)), (3, (5, 2)))


def test_neither_a_burst_nor_a_daemonset_gets_around_a_maximum(world):
    team = world.team("capped", maximum=[{"resources": {"cpu": 3}, "nodeSelector": H100}])
    a100, h100 = world.add_nodes(*gpu_nodes(world))
    a, mate = (world.namespace(name, team=team) for name in ("a", "mate"))

    def refusal(namespace, pod, **query):
        try:
            Api(world.cluster.kubeconfig).create("pods", pod, namespace, **query)
        except ApiError as error:
            return f"would exceed team {team}'s maximum" in str(error) or error.status
        return None

    for namespace in (a, mate):
        wait_for(lambda ns=namespace: refusal(ns, objects.pod(cpu=4, nodeName=h100), dryRun="All") is True, "the limit")
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(refusal, [a, mate] * 6, [objects.pod(nodeName=h100)] * 12))
    assert 1 <= len(world.api.list("pods", a) + world.api.list("pods", mate)) <= 3
    expect(lambda: refusal(a, objects.pod(nodeName=h100)), True, hold=0)
    expect(lambda: sum(world.running(a, mate)), 3, hold=0)

    world.api.create("daemonsets", objects.controller("agent", objects.pod(cpu=0.5, select={"case": "none"})), mate)
    for node in (a100, h100):  # one at a time, since the controller gives up at its first failure
        world.api.patch("nodes", node, {"metadata": {"labels": {"case": "none"}}})
        wait_for(lambda: world.running_by(MODEL, mate).get("A100"), "the daemon where no maximum counts")
    wait_for(lambda: any("would exceed" in e["message"] for e in world.events(mate, "FailedCreate")), "the refusal")
    owner = {"apiVersion": "v1", "kind": "Node", "name": h100, "uid": "any", "controller": True}
    assert refusal(a, marked(objects.pod(select=H100), ownerReferences=[owner])) is True
    assert sum(world.running(a, mate)) == 4


def test_faults_in_teams_are_named_and_the_others_shares_stand(world):
    hen = world.team("hen", parent=f"egg{world.suffix}")
    egg = world.team("egg", parent=hen)
    orphan = world.team("orphan", parent="nobody", minimum=[{"resources": {"cpu": "lots"}}])
    first, second = (world.team(name, namespaceSelector={"matchLabels": {"both": "yes"}}) for name in ("one", "two"))
    torn = world.namespace("torn", labels={"both": "yes"})
    intruder = world.namespace("intruder", team=first, minimum="cpu=2", maximum="cpu=1")
    others = {
        world.namespace(name, team=team): pods for name, team, pods in (("h", hen, 1), ("e", egg, 1), ("o", orphan, 2))
    }
    others |= {world.namespace("plain", weight=2): 4, torn: 2}
    for namespace in others:
        world.backlog(namespace, 5)
    world.add_nodes(world.node("only", cpu=10))
    world.expect_running(others)

    assert all("circle" in warnings_about(world, "Team", name)["InvalidParent"] for name in (hen, egg))
    assert "nobody is missing" in warnings_about(world, "Team", orphan)["InvalidParent"]
    assert "'lots' is not a quantity" in warnings_about(world, "Team", orphan)["InvalidLimit"]
    assert f"{first} and {second}" in warnings_about(world, "Namespace", torn)["AmbiguousTeam"]
    assert warnings_about(world, "Namespace", intruder).keys() == {"InvalidTeam", "InvalidLimit"}
    assert world.api.get("teams", orphan)["status"]["conditions"][0]["status"] == "False"


def test_past_use_counts_and_outlives_an_upgrade_and_the_leader(world, local, reinstall, fairshare):
    a, b = world.namespace("a", minimum="cpu=3", reclaim="false"), world.namespace("b")
    world.add_nodes(world.node("only", cpu=8))
    world.backlog(a, 8)
    world.expect_running({a: 8}, hold=0)
    since = time.monotonic()
    reinstall("--set=history.halfLife=3s", "--set=replicas=2", *RECLAIM)
    wait_for(lambda: len(local.replicas()) == 2 and time.monotonic() > since + 4, "A to have had the cluster alone")

    def shares():
        return [each["share"].get("cpu", 0) for each in json.loads(fairshare("plan", "-o", "json"))["namespaces"]]

    leader = local.leader()
    (standby,) = (replica for replica in local.replicas() if replica.name != leader.name)
    world.backlog(b, 8)
    world.expect_metric("fairshare_share", {a: 3, b: 5})  # past use alone would leave A less
    leader.kill()
    assert shares() == pytest.approx([3, 5], abs=1e-3)
    wait_for(lambda: standby.metric("fairshare_leader"), "the standby to lead", 20)
    alone = time.monotonic() - since
    assert standby.metric("fairshare_effective_weight", owner=f"namespace/{a}") < 0.4
    world.cluster.kubectl("annotate", "namespace", a, "fairshare.sched/reclaim-")
    world.expect_running({a: 3, b: 5}, hold=0)

    (cpu,) = (row for row in json.loads(fairshare("usage", "-n", a, "-o", "json"))["usage"] if row["resource"] == "cpu")
    assert 8 * (alone - 1) < 3600 * cpu["used"] < 8 * (time.monotonic() - since + 2)
    world.expect_running({a: 4, b: 4}, timeout=30, hold=0)
    wait_for(lambda: all(abs(share - 4) < 0.3 for share in shares()), "both to tend to half", interval=0.5)
