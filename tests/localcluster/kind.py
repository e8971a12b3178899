"""The same cluster on kind: the chart runs from its image on the one real node, and kwok simulates the rest."""

import json
import shutil
import subprocess

from fairshare.names import PAGE_AUDIENCE, PAGE_TOKEN_HEADER
from tests.localcluster.binaries import binary
from tests.localcluster.cluster import NAMESPACE, RELEASE, ROOT, Cluster
from tests.localcluster.controlplane import STAGES
from tests.localcluster.objects import SIMULATED
from tests.localcluster.processes import Process

NAME = "fairshare-e2e"
REPOSITORY, TAG = "fairshare", "e2e"
REAL_NODE = "node-role.kubernetes.io/control-plane"


class KindCluster(Cluster):
    created = False

    def up(self):
        self.folder.mkdir(mode=0o700, parents=True)
        subprocess.run(["docker", "build", "-t", f"{REPOSITORY}:{TAG}", ROOT], check=True)
        self._kind("create", "cluster", f"--config={ROOT / 'manifests/kind.yaml'}", f"--kubeconfig={self.kubeconfig}")
        self.created = True
        self._kind("load", "docker-image", f"{REPOSITORY}:{TAG}")
        self.write_tools({"image.repository": REPOSITORY, "image.tag": TAG, "tolerations[0].key": REAL_NODE})
        self.kubectl("taint", "nodes", "--all", "--overwrite", f"{REAL_NODE}:NoSchedule")
        # kind's DaemonSets would take room on the simulated nodes.
        pinned = json.dumps({"spec": {"template": {"spec": {"nodeSelector": {REAL_NODE: ""}}}}})
        for daemon_set in ("kindnet", "kube-proxy"):
            self.kubectl("-n", "kube-system", "patch", "daemonset", daemon_set, "-p", pinned)
        self.create_release_namespace()
        for role in (f"{RELEASE}-page", f"{RELEASE}-metrics"):
            grant = (f"--clusterrole={role}", f"--serviceaccount={NAMESPACE}:default")
            self.kubectl("create", "clusterrolebinding", f"tests-{role}", *grant)
        flags = [f"--kubeconfig={self.kubeconfig}", f"--config={STAGES}", "--node-lease-duration-seconds=40"]
        flags.append(f"--manage-nodes-with-label-selector={SIMULATED}=true")
        Process(self.folder, "kwok").start([binary("kwok"), *flags], {"HOME": str(self.folder)})

    def _kind(self, *arguments):
        subprocess.run(["kind", *arguments, f"--name={NAME}"], check=True)

    def down(self):
        Process(self.folder, "kwok").stop(grace=0)
        if self.created:
            self._kind("delete", "cluster", f"--kubeconfig={self.kubeconfig}")
        shutil.rmtree(self.folder)

    def http_get(self, pod_name, path):
        """With a token like that of `fairshare page`, since the API server's proxy drops any other."""
        wanted = {"spec": {"audiences": [PAGE_AUDIENCE], "expirationSeconds": 600}}
        token = self.api.create("serviceaccounts/token", wanted, NAMESPACE, name="default")["status"]["token"]
        url = f"{self.api.server}/{self.api.path('pods/proxy', f'https:{pod_name}:8080', NAMESPACE)}{path}"
        response = self.api.session.get(url, headers={PAGE_TOKEN_HEADER: token}, timeout=60)
        response.raise_for_status()
        return response.text

    def logs(self, lines=30):
        selector = f"app.kubernetes.io/instance={RELEASE}"
        return self.kubectl("-n", NAMESPACE, "logs", "-l", selector, "--prefix", "--ignore-errors", f"--tail={lines}")
