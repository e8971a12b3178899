"""The real Cluster Autoscaler with its kwok provider, and nodes that boot only when a test says so."""

import json
from collections import Counter
from contextlib import contextmanager

from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE
from tests.localcluster.processes import LOOPBACK, Process, free_port, wait_for
from tests.localcluster.world import expect

GROUP = "localcluster/node-group"
ZONE = "topology.kubernetes.io/zone"
_NAMESPACE = "kube-system"
_PROVIDER = {
    "apiVersion": "v1alpha1",
    "readNodesFrom": "configmap",
    "nodegroups": {"fromNodeLabelKey": GROUP},
    "nodes": {"skipTaint": True},
    "configmap": {"name": "kwok-provider-templates"},
}


def node_group(name, **details):
    """Nodes with 4 CPUs, and the 0.1 that the provider keeps for kube-proxy. They are not Ready until they boot."""
    node = objects.node(name, cpu=4.1, ready=False, **details)
    node["metadata"]["labels"] |= {GROUP: name, "kubernetes.io/os": "linux"}
    node["metadata"]["annotations"]["cluster-autoscaler.kwok.nodegroup/max-count"] = "100"
    node["status"]["conditions"] = [{"type": "Ready", "status": "False", "reason": "KubeletNotReady"}]
    return {"apiVersion": "v1", "kind": "Node"} | node


def placeholders(world):
    return len(world.api.list("pods", NAMESPACE, labelSelector="fairshare.sched/placeholder-for"))


class Cloud:
    def __init__(self, cluster):
        self._api, self._process = cluster.api, Process(cluster.folder, "cluster-autoscaler")

    def nodes(self):
        return self._api.list("nodes", labelSelector=GROUP)

    def bought(self):
        return dict(Counter(node["metadata"]["labels"][GROUP] for node in self.nodes()))

    def scans(self):
        return self._process.log().count("Autoscaler loop triggered by a ")

    def expect(self, counts):
        """So many nodes of each group, and no more after several further scans."""
        expect(self.bought, counts, timeout=20, hold=0)
        self.wait_for_scans()
        assert self.bought() == counts

    def wait_for_scans(self, count=4):
        """Cluster Autoscaler takes no notice of pods that are under 2 s old."""
        last = self.scans() + count
        wait_for(lambda: self.scans() >= last, lambda: f"{count} scans\n{self._process.log()[-3000:]}", 60)

    def boot(self, names=None):
        for name in names or [node["metadata"]["name"] for node in self.nodes()]:
            self._api.patch("nodes", name, {"metadata": {"annotations": {objects.READY: "true"}}})


@contextmanager
def autoscaler(cluster, program, groups, *flags):
    """With its defaults, but that it scans more often."""
    api, cloud, process = cluster.api, Cloud(cluster), Process(cluster.folder, "cluster-autoscaler")
    templates = {"apiVersion": "v1", "kind": "List", "items": groups}
    maps = {"kwok-provider-config": {"config": _PROVIDER}, "kwok-provider-templates": {"templates": templates}}
    for name, data in maps.items():
        text = {key: json.dumps(value) for key, value in data.items()}
        api.create("configmaps", {"metadata": {"name": name}, "data": text}, _NAMESPACE)
    command = [
        program,
        "--cloud-provider=kwok",
        f"--kubeconfig={cluster.kubeconfig}",
        f"--address={LOOPBACK}:{free_port()}",
        "--leader-elect=false",
        "--scan-interval=1s",
        "--enable-csi-node-aware-scheduling=false",  # simulated nodes have no CSINode
        "--v=4",
    ]
    place = {"KWOK_PROVIDER_MODE": "local", "KUBECONFIG": str(cluster.kubeconfig), "POD_NAMESPACE": _NAMESPACE}
    process.start([*command, *flags], env=place)
    try:
        cloud.wait_for_scans(1)
        yield cloud
    finally:
        process.stop(grace=0)
        for name in maps:
            api.delete("configmaps", name, _NAMESPACE)
        for node in cloud.nodes():
            api.delete("nodes", node["metadata"]["name"])
