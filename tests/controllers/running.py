"""Real job controllers beside the local cluster, as loopback processes: `with running(cluster, "lws"):`."""

import base64
import json
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from tests.localcluster import credentials
from tests.localcluster.binaries import binary, source_folder
from tests.localcluster.processes import LOOPBACK, free_port, wait_for


@dataclass(frozen=True)
class Controller:
    definitions: str  # the folder of its CustomResourceDefinitions, in its Go module
    flags: Callable  # of a folder that holds tls.crt and tls.key, the port of its webhooks, and its settings
    webhooks: str | None = None  # the kustomization of its webhook configurations


def _configured(api_version):
    """JobSet and LeaderWorkerSet read the same kind of file. Their default addresses are on every interface."""

    def flags(folder, port, settings):
        configuration = {
            "apiVersion": api_version,
            "kind": "Configuration",
            "webhook": {"host": LOOPBACK, "port": port, "certDir": str(folder)},
            "metrics": {"bindAddress": "0"},
            "health": {"healthProbeBindAddress": "0"},
            "leaderElection": {"leaderElect": False},
            "internalCertManagement": {"enable": False},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(configuration | settings))
        return [f"--config={folder / 'config.yaml'}"]

    return flags


CONTROLLERS = {
    "jobset": Controller(
        "config/components/crd/bases", _configured("config.jobset.x-k8s.io/v1alpha1"), "config/components/webhook"
    ),
    "lws": Controller("config/crd/bases", _configured("config.lws.x-k8s.io/v1alpha1"), "config/webhook"),
    # Through the proxy, a call to a Ray dashboard ends at the API server, which dials no pod or Service.
    "kuberay": Controller(
        "config/crd/bases",
        lambda *_: [
            "--metrics-addr=0",
            "--health-probe-bind-address=0",
            "--enable-leader-election=false",
            "--use-kubernetes-proxy",
        ],
    ),
    "spark-operator": Controller(
        "config/crd/bases", lambda *_: ["controller", "start", "--health-probe-bind-address=0"]
    ),
}


@contextmanager
def defined(cluster, path):
    """The CustomResourceDefinitions of a file or a folder. Their objects are deleted with them."""
    cluster.kubectl("create", "-f", path)
    try:
        cluster.kubectl("wait", "--for=condition=Established", "--timeout=60s", "-f", path)
        yield
    finally:
        cluster.kubectl("delete", "--timeout=60s", "-f", path)


@contextmanager
def called(cluster, name, kustomization, port, certificate):
    """Has the API server call the controller's webhooks."""
    documents = yaml.safe_load_all(cluster.kubectl("kustomize", kustomization))
    configurations = [each for each in documents if each["kind"].endswith("WebhookConfiguration")]
    for configuration in configurations:
        configuration["metadata"] = {"name": f"{name}-{configuration['metadata']['name']}"}
        for webhook in configuration["webhooks"]:
            webhook.pop("namespaceSelector", None)  # the Spark operator's admin lists the namespaces here
            url = f"https://{LOOPBACK}:{port}{webhook['clientConfig']['service']['path']}"
            webhook["clientConfig"] = {"url": url, "caBundle": base64.b64encode(certificate.read_bytes()).decode()}
    listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": configurations})
    cluster.kubectl("create", "-f", "-", stdin=listed)
    try:
        yield
    finally:
        cluster.kubectl("delete", "-f", "-", stdin=listed)


@contextmanager
def running(cluster, name, *flags, env=None, settings=None):
    """Install a controller, run it with these flags more, and remove it. `settings` go into its configuration file."""
    controller, program, source = CONTROLLERS[name], binary(name), source_folder(name)
    folder, port, process = Path(tempfile.mkdtemp(dir=cluster.folder)), free_port(), cluster.process(name)
    credentials.write_loopback_certificate(folder / "tls.crt", folder / "tls.key")
    with ExitStack() as stack:
        # It is stopped last, because it has to take its finalizers off the objects that go with their definitions.
        stack.callback(process.stop, grace=0)
        stack.enter_context(defined(cluster, source / controller.definitions))
        if controller.webhooks:
            stack.enter_context(called(cluster, name, source / controller.webhooks, port, folder / "tls.crt"))
        process.log_file.unlink(missing_ok=True)
        environment = {"KUBECONFIG": str(cluster.kubeconfig), "HOME": str(folder)} | (env or {})
        process.start([program, *controller.flags(folder, port, settings or {}), *flags], environment)
        signs = ["Starting workers", *(["Serving webhook server"] if controller.webhooks else [])]
        wait_for(lambda: all(sign in process.log() for sign in signs) or not process.pid, process.log, 90)
        if not process.pid:
            raise RuntimeError(f"{name} did not start\n{process.log()[-3000:]}")
        yield process
