"""From the last release to the working tree, on a cluster that is in use."""

import json
import shutil
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.localcluster import objects, released
from tests.localcluster.cluster import CHART, NAMESPACE, RELEASE
from tests.localcluster.processes import LOOPBACK, wait_for
from tests.localcluster.world import expect

POD = {"metadata": {"name": "p", "namespace": "default", "uid": "p"}, "spec": {}}
CALL = {"Pod": POD, "NodeNames": ["n"], "NodeNameToMetaVictims": {}}
REVIEW = {"request": {"uid": "r", "namespace": "default", "object": POD}}
ROUTES = {
    "metrics": dict.fromkeys(("/", "/metrics", "/healthz", "/readyz")),
    "webhook": {"/route": REVIEW},
    "extender": dict.fromkeys(("/filter", "/prioritize", "/preempt"), CALL),
}
# Which of their series exist depends on what happened to be written, or to fail.
BY_CHANCE = ("fairshare_api_writes", "fairshare_errors")
LATER_CRD = "laters.fairshare.sched"
STANDING = ("weight", "state", "floor", "share", "running", "waiting", "limitedBy", "pools", "conditions")


@pytest.fixture
def release(local, tmp_path):
    """The folder of the last release, which is installed in place of the working tree."""
    tree = released.unpack(tmp_path / "release")
    try:
        local.helm("uninstall", RELEASE)
        local.kubectl("delete", "-f", CHART / "crds")  # Helm leaves them
        local.use_fairshare(released.write_program(tree))
        local.helm("install", RELEASE, tree / "helm" / "fairshare", "--set=replicas=1", "--set=image.tag=released")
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
    path = local.api.path("mutatingwebhookconfigurations", RELEASE)
    local.api.request("PATCH", path, patch, "application/json-patch+json", fieldManager="admissionsenforcer")


def runs_from(tree, replica):
    return str(tree).encode() in Path(f"/proc/{replica.process.pid}/environ").read_bytes()


def belongings(api, namespaces):
    """What an upgrade must keep, by kind, name and uid."""
    kept = {
        "pods": lambda pod: (pod["spec"].get("nodeName"), pod["metadata"].get("deletionTimestamp")),
        "resourcequotas": lambda quota: quota["metadata"]["labels"],
        "fairshares": lambda share: {key: share["status"].get(key) for key in STANDING},
    }
    found = [(kind, obj, read(obj)) for kind, read in kept.items() for ns in namespaces for obj in api.list(kind, ns)]
    secrets = api.list("secrets", NAMESPACE, fieldSelector="type=kubernetes.io/tls")
    found += [("secrets", secret, secret["data"]) for secret in secrets]
    webhook = api.get("mutatingwebhookconfigurations", RELEASE)
    found.append(("webhook", webhook, {hook["clientConfig"]["caBundle"] for hook in webhook["webhooks"]}))
    return {(kind, obj["metadata"]["name"], obj["metadata"]["uid"]): content for kind, obj, content in found}


def served(local):
    """The leader's ports, routes, Lease annotations and metrics."""
    leader = local.leader()
    ports = local.api.get("services", RELEASE, NAMESPACE)["spec"]["ports"]
    facts = {("port", port["name"], port["port"]) for port in ports}
    with local.scheduler_session() as session:
        for port, routes in ROUTES.items():
            for path, body in routes.items():
                url = f"{'https' if body else 'http'}://{LOOPBACK}:{leader.port(port)}{path}"
                answer = session.request("POST" if body else "GET", url, json=body, timeout=10)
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


def test_an_upgrade_loses_nothing_and_waiting_pods_start_by_their_shares(local, release, chart, world):
    light, heavy = world.namespace("light", weight=1), world.namespace("heavy", weight=3)
    world.pods(light, 12)  # bare, and first in the queue: a scheduler that is left to itself starts these
    world.api.create("jobs", objects.job("work", objects.pod(), parallelism=12, completions=12), heavy)
    wait_for(lambda: len(world.waiting_pods(heavy)) == 12, "the Job's pods")
    world.add_nodes(world.node("first", cpu=4))
    world.expect_running({light: 1, heavy: 3}, hold=0)
    expect_status(world, {light: (1, 1, 11), heavy: (3, 3, 9)})
    for namespace in (light, heavy):
        wait_for(lambda ns=namespace: "requests.cpu" in world.wait_for_quota(ns)["spec"]["hard"], "a bound on CPU")
        assert world.api.get("limitranges", "fairshare", namespace)
    before, offered = belongings(world.api, (light, heavy)), served(local)
    assert {kind for kind, *_ in before} == {
        "pods",
        "resourcequotas",
        "fairshares",
        "secrets",
        "webhook",
    }
    assert runs_from(release, local.leader())
    assert "later" not in served_fields(local)
    rewrite_selector_as_aks_does(local)

    # With --reuse-values the new templates get the old chart's defaults, which lack every value added since.
    local.use_fairshare(None)
    local.helm("upgrade", RELEASE, chart, "--reuse-values", "--set=image.tag=")
    assert "later" in served_fields(local)
    for kind in (LATER_CRD, "teams.fairshare.sched"):
        assert json.loads(local.kubectl("get", kind, "-A", "-o", "json"))["items"] == []
    local.wait_until_serving()
    assert not runs_from(release, local.leader())
    world.wait_until_routed(light)
    expect(lambda: belongings(world.api, (light, heavy)), before, timeout=0, hold=2)

    assert [world.api.list("limitranges", namespace) for namespace in (light, heavy)] == [[], []]

    world.add_nodes(world.node("second", cpu=8))
    world.expect_running({light: 3, heavy: 9})
    expect_status(world, {light: (3, 3, 9), heavy: (9, 9, 3)})
    assert belongings(world.api, (light, heavy)).keys() == before.keys()
    assert offered - served(local) == set()
