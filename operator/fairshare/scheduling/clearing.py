"""Who must go from one node for a pod to fit there, and what that costs.

It settles, because room moves only to a minimum, from above a share to within one, or from a small pod to one many
times its size.
"""

from copy import copy

import numpy as np
from msgspec import Struct

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.cluster.ties import selects
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.claimed_room import frees_the_wrong_devices
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.guarantees import breaks_a_minimum, stands_on_a_minimum
from fairshare.scheduling.memory import Memory, ReclaimRules
from fairshare.scheduling.placement.nodes import slots
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.victims import Surplus, expendability, fewest
from fairshare.shares.plan import SLACK

CRITICAL_PRIORITY = 2_000_000_000  # system-cluster-critical
SMALL = 0.25  # of the waiting pod: a pod within its share that may be moved out of its way
_RESTART_SECONDS = 60.0  # what an eviction is taken to cost beyond the work that is lost
_BORROWED, _PARTLY_BORROWED, _MOVABLE, _ON_A_MINIMUM, _IN_THE_WAY = range(5)
# By kind: why it goes, and how many times its lost work counts.
_CAUSES = (
    ("{} is above its share", 1),
    ("{} is above its share", 2),
    ("this pod can run in another pool", 3),
    ("this pod runs on room that is guaranteed to it", 4),
    ("this much smaller pod is in its way", 4),
)


class Clearing(Struct, frozen=True):
    breaks_a_gang: bool
    cost: tuple[int, float]  # the highest priority, and the work that is lost
    evictions: tuple[Eviction, ...]


