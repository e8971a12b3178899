"""Warnings about DRA features that we do not model: at most one for each DeviceClass and each namespace."""

from collections.abc import Iterable

from fairshare.cluster.pods.totals import add_count
from fairshare.cluster.records import Pod
from fairshare.cluster.snapshot import Complaint


class Doubts:
    def __init__(self, complaints: dict[tuple[str, str], Complaint]) -> None:
        self._complaints = complaints
        self._by_pod: dict[str, str] = {}
        self._by_namespace: dict[str, dict[str, int]] = {}  # how many pods have each warning

    def set_classes(self, complaints: Iterable[Complaint]) -> None:
        for key in [key for key in self._complaints if key[0] == "DeviceClass"]:
            del self._complaints[key]
        self._complaints.update({(each.kind, each.name): each for each in complaints})

    def set_pod(self, pod: Pod, doubt: str | None) -> None:
        if self._by_pod.get(pod.uid) == doubt:
            return
        counts, key = self._by_namespace.setdefault(pod.namespace, {}), ("ResourceClaim", pod.namespace)
        if old := self._by_pod.pop(pod.uid, None):
            add_count(counts, old, -1)
        if doubt:
            self._by_pod[pod.uid] = doubt
            add_count(counts, doubt, 1)
        if counts:
            self._complaints[key] = Complaint("Namespace", pod.namespace, "ClaimNotModelled", next(iter(counts)))
        else:
            del self._by_namespace[pod.namespace], self._complaints[key]
