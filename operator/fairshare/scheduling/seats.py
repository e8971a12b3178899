"""The result of a deal: room set aside for the next pods of each line."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import TypeVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.gangs import GangId
from fairshare.cluster.pod_sets import PodSet, PodSetKey, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.scheduling.bids import Bid, bid_of
from fairshare.scheduling.ceilings import Ceilings
from fairshare.scheduling.claimed_room import ClaimedRoom
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.guarantees import guarantee_of
from fairshare.scheduling.inheritance import pods_inherited
from fairshare.scheduling.placement.nodes import Indexes, NodeTable

_Key = TypeVar("_Key")


class Seat(Struct, frozen=True):
    key: PodSetKey
    node: int
    pinned: bool  # else a pod that cannot use its own seat in this pool may change places with it
    ready: bool = True  # its room is free
    lent: bool = False
    since: float | None = None  # when a node began to drain for it
    cleared: bool = False  # pods are evicted for it
    evictions: tuple[Eviction, ...] = ()  # those that are yet to be carried out
    joint: bool = False  # one of a gang's, which are ready only when all have room


class Seating(Struct, frozen=True):
    """What a deal gave a gang."""

    lacking: int  # of its seats, those whose room is not free
    nodes: dict[PodSetKey, Indexes]  # of each seat
    # Where else a member may sit. None if members bear on each other, so that none may move.
    elsewhere: dict[PodSetKey, Mask] | None


class Seats:
    def __init__(self, room: NodeTable, bids: Iterable[Bid]) -> None:
        self.room = room
        self.bids = {bid.key: bid for bid in bids}
        self.by_namespace: dict[str, list[Bid]] = defaultdict(list)
        self.ceilings = Ceilings(room, self.bids.values())
        for bid in self.bids.values():
            self.by_namespace[bid.key.namespace].append(bid)
            if room.plan.limits:
                bid.guarantee = guarantee_of(bid, room, self.ceilings)
        self.claiming = {key for key, bid in self.bids.items() if bid.claims_minimum}  # before any seat is dealt
        for key, pods in pods_inherited(self.bids.values(), room).items():
            self.bids[key].inherited = pods
        self.by_line: dict[PodSetKey, list[Seat]] = {}
        self.by_node: dict[int, list[Seat]] = {}
        self.free = room.free.copy()  # [resources, nodes] less the pods that we have let through
        self.spare = room.free.copy()  # less every seat too
        self.unpinned = room.free.copy()  # less only the pinned ones
        self.claimed = ClaimedRoom(room)
        self.sure: set[PodSetKey] = set()  # lines that fit whatever the others do, and so need no seats
        self.margin = math.inf  # how many more pods could come before one of those no longer does
        self.undealt: list[Bid] = []  # lines within their share at which a long deal was cut short
        self.gangs: dict[GangId, Seating] = {}
        self.kept: dict[GangId, int] = {}  # gangs that gather room under a maximum before any seat: how much they lack
        self.unseated: dict[GangId, bool] = {}  # gangs for which it found no room to gather: true if none ever could be
        self.looked: list[PodSetKey] = []  # lines for which it looked for a node to drain

    def all(self) -> Iterable[Seat]:
        return (seat for seats in self.by_line.values() for seat in seats)

    def ready(self, key: PodSetKey) -> list[Seat]:
        return [seat for seat in self.by_line.get(key, ()) if seat.ready]

    def holds_room_for(self, gang: GangId) -> bool:
        return gang in self.gangs or gang in self.kept

    def count(self, seat: Seat, sign: int) -> None:
        """Adds a seat, or removes it."""
        bid = self.bids[seat.key]
        _index(self.by_line, seat.key, seat, sign)
        _index(self.by_node, seat.node, seat, sign)
        bid.waiting -= sign
        self.ceilings.count(seat.key, self.room.pool[seat.node], sign, seated=True)
        self._spend(seat.key, seat.node, sign, (self.spare, self.unpinned) if seat.pinned else (self.spare,))

    def count_joint(self, seats: list[Seat]) -> None:
        """Adds all seats of one of a gang's lines."""
        room, key = self.room, seats[0].key
        for seat in seats:
            _index(self.by_line, key, seat, 1)
            _index(self.by_node, seat.node, seat, 1)
        self.bids[key].waiting -= len(seats)
        pods = np.bincount([seat.node for seat in seats])
        nodes = pods.nonzero()[0]
        taken = self.claimed.requests(key.shape, nodes) * pods[nodes]
        for table in (self.spare, self.unpinned):
            table[:, nodes] -= taken
        for pool, in_pool in enumerate(np.bincount(room.pool[nodes], pods[nodes]).tolist()):
            self.ceilings.count(key, pool, int(in_pool), seated=True)
            for bid in self.by_namespace[key.namespace] if in_pool else ():
                bid.count(key, taken @ (room.pool[nodes] == pool) / in_pool, pool, room, int(in_pool))

    def occupy(self, key: PodSetKey, node: int, pods: int = 1) -> None:
        """Pods have been let through, and the watch has not shown them bound."""
        self.ceilings.count(key, self.room.pool[node], pods, seated=False)
        self._spend(key, node, pods, (self.free, self.spare, self.unpinned))

    def _spend(self, key: PodSetKey, node: int, pods: int, tables: Iterable[Floats]) -> None:
        room = self.room
        request, pool = self.claimed.request(key.shape, node), int(room.pool[node])
        self.claimed.spend(key.shape, node, pods)
        for table in tables:
            table[:, node] -= pods * request
        for bid in self.by_namespace.get(key.namespace, ()):
            bid.count(key, request, pool, room, pods)

    @cached_property
    def order(self) -> list[Bid]:
        """The lines that have pods without a seat: who is next when room comes free."""
        behind = (
            b for key, b in self.bids.items() if b.gathering or (b.waiting > 0 and not (b.party or key in self.sure))
        )
        behind = (replace(b, pools=self.ceilings.open_pools(b)) if self.ceilings.over(b.key) else b for b in behind)
        return sorted(behind, key=lambda bid: (bid.level, -bid.key.priority, bid.first.created))

    def bid(self, pod: Pod) -> Bid:
        """The scheduler may ask about a pod before our watch shows it."""
        key = pod_set_key(pod)
        return self.bids.get(key) or bid_of(PodSet(key), pod, self.room)


def _index(index: dict[_Key, list[Seat]], key: _Key, seat: Seat, sign: int) -> None:
    if sign > 0:
        index.setdefault(key, []).append(seat)
    else:
        index[key].remove(seat)
        if not index[key]:
            del index[key]
