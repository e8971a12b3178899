"""A cluster with the chart installed, and handles on its processes. All its state is in one folder."""

import base64
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.localcluster import controlplane, parking
from tests.localcluster.api import Api, ApiError
from tests.localcluster.binaries import binary
from tests.localcluster.container import address_of
from tests.localcluster.loopback import get
from tests.localcluster.parking import PARKED
from tests.localcluster.processes import LOOPBACK, Process, clean_environment, free_port, wait_for

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm" / "fairshare"
RELEASE = "fairshare"
NAMESPACE = "fairshare-system"
WEBHOOKS = f"zzz-{RELEASE}"  # the MutatingWebhookConfiguration
SERVICE_PORTS = ("webhook", "extender", "routing")
CONTROL_PLANE = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kwok")


def is_ready(pod_or_node):
    conditions = pod_or_node["status"].get("conditions", [])
    return any(condition["type"] == "Ready" and condition["status"] == "True" for condition in conditions)


def _samples(page, name, labels):
    return [
        sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    ]


class Cluster:
    """What the local cluster and those with a real node have in common."""

    def __init__(self, folder):
        self.folder = Path(folder).absolute()
        self.kubeconfig = self.folder / "kubeconfig"

    @cached_property
    def api(self):
        return Api(self.kubeconfig)

    @cached_property
    def minor(self):
        """30 on Kubernetes 1.30."""
        return int(self.api.request("GET", "version").json()["gitVersion"].split(".")[1])

    def run(self, program, *arguments, stdin=None):
        command = [self.folder / "bin" / program, *map(str, arguments)]
        result = subprocess.run(command, input=stdin, capture_output=True, text=True, env=clean_environment())
        if result.returncode:
            raise RuntimeError(f"{program} {shlex.join(command[1:])} failed:\n{result.stdout}{result.stderr}")
        return result.stdout

    def kubectl(self, *arguments, stdin=None):
        return self.run("kubectl", *arguments, stdin=stdin)

    def helm(self, *arguments):
        return self.run("helm", *arguments)

    def install(self, *helm_arguments):
        """Install or upgrade to the chart's defaults, but one replica of each, plus these. Waits until it serves."""
        single = "--set=replicas=1,scheduler.replicas=1"
        self.helm("upgrade", "--install", "--reset-values", RELEASE, CHART, single, *helm_arguments)
        self.wait_until_serving()

    def wait_until_serving(self, timeout=90):
        def rolled_out(deployment):
            status, replicas = deployment["status"], deployment["spec"]["replicas"]
            counts = {status.get(key, 0) for key in ("replicas", "updatedReplicas", "readyReplicas")}
            return status.get("observedGeneration") == deployment["metadata"]["generation"] and counts == {replicas}

        wait_for(
            lambda: all(map(rolled_out, self.api.list("deployments", NAMESPACE))),
            lambda: f"the chart's pods to be ready\n{self.logs()}",
            timeout,
        )
        wait_for(lambda: self.leader_name() or not self.chart_pods("operator"), "a leader", timeout)

    def leader_name(self):
        """The operator's pod that holds the Lease, if it still exists."""
        holder = (self.api.get("leases", RELEASE, NAMESPACE) or {"spec": {}})["spec"].get("holderIdentity")
        return holder if holder and self.api.get("pods", holder, NAMESPACE) else None

    def webhook_path(self):
        """The secret one, at which the API server calls the operator."""
        config = self.api.get("mutatingwebhookconfigurations", WEBHOOKS)["webhooks"][0]["clientConfig"]
        return urlsplit(config["url"]).path if "url" in config else config["service"]["path"]

    def chart_pods(self, component):
        return self.api.list("pods", NAMESPACE, labelSelector=f"app.kubernetes.io/component={component}")

    def logs(self, lines=30):
        """Every pod, and the end of the logs of the chart's."""
        ours = ("-n", NAMESPACE, "-l", f"app.kubernetes.io/instance={RELEASE}", "--prefix", "--ignore-errors")
        try:
            return self.kubectl("get", "pods", "--all-namespaces") + self.kubectl("logs", *ours, f"--tail={lines}")
        except RuntimeError as error:
            return str(error)

    def write_tools(self, chart_values):
        """bin/kubectl and bin/helm, tied to this cluster. helm adds `chart_values` to every install and upgrade."""
        (self.folder / "bin").mkdir()
        preamble = f"#!/bin/sh\nexport KUBECONFIG={shlex.quote(str(self.kubeconfig))}\n"
        values = shlex.join(f"--set={name}={value}" for name, value in chart_values.items())
        scripts = {
            "kubectl": f"export KUBECACHEDIR={shlex.quote(str(self.folder / 'cache'))}\n",
            "helm": f"export HELM_NAMESPACE={NAMESPACE}\n"
            f'for word; do case $word in install|upgrade) set -- "$@" {values}; break;; esac; done\n',
        }
        for program, script in scripts.items():
            path = self.folder / "bin" / program
            path.write_text(f'{preamble}{script}exec {shlex.quote(str(binary(program)))} "$@"\n')
            path.chmod(0o755)

    def create_release_namespace(self):
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        self.api.create("namespaces", {"metadata": {"name": NAMESPACE, "labels": labels}})


