"""One installation from `helm install` to `helm uninstall`, on a real node. The tests run in order."""

import json
import re
import shlex
from datetime import datetime

import pytest

from fairshare.names import PROBE_ANNOTATION
from fairshare.runtime.serving.probes import HEARD
from tests.e2e.checks import failed_checks
from tests.localcluster import objects
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE, ROOT, WEBHOOKS
from tests.localcluster.gangs import gang_job
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect
from tests.node import replicas
from tests.node.tenants import PATIENCE, REGISTRY, container_state, running_script, worker

GRACE_SECONDS = 20
DEFAULT_GRACE_SECONDS = 30


@pytest.fixture(scope="module", autouse=True)
def _installed(cluster):
    (line,) = re.findall(r"^helm (install .*)", (ROOT / "README.md").read_text(), re.MULTILINE)
    words = shlex.split(line.replace("REGISTRY", REGISTRY))
    cluster.helm(*(CHART if word == "helm/fairshare" else word for word in words))


def contest(tenants):
    """The lighter namespace asks first, so a plain scheduler would give it every GPU."""
    light, heavy = tenants.namespace("light", weight=1), tenants.namespace("heavy", weight=3)
    tenants.cordon(tenants.only_node)
    for namespace in (light, heavy):
        tenants.submit(namespace, 4)

    def is_counted(namespace):
        status = (tenants.api.get("fairshares", "fairshare", namespace) or {}).get("status", {})
        return [queue["reason"] for queue in status.get("queues", ())] == ["NoNode"]

    # On an emulated CPU the node could open again before any shares were computed for these pods.
    wait_for(lambda: is_counted(light) and is_counted(heavy), "the operator to see no node for them", PATIENCE, 0.5)
    tenants.cordon(tenants.only_node, False)
    tenants.expect_running({light: 1, heavy: 3})
    return light, heavy


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_helm_test_passes_straight_after_the_readmes_install(cluster):
    assert "Succeeded" in cluster.helm("test", RELEASE)
    cluster.wait_until_serving(PATIENCE)
    assert replicas.restarts(cluster) == {}


def test_two_namespaces_get_their_shares_of_real_containers(cluster, tenants):
    light, _ = contest(tenants)
    (pod,) = tenants.running_pods(light)
    assert pod["spec"]["schedulerName"] == RELEASE
    assert cluster.kubectl("logs", "-n", light, pod["metadata"]["name"]) == "started\n"


def test_a_gang_waits_whole_and_starts_whole(tenants):
    team = tenants.namespace("team")
    (before,) = tenants.submit(team, 1, worker(gpus=2))
    tenants.expect_running({team: 1})
    job = gang_job("train", 3, cpu=0)
    running_script(job["spec"]["template"])
    tenants.api.create("jobs", job, team)
    expect(lambda: len(tenants.waiting_pods(team)), 3, PATIENCE, hold=5)
    tenants.api.delete("pods", before, team)
    tenants.expect_running({team: 3})


def test_a_standby_forwards_the_schedulers_calls_to_the_leader(cluster, tmp_path):
    probe = {"metadata": {"namespace": NAMESPACE, "annotations": {PROBE_ANNOTATION: "true"}}}
    with replicas.extender_of(cluster, replicas.standby(cluster), tmp_path) as call:
        answer = call("/filter", {"Pod": probe, "NodeNames": ["any"]})
    assert answer["FailedAndUnresolvableNodes"] == {"any": HEARD}


def test_the_check_names_admission_policies_that_do_not_route(cluster, tenants):
    binding = ("mutatingadmissionpolicybindings", f"{RELEASE}-routing")
    if not cluster.api.get(*binding):
        pytest.skip("needs Kubernetes 1.36")
    tenants.namespace("team")
    cluster.api.patch(*binding, {"spec": {"policyName": "missing"}})
    try:
        wait_for(lambda: "route no pod" in failed_checks(cluster).get("routing", ""), "the check to fail", 60)
    finally:
        cluster.api.patch(*binding, {"spec": {"policyName": binding[1]}})
    wait_for(lambda: not failed_checks(cluster), "the check to pass", 60)


def test_an_upgrade_replaces_the_operator_and_no_tenants_container(cluster, tenants):
    """It also has the gatekeeper route, as on clusters before 1.36."""
    team = tenants.namespace("team")
    (name,) = tenants.submit(team, 1)
    tenants.expect_running({team: 1})
    container = tenants.api.get("pods", name, team)["status"]["containerStatuses"]
    old = {pod["metadata"]["name"] for pod in cluster.chart_pods("operator")}
    values = "reclaim.enabled=true,reclaim.graceSeconds=2,reclaim.minRunSeconds=0,routing.admissionPolicy=false"
    cluster.helm("upgrade", RELEASE, CHART, "--reuse-values", f"--set={values}")
    assert "Succeeded" in cluster.helm("test", RELEASE)
    cluster.wait_until_serving(2 * PATIENCE)
    expect(lambda: old & {pod["metadata"]["name"] for pod in cluster.chart_pods("operator")}, set(), PATIENCE, hold=0)
    wait_for(cluster.leader_name, "a new leader", PATIENCE)
    assert tenants.api.get("pods", name, team)["status"]["containerStatuses"] == container
    assert replicas.restarts(cluster) == {}


