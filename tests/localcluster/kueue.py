"""Runs Kueue against a local cluster, with its CustomResourceDefinitions and its webhooks on loopback."""

import base64
import json
import shutil
from contextlib import contextmanager

import yaml

from tests.localcluster.api import ApiError
from tests.localcluster.binaries import binary, source_folder
from tests.localcluster.cluster import NAMESPACE as CHART_NAMESPACE
from tests.localcluster.processes import LOOPBACK, free_port, wait_for

NAMESPACE = "kueue-system"
GROUP = "kueue.x-k8s.io"
API_VERSION = f"{GROUP}/v1beta2"
QUEUE_LABEL = f"{GROUP}/queue-name"
_DEFINITIONS = "apis/apiextensions.k8s.io/v1/customresourcedefinitions"
_ADMISSION = "apis/admissionregistration.k8s.io/v1"
# Kueue puts its own authority into the configurations that have its usual names, and that did not sign our certificate.
_WEBHOOKS = "kueue-on-loopback"


def create(cluster, kind, name, spec, namespace=None, **params):
    """One of Kueue's objects."""
    body = {"apiVersion": API_VERSION, "kind": kind, "metadata": {"name": name}, "spec": spec}
    return cluster.api.request("POST", _collection(kind, namespace), body, **params).json()


def list_all(cluster, kind, namespace=None):
    return cluster.api.request("GET", _collection(kind, namespace)).json()["items"]


def wait_until_active(cluster):
    """Until every queue admits workloads."""

    def inactive():
        return [
            queue
            for kind in ("ClusterQueue", "LocalQueue")
            for queue in list_all(cluster, kind)
            if not _has_condition(queue, "Active")
        ]

    wait_for(lambda: not inactive(), lambda: f"Kueue's queues to be active: {inactive()}", 60)


@contextmanager
def running(cluster, frameworks=("batch/job",), settings=None, program=None, source=None):
    """Gives Kueue's process. Afterwards that and the webhooks are gone, and the definitions and objects stay.

    `frameworks` are its integrations, such as "pod". `settings` replace top-level fields of its configuration.
    `program` is another Kueue than the pinned one, and `source` the checkout that it was built from.
    """
    program, components = program or binary("kueue"), (source or source_folder("kueue")) / "config" / "components"
    port, folder, process = free_port(), cluster.folder / "kueue", cluster.process("kueue")
    authority = base64.b64encode((cluster.folder / "pki" / "server.crt").read_bytes()).decode()

    def client_config(path):
        return {"url": f"https://{LOOPBACK}:{port}{path}", "caBundle": authority}

    if not folder.exists():
        _prepare(cluster, folder)
        _define(cluster, components / "crd" / "bases", client_config("/convert"))
    config = folder / "config.json"
    config.write_text(json.dumps(_configuration(folder, port, frameworks, settings or {})))
    paths = []
    try:
        process.start([program, f"--config={config}", f"--kubeconfig={cluster.kubeconfig}"], {"HOME": str(folder)})
        for body in _webhook_configurations(components / "webhook" / "manifests.yaml", frameworks, client_config):
            collection = f"{_ADMISSION}/{body['kind'].lower()}s"
            cluster.api.request("POST", collection, body)
            paths.append(f"{collection}/{_WEBHOOKS}")
        wait_for(lambda: not process.pid or _answers(cluster), lambda: f"Kueue\n{process.log()[-3000:]}", 120)
        if not process.pid:
            raise RuntimeError(f"Kueue did not start\n{process.log()[-3000:]}")
        yield process
    finally:
        process.stop(grace=0)
        for path in paths:
            cluster.api.request("DELETE", path)
        cluster.api.delete("leases", namespace=NAMESPACE)  # or the next Kueue would wait for this one's to expire


def _collection(kind, namespace):
    plural = "topologies" if kind == "Topology" else f"{kind.lower()}s"
    return "/".join(filter(None, ["apis", API_VERSION, namespace and f"namespaces/{namespace}", plural]))


def _has_condition(obj, name):
    conditions = obj.get("status", {}).get("conditions") or ()
    return any(condition["type"] == name and condition["status"] == "True" for condition in conditions)


def _prepare(cluster, folder):
    """Kueue fills this Secret, and serves whichever certificate is in the folder where it expects that mounted."""
    folder.mkdir()
    for suffix in ("crt", "key"):
        shutil.copy(cluster.folder / "pki" / f"server.{suffix}", folder / f"tls.{suffix}")
    cluster.api.create("namespaces", {"metadata": {"name": NAMESPACE}})
    cluster.api.create("secrets", {"metadata": {"name": "kueue-webhook-server-cert"}}, NAMESPACE)


def _define(cluster, folder, converter):
    """Only the stored versions, so nothing is converted. Kueue does not start unless a converter is named."""
    for path in sorted(folder.glob("*.yaml")):
        definition = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        spec = definition["spec"]
        spec["versions"] = [version for version in spec["versions"] if version["storage"]]
        webhook = {"clientConfig": converter, "conversionReviewVersions": ["v1"]}
        spec["conversion"] = {"strategy": "Webhook", "webhook": webhook}
        cluster.api.request("POST", _DEFINITIONS, definition)
    last = f"{_DEFINITIONS}/{definition['metadata']['name']}"
    wait_for(lambda: _has_condition(cluster.api.request("GET", last).json(), "Established"), "Kueue's definitions")


def _configuration(folder, port, frameworks, settings):
    # The visibility server would listen on every address, and expects to be in a pod.
    gates = settings.get("featureGates", {}) | {"VisibilityOnDemand": False}
    defaults = {
        "apiVersion": f"config.{API_VERSION}",
        "kind": "Configuration",
        "namespace": NAMESPACE,
        "health": {"healthProbeBindAddress": "0"},
        "metrics": {"bindAddress": "0"},
        "webhook": {"host": LOOPBACK, "port": port, "certDir": str(folder)},
        "leaderElection": {"leaderElect": True, "resourceNamespace": NAMESPACE},
        "integrations": {"frameworks": list(frameworks)},
        "managedJobsNamespaceSelector": _tenants(),
    }
    return defaults | settings | {"featureGates": gates}


def _tenants():
    system = ["kube-system", NAMESPACE, CHART_NAMESPACE]
    return {"matchExpressions": [{"key": "kubernetes.io/metadata.name", "operator": "NotIn", "values": system}]}


def _webhook_configurations(manifests, frameworks, client_config):
    """Those for Kueue's own objects and for these integrations. A webhook's name is m or v, and then its kind."""
    kinds = {framework.rpartition("/")[2] for framework in frameworks}
    for body in yaml.safe_load_all(manifests.read_text()):
        webhooks = []
        for webhook in body["webhooks"]:
            if webhook["rules"][0]["apiGroups"] == [GROUP] or webhook["name"][1:].partition(".")[0] in kinds:
                config = client_config(webhook["clientConfig"]["service"]["path"])
                webhooks.append(webhook | {"clientConfig": config, "namespaceSelector": _tenants()})
        yield body | {"metadata": {"name": _WEBHOOKS}, "webhooks": webhooks}


def _answers(cluster):
    """Its webhook gives each flavor a finalizer."""
    try:
        return "finalizers" in create(cluster, "ResourceFlavor", "probe", {}, dryRun="All")["metadata"]
    except ApiError:
        return False
