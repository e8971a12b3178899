"""From the last release to the working tree, on a cluster that is in use."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.chart.render import helm
from tests.e2e.gates import gated
from tests.localcluster import objects, released
from tests.localcluster.binaries import kubernetes_version
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE, WEBHOOKS
from tests.localcluster.gangs import gang_job
from tests.localcluster.processes import clean_environment, wait_for
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect

POD = {"metadata": {"name": "p", "namespace": "default", "uid": "p"}, "spec": {}}
CALL = {"Pod": POD, "NodeNames": ["n"], "NodeNameToMetaVictims": {}}
ROUTES = {
    "extender": dict.fromkeys(("/filter", "/prioritize", "/preempt"), CALL),
}
# Which of their series exist depends on what happened to be written, or to fail.
BY_CHANCE = ("fairshare_api_writes", "fairshare_errors", "fairshare_filter_answers")
LATER_CRD = "laters.fairshare.sched"
STANDING = ("weight", "state", "floor", "share", "running", "waiting", "limitedBy", "pools")
OF_A_CONDITION = ("type", "status", "reason", "lastTransitionTime")  # its message may be reworded


@pytest.fixture
def first_secrets(tmp_path):
    """The TLS Secrets as the first release's chart makes them."""
    chart = released.unpack(tmp_path / "first", released.FIRST) / "helm" / "fairshare"
    only = "--show-only=templates/certificates.yaml"
    rendered = helm(
        "template", RELEASE, chart, f"--namespace={NAMESPACE}", f"--kube-version={kubernetes_version()}", only
    )
    return list(filter(None, yaml.safe_load_all(rendered)))


@pytest.fixture
def release(local, first_secrets, tmp_path):
    """The folder of the last release, which is installed in place of the working tree."""
    tree = released.unpack(tmp_path / "release")
    try:
        local.helm("uninstall", RELEASE)
        local.kubectl("delete", "-f", CHART / "crds")  # Helm leaves them, and the record of use
        local.kubectl("delete", "configmaps", "-n", NAMESPACE, "-l", "app.kubernetes.io/component=history")
        local.use_fairshare(released.write_program(tree))
        for secret in first_secrets:
            local.api.create("secrets", secret, NAMESPACE)
        values = "--set=replicas=1,image.tag=released"
        local.helm("install", RELEASE, tree / "helm" / "fairshare", values, "--take-ownership")
        local.wait_until_serving()
        yield tree
    finally:
        local.use_fairshare(None)
        local.kubectl("delete", "crd", LATER_CRD, "--ignore-not-found")
        local.install()


@pytest.fixture
def chart(tmp_path):
    """The working tree's chart, with one more field and one more kind."""
    chart = shutil.copytree(CHART, tmp_path / "chart")
    crd = yaml.safe_load((chart / "crds" / "fairshares.yaml").read_text())
    status_fields(crd)["later"] = {"type": "string"}
    (chart / "crds" / "fairshares.yaml").write_text(yaml.safe_dump(crd))
    crd["metadata"]["name"], crd["spec"]["names"] = LATER_CRD, {"kind": "Later", "plural": "laters"}
    (chart / "crds" / "laters.yaml").write_text(yaml.safe_dump(crd))
    return chart


def status_fields(crd):
    return crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["status"]["properties"]


def served_fields(local):
    return status_fields(json.loads(local.kubectl("get", "crd", "fairshares.fairshare.sched", "-o", "json")))


def rewrite_selector_as_aks_does(local):
    added = {"key": "kubernetes.azure.com/managedby", "operator": "NotIn", "values": ["aks"]}
    patch = [{"op": "add", "path": "/webhooks/0/namespaceSelector/matchExpressions/-", "value": added}]
    path = local.api.path("mutatingwebhookconfigurations", WEBHOOKS)
    local.api.request("PATCH", path, patch, "application/json-patch+json", fieldManager="admissionsenforcer")


def runs_from(tree, replica):
    return str(tree).encode() in Path(f"/proc/{replica.process.pid}/environ").read_bytes()


def belongings(api, namespaces):
    """What an upgrade must keep, by kind, name and uid."""
    kept = {
        "pods": lambda pod: (pod["spec"].get("nodeName"), pod["metadata"].get("deletionTimestamp")),
        "resourcequotas": lambda quota: quota["metadata"]["labels"],
        "fairshares": lambda share: share["status"].get("team"),
    }
    found = [(kind, obj, read(obj)) for kind, read in kept.items() for ns in namespaces for obj in api.list(kind, ns)]
    found += [("teams", team, (team["spec"], team["status"]["limits"])) for team in api.list("teams")]
    secrets = api.list("secrets", NAMESPACE, fieldSelector="type=kubernetes.io/tls")
    found += [("secrets", secret, secret["data"]) for secret in secrets]
    return {(kind, obj["metadata"]["name"], obj["metadata"]["uid"]): content for kind, obj, content in found}


