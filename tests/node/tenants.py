"""Namespaces whose pods are real containers. They run our own image, since that has a shell."""

from contextlib import contextmanager

import yaml

from tests.localcluster import objects
from tests.localcluster.cluster import CHART
from tests.localcluster.processes import wait_for
from tests.localcluster.world import World

REGISTRY = "localhost"
IMAGE = f"{REGISTRY}/fairshare:{yaml.safe_load((CHART / 'Chart.yaml').read_text())['appVersion']}"
PATIENCE = 240  # seconds; an emulated CPU is some twenty times slower than a real one
UNTIL_TOLD = "trap exit TERM; echo started; sleep infinity & wait"


def offer_gpus(api, count):
    """They are only a number, but the kubelet counts them, and their shares do not depend on the node's size."""
    (node,) = (each["metadata"]["name"] for each in api.list("nodes"))
    api.patch("nodes/status", node, {"status": {"capacity": {objects.GPU: str(count)}}})
    wait_for(lambda: objects.GPU in api.get("nodes", node)["status"]["allocatable"], "the GPUs", PATIENCE, interval=1)


def running_script(template, script=UNTIL_TOLD):
    (container,) = template["spec"]["containers"]
    container |= {"image": IMAGE, "command": ["sh", "-c", script]}
    return template


def worker(script=UNTIL_TOLD, gpus=1, **spec):
    return running_script(objects.pod(cpu=0, gpus=gpus, **spec), script)


def container_state(pod, state):
    """`running` or `terminated`, as the kubelet reports it, or None."""
    return next((each["state"].get(state) for each in pod["status"].get("containerStatuses", ())), None)


class Tenants(World):
    def __init__(self, cluster):
        super().__init__(cluster)
        (self.only_node,) = (each["metadata"]["name"] for each in self.api.list("nodes"))

    def submit(self, namespace, count, pod=None):
        """Bare pods. Returns their names."""
        return [self.api.create("pods", pod or worker(), namespace)["metadata"]["name"] for _ in range(count)]

    def expect_running(self, counts):
        super().expect_running(counts, timeout=PATIENCE, hold=3)

    @contextmanager
    def keeping_pods(self, namespace):
        """Meanwhile a deleted pod stays, and shows how its container ended."""
        names = [pod["metadata"]["name"] for pod in self.api.list("pods", namespace)]
        for name in names:
            self.api.patch("pods", name, {"metadata": {"finalizers": ["example.com/keep"]}}, namespace)
        try:
            yield
        finally:
            for name in names:
                self.api.patch("pods", name, {"metadata": {"finalizers": None}}, namespace)

    def clear(self):
        """Only the kubelet can tell when a container has ended, and its GPU is free."""
        for namespace in self.namespaces:
            self.api.delete("namespaces", namespace)
        for waiting in ("spec.nodeName=", ""):
            for namespace in self.namespaces:
                self.api.delete("pods", namespace=namespace, fieldSelector=waiting, gracePeriodSeconds=2)
        self.cordon(self.only_node, False)
        wait_for(lambda: not any(self.api.list("pods", each) for each in self.namespaces), "no pods", PATIENCE, 0.5)
