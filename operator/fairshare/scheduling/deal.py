"""The one decision: who is next, and where. It reads its arguments and changes none of them."""

import heapq
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from fairshare.cluster.demand import Floats, Mask
from fairshare.scheduling.bids import Bid, next_of
from fairshare.scheduling.gang_deal import GangDealer
from fairshare.scheduling.memory import Memory, Past, Rules
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import Indexes, NodeTable, fit
from fairshare.scheduling.places import Rounding, best_node, draining_node, is_pinned
from fairshare.scheduling.reclaim import Reclaim, count_leaving
from fairshare.scheduling.seats import Seat, Seats
from fairshare.scheduling.victims import leaving_pods
from fairshare.shares.plan import SLACK

MOST_DRAINS = 64  # of which half are kept for large pods
MOST_DRAINS_PER_LINE = 4
TURN_SECONDS = 10.0  # owed, before a node drains for a pod that is only partly within the share
_MOST_LOOKS = 16  # for a node to drain, in one deal
_MOST_WORK = 1_200_000  # seats, times the nodes and 1,000 more: about 50 ms
_NO_PAST = Past()


def deal(
    room: NodeTable, bids: Iterable[Bid], memory: Memory, rules: Rules, now: float, *, evicting: bool = False
) -> Seats:
    """`bids` come namespace by namespace, in each by priority and age. With `evicting`, seats may name victims."""
    dealer = _Dealer(room, bids, memory, rules, now, evicting)
    seats = dealer.seats
    dealer.gangs.renew_starting()
    dealer.renew_drains()
    dealer.gangs.renew_gathering()
    dealer.gangs.reconsider()
    lines = dealer.open_lines()
    turns = [_turn(bids) for bids in lines.values()]
    heapq.heapify(turns)
    seats_left = _MOST_WORK // (len(room.nodes) + 1000)
    while turns and seats_left:
        *_, namespace, bid = heapq.heappop(turns)
        had = bid.waiting
        if not dealer.serve(bid) or bid.waiting <= 0:
            lines[namespace] = [other for other in lines[namespace] if other is not bid]
        seats_left -= bid.waiting < had
        if lines[namespace]:
            heapq.heappush(turns, _turn(lines[namespace]))
    seats.undealt = [bid for *_, bid in sorted(turns) if bid.within_share and not bid.party and dealer.may_fit(bid)]
    return seats


def _turn(bids: list[Bid]) -> tuple[float, float, str, Bid]:
    bid = next_of(bids)
    return bid.level, bid.first.created, bid.key.namespace, bid


