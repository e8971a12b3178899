"""Nominating a node for a waiting pod. The scheduler then keeps that room for the pod, and tries it there first.

It serves two ends. A pod can be sent to a node that the scheduler's sample lacked. And a long queue moves faster:
while the scheduler sees room that we refuse its pods, it asks us about each and rewrites its status, whereas
nominated room looks taken.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fairshare.cluster.demand import Floats, as_rows
from fairshare.cluster.records import Pod
from fairshare.seating.charges import CHARGE_SECONDS
from fairshare.seating.claims import Claim
from fairshare.seating.detours import DETOUR_REASON, better_node
from fairshare.seating.ledger import Ledger, Refusal, Verdict
from fairshare.seating.room import slots
from fairshare.seating.upkeep import patience_for

LONG_QUEUE = 300  # waiting pods; a nominated pod's own preferences among nodes are skipped, so not for fewer
MOST_RESERVED = 256
MOST_DETOURS = 3  # for one pod: the scheduler may ask again before it has seen the first
WATCH_SECONDS = 3.0  # for our own write to come back
_WRITES_PER_STEP = 16
_PODS_SCANNED = MOST_RESERVED + 100
_DETOURS_REMEMBERED = 20_000
_SETTLE_EVERY_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class Nomination:
    pod: Pod
    node: str | None  # None withdraws it


@dataclass(slots=True)
class _Open:
    claim: Claim
    pod: Pod
    node: str
    at: float
    patience: float
    # A detoured pod has been let through, and counts as running. A pod with reserved room still waits, so the
    # ledger keeps that room from pods of a higher priority too.
    charged_at: float | None = None
    refused: bool = False


class Nominations:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._open: dict[str, _Open] = {}  # by uid
        self._unwritten: dict[str, _Open] = {}
        self._detours: dict[str, int] = {}  # by uid; oldest first
        self._failed: dict[Claim, float] = {}  # no more is reserved until one of its pods has started since
        self._settled = -np.inf

    def detour(self, pod: Pod, names: Sequence[str], verdict: Verdict, now: float) -> Verdict | None:
        """The answer to give in place of the ledger's, already committed, if the pod should go elsewhere."""
        ledger = self._ledger
        self._unwritten.pop(pod.uid, None)
        if made := self._open.get(pod.uid):
            made.charged_at = None  # judging released it
        tries = self._detours.get(pod.uid, 0)
        if pod.nominated_node and tries:  # the scheduler has tried that node, so it knows better
            self._detours[pod.uid] = MOST_DETOURS
        if pod.nominated_node or tries >= MOST_DETOURS or not (node := better_node(ledger, pod, names, verdict, now)):
            return None
        self._detours[pod.uid] = tries + 1
        if len(self._detours) > _DETOURS_REMEMBERED:
            del self._detours[next(iter(self._detours))]
        claim = ledger.claims.of(pod.namespace, pod.shape)
        self._open.pop(pod.uid, None)
        self._unwritten[pod.uid] = _Open(claim, pod, node, now, self._patience(), charged_at=now)
        verdict = Verdict((), dict.fromkeys(names, DETOUR_REASON), node)
        ledger.commit(pod, verdict, now)
        return verdict

    def stepping(self, now: float) -> Iterator[Nomination]:
        """What to write. Anything may change between two of them."""
        ledger = self._ledger
        refusals = list(ledger.refusals)
        ledger.refusals.clear()
        for refusal in refusals:
            if refusal.nominated and refusal.uid in self._open:
                self._open[refusal.uid].refused = True
        if now - self._settled >= _SETTLE_EVERY_SECONDS:
            self._settled = now
            yield from self._settle(now)
        for uid in list(islice(self._unwritten, _WRITES_PER_STEP)):
            if made := self._unwritten.pop(uid, None):
                made.at, self._open[uid] = now, made
                yield Nomination(made.pod, made.node)
        if refusals and ledger.claims.waiting.sum() >= LONG_QUEUE:
            yield from self._reserve(refusals, now)

    def _patience(self) -> float:
        return patience_for(self._ledger.claims.waiting.sum() + len(self._ledger.charges))

    def _settle(self, now: float) -> Iterator[Nomination]:
        charges = self._ledger.charges
        self._failed = {claim: at for claim, at in self._failed.items() if claim.row >= 0 and claim.started <= at}
        for uid, made in list(self._open.items()):
            pod = charges.as_watched(uid)
            if self._open.get(uid) is not made:
                continue
            if pod is None or pod.node:
                del self._open[uid]
                continue
            stands, age = pod.nominated_node == made.node, now - made.at
            if (made.refused or age > made.patience) if stands else age > WATCH_SECONDS:
                del self._open[uid]
                self._failed[made.claim] = made.at
                if made.charged_at is not None:
                    charges.release(uid)
                if stands:  # the scheduler never drops the nomination of a pod that may not preempt
                    yield Nomination(pod, None)
            elif made.charged_at is not None and now - made.charged_at > CHARGE_SECONDS / 2:
                made.charged_at = now
                charges.charge(made.pod, made.node, now)

    def _reserve(self, refusals: list[Refusal], now: float) -> Iterator[Nomination]:
        ahead_of: dict[Claim, float] = {}  # the level of those who are refused for its sake
        for refusal in refusals:
            ahead_of |= {rival: max(refusal.level, ahead_of.get(rival, 0)) for rival in refusal.rivals}
        for _ in range(_WRITES_PER_STEP):
            if not (made := self._next(ahead_of, now)):
                return
            self._open[made.pod.uid] = made
            yield Nomination(made.pod, made.node)

    def _next(self, ahead_of: dict[Claim, float], now: float) -> _Open | None:
        """For the lowest claim that has room. Those that can use no more are dropped from `ahead_of`."""
        ledger = self._ledger
        ledger.catch_up(ledger.steps_per_answer)
        reserved = [made for uid, made in self._open.items() if uid in made.claim.tally.waiting]
        if len(reserved) >= MOST_RESERVED:
            return None
        counts, free = Counter(made.claim for made in reserved), self._free_beside(reserved)

        def level(claim: Claim) -> float:
            return claim.level + counts[claim] / max(claim.entitlement.share, 1)

        for claim in sorted(ahead_of, key=level):
            wants = not counts[claim] or (counts[claim] < claim.due and level(claim) < ahead_of[claim])
            usable = wants and claim not in self._failed and ledger.claims.stands(claim)
            if usable and (pod := self._pod_of(claim)) and (node := self._node_for(claim, pod, free, now)):
                return _Open(claim, pod, node, now, self._patience())
            del ahead_of[claim]
        return None

    def _free_beside(self, reserved: list[_Open]) -> Floats:
        """[resources, nodes]"""
        room = self._ledger.room
        free = room.free.copy()
        requests = as_rows([made.pod.shape.request for made in reserved], room.resources)
        for made, request in zip(reserved, requests, strict=True):
            if made.node in room.index:
                free[:, room.index[made.node]] -= request
        return free

    def _pod_of(self, claim: Claim) -> Pod | None:
        pods = (
            pod
            for pod in islice(claim.tally.waiting.values(), _PODS_SCANNED)
            if pod.scheduler == self._ledger.state.scheduler and not (pod.nominated_node or pod.uid in self._open)
        )
        return max(pods, key=lambda pod: (pod.priority, -pod.created), default=None)

    def _node_for(self, claim: Claim, pod: Pod, free: Floats, now: float) -> str | None:
        ledger, room = self._ledger, self._ledger.room
        request = as_rows([pod.shape.request], room.resources)[0]
        names = room.names[np.flatnonzero((slots(free, request) >= 1) & ledger.claims.open[claim.row][room.pool])]
        verdict = ledger.judge(pod, names.tolist(), now)
        return verdict.node if verdict.node in verdict.allowed else None