def standings(api, namespaces):
    def standing(status):
        conditions = [[each[key] for key in OF_A_CONDITION] for each in status["conditions"]]
        return {key: status.get(key) for key in STANDING} | {"conditions": conditions}

    return [standing(api.get("fairshares", "fairshare", namespace)["status"]) for namespace in namespaces]


def held_for(local, namespace):
    """The nodes that the Lease says are held for the namespace, each with its pod and since when."""
    annotations = local.api.get("leases", RELEASE, NAMESPACE)["metadata"]["annotations"]
    drains = json.loads(annotations.get("fairshare.sched/drains") or "{}")
    return {node: (each["pod"], each["since"]) for node, each in drains.items() if each["namespace"] == namespace}


def usage(local, namespace, *program):
    """What `fairshare usage` says of the namespace."""
    command = [*program, "usage", "-n", namespace, "-o", "json", f"--kubeconfig={local.kubeconfig}"]
    return json.loads(subprocess.run(command, check=True, capture_output=True, env=clean_environment()).stdout)


def end_one(world, namespace, node):
    pod = next(pod for pod in world.running_pods(namespace) if pod["spec"]["nodeName"] == node)
    world.api.delete("pods", pod["metadata"]["name"], namespace, gracePeriodSeconds=0)


def served(local):
    """The leader's ports, routes, Lease annotations and metrics."""
    leader = local.leader()
    ports = local.api.get("services", RELEASE, NAMESPACE)["spec"]["ports"]
    facts = {("port", port["name"], port["port"]) for port in ports}
    for path in ("/", "/metrics", "/healthz", "/readyz"):
        answer = leader.get(path, {"Authorization": local.api.session.headers["Authorization"]})
        assert answer.status == 200, (path, answer.text)
        facts.add(("route", path, answer.headers.get_content_type()))
    with local.scheduler_session() as session:
        for port, routes in ROUTES.items():
            for path, body in routes.items():
                answer = session.post(leader.url(port, path), json=body, timeout=10)
                assert answer.ok, (path, answer.text)
                facts.add(("route", path, answer.headers["Content-Type"].partition(";")[0]))
    facts |= {("lease", key) for key in local.api.get("leases", RELEASE, NAMESPACE)["metadata"]["annotations"]}
    for family in text_string_to_metric_families(local.http_get(leader.name, "/metrics")):
        facts.add(("metric", family.name, family.type))
        for sample in family.samples if family.name != "fairshare_errors" else ():
            facts.add(("labels", sample.name, *sorted(sample.labels)))
            if family.name not in BY_CHANCE:
                facts |= {("label", sample.name, *label) for label in sample.labels.items() if label[0] != "le"}
    return facts


def expect_status(world, amounts):
    """Wait until each FairShare gives these CPUs as its share, running and waiting."""

    def cpus(namespace):
        status = (world.api.get("fairshares", "fairshare", namespace) or {}).get("status", {})
        return tuple(int(status.get(key, {}).get("cpu", 0)) for key in ("share", "running", "waiting"))

    expect(lambda: {namespace: cpus(namespace) for namespace in amounts}, amounts, timeout=40, hold=0)


def use_and_leave(world):
    """A namespace whose only pod has run and gone, so that its record of use no longer grows."""
    case = Case(world, "past", {"cpu": 2})
    (name,) = world.pods(case.a, 1, cpu=2, select=case.select)
    world.expect_metric("fairshare_share", {case.a: 2})
    world.expect_running({case.a: 1}, hold=1)
    world.api.delete("pods", name, case.a, gracePeriodSeconds=0)
    return case.a


def contest(world):
    """Weights of 1 and 3 on 4 CPUs."""
    case = Case(world, "shares", weights=(1, 3))
    # Bare, and first in the queue: a scheduler that is left to itself starts these.
    world.pods(case.a, 12, select=case.select)
    world.api.create("jobs", objects.job("work", objects.pod(select=case.select), 12, 12), case.b)
    wait_for(lambda: len(world.waiting_pods(case.b)) == 12, "the Job's pods")
    world.add_nodes(world.node("first", cpu=4, labels=case.select))
    case.expect(1, 3)
    return case


def fill_a_maximum(world):
    """A team runs its maximum of 2 GPUs, and three more pods are gated."""
    case = Case(world, "capped", {"gpus": 8})
    team = world.team("capped", maximum=[{"resources": {objects.GPU: 2}}])
    world.cluster.kubectl("annotate", "namespace", case.a, f"fairshare.sched/team={team}")
    wait_for(lambda: world.api.get("teams", team).get("status", {}).get("namespaces"), "the team's member")
    case.deploy(case.a, 5, gpus=1)
    expect(lambda: (world.running(case.a), len(gated(world, case.a))), ((2,), 3), hold=0)
    return case, team


