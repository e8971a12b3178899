"""Making room by eviction, for a line or a gang that has gone unserved within its share."""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.clearing import Clearer, Clearing
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.memory import MOST_GRACES, Memory, Past, ReclaimRules
from fairshare.scheduling.packing import Need
from fairshare.scheduling.placement.nodes import UNKNOWN, Indexes, NodeTable, fit
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.victims import expendability
from fairshare.shares.plan import SLACK

_MOST_NODES = 256  # looked at in one deal
_NODES_PER_LINE = 64


class Reclaim:
    """For one deal."""

    def __init__(self, seats: Seats, memory: Memory, rules: ReclaimRules, now: float) -> None:
        self._seats, self._room, self._memory, self._rules, self._now = seats, seats.room, memory, rules, now
        self._clearer = Clearer(seats, memory, rules, now)
        self._allowance = rules.per_minute - memory.evictions
        self._nodes_left = _MOST_NODES

    def room_for(self, bid: Bid, possible: Mask, coming: Floats) -> tuple[int, tuple[Eviction, ...]] | None:
        """The node where it costs least to make the pod fit, and who must go. `coming` counts pods that are leaving."""
        room = self._room
        if not self.is_due(bid):
            return None
        over = self._over_maximums(bid)
        capped = np.isin(room.pool, list(over))
        nodes = np.flatnonzero(possible & fit(room.offered, bid.request) & (~capped | self._team_mates_nodes(over)))
        if (soon := nodes[fit(coming[:, nodes], bid.request) & ~capped[nodes]]).size:
            return int(soon[0]), ()
        options = []
        for node in np.roll(nodes, -int(self._now) * _NODES_PER_LINE)[:_NODES_PER_LINE].tolist():
            self._nodes_left -= 1
            if clearing := self._clearer.clear(bid, node, coming[:, node], over.get(room.pool[node], {})):
                options.append((clearing, node))
        # The nodes that are being cleared for the line are left out for now, and single pods may remain there.
        begun = any(seat.cleared for seat in self._seats.by_line.get(bid.key, ()))
        if not options or (begun and all(option[0].breaks_a_gang for option in options)):
            return None
        # Room that is made elsewhere would leave the minimum unmet, and call for a second eviction.
        elsewhere = ~(bid.guarantee.pools if bid.guarantee else bid.pools)[room.pool]
        clearing, node = min(options, key=lambda o: (o[0].breaks_a_gang, elsewhere[o[1]], o[0].cost, o[1]))
        return (node, clearing.evictions) if self._spend(clearing.evictions, self._clearer.after(clearing)) else None

    def for_gang(self) -> "GangClearing":
        self._nodes_left -= _NODES_PER_LINE
        return GangClearing(self._seats, self._clearer, int(self._now))

    def carry_out(self, clearing: "GangClearing") -> tuple[Eviction, ...] | None:
        return clearing.evictions if self._spend(clearing.evictions, clearing.clearer) else None

    def is_due(self, bid: Bid) -> bool:
        past = self._memory.lines.get(bid.key) or Past()
        if self._allowance < 1 or self._nodes_left <= 0:
            return False
        # After a strike, only the scheduler can show that room would help.
        if past.strikes or bid.key.scheduler != self._room.state.scheduler or not (bid.due or bid.shut_out):
            return False
        if bid.below_minimum:
            return self._now - past.unserved >= self._rules.grace
        # A namespace whose pods keep starting can wait for more, the longer the nearer it is to its share.
        since, last = self._memory.started.get(bid.key.namespace, (0.0, 0.0))
        grace, graces = self._rules.grace, min(10 * bid.part / max(1 - bid.part, SLACK), MOST_GRACES)
        return self._now - past.unserved >= max(grace, min(graces * grace, 2 * (last - since)))

    def _spend(self, evictions: tuple[Eviction, ...], after: Clearer) -> bool:
        if self._allowance < min(len(evictions), self._rules.per_minute):
            self._allowance = 0  # or lines that need fewer would always come first
            return False
        self._allowance -= len(evictions)
        self._clearer = after
        return True

    def _over_maximums(self, bid: Bid) -> dict[int, dict[Bound, int]]:
        """By pool, the maximums that its next pod would exceed there, and by how much."""
        key, ceilings = bid.key, self._seats.ceilings
        pools = np.flatnonzero(bid.pools).tolist() if ceilings.over(key) else ()
        lacks = {pool: ceilings.lack(key.namespace, key.shape.request, pool, self._clearer.leaving()) for pool in pools}
        return {pool: lack for pool, lack in lacks.items() if lack}

    def _team_mates_nodes(self, over: dict[int, dict[Bound, int]]) -> Mask:
        state, found = self._room.state, np.zeros(len(self._room.nodes), dtype=bool)
        mates = {name for lack in over.values() for bound in lack for name in state.membership.under[bound]}
        nodes = self._room.locate([pod.node for name in mates for pod in state.totals(name).pods.values() if pod.node])
        found[nodes[nodes != UNKNOWN]] = True
        return found


