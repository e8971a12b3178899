"""Free capacity: what nodes, devices and maximums have left, and the one test of whether a pod fits in it."""

import math
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np

from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.devices import Devices
from fairshare.scheduling.placement.kept_room import KeptOn, KeptRoom
from fairshare.scheduling.placement.maximums import Maximums
from fairshare.scheduling.placement.nodes import ALL, UNKNOWN, Indexes, NodeTable, covers
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.timeline import Timeline


class Fit(NamedTuple):
    """Where a pod fits. `possible` is certain where false, and certain where true only if `unknown` is empty."""

    possible: Mask
    unknown: str


class _Backfill(NamedTuple):
    """The room of WAITING reservations that other pods may use, if they must end in time."""

    amounts: Floats  # [resources, nodes]
    until: Floats  # [nodes] the earliest start among those reservations; `inf` where there is none


class FreeCapacity:
    """`amounts` go below zero where room is reserved that is not free yet."""

    def __init__(self, nodes: NodeTable, timeline: Timeline | None = None, *, unused: bool = False) -> None:
        """With `unused`, as if every pod of a managed namespace had ended. Without a `timeline`, time plays no part."""
        self.nodes, self.timeline = nodes, timeline
        self.backfill: _Backfill | None = None  # copies share it
        self.amounts = (nodes.offered if unused else nodes.free).copy()  # [resources, nodes]
        self.maximums = Maximums(nodes, unused=unused)
        self.devices = Devices(nodes)
        self.affinity = Affinity(nodes)
        # What the scheduler has told us, as masks over the nodes. Copies share these.
        self._ruled_out: dict[PodSetKey, Mask] = {}
        self._found: dict[PodSetKey, Mask] = {}
        # By node: room that kube-scheduler sees free and our watch still shows in use.
        self._unseen: dict[int, Floats] = {}
        self._open = nodes.open.copy()
        self.kept: KeptRoom | None = None
        self._taken: tuple[tuple[Pod, int], ...] = ()  # pods and their nodes, for `keep_for_teams`
        self._may_keep = bool(timeline and (nodes.plan.demand.kept or nodes.plan.demand.owned))

    def copy(self) -> "FreeCapacity":
        other = copy(self)
        other.amounts, other.maximums = self.amounts.copy(), self.maximums.copy()
        other.devices, other.affinity = self.devices.copy(), self.affinity.copy()
        other._unseen = self._unseen.copy()
        other.kept = self.kept and self.kept.copy()
        return other

    def keep_for_teams(self, staying: KeptOn) -> None:
        """Chooses the room that is kept for teams. From now on, a pod fits only beside what it must leave of that."""
        if self._may_keep and self.timeline:
            unseen = np.zeros(self.amounts.shape)
            for node, amounts in self._unseen.items():
                unseen[:, node] = amounts
            self.kept = KeptRoom(self.nodes, self.timeline, self.amounts, self._taken, unseen, staying) or None
        self._may_keep = False

    def fit(self, pods: PodSetRequest, among: Indexes | slice = ALL, *, capped: bool = True) -> Fit:
        """Where one more of these pods fits. Without `capped`, maximums are left out."""
        amounts = self.room(pods, among)
        possible = self.allowed(pods, among) & covers(self.devices.seen(pods.key.shape, amounts, among), pods.request)
        if (found := self._found.get(pods.key)) is not None:
            possible |= found[among] & covers(amounts, pods.request)
            if (outlasted := self.outlasted(pods)) is not None:
                possible &= ~outlasted[among]
        if capped and (open_pools := self.maximums.open_pools(pods.pod)) is not None:
            possible &= open_pools[self.nodes.pool[among]]
        return Fit(possible, pods.unknown)

    def room(self, pods: PodSetRequest, among: Indexes | slice = ALL) -> Floats:
        """[resources, nodes] `amounts`, less what is kept for teams, plus reserved room that they give back in time."""
        amounts = self.amounts[:, among]
        if (withheld := self.withheld(pods)) is not None:
            amounts = amounts - withheld[:, among]
        if not (self.backfill and self.timeline and pods.is_made) or math.isinf(end := self.timeline.end_of(pods.pod)):
            return amounts
        return amounts + self.backfill.amounts[:, among] * (end <= self.backfill.until[among])

    def withheld(self, pods: PodSetRequest) -> Floats | None:
        """[resources, nodes] how much of `amounts` these pods must leave to teams; None if nothing."""
        return self.kept.withheld(pods.pod) if self.kept else None

    def open_to_backfill(self, key: PodSetKey, nodes: Iterable[int], until: float) -> None:
        """Offers the room that is reserved for pods of this set, one on each of `nodes`, to pods that end by then."""
        if self.backfill is None:
            self.backfill = _Backfill(np.zeros(self.amounts.shape), np.full(len(self.nodes.nodes), np.inf))
        for node in nodes:
            self.backfill.amounts[:, node] += self.devices.request(key.shape, node)
            self.backfill.until[node] = min(self.backfill.until[node], until)

    def allowed(self, pods: PodSetRequest, among: Indexes | slice = ALL, *, by_affinity: bool = True) -> Mask:
        """Where these pods could run, however full the node is."""
        allowed: Mask = pods.pools[self.nodes.pool[among]] & self._open[among]
        for mask in (pods.nodes, pods.domain, self.affinity.allowed(pods.pod) if by_affinity else None):
            if mask is not None:
                allowed &= mask[among]
        for mask in (self._ruled_out.get(pods.key), self.outlasted(pods), self._closed(pods)):
            if mask is not None:
                allowed &= ~mask[among]
        return allowed

    def _closed(self, pods: PodSetRequest) -> Mask | None:
        return self.kept.closed(pods.pod) if self.kept else None

    def outlasted(self, pods: PodSetRequest) -> Mask | None:
        """[nodes] where maintenance begins before these pods must end; None if nowhere."""
        return self.timeline.outlasted(pods.pod) if self.timeline else None

    def slots(self, pods: PodSetRequest, among: Indexes) -> Floats:
        """How many of these pods each of the nodes where one fits would hold."""
        return np.maximum(self.devices.slots(pods.key.shape, self.room(pods, among), among), 1)

    def is_restricted(self, pods: PodSetRequest) -> bool:
        """Whether more than their pools and their request decides where these pods fit."""
        masks = pods.nodes, pods.domain, self._ruled_out.get(pods.key), self.affinity.allowed(pods.pod)
        return any(mask is not None for mask in (*masks, self.outlasted(pods), self.withheld(pods)))

    def has_found(self, pods: PodSetRequest) -> bool:
        return bool(self._found) and pods.key in self._found

    def take(self, pod: Pod, node: int, pods: int = 1) -> None:
        """Charges the pods to the node and to their maximums. If the node is UNKNOWN, only to the maximums."""
        self.maximums.take(pod, UNKNOWN if node == UNKNOWN else int(self.nodes.pool[node]), pods)
        if node != UNKNOWN:
            self.amounts[:, node] -= (taken := pods * self.devices.request(pod.shape, node))
            if self.kept and self.timeline:
                self.kept.count(pod, node, taken, pod.ends if pod.node else self.timeline.end_of(pod))
            elif self._may_keep:
                self._taken += ((pod, node),) * pods
            self.devices.spend(pod.shape, node, pods)
            for _ in range(pods):
                self.affinity.place(pod, self.nodes.names[node])
            # kube-scheduler's finding on this node predates this pod, whose terms may now keep others off it.
            if pod.constraints.terms and self._found:
                elsewhere = np.arange(len(self.nodes.nodes)) != node
                self._found = {key: found & elsewhere for key, found in self._found.items()}

    def release(self, pods: Iterable[Pod]) -> None:
        """Running pods are taken as gone."""
        for pod in pods:
            self.maximums.release(pod)
            self.affinity.remove(pod)
            if (node := self.nodes.index.get(pod.node or "")) is not None:
                freed = self.nodes.request(pod.shape)
                # The unseen room may be this pod's, so do not free it twice.
                if (unseen := self._unseen.get(node)) is not None:
                    freed, self._unseen[node] = np.maximum(freed - unseen, 0), np.maximum(unseen - freed, 0)
                self.amounts[:, node] += freed
                if self.kept:
                    self.kept.count(pod, node, -freed, pod.ends)

    def has_room_for(self, pods: list[Pod]) -> bool:
        """Whether running pods that were taken as gone could stay after all, by their requests."""
        trial, nodes = self.copy(), self.nodes
        placed = [(pod, nodes.index.get(pod.node or "", UNKNOWN)) for pod in pods]
        for pod, node in placed:
            if trial.maximums.in_the_way(pod, UNKNOWN if node == UNKNOWN else int(nodes.pool[node])):
                return False
            if node != UNKNOWN and not covers(trial.amounts[:, node, None], nodes.request(pod.shape))[0]:
                return False
            if node != UNKNOWN and trial.kept and trial.kept.in_the_way(pod, node, trial.amounts[:, node]):
                return False
            trial.take(pod, node)
        return True

    def believe(self, key: PodSetKey, *, found: Mask, ruled_out: Mask) -> None:
        """Takes kube-scheduler's view: it `found` room for this pod set on some nodes, and `ruled_out` others."""
        if ruled_out.any():
            self._ruled_out[key] = ruled_out
        if found.any():
            self._found[key] = found
            for node in np.flatnonzero(found).tolist():
                more = np.maximum(self.nodes.request(key.shape) - self.amounts[:, node], 0)
                self.amounts[:, node] += more
                self._unseen[node] = self._unseen.get(node, 0) + more
