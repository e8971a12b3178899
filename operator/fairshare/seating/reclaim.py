"""Taking room back for a namespace that has stayed below its share.

It settles because room only moves from a namespace that is above its share to a pod that is wholly within one.
"""

from dataclasses import dataclass

import numpy as np

from fairshare.cluster.records import Pod, Shape
from fairshare.seating.claims import Claim
from fairshare.seating.eviction import Eviction
from fairshare.seating.ledger import Ledger
from fairshare.seating.room import slots
from fairshare.seating.victims import Surplus, expendability, fewest, shortfall
from fairshare.shares.plan import SLACK

CRITICAL_PRIORITY = 2_000_000_000  # system-cluster-critical
SPARED_SECONDS = 30.0  # after an eviction was refused
_NODES_PER_STEP = 64
_CLAIMS_PER_STEP = 4


@dataclass(frozen=True)
class ReclaimSettings:
    grace: float = 60.0  # seconds below its share
    min_run_time: float = 60.0
    per_minute: float = 10.0  # evictions; as many may come at once


class Reclaim:
    """Call `propose` about once a second. Carry out what it returns, calling `evicted` or `spare` for each pod.

    `now` is the ledger's clock, and `epoch` the clock of pods' start times.
    """

    def __init__(self, ledger: Ledger, settings: ReclaimSettings, now: float) -> None:
        self._ledger = ledger
        self._settings = settings
        self._below_since: dict[Claim, float] = {}
        self._evicted: dict[str, Pod] = {}
        self._spared_until: dict[str, float] = {}
        self._allowance, self._refilled = settings.per_minute, now
        self._turn = 0

    def propose(self, now: float, epoch: float) -> list[Eviction]:
        """Evictions from one node that together let one pod start. Carry out all of them, or none."""
        ledger, rate = self._ledger, self._settings.per_minute
        ledger.catch_up(ledger.steps_per_answer)
        self._allowance, self._refilled = min(rate, self._allowance + (now - self._refilled) * rate / 60), now
        self._evicted = {uid: pod for uid, pod in self._evicted.items() if uid in ledger.state.pods}
        self._spared_until = {uid: until for uid, until in self._spared_until.items() if until > now}
        due = ledger.claims.at(np.flatnonzero(ledger.claims.share - ledger.claims.used > 1 - SLACK).tolist())
        self._below_since = {claim: self._below_since.get(claim, now) for claim in due}
        overdue = [claim for claim, since in self._below_since.items() if now - since >= self._settings.grace]
        if not overdue or self._allowance < 1:
            return []

        overdue.sort(key=lambda claim: claim.level)
        self._turn += 1
        first = self._turn * _CLAIMS_PER_STEP % len(overdue) if len(overdue) > _CLAIMS_PER_STEP else 0
        surplus = Surplus(ledger, self._evicted.values())
        for claim in overdue[first : first + _CLAIMS_PER_STEP]:
            if (
                ledger.claims.stands(claim)
                and claim.within_share
                and (evictions := self._for(claim, surplus, now, epoch))
            ):
                return evictions if self._allowance >= min(len(evictions), rate) else []
        return []

    def evicted(self, eviction: Eviction, now: float) -> None:
        """The victim's node is now held for the beneficiary, so that the victim's replacement cannot take it."""
        victim, beneficiary = eviction.victim, eviction.beneficiary
        self._allowance -= 1
        self._evicted[victim.uid] = victim
        if victim.node and (claim := self._ledger.claims.get(beneficiary.namespace, beneficiary.shape)):
            self._ledger.holds.reserve(victim.node, claim, beneficiary.priority, now)

    def spare(self, victim: Pod, now: float) -> None:
        self._spared_until[victim.uid] = now + SPARED_SECONDS

    def _for(self, claim: Claim, surplus: Surplus, now: float, epoch: float) -> list[Eviction]:
        ledger, room = self._ledger, self._ledger.room
        beneficiary = claim.most_urgent(ledger.state.scheduler)
        # After a lapse, only the scheduler can show that room would help.
        if claim.lapses or beneficiary.scheduler != ledger.state.scheduler:
            return []
        request = claim.entitlement.request
        possible = room.open & ledger.claims.open[claim.row][room.pool] & (slots(room.offered, request) >= 1)
        startable = np.flatnonzero(possible & (slots(room.free, request) >= 1))
        if ledger.open_to(claim, startable, beneficiary.priority)[0].any():
            return []
        coming = 0
        for name, hold in ledger.holds.by_node.items():
            if name in room.index and (hold.reclaimed or hold.claim is claim):
                is_coming = hold.claim is claim and not self._lacking(beneficiary, name, surplus)
                coming += is_coming
                possible[room.index[name]] &= hold.claim is claim and not is_coming
        if coming >= claim.may_hold:
            return []

        search = _Search(ledger, claim, surplus)
        best: list[Pod] | None = None
        for node in np.roll(np.flatnonzero(possible), -self._turn * _NODES_PER_STEP)[:_NODES_PER_STEP].tolist():
            name = room.nodes[node].name
            lacking = self._lacking(beneficiary, name, surplus)
            if not lacking:
                if node not in startable and name not in ledger.holds.by_node:  # pods are leaving anyway
                    ledger.holds.reserve(name, claim, beneficiary.priority, now)
                    return []
                continue
            pods = [pod for pod in ledger.state.pods_on(name) if self._may_evict(pod, claim, surplus, epoch)]
            victims = fewest(lacking, sorted(filter(search.is_candidate, pods), key=search.order), search.allows)
            if victims and (best is None or search.cost(victims) < search.cost(best)):
                best = victims
        return [Eviction(pod, beneficiary, surplus.of(pod) <= SLACK, epoch) for pod in best or ()]

    def _lacking(self, pod: Pod, node: str, surplus: Surplus) -> dict[str, int]:
        state = self._ledger.state
        staying = (other for other in state.pods_on(node) if not surplus.is_leaving(other))
        return shortfall(pod.shape.request, state.nodes[node].allocatable if node in state.nodes else {}, staying)

    def _may_evict(self, pod: Pod, claim: Claim, surplus: Surplus, epoch: float) -> bool:
        state = self._ledger.state
        return (
            pod.namespace != claim.namespace
            and pod.owner_kind is not None  # nothing would bring it back
            and pod.priority < CRITICAL_PRIORITY
            and pod.started is not None
            and epoch - pod.started >= self._settings.min_run_time
            and pod.uid not in self._spared_until
            and not surplus.is_leaving(pod)
            and state.is_shared(pod)
            and not state.opted_out(pod)
        )