class Replica:
    """One of the chart's pods, running as a local process."""

    def __init__(self, cluster, name):
        self.cluster, self.name = cluster, name
        self.folder = cluster.folder / "pods" / name
        self.hold_file = self.folder / "hold"  # the supervisor starts nothing while it exists
        self.process = Process(cluster.folder, name)

    def port(self, name):
        """The loopback port behind a named container port: webhook, extender or metrics."""
        return json.loads((self.folder / "ports.json").read_text())[name]

    def url(self, port, path):
        return f"https://{LOOPBACK}:{self.port(port)}{path}"

    def get(self, path, headers=None):
        """The answer of the metrics port, reached as the pod's probes reach it: the last release has no TLS there."""
        pod = json.loads((self.folder / "pod.json").read_text())
        scheme = pod["spec"]["containers"][0]["readinessProbe"]["httpGet"]["scheme"].lower()
        return get(scheme, address_of(pod), self.port("metrics"), path, headers)

    def is_ready(self):
        pod = self.cluster.api.get("pods", self.name, NAMESPACE)
        return bool(pod) and is_ready(pod)

    def stop(self, grace=10):
        """SIGTERM. It stays down until `start`."""
        self.hold_file.touch()
        self.process.stop(grace)

    def kill(self):
        """SIGKILL. It stays down until `start`."""
        self.stop(grace=0)

    def start(self, wait=True):
        if not self.process.pid:
            wait_for(lambda: not self.is_ready(), f"{self.name} to be seen as down")
        self.hold_file.unlink(missing_ok=True)
        if wait:
            wait_for(self.is_ready, lambda: f"{self.name} to be ready\n{self.log()[-3000:]}", 60)

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        self.process.signal(signal.SIGSTOP)

    def resume(self):
        self.process.signal(signal.SIGCONT)

    def log(self):
        return self.process.log()

    def token(self):
        """What this start of the replica logs in with."""
        return yaml.safe_load((self.folder / "kubeconfig").read_text())["users"][0]["user"]["token"]

    def metric(self, name, **labels):
        """The sum of the matching series, ready or not."""
        return sum(_samples(self.cluster.http_get(self.name, "/metrics"), name, labels))

    def signal_solver(self, number):
        """Signal the replica's only child."""
        pid = self.process.pid
        (child,) = wait_for(lambda: Path(f"/proc/{pid}/task/{pid}/children").read_text().split(), "the solver")
        os.kill(int(child), number)


