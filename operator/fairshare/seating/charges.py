"""Pods that we let through and have not yet seen bound.

The scheduler asks about the next pod before any watch shows the last. So a pod that is let through counts as
running at once, on the node that it will probably get, until the watch says where it went.
"""

from dataclasses import dataclass

from msgspec.structs import replace

from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState

CHARGE_SECONDS = 30.0  # a busy scheduler's bindings queue behind its rate limit


@dataclass(slots=True)
class _Charge:
    watched: Pod | None  # as the watch last showed it
    until: float


class Charges:
    def __init__(self, state: ClusterState) -> None:
        self._state = state
        self._open: dict[str, _Charge] = {}  # oldest first

    def __len__(self) -> int:
        return len(self._open)

    def __contains__(self, uid: str) -> bool:
        return uid in self._open

    def as_watched(self, uid: str) -> Pod | None:
        """The pod as the watch last showed it."""
        return self._open[uid].watched if uid in self._open else self._state.pods.get(uid)

    def charge(self, pod: Pod, node: str, now: float) -> None:
        self.release(pod.uid)
        watched = self._state.pods.get(pod.uid)
        if not (watched and watched.node):
            self._open[pod.uid] = _Charge(watched, now + CHARGE_SECONDS)
            self._state.put(replace(pod, node=node))

    def observe(self, uid: str, pod: Pod | None) -> None:
        """All news of pods comes through here. None means that the pod is gone."""
        if uid in self._open:
            if pod and not pod.node:
                self._open[uid].watched = pod
                return
            del self._open[uid]
        self._store(uid, pod)

    def release(self, uid: str) -> None:
        if charge := self._open.pop(uid, None):
            self._store(uid, charge.watched)

    def expire(self, now: float) -> None:
        while self._open and self._open[oldest := next(iter(self._open))].until <= now:
            self.release(oldest)

    def _store(self, uid: str, pod: Pod | None) -> None:
        if pod:
            self._state.put(pod)
        else:
            self._state.remove(Pod, uid)