def run_one_of_two_gangs(world):
    case = Case(world, "gangs", {"gpus": 6})
    world.api.create("jobs", gang_job("train", 4, select=case.select), case.a)
    case.expect(4, 0)
    world.api.create("jobs", gang_job("train", 4, select=case.select), case.b)
    wait_for(lambda: len(world.waiting_pods(case.b)) == 4, "the second gang")
    return case


def hold_a_node(world):
    """One CPU is kept free for B's pod, which needs a whole node, although A has pods that would fit there."""
    case = Case(world, "held", {"cpu": 2}, {"cpu": 2})
    case.deploy(case.a, 6)
    case.expect(4, 0)
    world.pods(case.b, 1, cpu=2, select=case.select)
    (node,) = wait_for(lambda: held_for(world.cluster, case.b), "a node to be held")
    end_one(world, case.a, node)
    expect(lambda: (world.running(case.a, case.b), len(world.waiting_pods(case.a))), ((3, 0), 3), hold=0)
    return case, node


def test_an_upgrade_loses_nothing_and_waiting_pods_start_by_their_shares(local, release, first_secrets, chart, world):
    past, gangs = use_and_leave(world), run_one_of_two_gangs(world)
    (capped, team), (held, node), shares = fill_a_maximum(world), hold_a_node(world), contest(world)
    light, heavy = shares.a, shares.b
    namespaces = (light, heavy, capped.a, gangs.a, gangs.b, held.a, held.b)
    expect_status(world, {light: (1, 1, 11), heavy: (3, 3, 9), held.a: (2, 3, 3), held.b: (2, 0, 2)})
    # A floor counts every namespace's weight, 12 in all, and a FairShare lags.
    expect(lambda: [each["floor"]["cpu"] for each in standings(world.api, (light, heavy))], ["333m", "1"], 40, hold=0)
    for namespace in namespaces:
        world.wait_for_quota(namespace)
    wait_for(lambda: world.api.get("teams", team)["status"]["limits"][0]["binds"], "the team's status")

    def state():
        return belongings(world.api, namespaces), standings(world.api, (light, heavy)), held_for(local, held.b)

    def hours(report):
        return {(row["resource"], row["model"]): row["used"] for row in report["usage"] if row["used"]}

    before, offered, recorded = state(), served(local), usage(local, past, release / "fairshare")
    assert {kind for kind, *_ in before[0]} == {"pods", "resourcequotas", "fairshares", "teams", "secrets"}
    assert hours(recorded)
    assert runs_from(release, local.leader())
    assert "later" not in served_fields(local)

    with pytest.raises(RuntimeError, match=r"is missing.* --reset-then-reuse-values"):
        local.helm("upgrade", RELEASE, chart, "--reuse-values", "--set=image.tag=")
    local.use_fairshare(None)
    local.helm("upgrade", RELEASE, chart, "--reset-then-reuse-values", "--set=image.tag=,scheduler.replicas=1")
    assert "later" in served_fields(local)
    assert json.loads(local.kubectl("get", LATER_CRD, "-A", "-o", "json"))["items"] == []
    local.wait_until_serving()
    assert not runs_from(release, local.leader())
    wait_for(lambda: world.is_gated(light), "the webhook to be reached")
    assert world.api.get("mutatingwebhookconfigurations", RELEASE) is None
    rewrite_selector_as_aks_does(local)
    path = local.webhook_path()
    local.helm("upgrade", RELEASE, chart, "--reuse-values")
    assert local.webhook_path() == path
    expect(state, before, timeout=0, hold=2)
    assert len(gated(world, capped.a)) == 3
    for secret in first_secrets:
        assert world.api.get("secrets", secret["metadata"]["name"], NAMESPACE)["data"] == secret["data"]
    report = usage(local, past, sys.executable, "-m", "fairshare")
    assert report.keys() >= recorded.keys()
    assert report["usage"][0].keys() >= recorded["usage"][0].keys()
    assert (report["from"], hours(report)) == (recorded["from"], pytest.approx(hours(recorded), rel=1e-3))
    still_offered = served(local)

    world.add_nodes(world.node("second", cpu=8, labels=shares.select))
    world.api.patch("teams", team, {"spec": {"maximum": [{"resources": {objects.GPU: 4}}]}})
    world.api.delete("jobs", "train", gangs.a)
    end_one(world, held.a, node)
    world.expect_running({light: 3, heavy: 9, capped.a: 4, gangs.a: 0, gangs.b: 4, held.a: 2, held.b: 1})
    expect_status(world, {light: (3, 3, 9), heavy: (9, 9, 3)})
    assert offered - still_offered - served(local) == set()
