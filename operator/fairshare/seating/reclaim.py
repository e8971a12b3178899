"""Making room by eviction, for a line that has gone unserved within its share.

It settles, because room moves only from above a share to within one, or from a small pod to one many times its size.
"""

import numpy as np

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.cluster.ties import selects
from fairshare.seating.bids import Bid
from fairshare.seating.eviction import Eviction
from fairshare.seating.guarantees import breaks_a_minimum
from fairshare.seating.memory import MOST_GRACES, Memory, Past, ReclaimRules
from fairshare.seating.room import UNKNOWN, fit, slots
from fairshare.seating.seats import Seats
from fairshare.seating.victims import Surplus, expendability, fewest
from fairshare.shares.plan import SLACK

CRITICAL_PRIORITY = 2_000_000_000  # system-cluster-critical
SMALL = 0.25  # of the waiting pod: a pod within its share that may be moved out of its way
_MOST_NODES = 256  # looked at in one deal
_NODES_PER_LINE = 64
_RESTART_SECONDS = 60.0  # what an eviction is taken to cost beyond the work that is lost
_BORROWED, _PARTLY_BORROWED, _MOVABLE, _IN_THE_WAY = range(4)
_CAUSES = (*["{} is above its own"] * 2, "this pod can run in another pool", "this much smaller pod is in its way")


