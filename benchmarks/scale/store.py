"""What the replay server holds: objects by kind, each kind with a log of its changes."""

import asyncio
import bisect
import time
from typing import NamedTuple

from msgspec.json import decode, encode

from benchmarks.scale.objects import STAMP, Pod, uid_of

_LOG_LENGTH = 200_000

# plural -> API version, kind
KINDS = {
    "namespaces": ("v1", "Namespace"),
    "nodes": ("v1", "Node"),
    "pods": ("v1", "Pod"),
    "resourcequotas": ("v1", "ResourceQuota"),
    "limitranges": ("v1", "LimitRange"),
    "events": ("v1", "Event"),
    "configmaps": ("v1", "ConfigMap"),
    "serviceaccounts": ("v1", "ServiceAccount"),
    "replicasets": ("apps/v1", "ReplicaSet"),
    "statefulsets": ("apps/v1", "StatefulSet"),
    "jobs": ("batch/v1", "Job"),
    "poddisruptionbudgets": ("policy/v1", "PodDisruptionBudget"),
    **{
        kind.lower() + ("es" if kind.endswith("s") else "s"): ("resource.k8s.io/v1", kind)
        for kind in ("DeviceClass", "DeviceTaintRule", "ResourceSlice", "ResourceClaim", "ResourceClaimTemplate")
    },
    "leases": ("coordination.k8s.io/v1", "Lease"),
    "fairshares": ("fairshare.sched/v1alpha1", "FairShare"),
    "usagerecords": ("fairshare.sched/v1alpha1", "UsageRecord"),
}


def render(item):
    return item.render() if isinstance(item, Pod) else item


class Change(NamedTuple):
    version: int
    at: float
    type: bytes
    key: tuple[str, str]
    item: Pod | bytes


class Collection:
    """Items are immutable, and keyed by namespace and name."""

    def __init__(self, plural):
        self.api_version, self.kind = KINDS[plural]
        self.items = {}
        self.version = 1
        self.oldest_version = 1  # a watch from before it gets a 410
        self.watch_round = 0  # open watches end when it changes
        self.lists_served = 0
        self.lags = []  # for each watch that was opened, the age of the oldest change that its client lacked
        self._log = []
        self._news = asyncio.Event()

    def put_pod(self, pod, deleted=False):
        pod = pod._replace(version=self.version + 1)
        self._record((pod.workload.namespace, pod.name), pod, deleted)
        return pod

    def put(self, key, obj, deleted=False):
        metadata = {"uid": uid_of(f"{key}{self.version}"), "creationTimestamp": STAMP} | obj.get("metadata", {})
        metadata |= {"name": key[1], "resourceVersion": str(self.version + 1)}
        metadata |= {"namespace": key[0]} if key[0] else {}
        obj = obj | {"apiVersion": self.api_version, "kind": self.kind, "metadata": metadata}
        if self.kind == "ResourceQuota":  # as its controller would
            obj["status"] = {"hard": obj["spec"]["hard"]}
        item = encode(obj)
        self._record(key, item, deleted)
        return item

    def get(self, key):
        return decode(render(self.items[key]))

    def since(self, version, most):
        start = bisect.bisect_right(self._log, version, key=lambda change: change.version)
        return self._log[start : start + most]

    async def news(self):
        await self._news.wait()

    def end_watches(self):
        self.watch_round += 1
        self._wake()

    def expire(self):
        self.version += 1
        self.oldest_version = self.version
        self._wake()

    def _record(self, key, item, deleted):
        self.version += 1
        change = b"DELETED" if deleted else b"MODIFIED" if key in self.items else b"ADDED"
        if deleted:
            del self.items[key]
        else:
            self.items[key] = item
        self._log.append(Change(self.version, time.monotonic(), change, key, item))
        if len(self._log) > 2 * _LOG_LENGTH:
            self.oldest_version = max(self.oldest_version, self._log[_LOG_LENGTH].version)
            del self._log[:_LOG_LENGTH]
        self._wake()

    def _wake(self):
        self._news.set()
        self._news.clear()


def merge_patch(target, patch):
    if not isinstance(patch, dict):
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge_patch(merged.get(key), value)
    return merged


def json_patch(target, operations):
    """Only for paths through objects. None if a test fails."""
    for operation in operations:
        *parents, last = (part.replace("~1", "/").replace("~0", "~") for part in operation["path"].split("/")[1:])
        holder = target
        for parent in parents:
            holder = holder[parent]
        if operation["op"] == "test":
            if holder.get(last) != operation["value"]:
                return None
        elif operation["op"] == "remove":
            del holder[last]
        else:
            holder[last] = operation["value"]
    return target
