"""Holding a node for a pod that is within its share but fits nowhere.

Without a hold, smaller pods take each piece of room as it comes free, and the larger one never starts.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fairshare.cluster.demand import Floats, as_rows
from fairshare.cluster.records import Amounts
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to
from fairshare.seating.claims import Claim, Claims
from fairshare.seating.room import UNKNOWN, Indexes, Room, slots

HOLD_SECONDS = 300.0
MOST_HOLDS = 64
_NODES_TRIED = 16


@dataclass(frozen=True, slots=True)
class Hold:
    claim: Claim
    priority: int
    until: float
    reclaimed: bool = False  # pods are leaving for its sake


@dataclass(frozen=True, slots=True)
class Held:
    """Holds as arrays, each [holds]."""

    nodes: Indexes
    rows: Indexes  # of their claims
    priority: Indexes


class Holds:
    def __init__(self, seconds: float = HOLD_SECONDS) -> None:
        self.seconds = seconds
        self.by_node: Mapping[str, Hold] = {}  # replaced whole at each change
        self._resting: dict[Claim, float] = {}  # its hold ran out, so others get the room for as long
        self._tabled: tuple[object, object] = (None, None)
        self._table = np.zeros((3, 0), dtype=np.intp)

    def binding(self, claims: Claims, room: Room) -> Held:
        """The holds whose claims still stand."""
        if self._tabled[0] is not self.by_node or self._tabled[1] is not room.index:
            counts: Counter[Claim] = Counter()
            table = []
            for name, hold in self.by_node.items():
                table.append((room.index.get(name, UNKNOWN), counts[hold.claim], hold.priority))
                counts[hold.claim] += 1
            self._table = np.array(table, dtype=np.intp).reshape(-1, 3).T
            self._tabled = (self.by_node, room.index)
        nodes, number, priority = self._table
        rows = np.array([hold.claim.row for hold in self.by_node.values()], dtype=np.intp)
        stand = np.flatnonzero((nodes != UNKNOWN) & (rows >= 0))
        nodes, rows = nodes[stand], rows[stand]
        binds = room.open[nodes] & claims.open[rows, room.pool[nodes]] & (number[stand] < claims.may_hold[rows])
        return Held(nodes[binds], rows[binds], priority[stand][binds])

    def expire(self, claims: Claims, room: Room, now: float) -> None:
        for claim in [claim for claim, until in self._resting.items() if until <= now]:
            del self._resting[claim]
            _set_aside(claim, claims, False)
        names = [room.nodes[node].name for node in self.binding(claims, room).nodes.tolist()]
        standing = {name: self.by_node[name] for name in names}
        for claim in {hold.claim for hold in standing.values() if hold.until <= now}:
            self._resting[claim] = now + self.seconds
            if claims.stands(claim) and claim.started < now - self.seconds and claims.count_in(claim.namespace) > 1:
                _set_aside(claim, claims, bool((2 * claim.entitlement.request >= np.maximum(room.largest, 1)).any()))
        kept = {name: hold for name, hold in standing.items() if hold.until > now}
        if len(kept) < len(self.by_node):
            self.by_node = kept

    def release(self, node: str) -> None:
        self.by_node = {name: hold for name, hold in self.by_node.items() if name != node}

    def consider(self, claim: Claim, claims: Claims, room: Room, state: ClusterState, now: float) -> None:
        """Hold the node that is nearest to fitting one more of a starved claim's pods."""
        if len(self.by_node) >= MOST_HOLDS or claim in self._resting or not self.seconds:
            return
        if sum(hold.claim is claim for hold in self.by_node.values()) >= claim.may_hold:
            return
        request = claim.entitlement.request
        possible = room.open & claims.open[claim.row][room.pool] & (slots(room.offered, request) >= 1)
        possible[[room.index[name] for name in self.by_node if name in room.index]] = False
        nodes = np.flatnonzero(possible)
        missing = (np.maximum(request[:, None] - room.free[:, nodes], 0) / np.maximum(request, 1)[:, None]).sum(axis=0)
        # Among equals, start where the last search ended: the first few may be full of the namespace's own pods.
        order = np.lexsort((np.roll(np.arange(len(nodes)), int(now) * _NODES_TRIED), missing))
        for node in nodes[order[:_NODES_TRIED]].tolist():
            name = room.nodes[node].name
            if (room.free[:, node] + _used_by_others(state, name, claim.namespace, room) >= request).all():
                hold = Hold(claim, claim.most_urgent(state.scheduler).priority, now + self.seconds)
                self.by_node = {**self.by_node, name: hold}
                return

    def reserve(self, node: str, claim: Claim, priority: int, now: float) -> None:
        """Hold a node that is being cleared. Such holds come first, so they outlast the claim's other ones."""
        hold = Hold(claim, priority, now + max(self.seconds, HOLD_SECONDS), reclaimed=True)
        self.by_node = {node: hold} | {name: other for name, other in self.by_node.items() if name != node}


def _set_aside(claim: Claim, claims: Claims, aside: bool) -> None:
    if claim.set_aside != aside and claims.stands(claim):
        claim.set_aside = aside
        claims.publish(claim)


def _used_by_others(state: ClusterState, node: str, namespace: str, room: Room) -> Floats:
    used: Amounts = {}
    for pod in state.pods_on(node):
        if pod.namespace != namespace and pod.namespace in state.weights and not pod.per_node:
            add_to(used, pod.shape.request, 1)
    row: Floats = as_rows([used], room.resources)[0]
    return row