class Reclaim:
    """For one deal."""

    def __init__(self, seats: Seats, memory: Memory, rules: ReclaimRules, now: float) -> None:
        self._seats, self._room, self._memory, self._rules, self._now = seats, seats.room, memory, rules, now
        self._surplus = Surplus(seats.room, memory, now)
        self._allowance = rules.per_minute - memory.evictions
        self._nodes_left = _MOST_NODES

    def room_for(self, bid: Bid, past: Past, possible: Mask, coming: Floats) -> tuple[int, tuple[Eviction, ...]] | None:
        """The node where it costs least to make the pod fit, and who must go. `coming` counts pods that are leaving."""
        room = self._room
        if self._allowance < 1 or self._nodes_left <= 0 or not self._is_overdue(bid, past):
            return None
        over = self._over_maximums(bid)
        capped = np.isin(room.pool, list(over))
        nodes = np.flatnonzero(possible & fit(room.offered, bid.request) & (~capped | self._team_mates_nodes(over)))
        if (soon := nodes[fit(coming[:, nodes], bid.request) & ~capped[nodes]]).size:
            return int(soon[0]), ()
        options = []
        for node in np.roll(nodes, -int(self._now) * _NODES_PER_LINE)[:_NODES_PER_LINE].tolist():
            self._nodes_left -= 1
            lack = zip(room.resources, bid.request.tolist(), coming[:, node].tolist(), strict=True)
            lacking = {r: int(need - has) for r, need, has in lack if need > max(has, 0)}
            if option := self._clearing(bid, node, lacking, over.get(room.pool[node], {})):
                options.append((option[0], node, option[1]))
        if not options:
            return None
        _, node, victims = min(options, key=lambda option: option[:2])
        if self._allowance < min(len(victims), self._rules.per_minute):
            self._allowance = 0  # or lines that need fewer would always come first
            return None
        self._allowance -= len(victims)
        causes = [_CAUSES[self._kind(pod, bid) or 0].format(pod.namespace) for pod in victims]
        self._surplus.add(victims)
        return node, tuple(Eviction(pod, bid.first, why, self._now) for pod, why in zip(victims, causes, strict=True))

    def _over_maximums(self, bid: Bid) -> dict[int, dict[Bound, int]]:
        """By pool, the maximums that its next pod would exceed there, and by how much."""
        key, ceilings = bid.key, self._seats.ceilings
        pools = np.flatnonzero(bid.pools).tolist() if ceilings.over(key) else ()
        lacks = {pool: ceilings.lack(key.namespace, key.shape.request, pool, self._leaving()) for pool in pools}
        return {pool: lack for pool, lack in lacks.items() if lack}

    def _team_mates_nodes(self, over: dict[int, dict[Bound, int]]) -> Mask:
        state, found = self._room.state, np.zeros(len(self._room.nodes), dtype=bool)
        mates = {name for lack in over.values() for bound in lack for name in state.membership.under[bound]}
        nodes = self._room.locate([pod.node for name in mates for pod in state.totals(name).pods.values() if pod.node])
        found[nodes[nodes != UNKNOWN]] = True
        return found

    def _leaving(self) -> list[Pod]:
        return [pod for pods in self._surplus.leaving.values() for pod in pods]

    def _is_overdue(self, bid: Bid, past: Past) -> bool:
        # After a strike, only the scheduler can show that room would help.
        if past.strikes or bid.key.scheduler != self._room.state.scheduler or not (bid.within_share or bid.shut_out):
            return False
        if bid.below_minimum:
            return self._now - past.unserved >= self._rules.grace
        # A namespace whose pods keep starting can wait for more, the longer the nearer it is to its share.
        since, last = self._memory.started.get(bid.key.namespace, (0.0, 0.0))
        grace, graces = self._rules.grace, min(10 * bid.part / max(1 - bid.part, SLACK), MOST_GRACES)
        return self._now - past.unserved >= max(grace, min(graces * grace, 2 * (last - since)))

    def _clearing(
        self, bid: Bid, node: int, lacking: dict[str, int], over: dict[Bound, int]
    ) -> tuple[tuple[int, float], list[Pod]] | None:
        room, surplus = self._room, self._surplus
        pods = [pod for pod in room.state.pods_on(room.names[node]) if self._may_evict(pod, bid)]
        for bound, amount in over.items():  # only the pods under a maximum can make room under it
            lacking[bound.resource] = max(lacking.get(bound.resource, 0), amount)
            pods = [
                pod for pod in pods if pod.namespace in room.state.membership.under[bound] and surplus.of(pod) > SLACK
            ]
        kinds = {pod.uid: kind for pod in pods if (kind := self._kind(pod, bid)) is not None}
        leaving = self._leaving() if room.plan.limits else []

        def allows(victims: list[Pod]) -> bool:
            staying_out = [pod for pod in victims if kinds[pod.uid] != _MOVABLE]
            if room.plan.limits and breaks_a_minimum(staying_out, leaving, bid, room, self._seats.ceilings):
                return False
            movers = [pod for pod in victims if kinds[pod.uid] == _MOVABLE]
            # Movers of different kinds might count on the same free room.
            if movers and (
                len({(p.namespace, p.shape) for p in movers}) > 1 or len(movers) > self._can_move(movers[0], bid)
            ):
                return False
            borrowed = [pod for pod in victims if kinds[pod.uid] < _MOVABLE and not self._is_small(pod, bid)]
            # No namespace is left further below its share than this one is.
            if any(surplus.level(pod, victims) < min(bid.used / bid.entitlement.share, 1) - SLACK for pod in borrowed):
                return False
            return surplus.covers(borrowed, SLACK if bid.within_share else 1 - SLACK)

        candidates = sorted((p for p in pods if p.uid in kinds), key=lambda p: (kinds[p.uid], expendability(p), p.uid))
        victims = fewest(lacking, [pod for pod in candidates if kinds[pod.uid] < _IN_THE_WAY], allows)
        if not (victims := victims or fewest(lacking, candidates, allows)):
            return None
        size = room.plan.demand.capacity.sum(axis=0).clip(min=1)
        lost = sum(
            (self._now - (pod.started or 0) + _RESTART_SECONDS)
            * (room.request(pod.shape) / size).max()
            * (1 + kinds[pod.uid])
            for pod in victims
        )
        return (max(pod.priority for pod in victims), lost), victims

    def _may_evict(self, pod: Pod, bid: Bid) -> bool:
        state = self._room.state
        return (
            pod.namespace != bid.key.namespace
            and pod.owner_kind is not None  # nothing would bring it back
            and pod.priority < CRITICAL_PRIORITY
            and pod.started is not None
            and self._now - pod.started >= self._rules.min_run_time
            and not (pod.terminating or pod.uid in self._memory.spared or state.opted_out(pod))
            and state.is_shared(pod)
            and all(pod.uid != other.uid for other in self._surplus.leaving[pod.namespace])
            and not any(term.kind == "near" and selects(term, pod) for term in bid.key.ties.terms)
        )

    def _kind(self, pod: Pod, bid: Bid) -> int | None:
        if (over := self._surplus.of(pod)) > SLACK:
            return _BORROWED if over > 1 - SLACK else _PARTLY_BORROWED
        return _MOVABLE if self._can_move(pod, bid) > 0 else _IN_THE_WAY if self._is_small(pod, bid) else None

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
        leaving = sum(other.shape == pod.shape for other in self._surplus.leaving[pod.namespace])
        misplaced = tally.running.get(room.pool_names[pool], 0) - entitlement.planned[pool] - leaving
        if misplaced <= SLACK:
            return 0
        rivals = sum(b.waiting for b in self._seats.bids.values() if b.within_share and (b.pools & elsewhere).any())
        free = slots(self._seats.spare, entitlement.request) @ elsewhere[room.pool] - rivals - leaving
        return int(min(np.ceil(misplaced - SLACK), free))
