"""What must hold both when the scheduler enforces shares and when only quotas do."""

import time

import pytest

from tests.cluster.dra import objects as dra
from tests.e2e.devices import Devices
from tests.localcluster import objects
from tests.localcluster.api import ApiError
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect


@pytest.fixture(scope="module", params=["full", "quota"])
def mode(request, cluster):
    if request.param == "quota":
        cluster.install("--set=enforcement=quota")
    yield request.param
    if request.param == "quota":
        cluster.install()


@pytest.fixture
def teams(world, mode):
    """A and B on one 8-CPU node, with their quotas in force."""
    a, b = (world.namespace(name, routed=mode == "full") for name in "ab")
    world.add_nodes(world.node("n", cpu=8))
    for team in (a, b):
        (world.wait_for_limit if mode == "quota" else world.wait_for_quota)(team)
    return a, b


def test_a_long_refused_deployment_grows_soon_after_the_other_finishes(world, teams, mode):
    a, b = teams
    world.deployment(b, 4)
    world.expect_running({b: 4}, hold=0)
    world.deployment(a, 8)
    world.expect_running({a: 4, b: 4})
    if mode == "quota":
        wait_for(
            lambda: (
                len(world.api.list("pods", a)) == 4
                or world.api.delete("pods", world.waiting_pods(a)[0]["metadata"]["name"], a)
            ),
            "A to be held to its quota",
        )
        # Every failure doubles the controller's back-off, so these stand for hours of waiting.
        (replica_set,) = world.api.list("replicasets", a)
        for count in range(20):
            world.api.patch(
                "replicasets", replica_set["metadata"]["name"], {"metadata": {"labels": {"n": str(count)}}}, a
            )
            time.sleep(0.05)
        time.sleep(1)
    world.api.delete("deployments", "work", b)
    world.expect_running({a: 8, b: 0}, timeout=15)


def test_a_rollout_with_a_surge_completes_at_the_share(world, teams):
    a, b = teams
    strategy = {"rollingUpdate": {"maxSurge": 1, "maxUnavailable": 0}}
    world.api.create("deployments", objects.controller("web", objects.pod(), replicas=4, strategy=strategy), a)
    world.expect_running({a: 4}, hold=0)
    for index, seconds in enumerate((1.3, 2.1)):
        world.api.create("jobs", objects.job(f"w{index}", objects.pod(run_for=seconds), 6, 1000), b)
    wait_for(lambda: world.running(b) == (4,), "B to fill the node")
    world.cluster.kubectl("rollout", "restart", "deployment/web", f"--namespace={a}")
    assert "successfully" in world.cluster.kubectl("rollout", "status", "deployment/web", "-n", a, "--timeout=60s")


def test_an_admins_lower_quota_stands_and_the_rest_goes_to_others(world, teams):
    a, b = teams
    theirs = world.api.create("resourcequotas", {"metadata": {"name": "theirs"}, "spec": {"hard": {"cpu": "2"}}}, a)
    wait_for(lambda: world.api.get("resourcequotas", "theirs", a)["status"].get("used"), "the admin's quota")
    world.deployment(a, 8)
    world.expect_running({a: 2}, hold=0)
    world.deployment(b, 8)
    world.expect_running({a: 2, b: 6})
    world.expect_metric("fairshare_share", {a: 2, b: 6})
    after = world.api.get("resourcequotas", "theirs", a)
    assert (after["spec"], after["metadata"].get("labels")) == (theirs["spec"], None)


def test_quotas_alone_share_among_controllers_and_offer_bare_pods_more(world, mode):
    if mode != "quota":
        pytest.skip("the scheduler's part is in test_shares.py")
    assert world.cluster.chart_pods("scheduler") == []
    a, b, c, d = (world.namespace(name, routed=False) for name in "abcd")
    world.add_nodes(world.node("n", cpu=16))
    pod = objects.pod()
    world.api.create("statefulsets", objects.controller("s", pod, replicas=0, podManagementPolicy="Parallel"), a)
    world.deployment(b, 0)
    for team in (a, b, c, d):
        world.wait_for_limit(team)
    world.api.create("jobs", objects.job("j", pod, 30, 30), c)
    world.api.patch("statefulsets", "s", {"spec": {"replicas": 30}}, a)
    world.api.patch("deployments", "work", {"spec": {"replicas": 30}}, b)

    def limits():
        return [world.quota(team)["status"]["hard"]["requests.cpu"] for team in (a, b, c, d)]

    # Thirds are rounded up to whole pods, and D, which has asked for nothing, is offered its quarter.
    wait_for(lambda: limits() == ["6", "6", "6", "4"], lambda: f"quotas by share: {limits()}")
    world.pods(d, 4)
    wait_for(lambda: limits() == ["4"] * 4, lambda: f"quarters: {limits()}")
    with pytest.raises(ApiError, match="exceeded quota"):
        world.pods(d, 1)
    world.api.patch("deployments", "work", {"spec": {"replicas": 0}}, b)
    wait_for(lambda: limits()[3] == "6", lambda: f"D to be offered more: {limits()}")
    world.pods(d, 1)


def test_a_teams_maximum_holds_across_its_namespaces_on_an_idle_cluster(world, mode):
    team = world.team("capped", maximum=[{"resources": {objects.GPU: 3}}])
    a, b = (world.namespace(name, weight, mode == "full", team=team) for name, weight in (("a", 2), ("b", 1)))
    world.add_nodes(world.node("n", gpus=8))
    for namespace in (a, b):
        world.wait_for_limit(namespace, objects.GPU)
    world.deployment(b, 1, cpu=0, gpus=1)
    world.expect_running({b: 1}, hold=0)
    world.deployment(a, 6, cpu=0, gpus=1)
    world.expect_running({a: 2, b: 1}, hold=1)


@pytest.mark.needs_minor(34)
def test_quotas_alone_share_devices_by_claim(world, mode):
    if mode == "full":
        pytest.skip("test_claims.py has this for the scheduler")
    with Devices(world) as devices:
        devices.create(dra.device_class())
        devices.machines(only=dra.devices(4, "H100"))
        a, b = (world.namespace(name, routed=False) for name in "ab")
        for team, replicas in (b, 2), (a, 6):
            world.wait_for_limit(team)
            devices.create(dra.template(team, dra.option()))
            world.backlog(team, replicas, **dra.by_template())
            world.expect_running({team: 2}, hold=0)
        expect(lambda: world.quota(a)["status"]["hard"][dra.GPUS], "2", hold=0)
        world.api.delete("deployments", "work", b)
        devices.expect({a: {"H100": 4}, b: {}})