class LocalCluster(Cluster):
    """The real control plane as loopback processes, with kwok for kubelets."""

    @property
    def settings(self):
        return json.loads((self.folder / "cluster.json").read_text())

    def use_fairshare(self, command):
        """Run this `fairshare` program in pods that start from now on; None means the one beside this Python."""
        self._write_settings(self.settings | {"fairshare": command and str(command)})

    def use_api_proxy(self, url):
        """Operators that start from now on reach the API server through this; None means directly."""
        self._write_settings(self.settings | {"api_proxy": url})

    def _write_settings(self, settings):
        draft = self.folder / "cluster.json.new"
        draft.write_text(json.dumps(settings))
        draft.replace(self.folder / "cluster.json")

    def process(self, name):
        return Process(self.folder, name)

    def up(self):
        """Start the control plane, with no nodes and no chart."""
        for program in (*CONTROL_PLANE, "kubectl", "helm"):
            binary(program)
        self.folder.mkdir(mode=0o700, parents=True)
        ports = {name: free_port() for name in ("etcd", "etcd-peer", "api", "parking", *SERVICE_PORTS)}
        self._write_settings({"ports": ports})
        controlplane.write_files(self.folder, ports)
        self.write_tools({f"{name}.url": f"https://{LOOPBACK}:{ports[name]}" for name in ("webhook", "extender")})
        pki = self.folder / "pki"
        self.process("parking").start([sys.executable, "-m", parking.__name__, pki, ports["parking"]], cwd=ROOT)
        for program in CONTROL_PLANE:
            self.start(program)
        self.api.create("mutatingwebhookconfigurations", parking.configuration(pki, ports["parking"], NAMESPACE))
        self.create_release_namespace()
        wait_for(self._parks_pods, lambda: f"the controllers and the parking webhook\n{self.logs()}", 90)
        self.process("supervisor").start([sys.executable, "-m", "tests.localcluster.supervisor", self.folder], cwd=ROOT)

    def install(self, *helm_arguments):
        """bin/helm does not set this URL, since it also installs the last release, which has no such value."""
        url = f"https://{LOOPBACK}:{self.settings['ports']['routing']}"
        super().install(f"--set=webhook.gatekeeperUrl={url}", *helm_arguments)

    def _parks_pods(self):
        owner = {"apiVersion": "batch/v1", "kind": "Job", "name": "probe", "uid": "probe"}
        restricted = {
            "allowPrivilegeEscalation": False,
            "runAsNonRoot": True,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        }
        pod = {
            "metadata": {"name": "probe", "ownerReferences": [owner]},
            "spec": {"containers": [{"name": "probe", "image": "none", "securityContext": restricted}]},
        }
        try:
            return self.api.create("pods", pod, NAMESPACE, dryRun="All")["spec"]["schedulerName"] == PARKED
        except ApiError:  # no default service account yet
            return False

    def start(self, program, *flags):
        process = self.process(program)
        command = controlplane.command(program, self.folder, self.settings["ports"])
        process.start([*command, *flags], {"HOME": str(self.folder)})
        if program == "kube-apiserver":
            wait_for(lambda: self.api.is_ready() or not process.pid, "the API server", 120)
            if not process.pid:
                raise RuntimeError(f"the API server did not start\n{self.logs()}")

    def restart_api_server(self):
        self.process("kube-apiserver").stop(grace=0)
        self.start("kube-apiserver")

    def down(self):
        if not (self.folder / "cluster.json").exists():
            return
        self.process("supervisor").stop(grace=0)
        for pid_file in self.folder.glob("run/*.pid"):
            self.process(pid_file.stem).stop(grace=0)
        shutil.rmtree(self.folder)

    def replicas(self, component="operator"):
        return [Replica(self, pod["metadata"]["name"]) for pod in self.chart_pods(component)]

    def leader(self):
        return Replica(self, wait_for(self.leader_name, "a leader"))

    def write_scheduler_certificate(self, folder):
        """ca.crt, tls.crt and tls.key, which the extender demands of its caller."""
        for name, content in self.api.get("secrets", f"{RELEASE}-scheduler-tls", NAMESPACE)["data"].items():
            (folder / name).write_bytes(base64.b64decode(content))

    def scheduler_session(self):
        """An HTTP session that may call the extender."""
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        self.write_scheduler_certificate(folder)
        session = requests.Session()
        session.trust_env, session.verify = False, str(folder / "ca.crt")
        session.cert = (str(folder / "tls.crt"), str(folder / "tls.key"))
        return session

    def metric(self, name, **labels):
        """The largest value of a series among the ready operators, or None if none has it."""
        pages = (
            self.http_get(pod["metadata"]["name"], "/metrics") for pod in self.chart_pods("operator") if is_ready(pod)
        )
        return max((value for page in pages for value in _samples(page, name, labels)), default=None)

    def http_get(self, pod_name, path):
        """GET from an operator's metrics port, as the admin."""
        response = Replica(self, pod_name).get(path, {"Authorization": self.api.session.headers["Authorization"]})
        if response.status != 200:
            raise requests.HTTPError(f"{pod_name} answered {path} with {response.status}: {response.text}")
        return response.text

    def logs(self, lines=30):
        """The end of the logs of the chart's pods and the supervisor, and of any other program that has died."""
        processes = [self.process(path.stem) for path in sorted(self.folder.glob("logs/*.log"))]
        return "\n".join(
            "\n".join([f"--- {process.name}", *(line[:400] for line in process.log().splitlines()[-lines:])])
            for process in processes
            if process.name not in CONTROL_PLANE or not process.pid
        )


@contextmanager
def temporary_cluster(*helm_arguments):
    """A local cluster with the chart installed, removed afterwards even on SIGTERM."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="fairshare-") as scratch:
        cluster = LocalCluster(Path(scratch) / "cluster")
        try:
            cluster.up()
            cluster.install(*helm_arguments)
            yield cluster
        finally:
            cluster.down()
            signal.signal(signal.SIGTERM, previous)
