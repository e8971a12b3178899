"""Who waits, and how far along its share each is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Pod, Shape
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import Tally
from fairshare.shares.entitlement import Entitlement, entitlement_of
from fairshare.shares.plan import SLACK, Plan

# A claim's level orders it among the others: the lower, the sooner.
#   below 1           the pod is within the share; the fraction of the share in use, with half the pod
#   1 to BORROWING    only part of the pod is; whoever has waited most for such parts is first
#   from BORROWING    none of it is
OFF_PLAN = 1 - 1e-9  # within the share, but in a pool where the plan has no room for it
BORROWING = 1.001
_HEAD_START = 10.0  # seconds of credit for a whole pod, so that the larger fraction has the first turn

TURN_SECONDS = 10.0  # the credit that a pod needs for a hold if it is only partly within the share
MOST_HOLDS_PER_CLAIM = 4
_PODS_SCANNED = 100
_ENTITLEMENTS_KEPT = 20_000


@dataclass(slots=True, eq=False)
class Claim:
    """A namespace's waiting pods of one shape."""

    namespace: str
    shape: Shape
    entitlement: Entitlement
    tally: Tally = field(default_factory=Tally)
    used: float = 0.0  # pods' worth of the share
    credit: float = 0.0  # seconds waited for a pod that is only partly within the share, less the cost of running it
    lapsed: dict[str, float] = field(default_factory=dict)  # pool -> until when it has no claim there
    lapses: int = 0
    unused_since: dict[str, float] = field(default_factory=dict)  # pool -> since when it could have started there
    patience: float = 0.0  # for how long it may leave that room unused
    refused: Pod | None = None  # the last one
    vetoed: Pod | None = None  # the last one that we did not let preempt, until it has had a second try
    second_try: object = None  # how the claim stood then
    retried: float = -math.inf
    surging: bool = False  # a rollout cannot go on until one of these pods starts, beyond the share
    started: float = -math.inf  # when one of its pods was last let through
    set_aside: bool = False  # no node drained for it, so for now the share goes to the namespace's other pods
    row: int = -1

    @property
    def waiting(self) -> int:
        return len(self.tally.waiting)

    @property
    def left(self) -> float:
        return self.entitlement.share - self.used

    @property
    def within_share(self) -> bool:
        return self.left > 1 - SLACK

    @property
    def due(self) -> int:
        """How many of its waiting pods are within the share, or lent to a rollout."""
        return max(self.surging, min(self.waiting, math.floor(self.left + SLACK)))

    @property
    def straddles(self) -> bool:
        """Whether its next pod is partly within the share."""
        return SLACK < self.left < 1 - SLACK and not self.surging

    @property
    def may_hold(self) -> int:
        """How many nodes may be held for it."""
        return int(self.credit >= TURN_SECONDS) if self.straddles else min(self.due, MOST_HOLDS_PER_CLAIM)

    @property
    def level(self) -> float:
        if self.surging:  # it gives the room back as soon as it has it
            return 0.0
        if self.straddles:
            return 1 + (BORROWING - 1) * (0.5 - math.atan((self.credit + _HEAD_START * self.left) / 1000) / math.pi)
        fraction = (self.used + 0.5) / max(self.entitlement.share, 1e-9)
        return min(fraction, OFF_PLAN) if self.left > SLACK else max(fraction, BORROWING)

    def most_urgent(self, scheduler: str) -> Pod:
        """Of the pods that our scheduler has tried, else of all, the oldest with the highest priority.

        One with a nominated node comes before its equals, for whom that room looks taken.
        """
        return max(
            islice(self.tally.waiting.values(), _PODS_SCANNED),
            key=lambda pod: (
                pod.scheduler == scheduler,
                pod.unschedulable,
                pod.priority,
                bool(pod.nominated_node),
                -pod.created,
            ),
        )

    def planned_left(self, pool_index: dict[str, int]) -> Floats:
        """[pools] how many more of these pods the plan puts there."""
        left = self.entitlement.planned.copy()
        for pool, count in self.tally.running.items():
            if pool in pool_index:
                left[pool_index[pool]] -= count
        left *= left > SLACK
        if (self.entitlement.satisfied or self.surging) and not left.any():  # the plan knows no better pool
            return np.where(self.entitlement.eligible, SLACK, 0.0)
        return left


