"""The result of a deal, and the answers to the scheduler that are read from it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from fairshare.cluster.lines import Line, LineKey, line_key
from fairshare.cluster.records import Pod
from fairshare.seating.bids import Bid, bid_of
from fairshare.seating.eviction import Eviction
from fairshare.seating.places import best_node, ranks
from fairshare.seating.room import UNKNOWN, Indexes, Room, fit

LEAST_SAMPLE = 100  # kube-scheduler's own; a shorter list of nodes is all that it found
BEST = 10  # the highest score that an extender may give


class Seat(Struct, frozen=True):
    key: LineKey
    node: int
    pinned: bool  # else any node of the pool will do
    ready: bool = True  # its room is free
    lent: bool = False
    since: float | None = None  # when a node began to drain for it
    cleared: bool = False  # pods are evicted for it
    evictions: tuple[Eviction, ...] = ()  # those that are yet to be carried out


@dataclass(slots=True)
class Answer:
    allowed: Sequence[str]
    refused: dict[str, str] = field(default_factory=dict)  # node -> why
    node: str | None = None  # where it will probably go
    bid: Bid | None = None
    seats: "Seats | None" = None  # that it was read from
    seat: Seat | None = None  # that it takes
    elsewhere: str | None = None  # a better node, which the scheduler's sample lacks
    unsure: bool = False  # the scheduler knows of room that we do not, and others want it


class Seats:
    def __init__(self, room: Room, bids: Iterable[Bid]) -> None:
        self.room = room
        self.bids = {bid.key: bid for bid in bids}
        self.by_namespace: dict[str, list[Bid]] = defaultdict(list)
        for bid in self.bids.values():
            self.by_namespace[bid.key.namespace].append(bid)
        self.by_line: dict[LineKey, list[Seat]] = {}
        self.by_node: dict[int, list[Seat]] = {}
        self.free = room.free.copy()  # [resources, nodes] less the pods that we have let through
        self.spare = room.free.copy()  # less every seat too
        self.unpinned = room.free.copy()  # less only the pinned ones
        self.sure: set[LineKey] = set()  # lines that fit whatever the others do, and so need no seats
        self.undealt: list[Bid] = []  # lines within their share at which a long deal was cut short
        self.looked: list[LineKey] = []  # lines for which it looked for a node to drain

    def all(self) -> Iterable[Seat]:
        return (seat for seats in self.by_line.values() for seat in seats)

    def count(self, seat: Seat, sign: int) -> None:
        """Adds a seat, or removes it."""
        bid = self.bids[seat.key]
        for index, key in ((self.by_line, seat.key), (self.by_node, seat.node)):
            if sign > 0:
                index.setdefault(key, []).append(seat)  # type: ignore[arg-type]
            else:
                index[key].remove(seat)  # type: ignore[index]
                if not index[key]:  # type: ignore[index]
                    del index[key]  # type: ignore[arg-type]
        bid.waiting -= sign
        self._spend(seat.key, seat.node, sign, (self.spare, self.unpinned) if seat.pinned else (self.spare,))

    def occupy(self, key: LineKey, node: int, pods: int = 1) -> None:
        """Pods have been let through, and the watch has not shown them bound."""
        self._spend(key, node, pods, (self.free, self.spare, self.unpinned))

    def _spend(self, key: LineKey, node: int, pods: int, tables: Iterable[NDArray[np.float64]]) -> None:
        room = self.room
        request, pool = room.request(key.shape), int(room.pool[node])
        for table in tables:
            table[:, node] -= pods * request
        for bid in self.by_namespace.get(key.namespace, ()):
            bid.count(key, request, pool, room, pods)

    @cached_property
    def order(self) -> list[Bid]:
        """The lines that have pods without a seat: who is next when room comes free."""
        behind = (bid for key, bid in self.bids.items() if bid.waiting > 0 and key not in self.sure)
        return sorted(behind, key=lambda bid: (bid.level, -bid.key.priority, bid.first.created))

    def bid(self, pod: Pod) -> Bid:
        """The scheduler may ask about a pod before our watch shows it."""
        key = line_key(pod)
        return self.bids.get(key) or bid_of(Line(key), pod, self.room)

    def answer(self, bid: Bid, names: Sequence[str]) -> Answer:
        """A node passes if the line has a seat there, or the pod fits beside everyone else's seats."""
        room, own = self.room, self.by_line.get(bid.key, [])
        pools = np.zeros(len(room.pool_names), dtype=bool)
        pools[[room.pool[seat.node] for seat in own if seat.ready]] = True
        barred = self._barred(bid, own, pools)
        answer = Answer(names, bid=bid, seats=self)
        if barred and not barred.keys().isdisjoint(names):
            answer.allowed = [name for name in names if name not in barred]
            if not answer.allowed:
                answer.refused = {name: _reason(bid, barred[name]) for name in names}
        offered = set(names) if len(own) > 1 else names
        if seat := next((seat for seat in own if room.names[seat.node] in offered), None):
            answer.seat, answer.node = seat, room.names[seat.node]
            return answer

        rank = ranks(bid, room, by_plan=not bid.entitlement.satisfied) + 8 * pools
        nodes = room.locate(answer.allowed)
        nodes = nodes[nodes != UNKNOWN]
        nodes = nodes[room.open[nodes] & (bid.pools[room.pool[nodes]] | (not bid.entitlement.in_plan))]
        # We guess where pods go, so in a pool where it has a seat the scheduler knows better which node has room.
        known = nodes[fit(self.free[:, nodes], bid.request) | pools[room.pool[nodes]]]
        if known.size:
            node = best_node(bid, known, self.free, room, rank)
            answer.node = room.names[node]
            near = (seat for seat in own if room.pool[seat.node] == room.pool[node] and seat.ready)
            answer.seat = next(near, None) or next((seat for seat in own if seat.ready), None)
        elif answer.allowed:
            self._by_order(answer, bid, nodes)
        if len(names) >= LEAST_SAMPLE and not (known.size and pools[room.pool[known]].any()):
            answer.elsewhere = self._elsewhere(bid, own, rank, rank[room.pool[known]].max(initial=-1))
        return answer

    def scores(self, answer: Answer) -> dict[int, NDArray[np.object_]]:
        """Score -> nodes, where a node that is left out has 0. Its own seat is first, then the best pools."""
        room, bid = self.room, answer.bid
        if bid is None or not room.nodes:
            return {}
        rank = ranks(bid, room, by_plan=not bid.entitlement.satisfied)
        devices = room.devices & (bid.request > 0)
        if not (answer.seat or devices.any() or self.by_node or np.ptp(rank[bid.pools | ~bid.pools.any()])):
            return {}
        nodes = room.locate(answer.allowed)
        nodes = nodes[nodes != UNKNOWN]
        if answer.seat:
            rank[room.pool[answer.seat.node]] = BEST - 1
        charged = nodes == room.index.get(answer.node or "", UNKNOWN)
        score = rank[room.pool[nodes]] * (fit(self.spare[:, nodes], bid.request) | charged)
        if devices.any():  # the scheduler spreads pods, which would leave no node whole
            left = self.free[devices][:, nodes].sum(axis=0) + bid.request[devices].sum() * charged
            in_use = (score == score.max(initial=0)) & (left < room.offered[devices][:, nodes].sum(axis=0))
            score = np.minimum(score, BEST - 3) + in_use + (in_use & (left == left[in_use].min(initial=np.inf)))
        if answer.seat:
            score[charged] = BEST
        score -= score.min(initial=BEST)
        return {int(value): room.names[nodes[score == value]] for value in np.unique(score) if value}

    def _barred(self, bid: Bid, own: list[Seat], pools: NDArray[np.bool_]) -> dict[str, Seat]:
        """Nodes where it would sit on another line's seat. In the `pools` of its own, it may change places."""
        room, barred = self.room, dict[str, Seat]()
        if self.undealt and not bid.within_share and not own:
            for rival in reversed(self.undealt):
                names = room.names[rival.pools[room.pool]].tolist()
                barred |= dict.fromkeys(names, Seat(rival.key, UNKNOWN, pinned=False))
        if len(self.by_node) > len(own) or (self.by_node and len(self.by_line) > bool(own)):
            nodes = np.fromiter(self.by_node.keys() - {seat.node for seat in own}, np.intp)
            beside = np.where(pools[room.pool[nodes]], self.unpinned[:, nodes], self.spare[:, nodes])
            request = bid.request[:, None]
            # The scheduler has found room for the pod, whether or not we have seen it come free.
            harmed = ((beside < request) & (beside < self.free[:, nodes]) & (request > 0)).any(axis=0)
            barred |= {room.names[node]: self.by_node[node][0] for node in nodes[harmed].tolist()}
        return barred

    def _by_order(self, answer: Answer, bid: Bid, nodes: Indexes) -> None:
        """Room that we have not seen come free goes to the first line that fits in what the scheduler has shown."""
        room, level = self.room, bid.level
        shown = np.maximum(self.free[:, nodes], bid.request[:, None])
        for rival in self.order:
            wanted = rival.pools[room.pool[nodes]]
            if rival.key == bid.key or rival.level > level:
                if bid.within_share:
                    break
                answer.unsure |= rival.key != bid.key and bool(wanted.any())
            elif wanted.any():
                answer.unsure = True
                if rival.level < level or rival.key.priority > bid.key.priority:
                    reason = _reason(bid, Seat(rival.key, UNKNOWN, pinned=False))
                    answer.refused = (
                        dict.fromkeys(room.names[nodes[wanted & fit(shown, rival.request)]], reason) | answer.refused
                    )
            if answer.unsure and (rival.level > level or len(answer.refused) == len(nodes)):
                break
        answer.allowed = [name for name in answer.allowed if name not in answer.refused]
        answer.node = answer.allowed[0] if answer.allowed else None

    def _elsewhere(self, bid: Bid, own: list[Seat], rank: NDArray[np.float64], in_sample: float) -> str | None:
        room = self.room
        if seat := next((seat for seat in own if seat.ready), None):
            return str(room.names[seat.node])
        # A pool that only others have less choice of is worth a detour for devices alone.
        better = bid.pools & (rank > in_sample + (not (room.devices & (bid.request > 0)).any()))
        if not better.any() or (self.undealt and not bid.within_share):
            return None
        possible = better[room.pool] & fit(self.spare, bid.request)
        nodes = np.flatnonzero(possible if bid.nodes is None else possible & bid.nodes)
        return room.names[best_node(bid, nodes, self.spare, room, rank)] if nodes.size else None


def _reason(bid: Bid, seat: Seat) -> str:
    """No live figure goes into it: the scheduler rewrites the pod's status whenever the text changes."""
    namespace = seat.key.namespace
    if not seat.ready:
        return f"fairshare: room is being held for a pod of namespace {namespace} (below its share)"
    if namespace == bid.key.namespace:
        return "fairshare: the free room is due to another pod of this namespace (ahead in line)"
    return f"fairshare: the free room is due to namespace {namespace} (further below its share)"
