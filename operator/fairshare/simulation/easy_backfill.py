"""A rival that knows about time: the packing DRF with EASY backfill (Lifka, 1995)."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import Indexes, slots
from fairshare.simulation.mechanisms import PackingDrf
from fairshare.simulation.scenario import Cluster
from fairshare.simulation.simulated_nodes import SimulatedNodes

_EntryKey = str | tuple[str, str]  # a pod's uid, or a gang's namespace and name


class _Reservation(NamedTuple):
    entry: _EntryKey
    start: float
    spare: Floats  # [nodes, resources] what will be left beside the entry at its start


class BackfillingDrf(PackingDrf):
    """The first entry in DRF's order that does not fit reserves the nodes on which limits let it start soonest.

    It keeps the one reservation until it starts. Others may take any room that does not delay it. Where limits give no
    start, nothing is reserved.
    """

    def __init__(self, cluster: Cluster, nodes: SimulatedNodes) -> None:
        super().__init__(cluster, nodes)
        self._waiting: dict[_EntryKey, list[Pod]] = {}  # oldest first
        self._ending: dict[str, Pod] = {}  # by uid: the running pods that have a limit
        self._reservation: _Reservation | None = None
        self._now = 0.0

    def submitted(self, pod: Pod) -> None:
        self._waiting.setdefault(_entry_of(pod), []).append(pod)

    def started(self, pod: Pod) -> None:
        super().started(pod)
        if pod.ends < math.inf:
            self._ending[pod.uid] = pod
        if (held := self._in_the_way_of(pod)) is not None:
            held.spare[self._nodes.index[pod.node or ""]] -= self._nodes.request(pod.shape)
        self._waiting[entry := _entry_of(pod)].pop()
        if not self._waiting[entry]:
            del self._waiting[entry]
            if self._reservation and self._reservation.entry == entry:
                self._reservation = self._reserve(self._first_blocked())

    def ended(self, pod: Pod) -> None:
        super().ended(pod)
        self._ending.pop(pod.uid, None)

    def prepare(self, now: float) -> None:
        self._now = now
        self._reservation = self._reserve(self._reservation.entry if self._reservation else self._first_blocked())

    def tries_gang(self, pod: Pod, count: int) -> bool:
        return bool(self._slots(pod, self._nodes.feasible(pod.shape)).sum() >= count)

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        return super().admit(pod, feasible[self._slots(pod, feasible) > 0], now)

    def _in_the_way_of(self, pod: Pod) -> _Reservation | None:
        """The reservation, if it is another entry's and the pod might still run at its start."""
        held = self._reservation
        return held if held and held.entry != _entry_of(pod) and pod.ends_if_started(self._now) > held.start else None

    def _slots(self, pod: Pod, among: Indexes) -> Floats:
        room = self._nodes.free[among]
        if (held := self._in_the_way_of(pod)) is not None:
            room = np.minimum(room, held.spare[among])
        return slots(room.T, self._nodes.request(pod.shape))

    def _first_blocked(self) -> _EntryKey | None:
        rank = {namespace: self.rank_of(namespace) for namespace in self._weights}
        in_order = sorted(self._waiting.values(), key=lambda pods: (rank[pods[0].namespace], -pods[0].priority))
        return next((_entry_of(pods[0]) for pods in in_order if self._nodes.room_for(pods[0].shape) < len(pods)), None)

    def _reserve(self, entry: _EntryKey | None) -> _Reservation | None:
        """Lets the running pods end in the order of their limits, until the entry has room."""
        if entry is None:
            return None
        nodes, count, shape = self._nodes, len(self._waiting[entry]), self._waiting[entry][0].shape
        request, allowed, later = nodes.request(shape), nodes.allowed(shape), nodes.free.copy()
        places, start = slots(later.T, request) * allowed, self._now
        ending = iter(sorted(self._ending.values(), key=attrgetter("ends")))
        while places.sum() < count:
            if (pod := next(ending, None)) is None:
                return None
            node, start = nodes.index[pod.node or ""], pod.ends
            later[node] += nodes.request(pod.shape)
            places[node] = allowed[node] and slots(later[node, :, None], request)[0]
        taken = np.diff(np.minimum(places.cumsum(), count), prepend=0)
        return _Reservation(entry, start, later - taken[:, None] * request)


def _entry_of(pod: Pod) -> _EntryKey:
    return (pod.namespace, pod.gang.name) if pod.gang else pod.uid