class Claims:
    """Every claim, with what is needed to pick rivals among thousands kept in arrays."""

    def __init__(self, state: ClusterState, plan: Plan) -> None:
        self._state = state
        self._by_namespace: dict[str, dict[Shape, Claim]] = {}
        self.released: list[Pod] = []  # refused pods of namespaces that are no longer managed
        self.entry_credit = 0.0  # a newcomer joins at the end of the line, not far behind it
        self.outdated = set(state.weights)  # namespaces whose claims were last measured against another plan
        self._plan = plan
        self._entitlements: dict[tuple[str, Shape], Entitlement] = {}
        self._pool_index = {pool.name: index for index, pool in enumerate(plan.demand.pools)}
        self.rows: list[Claim | None] = []
        self._free_rows: list[int] = []
        self.level: Floats = np.zeros(0)  # [rows] infinite where a row is free
        self.share: Floats = np.zeros(0)
        self.used: Floats = np.zeros(0)
        self.waiting: Floats = np.zeros(0)
        self.may_hold: Floats = np.zeros(0)
        self.firm: Mask = np.zeros(0, dtype=bool)
        self.planned: Floats = np.zeros((0, len(self._pool_index)))  # what is left of it
        self.request: Floats = np.zeros((0, len(plan.demand.resources)))
        self.open: Mask = np.zeros((0, len(self._pool_index)), dtype=bool)  # eligible, and not lapsed
        self._claimants = self.open.sum(axis=0)  # [pools]

    def __iter__(self) -> Iterator[Claim]:
        return filter(None, self.rows)

    def adopt(self, plan: Plan, former_pools: list[int]) -> None:
        """Measuring thousands of claims takes time, so until each has its turn, its old figures stand in.

        `former_pools` gives, for each of the plan's pools, the old one that its nodes came from, or -1.
        """
        before, self._plan = self._plan.demand.resources, plan
        self._entitlements = {}
        self._pool_index = {pool.name: index for index, pool in enumerate(plan.demand.pools)}
        self.planned, self.open = _columns(self.planned, former_pools), _columns(self.open, former_pools)
        self.request = _columns(self.request, [before.index(r) if r in before else -1 for r in plan.demand.resources])
        self._claimants = self.open.sum(axis=0)
        self.outdated = {*self._by_namespace, *self._state.weights}

    def get(self, namespace: str, shape: Shape) -> Claim | None:
        """The claim that pods of this shape belong to, as it is now."""
        if namespace in self.outdated or namespace in self._state.touched_namespaces:
            self.refresh(namespace)
        claims = self._by_namespace.get(namespace)
        if claims is None:
            return None
        return claims.get(shape) or claims.get(self._state.totals(namespace).merger.workload_of(shape) or shape)

    def of(self, namespace: str, shape: Shape) -> Claim:
        """The claim, or what it would be: the scheduler may ask about a pod before our watch shows it."""
        return self.get(namespace, shape) or self._measure(self._new(namespace, shape))

    def stands(self, claim: Claim) -> bool:
        """Whether it still has waiting pods. Ask before using a claim that was picked earlier."""
        return self.get(claim.namespace, claim.shape) is claim

    def others(self, namespace: str) -> Floats:
        """[rows] levels, infinite for the namespace's own claims."""
        level = self.level.copy()
        level[[claim.row for claim in self._by_namespace.get(namespace, {}).values()]] = np.inf
        return level

    def count_in(self, namespace: str) -> int:
        return len(self._by_namespace.get(namespace, ()))

    def others_wait(self, namespace: str) -> bool:
        return len(self._by_namespace) > (namespace in self._by_namespace)

    def wanted_by_others(self, namespace: str) -> Mask:
        """[pools]"""
        own = [claim.row for claim in self._by_namespace.get(namespace, {}).values()]
        wanted: Mask = self._claimants > self.open[own].sum(axis=0)
        return wanted

    def at(self, rows: list[int]) -> list[Claim]:
        return [claim for row in rows if (claim := self.rows[row])]

    def refresh(self, namespace: str) -> None:
        self.outdated.discard(namespace)
        self._state.touched_namespaces.discard(namespace)
        before = self._by_namespace.pop(namespace, {})
        now = {}
        for shape, tally in self._state.totals(namespace).tallies.items():
            if tally.waiting:
                now[shape] = claim = before.pop(shape, None) or self._new(namespace, shape)
                claim.entitlement = self.entitlement(namespace, shape)
                self.publish(self._measure(claim))
        for claim in before.values():
            self._drop(claim)
        if now:
            self._by_namespace[namespace] = now

    def publish(self, claim: Claim) -> None:
        """Bring the arrays in line with a claim that changed."""
        if claim.row < 0:
            claim.row = self._take_row()
            self.rows[claim.row] = claim
        self.rank(claim)
        self.share[claim.row] = claim.entitlement.share
        self.used[claim.row] = claim.used
        self.waiting[claim.row] = claim.waiting
        self.planned[claim.row] = claim.planned_left(self._pool_index)
        self.request[claim.row] = claim.entitlement.request
        self._claimants -= self.open[claim.row]
        self.open[claim.row] = claim.entitlement.eligible
        if claim.lapsed:
            self.open[claim.row] &= np.array([name not in claim.lapsed for name in self._pool_index], dtype=bool)
        self._claimants += self.open[claim.row]
        lapsed = bool(claim.lapsed) and not self.open[claim.row].any()
        self._state.set_lapsed(claim.namespace, claim.shape, lapsed or claim.set_aside)

    def rank(self, claim: Claim) -> None:
        """The part of `publish` that a change of credit needs."""
        self.level[claim.row] = claim.level
        self.may_hold[claim.row] = claim.may_hold
        # A hold that only rounds up the share of a namespace that runs something gives way to lower claims.
        self.firm[claim.row] = claim.due > 0 or claim.used < 1

    def _new(self, namespace: str, shape: Shape) -> Claim:
        return Claim(namespace, shape, self.entitlement(namespace, shape), credit=self.entry_credit)

    def entitlement(self, namespace: str, shape: Shape) -> Entitlement:
        found = self._entitlements.get((namespace, shape))
        if found is None:
            if len(self._entitlements) > _ENTITLEMENTS_KEPT:
                self._entitlements.clear()
            found = entitlement_of(self._plan, namespace, self._state.weights[namespace], shape)
            self._entitlements[namespace, shape] = found
        return found

    def _measure(self, claim: Claim) -> Claim:
        totals = self._state.totals(claim.namespace)
        claim.tally = totals.tallies.get(claim.shape) or Tally()
        claim.used = claim.entitlement.used(totals)
        claim.surging = -SLACK < claim.left < 1 - SLACK and any(
            totals.is_surge(pod.owner_kind, pod.owner_name)
            for pod in islice(claim.tally.waiting.values(), _PODS_SCANNED)
        )
        return claim

    def _drop(self, claim: Claim) -> None:
        self._state.set_lapsed(claim.namespace, claim.shape, False)
        if claim.refused and claim.namespace not in self._state.weights:
            self.released.append(claim.refused)
        if claim.row >= 0:
            self.rows[claim.row] = None
            self.level[claim.row] = np.inf
            self._claimants -= self.open[claim.row]
            self.open[claim.row] = False
            self.planned[claim.row] = self.waiting[claim.row] = self.share[claim.row] = self.used[claim.row] = 0
            self._free_rows.append(claim.row)
            claim.row = -1

    def _take_row(self) -> int:
        if not self._free_rows:
            had = len(self.rows)
            more = max(had, 8)
            self.rows += [None] * more
            for name in ("level", "share", "used", "waiting", "may_hold", "firm", "planned", "request", "open"):
                table = getattr(self, name)
                setattr(self, name, np.concatenate([table, np.zeros((more, *table.shape[1:]), table.dtype)]))
            self.level[had:] = np.inf
            self._free_rows = list(reversed(range(had, had + more)))
        return self._free_rows.pop()


def _columns(table: NDArray[Any], picks: list[int]) -> NDArray[Any]:
    """Zeros for a pick of -1."""
    if picks == list(range(table.shape[1])):
        return table
    return np.ascontiguousarray(np.pad(table, ((0, 0), (0, 1)))[:, picks])
