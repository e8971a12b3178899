"""How much is left under each maximum, as a deal goes on.

Maximums come from the state and not from the plan, so one holds from the moment that a namespace comes under it.
Only a raise waits for the next plan, which says whose the new room is.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.pod_sets import PodSetKey
from fairshare.cluster.records import Pod, Request
from fairshare.cluster.totals import NO_POOL
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.limits import bounds_on, pools_under, use_of
from fairshare.shares.plan import SLACK


class Ceilings:
    def __init__(self, room: NodeTable, bids: Iterable[Bid], *, unused: bool = False) -> None:
        """With `unused`, as if every pod had ended."""
        self._room, self._unused = room, unused
        self._pools: dict[Bound, Mask] = {}
        self._left: dict[Bound, int] = {}  # less the pods that run, or that we have let through
        self._seated: Counter[Bound] = Counter()
        self.kept: set[Bound] = set()  # those under which a gang gathers room
        # As a node drains for a large pod, so a maximum does: nothing under it starts beyond its share meanwhile.
        self._awaited = {
            bound
            for bid in bids
            for bound, amount in self.over(bid.key)
            if self.left(bound) < amount * bid.size <= bound.amount
            and (bid.leads or not bid.party)
            and bid.within_share
            and bid.planned[bid.pools & self.pools(bound)].sum() > 1 - SLACK
        }

    def pods_allowed(self, bid: Bid, own: Iterable[int] = ()) -> Floats:
        """[pools] how many more of a line's pods may go to each, beside the seats dealt so far; else `inf`.

        Pools under one maximum share that number. `own` are the nodes of seats that count as unused.
        """
        allowed, seated = np.full(len(bid.pools), np.inf), self._room.pool[list(own)]
        for bound, amount in self.over(bid.key):
            pools = self.pools(bound)
            each = self.counted(bid.key, bound, amount)[pools]
            pods = self.spare(bound) // each * (bid.within_share or bound not in self._awaited)
            pods = np.minimum(np.maximum(pods, 0) + pools[seated].sum(), self.left(bound) // each)
            allowed[pools] = np.minimum(allowed[pools], np.maximum(pods, 0))
        return allowed

    def open_pools(self, bid: Bid) -> Mask:
        """[pools] those of a line that no maximum closes."""
        return bid.pools & (self.pods_allowed(bid) >= 1) if self.over(bid.key) else bid.pools

    def count(self, key: PodSetKey, pool: int, pods: int, *, seated: bool) -> None:
        """Pods get seats in a pool, or else are let through to it."""
        for bound, amount in self.over(key):
            if each := int(self.counted(key, bound, amount)[pool]):
                self._left[bound] = self.left(bound) - pods * each * (not seated)
                self._seated[bound] += pods * each * seated

    def needed_by(self, bids: Iterable[Bid]) -> Counter[Bound]:
        """What a gang's waiting pods take of the maximums that count wherever they may go."""
        needed: Counter[Bound] = Counter()
        for bid in bids:
            for bound, amount in self.over(bid.key):
                needed[bound] += amount * bid.waiting * bool(self.pools(bound)[bid.pools].all())
        return +needed

    def keep(self, needed: Counter[Bound]) -> int:
        """Sets room aside with no seat, if it is not all there. Returns how much is not."""
        if short := sum(max(amount - self.spare(bound), 0) for bound, amount in needed.items()):
            self._seated += needed
            self.kept.update(needed)
        return short

    def counted(self, key: PodSetKey, bound: Bound, amount: int) -> Floats:
        """[pools] what one of a line's pods counts towards a maximum. A claim may take more than `amount`."""
        return self._room.sizes.by_pool(key.shape, bound.resource, amount) * self.pools(bound)

    def lack(self, namespace: str, request: Request, pool: int, leaving: Iterable[Pod]) -> dict[Bound, int]:
        """By how much a pod in that pool would exceed maximums, once the pods `leaving` have gone."""
        lack, leaving = {}, list(leaving)
        for bound, amount in bounds_on(namespace, request, "maximum", self._room.state):
            if self.pools(bound)[pool] and (short := amount - self.spare(bound) - self.part_of(bound, leaving)) > 0:
                lack[bound] = short
        return lack

    def part_of(self, bound: Bound, pods: Iterable[Pod]) -> int:
        """What these placed pods count towards a bound."""
        room, members = self._room, self._room.state.membership.under.get(bound, ())
        inside = {NO_POOL, *(name for name, counts in zip(room.pool_names, self.pools(bound), strict=True) if counts)}
        counted = (
            p for p in pods if p.namespace in members and room.state.pool_of.get(p.node or "", NO_POOL) in inside
        )
        return sum(dict(pod.shape.request).get(bound.resource, 0) for pod in counted)

    def over(self, key: PodSetKey) -> list[tuple[Bound, int]]:
        """The maximums that a line's pods count towards, each with how much."""
        return bounds_on(key.namespace, key.shape.request, "maximum", self._room.state)

    def pools(self, bound: Bound) -> Mask:
        if bound not in self._pools:
            self._pools[bound] = pools_under(self._room.plan.demand, bound)
        return self._pools[bound]

    def left(self, bound: Bound) -> int:
        if bound not in self._left:
            plan = self._room.plan
            most = min(bound.amount, plan.maximums.get(replace(bound, amount=0), bound.amount))
            self._left[bound] = most if self._unused else most - use_of(bound, self._room.state, plan.demand)
        return self._left[bound]

    def spare(self, bound: Bound) -> int:
        return self.left(bound) - self._seated[bound]
