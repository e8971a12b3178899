"""Asks the real kube-scheduler on which nodes pods fit, through an extender that notes its candidates and refuses them.

No controller or kubelet runs, so objects stay as they were written.
"""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.localcluster import controlplane
from tests.localcluster.cluster import LocalCluster
from tests.localcluster.processes import LOOPBACK, free_port, wait_for

_API_FLAGS = (
    # These leave work to controllers.
    "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition,StorageObjectInUseProtection",
    # So that the fields behind these are stored. The scheduler keeps its defaults, as the chart's does.
    "--feature-gates=TaintTolerationComparisonOperators=true,UserNamespacesHostNetworkSupport=true,"
    "VolumeBindMountOptions=true",
)


class _Extender(BaseHTTPRequestHandler):
    def handle(self):
        with suppress(ConnectionError, json.JSONDecodeError):  # the scheduler is ended while it tries pods again
            super().handle()

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.candidates[asked["Pod"]["metadata"]["uid"]] = set(asked["NodeNames"])
        body = json.dumps({"NodeNames": [], "FailedNodes": dict.fromkeys(asked["NodeNames"], "noted")}).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def plural(kind):
    return kind.lower() + ("es" if kind.endswith("s") else "s")


class BareCluster(LocalCluster):
    """etcd and the API server, and a scheduler while `candidates` runs."""

    def up(self):
        self.folder.mkdir(mode=0o700, parents=True)
        ports = {name: free_port() for name in ("etcd", "etcd-peer", "api")}
        self._write_settings({"ports": ports})
        controlplane.write_files(self.folder, ports)
        self.start("etcd")
        self.start("kube-apiserver", *_API_FLAGS)

    @contextmanager
    def holding(self, objects):
        """Yields the objects as the API server has them. All but the namespaces are deleted afterwards."""
        yield [self._create(each) for each in objects]
        places = {(each["kind"], each["metadata"].get("namespace")) for each in objects if each["kind"] != "Namespace"}
        for kind, namespace in places:
            self.api.delete(plural(kind), namespace=namespace, gracePeriodSeconds=0)

    def _create(self, obj):
        resource, metadata = plural(obj["kind"]), obj["metadata"]
        name, namespace = metadata["name"], metadata.get("namespace")
        if resource == "namespaces" and self.api.get(resource, name):
            return self.api.request("PUT", self.api.path(resource, name), obj).json()
        for owner in metadata.get("ownerReferences", ()):
            owner.setdefault("uid", self.api.get(plural(owner["kind"]), owner["name"], namespace)["metadata"]["uid"])
        stored = self.api.create(resource, obj, namespace)
        if "status" in obj and resource != "nodes":  # only a node can be created with its status
            stored = self.api.patch(f"{resource}/status", name, {"status": obj["status"]}, namespace)
        if "deletionGracePeriodSeconds" in metadata:
            self.api.delete(resource, name, namespace, gracePeriodSeconds=metadata["deletionGracePeriodSeconds"])
            stored = self.api.get(resource, name, namespace)
        return stored

    def candidates(self):
        """By the uid of each waiting pod, the nodes that the scheduler finds feasible.

        A scheduler reads every object before it tries its first pod, so a new one cannot be behind with any.
        """
        with ThreadingHTTPServer((LOOPBACK, 0), _Extender) as extender:
            extender.candidates = {}
            threading.Thread(target=extender.serve_forever, args=(0.02,), daemon=True).start()
            try:
                self.start("kube-scheduler", f"--config={self._write_configuration(extender.server_port)}")
                scheduler = self.process("kube-scheduler")
                pods = wait_for(self._all_tried, lambda: f"the scheduler\n{scheduler.log()[-3000:]}", 120, 0.25)
            finally:
                self.process("kube-scheduler").stop(grace=0)
                extender.shutdown()
        # The scheduler does not call an extender for a pod that has no candidate.
        return {uid: extender.candidates.get(uid, set()) for uid in pods}

    def _all_tried(self):
        pods = self.api.list("pods", fieldSelector="spec.nodeName=")
        return all(pod["status"].get("conditions") for pod in pods) and [pod["metadata"]["uid"] for pod in pods]

    def _write_configuration(self, port):
        path = self.folder / "scheduler.json"
        configuration = {
            "apiVersion": "kubescheduler.config.k8s.io/v1",
            "kind": "KubeSchedulerConfiguration",
            "clientConnection": {"kubeconfig": str(self.folder / "kubeconfig"), "qps": 2000, "burst": 2000},
            "leaderElection": {"leaderElect": False},
            "percentageOfNodesToScore": 100,
            # After a refusal it would evict pods and take devices back.
            "profiles": [
                {"schedulerName": "default-scheduler", "plugins": {"postFilter": {"disabled": [{"name": "*"}]}}}
            ],
            "extenders": [{"urlPrefix": f"http://{LOOPBACK}:{port}", "filterVerb": "filter", "nodeCacheCapable": True}],
        }
        path.write_text(json.dumps(configuration))
        return path