def test_shares_hold_after_the_leader_is_killed(cluster, tenants):
    killed = cluster.leader_name()
    replicas.kill(cluster, killed)

    def renewed():
        return cluster.api.get("leases", RELEASE, NAMESPACE)["spec"]["renewTime"]

    last = renewed()
    wait_for(lambda: renewed() != last, "a replica to lead", PATIENCE)
    light, heavy = contest(tenants)
    assert not tenants.events(light, "Reclaimed") + tenants.events(heavy, "Reclaimed")
    expect(lambda: replicas.restarts(cluster), {killed: 1}, PATIENCE)


def test_reclaim_gives_a_container_its_whole_grace_period_and_evicts_no_second_one(tenants):
    api, borrower, owner = tenants.api, tenants.namespace("borrower"), tenants.namespace("owner")
    stubborn = worker("trap '' TERM; sleep infinity", gpus=2, terminationGracePeriodSeconds=GRACE_SECONDS)
    api.create("deployments", objects.controller("stubborn", stubborn, replicas=2), borrower)
    tenants.expect_running({borrower: 2})
    with tenants.keeping_pods(borrower):
        tenants.submit(owner, 1, worker(gpus=2))
        tenants.expect_running({borrower: 1, owner: 1})
        (victim,) = (pod for pod in api.list("pods", borrower) if "deletionTimestamp" in pod["metadata"])
    (evicted,) = (each for each in victim["status"]["conditions"] if each["type"] == "DisruptionTarget")
    ended = container_state(victim, "terminated")
    assert ended["exitCode"] == 137
    assert seconds(ended["finishedAt"]) - seconds(evicted["lastTransitionTime"]) >= GRACE_SECONDS - 1
    (successor,) = tenants.running_pods(owner)
    assert seconds(container_state(successor, "running")["startedAt"]) >= seconds(ended["finishedAt"])


def test_the_kubelet_ends_a_pod_at_its_limit_as_the_local_cluster_does(tenants):
    team, limit = tenants.namespace("team"), 20
    (name,) = tenants.submit(team, 1, worker(activeDeadlineSeconds=limit))

    def status():
        return tenants.api.get("pods", name, team)["status"]

    wait_for(lambda: status()["phase"] == "Failed", "the pod to fail", PATIENCE, 0.5)
    failed = status()
    assert failed["reason"] == "DeadlineExceeded"
    ended = container_state({"status": failed}, "terminated")
    assert limit <= seconds(ended["finishedAt"]) - seconds(failed["startTime"]) <= limit + DEFAULT_GRACE_SECONDS


def test_the_check_names_a_gatekeeper_that_is_not_reached(cluster):
    def call_at(port):
        webhook = {"name": "route.gatekeeper.fairshare.sched", "clientConfig": {"service": {"port": port}}}
        cluster.kubectl("patch", "mutatingwebhookconfiguration", WEBHOOKS, "-p", json.dumps({"webhooks": [webhook]}))

    call_at(8080)  # the Service's port for metrics
    try:
        wait_for(lambda: "port 8445" in failed_checks(cluster).get("routing", ""), "the check to fail", 60)
    finally:
        call_at(8445)


def test_the_gatekeeper_routes_with_no_operator_and_an_uninstall_strands_no_pod(cluster, tenants):
    cluster.wait_until_serving(PATIENCE)  # the killed replica is back
    team = tenants.namespace("team")
    (first,) = tenants.submit(team, 1, worker(gpus=4))
    tenants.expect_running({team: 1})
    cluster.kubectl("scale", "-n", NAMESPACE, f"deployment/{RELEASE}", "--replicas=0")
    wait_for(lambda: not cluster.chart_pods("operator"), "the operator to end", PATIENCE, 0.5)
    (second,) = tenants.submit(team, 1)
    assert tenants.api.get("pods", second, team)["spec"]["schedulerName"] == RELEASE

    cluster.helm("uninstall", RELEASE)
    assert tenants.api.get("mutatingwebhookconfigurations", WEBHOOKS) is None
    assert tenants.quota(team) is None
    assert [pod["metadata"]["name"] for pod in tenants.running_pods(team)] == [first]
    tenants.api.delete("pods", first, team)
    expect(lambda: [pod["metadata"]["name"] for pod in tenants.running_pods(team)], [second], PATIENCE)
    wait_for(lambda: not cluster.api.list("pods", NAMESPACE), "the chart's pods to end", PATIENCE, 0.5)
