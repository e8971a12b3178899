"""What time does to claims: retries, lapses, turns and holds."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.seating.claims import Claim
from fairshare.seating.ledger import Ledger
from fairshare.seating.room import Indexes, slots
from fairshare.shares.plan import SLACK

RETRY_AFTER_SECONDS = 0.3  # the scheduler often comes back unasked
RETRY_EVERY_SECONDS = 2.0
LAPSE_AFTER_SECONDS = 12.0  # a little over kube-scheduler's longest default back-off
_SECONDS_PER_WAITING_POD = 0.02  # and the time that it may need to go through its queue
LAPSE_SECONDS = (120.0, 1800.0)  # the first time, and at most
CLAIMS_PER_STEP = 8  # the lowest, and as many of the others in turn


class Upkeep:
    def __init__(self, ledger: Ledger, now: float) -> None:
        self._ledger = ledger
        self._aged = now
        self._turn = 0
        self._vetoed: dict[Claim, Pod] = {}  # as of a second ago
        for claim in ledger.claims:
            claim.unused_since.clear()

    def step(self, now: float) -> list[Pod]:
        """Call several times a second. Returns the pods that the scheduler should try again."""
        return [pod for pod in self.stepping(now) if pod]

    def stepping(self, now: float) -> Iterator[Pod | None]:
        """As `step`, in small parts between which anything may change."""
        ledger, claims = self._ledger, self._ledger.claims
        ledger.charges.expire(now)
        yield from islice(ledger.catching_up(), ledger.steps_per_answer)
        if now - self._aged >= 1:
            yield from self._age(now)
            yield from self._second_tries()
        ledger.holds.expire(claims, ledger.room, now)
        released, claims.released = claims.released, []
        yield from released
        for claim, is_large in self._claims_to_visit():
            yield self._visit(claim, is_large, now) if claims.stands(claim) else None

    def _age(self, now: float) -> Iterator[None]:
        seconds, self._aged = now - self._aged, now
        claims = self._ledger.claims
        least = math.inf
        for claim in list(claims):
            if (abs(claim.left) < 1 or claim.lapsed) and claims.stands(claim):
                if claim.straddles:
                    claim.credit += seconds
                    least = min(least, claim.credit)
                elif -1 + SLACK < claim.left < -SLACK:
                    # It runs a pod on a fraction of a share. At this rate, it does so for that fraction of the time.
                    claim.credit += seconds * (1 - 1 / max(1 + claim.left, 0.01))
                claims.rank(claim)
                if any(until <= now for until in claim.lapsed.values()):
                    claim.lapsed = {pool: until for pool, until in claim.lapsed.items() if until > now}
                    claims.publish(claim)
            yield
        claims.entry_credit = max(0.0, least) if least < math.inf else 0.0

    def _second_tries(self) -> Iterator[Pod]:
        """A veto may have come of our watch lagging behind the scheduler, which would not ask again for a minute."""
        claims = self._ledger.claims
        settled, self._vetoed = self._vetoed, {claim: claim.vetoed for claim in claims if claim.vetoed}
        for claim, pod in settled.items():
            if claim.vetoed is pod and claims.stands(claim):  # the scheduler has not come back by itself
                claim.vetoed = None
                standing = (claim.started, claim.waiting, claim.used)
                if standing != claim.second_try and pod.uid in claim.tally.waiting:
                    claim.second_try = standing
                    yield pod

    def _claims_to_visit(self) -> list[tuple[Claim, bool]]:
        """Room is only ever kept for the lowest claims, so they matter most."""
        claims = self._ledger.claims
        rows = np.flatnonzero(claims.open.any(axis=1))
        rows = rows[np.argsort(claims.level[rows], kind="stable")]
        has_room = (claims.request[rows] <= self._ledger.room.by_pool()[0].max(axis=1, initial=0)).all(axis=1)
        lowest = rows[has_room][:CLAIMS_PER_STEP]
        self._turn += CLAIMS_PER_STEP
        in_turn = np.roll(rows, -self._turn)[:CLAIMS_PER_STEP]
        is_large = _large(claims.request, rows, self._ledger.room.largest)
        large = rows[has_room & is_large[rows] & (claims.level[rows] < 1)]
        large = np.roll(large, -self._turn)[:CLAIMS_PER_STEP]
        chosen = np.unique(np.concatenate([lowest, in_turn, large, rows[:CLAIMS_PER_STEP]]))
        in_order = claims.at(chosen[np.argsort(claims.level[chosen], kind="stable")].tolist())
        return [(claim, bool(is_large[claim.row])) for claim in in_order]

    def _visit(self, claim: Claim, is_large: bool, now: float) -> Pod | None:
        ledger = self._ledger
        room = ledger.room
        nodes = np.flatnonzero(
            (slots(room.free, claim.entitlement.request) >= 1) & ledger.claims.open[claim.row][room.pool]
        )
        pod = claim.most_urgent(ledger.state.scheduler)
        startable = nodes[ledger.open_to(claim, nodes, pod.priority)[0]] if nodes.size else nodes
        pools = [room.pool_names[pool] for pool in room.pools_of(startable).tolist()]
        # The queue shrinks as the scheduler works towards this claim, which is no reason to give up sooner.
        claim.patience = max(patience_for(ledger.claims.waiting.sum()), claim.patience * bool(claim.unused_since))
        claim.unused_since = {pool: claim.unused_since.get(pool, now) for pool in pools}
        starved = not pools and all(room.nodes[node].name in ledger.holds.by_node for node in nodes.tolist())
        # A large pod cannot wait to be starved: the scheduler spreads small ones, which soon leaves no node whole.
        if starved or (is_large and claim.within_share):
            ledger.holds.consider(claim, ledger.claims, room, ledger.state, now)
        if not pools:
            return None
        asleep = pod.unschedulable and pod.scheduler == ledger.state.scheduler
        unused_for = now - min(claim.unused_since.values())
        if unused_for >= claim.patience:
            self._lapse(claim, now)
        elif unused_for >= RETRY_AFTER_SECONDS and now - claim.retried >= RETRY_EVERY_SECONDS and asleep:
            claim.retried = now
            return pod
        return None

    def _lapse(self, claim: Claim, now: float) -> None:
        """The scheduler knows of a constraint that we do not."""
        first, most = LAPSE_SECONDS
        until = now + min(first * 2 ** min(claim.lapses, 10), most)
        claim.lapses += 1
        for pool, since in list(claim.unused_since.items()):
            if now - since >= claim.patience:
                claim.lapsed[pool] = until
                del claim.unused_since[pool]
        self._ledger.claims.publish(claim)


def patience_for(waiting_pods: float) -> float:
    """The seconds within which the scheduler should have placed a pod that has room."""
    return LAPSE_AFTER_SECONDS + _SECONDS_PER_WAITING_POD * float(waiting_pods)


def _large(request: Floats, waiting: Indexes, largest_node: Floats) -> Mask:
    """[rows] asks for half a node of something of which other waiting pods ask for far less."""
    smallest = np.where(request[waiting] > 0, request[waiting], np.inf).min(axis=0, initial=np.inf)
    large: Mask = ((2 * request >= largest_node) & (request >= 2 * smallest)).any(axis=1)
    return large
