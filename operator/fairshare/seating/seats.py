"""The result of a deal: room set aside for the next pods of each line."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.demand import Floats
from fairshare.cluster.lines import Line, LineKey, line_key
from fairshare.cluster.records import Pod
from fairshare.seating.bids import Bid, bid_of
from fairshare.seating.ceilings import Ceilings
from fairshare.seating.eviction import Eviction
from fairshare.seating.guarantees import pods_guaranteed
from fairshare.seating.room import Room

_Key = TypeVar("_Key")


class Seat(Struct, frozen=True):
    key: LineKey
    node: int
    pinned: bool  # else a pod that cannot use its own seat in this pool may change places with it
    ready: bool = True  # its room is free
    lent: bool = False
    since: float | None = None  # when a node began to drain for it
    cleared: bool = False  # pods are evicted for it
    evictions: tuple[Eviction, ...] = ()  # those that are yet to be carried out


class Seats:
    def __init__(self, room: Room, bids: Iterable[Bid]) -> None:
        self.room = room
        self.bids = {bid.key: bid for bid in bids}
        self.by_namespace: dict[str, list[Bid]] = defaultdict(list)
        self.ceilings = Ceilings(room, self.bids.values())
        for bid in self.bids.values():
            self.by_namespace[bid.key.namespace].append(bid)
            if room.plan.limits and (pods := pods_guaranteed(bid, room, self.ceilings)) > 0:
                bid.guaranteed = bid.own + pods
        self.by_line: dict[LineKey, list[Seat]] = {}
        self.by_node: dict[int, list[Seat]] = {}
        self.free = room.free.copy()  # [resources, nodes] less the pods that we have let through
        self.spare = room.free.copy()  # less every seat too
        self.unpinned = room.free.copy()  # less only the pinned ones
        self.sure: set[LineKey] = set()  # lines that fit whatever the others do, and so need no seats
        self.margin = math.inf  # how many more pods could come before one of those no longer does
        self.undealt: list[Bid] = []  # lines within their share at which a long deal was cut short
        self.looked: list[LineKey] = []  # lines for which it looked for a node to drain

    def all(self) -> Iterable[Seat]:
        return (seat for seats in self.by_line.values() for seat in seats)

    def ready(self, key: LineKey) -> list[Seat]:
        return [seat for seat in self.by_line.get(key, ()) if seat.ready]

    def count(self, seat: Seat, sign: int) -> None:
        """Adds a seat, or removes it."""
        bid = self.bids[seat.key]
        _index(self.by_line, seat.key, seat, sign)
        _index(self.by_node, seat.node, seat, sign)
        bid.waiting -= sign
        self.ceilings.count(seat.key, self.room.pool[seat.node], sign, seated=True)
        self._spend(seat.key, seat.node, sign, (self.spare, self.unpinned) if seat.pinned else (self.spare,))

    def occupy(self, key: LineKey, node: int, pods: int = 1) -> None:
        """Pods have been let through, and the watch has not shown them bound."""
        self.ceilings.count(key, self.room.pool[node], pods, seated=False)
        self._spend(key, node, pods, (self.free, self.spare, self.unpinned))

    def _spend(self, key: LineKey, node: int, pods: int, tables: Iterable[Floats]) -> None:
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
        allowed = self.ceilings.pods_allowed
        behind = (replace(b, pools=b.pools & (allowed(b) >= 1)) if self.ceilings.over(b.key) else b for b in behind)
        return sorted(behind, key=lambda bid: (bid.level, -bid.key.priority, bid.first.created))

    def bid(self, pod: Pod) -> Bid:
        """The scheduler may ask about a pod before our watch shows it."""
        key = line_key(pod)
        return self.bids.get(key) or bid_of(Line(key), pod, self.room)


def _index(index: dict[_Key, list[Seat]], key: _Key, seat: Seat, sign: int) -> None:
    if sign > 0:
        index.setdefault(key, []).append(seat)
    else:
        index[key].remove(seat)
        if not index[key]:
            del index[key]
