"""When pods are bound, from a watch."""

import json
import time

from tests.localcluster.api import Api

_METADATA_ONLY = "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1"


class Bindings:
    """Those of pods in these namespaces, from now on. `times` is by namespace and name, earliest first."""

    def __init__(self, cluster, namespaces):
        self._api, self._namespaces = Api(cluster.kubeconfig), set(namespaces)
        self._version = self._api.request("GET", "api/v1/pods", limit=1).json()["metadata"]["resourceVersion"]
        self.times = {}

    def follow(self, count, quiet, patience):
        """Until `count` are bound, or none has been for `quiet` seconds. A binding is timed when it is read here."""
        last = started = time.monotonic()
        while (left := min(last + quiet, started + patience) - time.monotonic()) > 0:
            for key in self._watch(int(left) + 1):  # the server also ends a watch that a burst leaves behind
                last = self.times[key] = time.monotonic()
                if len(self.times) == count:
                    return
        if last + quiet > started + patience:
            raise TimeoutError(f"pods were still being bound after {patience} s: {len(self.times)} so far")

    def _watch(self, seconds):
        query = {"watch": "true", "fieldSelector": "spec.nodeName!=", "resourceVersion": self._version}
        with self._api.session.get(
            f"{self._api.server}/api/v1/pods",
            params=query | {"timeoutSeconds": seconds},
            headers={"Accept": _METADATA_ONLY},
            stream=True,
            timeout=seconds + 60,
        ) as watch:
            watch.raise_for_status()
            for event in map(json.loads, watch.iter_lines(chunk_size=None)):
                if event["type"] == "ERROR":
                    raise RuntimeError(f"the watch of bindings failed: {event['object'].get('message')}")
                metadata = event["object"]["metadata"]
                self._version = metadata["resourceVersion"]
                if event["type"] == "ADDED" and metadata["namespace"] in self._namespaces:
                    yield metadata["namespace"], metadata["name"]
