"""Checks each binding against its node, as a kubelet would. The simulated nodes refuse nothing."""

import json
import threading
from collections import Counter
from contextlib import contextmanager, suppress

import requests
from kubernetes.utils import parse_quantity

from tests.localcluster.api import Api, ApiError
from tests.localcluster.world import LIVE

_BOUND = {"fieldSelector": f"spec.nodeName!=,{LIVE}"}


class BindingAudit:
    """`faults` has a line for each binding after which its node's pods ask for more than the node has."""

    def __init__(self, cluster):
        self._api, self._stop = Api(cluster.kubeconfig), threading.Event()
        self._pods, self._allocatable = {}, {}  # the bound ones by uid; by node
        self.bindings, self.faults = 0, []

    @contextmanager
    def running(self):
        thread = threading.Thread(target=self._follow)
        thread.start()
        try:
            yield self
        finally:
            self._stop.set()
            thread.join()

    def _follow(self):
        """After a restart of the API server it lists again, and so judges what was bound meanwhile as one."""
        while not self._stop.wait(0.1):
            with suppress(ApiError, requests.RequestException):
                listed = self._api.request("GET", "api/v1/pods", **_BOUND).json()
                live = {pod["metadata"]["uid"] for pod in listed["items"]}
                self._pods = {uid: pod for uid, pod in self._pods.items() if uid in live}
                for pod in listed["items"]:
                    self._bound(pod)
                self._watch(listed["metadata"]["resourceVersion"])

    def _watch(self, version):
        while not self._stop.is_set():
            query = _BOUND | {"watch": "true", "resourceVersion": version, "timeoutSeconds": 2}
            with self._api.session.get(
                f"{self._api.server}/api/v1/pods", params=query, stream=True, timeout=9
            ) as watch:
                watch.raise_for_status()
                for event in map(json.loads, watch.iter_lines(chunk_size=None)):
                    if event["type"] == "ERROR":
                        return
                    metadata = event["object"]["metadata"]
                    version = metadata["resourceVersion"]
                    if event["type"] == "DELETED":
                        self._pods.pop(metadata["uid"], None)
                    else:
                        self._bound(event["object"])

    def _bound(self, pod):
        name, uid = pod["spec"]["nodeName"], pod["metadata"]["uid"]
        if uid in self._pods:
            return
        if name not in self._allocatable and (node := self._api.get("nodes", name)):
            self._allocatable[name] = node["status"]["allocatable"]
        self._pods[uid], self.bindings = pod, self.bindings + 1
        asked, there = Counter(), [each for each in self._pods.values() if each["spec"]["nodeName"] == name]
        for container in (container for each in there for container in each["spec"]["containers"]):
            asked.update({key: parse_quantity(n) for key, n in container["resources"].get("requests", {}).items()})
        for resource, amount in self._allocatable.get(name, {}).items():
            if asked[resource] > parse_quantity(amount):
                schedulers = sorted({each["spec"]["schedulerName"] for each in there})
                self.faults.append(
                    f"{name} has {amount} {resource}, and pods of {schedulers} ask for {asked[resource]}"
                )