class _Dealer:
    def __init__(
        self, room: NodeTable, bids: Iterable[Bid], memory: Memory, rules: Rules, now: float, evicting: bool
    ) -> None:
        self._room, self._memory, self._rules, self._now = room, memory, rules, now
        self.seats = seats = Seats(room, map(self._recalled, bids))
        self._neighbours = Affinity(room)
        self._draining: list[Seat] = []
        self._spent = {drain.key for drain in memory.drains if now - drain.since >= rules.hold}
        for (key, node), pods in Counter((taken.key, taken.node) for taken in memory.taken.values()).items():
            if node in room.index:
                seats.occupy(key, room.index[node], pods)
        for uid, taken in memory.taken.items():
            self._neighbours.place(taken.pod, taken.node)
            if taken.key in seats.bids and uid in room.state.pods:
                seats.bids[taken.key].waiting -= 1
        self._reclaim = Reclaim(seats, memory, rules.reclaim, now) if evicting and rules.reclaim else None
        self.gangs = GangDealer(seats, self._neighbours, self._reclaim, lambda: self._leaving, memory, rules, now)

    def _recalled(self, bid: Bid) -> Bid:
        room, past = self._room, self._past(bid)
        owed = self._memory.gangs.credit(bid.key.namespace, bid.entitlement.resource) if bid.party else past.owed
        bid = replace(bid, owed=owed)
        if past.struck_pools:
            bid.pools = bid.pools & np.array([pool not in past.struck_pools for pool in room.pool_names], dtype=bool)
        if past.struck_nodes:
            bid.nodes = np.ones(len(room.nodes), dtype=bool) if bid.nodes is None else bid.nodes.copy()
            bid.nodes[[room.index[name] for name in past.struck_nodes if name in room.index]] = False
        if bid.frees_room:
            namespace, resource = bid.key.namespace, bid.entitlement.resource
            uid, before = self._memory.loans.get((namespace, resource), ("", np.inf))
            use = sum(room.state.totals(namespace).usage.get(resource, {}).values())
            bid.may_borrow = use <= before and uid not in self._memory.taken
        return bid

    def renew_drains(self) -> None:
        """They come before every other seat, or a node would never finish draining."""
        room, seats, kept = self._room, self.seats, []
        for drain in self._memory.drains:
            bid, node = seats.bids.get(drain.key), room.index.get(drain.node)
            longest = max(self._rules.hold, Rules.hold * drain.cleared)
            if bid is None or node is None or self._now - drain.since >= longest or not self._deserves_drain(bid):
                continue
            siblings = (other for other in seats.by_namespace[drain.key.namespace] if other.waiting > 0)
            urgent = (other for other in siblings if other.key.priority > drain.key.priority)
            outranked = any(b.pools[room.pool[node]] and (b.request <= seats.free[:, node]).all() for b in urgent)
            ready = seats.claimed.fits(bid.key.shape, seats.spare, node)
            if self._possible(bid)[node] and not outranked and (ready or not self.gangs.reserved[node]):
                kept.append(self._add(bid, Seat(bid.key, node, True, ready, bid.lent, drain.since, drain.cleared)))
        for seat in kept:
            bid = seats.bids[seat.key]
            if not seat.ready and (self.may_fit(bid) or self._may_look(bid, moving=True) or self._reclaim):
                self._move(bid, seat)

    def _move(self, bid: Bid, seat: Seat) -> None:
        """To free room, or to a node that has got ahead."""
        self.seats.count(seat, -1)
        self._draining.remove(seat)
        bid.may_borrow |= seat.lent
        possible = self._possible(bid)
        if (nodes := self._free_nodes(bid, possible)).size:
            moved = replace(seat, node=self._best(bid, nodes), ready=True)
        else:
            possible[seat.node] = True  # where it would have repelled itself
            moved = self._drain(bid, possible, seat) or seat
        self._add(bid, moved, placed=moved.node == seat.node)

    def open_lines(self) -> dict[str, list[Bid]]:
        """By namespace, those that might get a seat and need one."""
        seats, lines = self.seats, dict[str, list[Bid]]()
        if fitting := [bid for bid in seats.bids.values() if bid.waiting > 0 and self.may_fit(bid)]:
            self._find_sure(fitting)
        leads = self.gangs.open_leads()
        for key, bid in seats.bids.items():
            wants = self.may_fit(bid) or ((self._reclaim or self._may_look(bid)) and self._deserves_drain(bid))
            if key in leads or (wants and bid.waiting > 0 and not bid.party and key not in seats.sure):
                lines.setdefault(key.namespace, []).append(bid)
        return lines

    def serve(self, bid: Bid) -> bool:
        """Whether the line stays open."""
        room = self._room
        if bid.party:
            return self.gangs.serve(bid)
        if not (self.may_fit(bid) or self._may_look(bid) or self._reclaim):
            return False
        possible = self._possible(bid)
        if not (nodes := self._free_nodes(bid, possible)).size:
            seat = self._drain(bid, possible, None) if self._deserves_drain(bid) else None
            return bool(seat and self._add(bid, seat))
        planned = bid.planned[room.pool[nodes]].max() >= min(0.5, bid.planned.max() - SLACK)
        if bid.due and not (planned or bid.off_plan):
            bid.off_plan = True
        else:
            node = self._best(bid, nodes)
            self._add(bid, Seat(bid.key, node, is_pinned(bid, node, room), lent=bid.lent))
        return True

    def may_fit(self, bid: Bid) -> bool:
        return bid.key in self._fitting

    @cached_property
    def _fitting(self) -> set[object]:
        """A first look at all lines at once, by the most that is free on a node of each pool."""
        bids = list(self.seats.bids.values())
        if not (bids and self._room.nodes):
            return set()
        most = np.maximum.reduceat(np.maximum(self.seats.free, 0), self._room.starts, axis=1)
        fits = (np.array([bid.request for bid in bids])[:, :, None] <= most).all(axis=1)
        return {bids[row].key for row in np.flatnonzero((fits & np.array([bid.pools for bid in bids])).any(axis=1))}

    def _find_sure(self, bids: list[Bid]) -> None:
        """Those whose pools would hold every waiting pod, were each as large as the largest."""
        room, claimed, pools = self._room, self.seats.claimed, np.array([bid.pools for bid in bids])
        largest = (np.array([bid.request for bid in bids])[:, :, None] * pools[:, None, :]).max(axis=0)[:, room.pool]
        for shape, bid in {b.key.shape: b for b in bids if not claimed.is_plain(b.key.shape)}.items():
            largest = np.maximum(largest, claimed.needed(shape) * bid.pools[room.pool])
        slots = np.where(largest > 0, np.maximum(self.seats.spare, 0) // np.maximum(largest, 1), 1e9).min(axis=0)
        margins = pools @ np.add.reduceat(slots, room.starts) - sum(bid.waiting for bid in bids)
        for bid, margin in zip(bids, margins.tolist(), strict=True):
            bound = bid.key.ties.terms or bid.party or self.seats.ceilings.over(bid.key)
            if margin >= 0 and bid.nodes is None and not bound:
                self.seats.sure.add(bid.key)
                self.seats.margin = min(self.seats.margin, margin)

    def _possible(self, bid: Bid, *, capped: bool = True) -> Mask:
        pools = self.seats.ceilings.open_pools(bid) if capped else bid.pools
        possible: Mask = pools[self._room.pool] & self._room.open
        for mask in (bid.nodes, self._neighbours.allowed(bid.first)):
            if mask is not None:
                possible &= mask
        return possible

    def _free_nodes(self, bid: Bid, possible: Mask) -> Indexes:
        spare = self.seats.claimed.seen(bid.key.shape, self.seats.spare)
        return np.flatnonzero(self.may_fit(bid) and possible & fit(spare, bid.request))

    def _best(self, bid: Bid, nodes: Indexes) -> int:
        return best_node(bid, nodes, self.seats.spare, self._room, self._rounding.ranks(bid))

    @cached_property
    def _rounding(self) -> Rounding:
        return Rounding(self.seats.bids.values(), self.seats.spare, self._room)

    def _deserves_drain(self, bid: Bid) -> bool:
        if bid.party or bid.behind:
            return False
        return bid.waiting > 0 and (bid.due or bid.may_borrow or (bid.shut_out and bid.owed >= TURN_SECONDS))

    def _may_look(self, bid: Bid, *, moving: bool = False) -> bool:
        past, room_for_one = (
            self._past(bid),
            moving or len(self._draining) < (MOST_DRAINS if bid.large else MOST_DRAINS / 2),
        )
        rested = bid.key not in self._spent and self._now >= max(past.look_after, past.rest_until)
        return room_for_one and rested and self._rules.hold > 0 and len(self.seats.looked) < _MOST_LOOKS

    def _drain(self, bid: Bid, possible: Mask, current: Seat | None) -> Seat | None:
        """A seat on room that is not free yet."""
        room, seats = self._room, self.seats
        if sum(s.key == bid.key for s in self._draining) >= MOST_DRAINS_PER_LINE:
            return None
        coming = seats.claimed.seen(bid.key.shape, seats.spare + self._leaving)
        draining = [seat.node for seat in self._draining]
        allowed = bid.due_pools[room.pool] & ~self.gangs.reserved
        possible &= allowed
        possible[draining] &= fit(coming[:, draining], bid.request)
        if current and current.cleared and fit(coming[:, current.node, None], bid.request):
            return current
        # Reclaim can also make room under a maximum, by evicting a team-mate's pods.
        capped = self._reclaim and seats.ceilings.over(bid.key)
        clearable = self._possible(bid, capped=False) & allowed if capped else possible
        clearable[draining] &= fit(coming[:, draining], bid.request)
        if self._reclaim and (made := self._reclaim.room_for(bid, clearable, coming)):
            count_leaving(made[1], self._leaving, room)
            return Seat(bid.key, made[0], True, False, since=self._now, cleared=True, evictions=made[1])
        if not self._may_look(bid, moving=current is not None):
            return None
        seats.looked.append(bid.key)
        node = draining_node(bid, possible, coming, room, current.node if current else None)
        since = current.since if current else self._now
        return None if node is None else Seat(bid.key, node, True, False, bid.lent, since)

    @cached_property
    def _leaving(self) -> Floats:
        room, leaving = self._room, np.zeros(self._room.free.shape)
        for pod in leaving_pods(room.state, self._memory, self._now):
            if pod.node in room.index:
                leaving[:, room.index[pod.node]] += room.request(pod.shape)
        return leaving

    def _add(self, bid: Bid, seat: Seat, *, placed: bool = False) -> Seat:
        self.seats.count(seat, 1)
        if seat.ready:
            self._rounding.seated(bid, seat.node)
        if not placed:
            self._neighbours.place(bid.first, self._room.names[seat.node])
        if not seat.ready:
            self._draining.append(seat)
        if seat.lent:
            for sibling in self.seats.by_namespace[bid.key.namespace]:
                sibling.may_borrow &= sibling.entitlement.resource != bid.entitlement.resource
        return seat

    def _past(self, bid: Bid) -> Past:
        return self._memory.lines.get(bid.key, _NO_PAST)
