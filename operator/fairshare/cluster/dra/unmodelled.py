"""Warnings about DRA features that we do not model: at most one for each DeviceClass and each namespace."""

from collections.abc import Iterable

from fairshare.cluster.pods.counts import add_count_in, store
from fairshare.cluster.records import Pod
from fairshare.cluster.snapshot import Complaint


class ClaimWarnings:
    def __init__(self, complaints: dict[tuple[str, str], Complaint]) -> None:
        self._complaints = complaints
        self._by_pod: dict[str, str] = {}
        self._by_namespace: dict[str, dict[str, int]] = {}  # how many pods have each warning

    def set_classes(self, complaints: Iterable[Complaint]) -> None:
        for key in [key for key in self._complaints if key[0] == "DeviceClass"]:
            del self._complaints[key]
        self._complaints.update({(each.kind, each.name): each for each in complaints})

    def set_pod(self, pod: Pod, warning: str | None) -> None:
        if (old := store(self._by_pod, pod.uid, warning)) == warning:
            return
        for message, sign in ((old, -1), (warning, 1)):
            if message:
                add_count_in(self._by_namespace, pod.namespace, message, sign)
        first = next(iter(self._by_namespace.get(pod.namespace, ())), None)
        complaint = Complaint("Namespace", pod.namespace, "ClaimNotModelled", first) if first else None
        store(self._complaints, ("ResourceClaim", pod.namespace), complaint)