class Clearer:
    def __init__(self, seats: Seats, memory: Memory, rules: ReclaimRules, now: float) -> None:
        self._seats, self._room, self._memory, self._rules, self._now = seats, seats.room, memory, rules, now
        self.surplus = Surplus(seats.room, memory, now)

    def after(self, clearing: Clearing) -> "Clearer":
        other = copy(self)
        other.surplus = self.surplus.without(eviction.victim for eviction in clearing.evictions)
        return other

    def leaving(self) -> list[Pod]:
        return [pod for pods in self.surplus.leaving.values() for pod in pods]

    def clear(self, bid: Bid, node: int, coming: Floats, over: dict[Bound, int]) -> Clearing | None:
        """`coming` is the node's room, with what is leaving. `over` is by how much the pod would exceed maximums."""
        room, surplus, gangs = self._room, self.surplus, self.surplus.gangs
        lack = zip(room.resources, bid.request.tolist(), coming.tolist(), strict=True)
        lacking = {resource: int(need - has) for resource, need, has in lack if need > max(has, 0)}
        pods = [pod for pod in room.state.pods_on(room.names[node]) if self._may_evict(pod, bid)]
        for bound, amount in over.items():  # only the pods under a maximum can make room under it
            lacking[bound.resource] = max(lacking.get(bound.resource, 0), amount)
            under = room.state.membership.under[bound]
            pods = [pod for pod in pods if pod.namespace in under and surplus.of(pod) > SLACK]
        kinds = {pod.uid: kind for pod in pods if (kind := self._kind(pod, bid)) is not None}
        candidates = sorted((p for p in pods if p.uid in kinds), key=lambda p: (kinds[p.uid], expendability(p), p.uid))

        def alone(victims: list[Pod]) -> bool:
            return not gangs.broken_by(victims) and self._allows(victims, kinds, bid)

        victims = fewest(lacking, [pod for pod in candidates if kinds[pod.uid] < _IN_THE_WAY], alone)
        victims = victims or fewest(lacking, candidates, alone)
        if not victims and any(pod.gang for pod in candidates):
            victims = fewest(lacking, candidates, lambda chosen: self._allows(chosen, kinds, bid))
        if not victims:
            return None
        whole = {pod.uid for members in gangs.broken_by(victims) for pod in members}
        victims, evictions, lost = gangs.with_their_gangs(victims), [], 0.0
        size = room.plan.demand.capacity.sum(axis=0).clip(min=1)
        for pod in victims:
            (cause, times), with_gang = _CAUSES[kinds.get(pod.uid, _BORROWED)], pod.uid in whole
            why = cause.format(pod.namespace) + "; this pod goes with the rest of its gang" * with_gang
            evictions.append(Eviction(pod, bid.first, why, self._now, with_gang, bid.below_minimum))
            age = self._now - (pod.started or 0) + _RESTART_SECONDS
            lost += age * (room.request(pod.shape) / size).max() * times
        return Clearing(bool(whole), (max(pod.priority for pod in victims), lost), tuple(evictions))

    def _allows(self, victims: list[Pod], kinds: dict[str, int], bid: Bid) -> bool:
        room, surplus = self._room, self.surplus
        broken, everyone = surplus.gangs.broken_by(victims), surplus.gangs.with_their_gangs(victims)
        if not all(self._may_break(members, everyone, bid) for members in broken):
            return False
        whole = {pod.uid for members in broken for pod in members}
        movers = [pod for pod in victims if kinds[pod.uid] == _MOVABLE and pod.uid not in whole]
        if room.plan.limits:
            staying_out = [pod for pod in everyone if pod not in movers]
            if breaks_a_minimum(staying_out, self.leaving(), bid, room, self._seats.ceilings):
                return False
        # Movers of different kinds might count on the same free room.
        if movers and (
            len({(p.namespace, p.shape) for p in movers}) > 1 or len(movers) > self._can_move(movers[0], bid)
        ):
            return False
        singles = [pod for pod in victims if pod.uid not in whole]
        # Whoever stands on a minimum goes whatever its share, which it can then reclaim elsewhere.
        rest = [p for i, p in enumerate(singles) if not stands_on_a_minimum(p, self.leaving() + singles[:i], bid, room)]
        if any(kinds[pod.uid] == _ON_A_MINIMUM for pod in rest) or (rest and not (bid.within_share or bid.shut_out)):
            return False
        borrowed = [pod for pod in rest if kinds[pod.uid] < _MOVABLE and not self._is_small(pod, bid)]
        if any(self._sinks_lower(pod, everyone, bid) for pod in borrowed):
            return False
        return surplus.covers(borrowed, SLACK if bid.within_share else 1 - SLACK)

    def _sinks_lower(self, pod: Pod, victims: list[Pod], bid: Bid) -> bool:
        """Whether the pod's namespace would be left further below its share than the one that waits is."""
        return self.surplus.level(pod, victims) < min(bid.used / bid.entitlement.share, 1) - SLACK

    def _may_break(self, members: list[Pod], victims: list[Pod], bid: Bid) -> bool:
        """A gang that is beyond its share goes once it has had its turn, if that evens things or it is mostly so."""
        surplus, uids = self.surplus, {pod.uid for pod in members}
        like = max(members, key=lambda pod: dict(pod.shape.request).get(bid.entitlement.resource, 0))
        over = surplus.of(like, [pod for pod in victims if pod.uid not in uids])
        resource = self._room.entitlement(like.namespace, like.shape).resource
        evens = (
            bid.within_share
            and over > SLACK
            and (over >= surplus.worth(like, members) / 2 - SLACK or not self._sinks_lower(like, victims, bid))
        )
        return (
            (evens or any(stands_on_a_minimum(pod, self.leaving(), bid, self._room) for pod in members))
            and self._memory.gangs.credit(like.namespace, resource) <= 0
            and all(self._is_evictable(pod) for pod in members)
        )

    def _may_evict(self, pod: Pod, bid: Bid) -> bool:
        return (
            pod.namespace != bid.key.namespace
            and self._is_evictable(pod)
            and not frees_the_wrong_devices(pod, bid.key.shape)
            and self._room.state.is_shared(pod)
            and all(pod.uid != other.uid for other in self.surplus.leaving[pod.namespace])
            and not any(term.kind == "near" and selects(term, pod) for term in bid.key.ties.terms)
        )

    def _is_evictable(self, pod: Pod) -> bool:
        return (
            pod.is_replaced
            and pod.priority < CRITICAL_PRIORITY
            and pod.started is not None
            and self._now - pod.started >= self._rules.min_run_time
            and not (pod.terminating or pod.uid in self._memory.spared or self._room.state.opted_out(pod))
        )

    def _kind(self, pod: Pod, bid: Bid) -> int | None:
        if (over := self.surplus.of(pod)) > SLACK:
            return _BORROWED if over > 1 - SLACK else _PARTLY_BORROWED
        if self._can_move(pod, bid) > 0:
            return _MOVABLE
        if stands_on_a_minimum(pod, self.surplus.leaving[pod.namespace], bid, self._room):
            return _ON_A_MINIMUM
        return _IN_THE_WAY if self._is_small(pod, bid) else None

    def _is_small(self, pod: Pod, bid: Bid) -> bool:
        """No node holds only borrowed pods. One that is moved is next in order, and may reclaim in turn."""
        amount = dict(pod.shape.request).get(bid.entitlement.resource, 0)
        return bid.within_share and 0 < amount <= SMALL * bid.entitlement.amount

    def _can_move(self, pod: Pod, bid: Bid) -> int:
        """How many pods like this one the plan wants elsewhere, with room there that the line could not use."""
        room, totals = self._room, self._room.state.totals(pod.namespace)
        entitlement, pool = room.entitlement(pod.namespace, pod.shape), room.pool[room.index[pod.node or ""]]
        tally, elsewhere = totals.tallies.get(pod.shape), entitlement.eligible & ~bid.entitlement.eligible
        if not (tally and elsewhere.any() and not pod.ties.terms and not pod.ties.volumes):
            return 0
        leaving = sum(other.shape == pod.shape for other in self.surplus.leaving[pod.namespace])
        misplaced = tally.running.get(room.pool_names[pool], 0) - entitlement.planned[pool] - leaving
        if misplaced <= SLACK:
            return 0
        rivals = sum(b.waiting for b in self._seats.bids.values() if b.within_share and (b.pools & elsewhere).any())
        free = slots(self._seats.spare, entitlement.request) @ elsewhere[room.pool] - rivals - leaving
        return int(min(np.ceil(misplaced - SLACK), free))