class _Search:
    """Who may give way to one claim: namespaces above their share, and pods that have somewhere else to go."""

    def __init__(self, ledger: Ledger, claim: Claim, surplus: Surplus) -> None:
        self._ledger = ledger
        self._claim = claim
        self._surplus = surplus
        self._movable: dict[tuple[str, Shape, str], int] = {}

    def is_candidate(self, pod: Pod) -> bool:
        return self._surplus.of(pod) > SLACK or self._can_move(pod) > 0

    def order(self, pod: Pod) -> tuple[int, int, float]:
        """Pods that are wholly borrowed go before those that are partly within a share, and those before movers."""
        over = self._surplus.of(pod)
        return (over < 1 - SLACK) + (over <= SLACK), *expendability(pod)

    def cost(self, victims: list[Pod]) -> tuple[int, tuple[int, int, float]]:
        return len(victims), max(map(self.order, victims))

    def allows(self, victims: list[Pod]) -> bool:
        movers = [pod for pod in victims if self._surplus.of(pod) <= SLACK]
        # Movers of different kinds might count on the same free room.
        if movers and (len({(p.namespace, p.shape) for p in movers}) > 1 or len(movers) > self._can_move(movers[0])):
            return False
        return self._surplus.covers(pod for pod in victims if pod not in movers)

    def _can_move(self, pod: Pod) -> int:
        """How many pods like this one the plan wants elsewhere, with room there that the claim could not use."""
        ledger, room = self._ledger, self._ledger.room
        pool = ledger.state.pool_of.get(pod.node or "", "")
        key = (pod.namespace, pod.shape, pool)
        if key not in self._movable:
            mover = ledger.claims.of(pod.namespace, pod.shape)
            leaving = sum(other.shape == pod.shape for other in self._surplus.leaving(pod.namespace))
            planned = mover.entitlement.planned[room.pool_index[pool]] if pool in room.pool_index else np.inf
            misplaced = mover.tally.running.get(pool, 0) - planned - leaving
            self._movable[key] = 0
            if misplaced > SLACK and not mover.lapses:
                elsewhere = (mover.entitlement.eligible & ~self._claim.entitlement.eligible)[room.pool]
                fitting = slots(room.free, mover.entitlement.request) * elsewhere
                nodes = np.flatnonzero(fitting)
                free = fitting[nodes[ledger.open_to(mover, nodes, pod.priority)[0]]].sum() - mover.waiting - leaving
                self._movable[key] = int(min(np.ceil(misplaced - SLACK), free))
        return self._movable[key]