class GangClearing:
    """A trial: the evictions that would make room for a gang's members, one after another."""

    def __init__(self, seats: Seats, clearer: Clearer, turn: int) -> None:
        self._room, self._claimed, self._turn = seats.room, seats.claimed, turn
        self._ceilings, self.clearer = seats.ceilings, clearer
        self.evictions: tuple[Eviction, ...] = ()

    def leaving(self) -> list[Pod]:
        return self.clearer.leaving()

    def clear_maximums(self, lead: Bid, needed: Mapping[Bound, int], free: Floats) -> None:
        """Team-mates' borrowed pods go until what is `needed` is left, or none can. Adds their room to `free`."""
        room, ceilings = self._room, self._ceilings
        for bound, amount in needed.items():
            short = amount - ceilings.spare(bound) - ceilings.part_of(bound, self.leaving())
            mates = room.state.membership.under[bound] if short > 0 else ()
            pods = sorted((pod for name in mates for pod in room.state.totals(name).pods.values()), key=expendability)
            nodes = dict.fromkeys(room.index[pod.node] for pod in pods if pod.node in room.index)
            counted = [node for node in nodes if ceilings.pools(bound)[room.pool[node]]][:_MOST_NODES]
            for may_break, node in product((False, True), counted):
                while short > 0 and (clearing := self.clearer.clear(lead, node, lead.request, {bound: 1})):
                    if clearing.breaks_a_gang and not may_break:
                        break
                    self._accept(clearing, free)
                    short -= ceilings.part_of(bound, (eviction.victim for eviction in clearing.evictions))

    def places(self, need: Need, possible: Mask, free: Floats, pods: int) -> Indexes:
        """Adds what the victims free to `free`. Single pods go on every node before a gang does on any."""
        room, request, left, found = self._room, need.bid.request, free.copy(), list[int]()
        nodes = np.roll(np.flatnonzero(possible & fit(room.offered, request)), -self._turn * _NODES_PER_LINE)
        lack = (np.maximum(request[:, None] - free[:, nodes], 0) / np.maximum(request[:, None], 1)).sum(axis=0)
        nearest = nodes[np.argsort(lack, kind="stable")].tolist()
        shape = need.bid.key.shape
        for may_break in (False, True):
            misses = _MOST_NODES
            for node in nearest:
                while len(found) < pods and misses:
                    if not fit(seen := self._claimed.seen(shape, left[:, node, None], slice(node, node + 1)), request):
                        clearing = self.clearer.clear(need.bid, node, seen[:, 0], {})
                        if not clearing or (clearing.breaks_a_gang and not may_break):
                            misses -= 1
                            break
                        self._accept(clearing, free, left)
                    left[:, node] -= self._claimed.request(shape, node)
                    found.append(node)
        return np.array(found, dtype=np.intp)

    def _accept(self, clearing: Clearing, *tables: Floats) -> None:
        self.clearer, self.evictions = self.clearer.after(clearing), self.evictions + clearing.evictions
        for table in tables:
            count_leaving(clearing.evictions, table, self._room)


def count_leaving(evictions: Iterable[Eviction], table: Floats, room: NodeTable) -> None:
    for victim in (eviction.victim for eviction in evictions):
        if victim.node in room.index:
            table[:, room.index[victim.node]] += room.request(victim.shape)
