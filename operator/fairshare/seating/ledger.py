"""The last good plan beside what runs now: it answers the scheduler, and never solves."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import NO_POOL
from fairshare.seating.charges import Charges
from fairshare.seating.claims import Claim, Claims
from fairshare.seating.contest import contest
from fairshare.seating.holds import Held, Holds
from fairshare.seating.room import UNKNOWN, Indexes, Room, slots
from fairshare.seating.steering import Steering, packed
from fairshare.shares.plan import Plan

NEW_NODE_SECONDS = 5.0  # how long contested room on a node that the plan lacks waits for the next plan
NEW_NODE_REASON = "fairshare: shares are being computed for this new node"
_PREEMPTORS_REMEMBERED = 1000
_REFUSALS_REMEMBERED = 256


@dataclass(frozen=True, slots=True)
class Verdict:
    allowed: Sequence[str]
    refused: dict[str, str] = field(default_factory=dict)  # node -> why
    node: str | None = None  # where it will probably go
    preferred: dict[int, NDArray[np.object_]] = field(default_factory=dict)  # score -> the nodes that have it
    ahead_of_watch: bool = False  # it borrows room that we have not yet seen come free, so we may misjudge whose
    pools: Indexes | None = None  # of the allowed nodes that the plan knows
    rivals: Sequence[Claim] = ()  # for whose sake it may go nowhere

    def scores(self) -> list[int]:
        """Of each allowed node."""
        by_node = {name: score for score, names in self.preferred.items() for name in names.tolist()}
        return [by_node.get(name, 0) for name in self.allowed]


@dataclass(frozen=True, slots=True)
class Refusal:
    uid: str
    nominated: bool
    level: float  # of the refused pod's claim
    rivals: Sequence[Claim]


class Ledger:
    def __init__(self, state: ClusterState, charges: Charges, plan: Plan, holds: Holds | None = None) -> None:
        self.state = state
        self.charges = charges
        self.holds = holds or Holds()
        self.plan = plan
        self.steps_per_answer: int | None = None  # set by whoever also catches up between answers
        self.up_to_date = True  # false while newer snapshots give no certified plan
        self.room = Room(plan, state)
        self.claims = Claims(state, plan)
        self.refusals: deque[Refusal] = deque(maxlen=_REFUSALS_REMEMBERED)  # whoever reads them empties this
        self.steering = Steering(plan)
        self._unplanned_since: dict[str, float] = {}
        self._preempting: dict[str, Collection[str]] = {}  # uid -> nodes where we let it preempt; oldest first
        self.catch_up()

    def adopt(self, plan: Plan) -> None:
        """The state must already count each node under the plan's pool."""
        before, self.room = self.room, Room(plan, self.state, self.room)
        self.plan = plan
        samples = before.locate([pool.sample.name for pool in plan.demand.pools]).tolist()
        self.claims.adopt(plan, [UNKNOWN if node == UNKNOWN else int(before.pool[node]) for node in samples])
        self.steering = Steering(plan)
        self._unplanned_since = {
            name: since
            for name, since in self._unplanned_since.items()
            if name in self.state.nodes and _planned_as(before, name) == _planned_as(self.room, name)
        }

    def catching_up(self) -> Iterator[None]:
        """Follows what changed in the state, and then a new plan, in small steps."""
        state = self.state
        while True:
            if state.touched_nodes:
                self.room.refresh(state, [state.touched_nodes.pop() for _ in range(min(len(state.touched_nodes), 16))])
            elif state.touched_namespaces:
                self.claims.refresh(state.touched_namespaces.pop())
            elif self.claims.outdated:
                self.claims.refresh(self.claims.outdated.pop())
            else:
                return
            yield

    def catch_up(self, most_steps: int | None = None) -> None:
        for _ in islice(self.catching_up(), most_steps):
            pass

    def judge(self, pod: Pod, names: Sequence[str], now: float) -> Verdict:
        """Which of the nodes that the scheduler found feasible the pod may take."""
        self.charges.release(pod.uid)
        if pod.namespace not in self.state.weights or pod.per_node or not names:
            return Verdict(names)
        if (cleared := pod.nominated_node) and cleared in self._preempting.get(pod.uid, ()) and cleared in names:
            # Refused now, it would have ended other pods for nothing, and would do so again.
            return Verdict([cleared], node=cleared)
        self.catch_up(self.steps_per_answer)
        room = self.room
        claim = self.claims.of(pod.namespace, pod.shape)
        located = room.locate(names)
        as_planned = room.open & claim.entitlement.eligible[room.pool] if claim.entitlement.in_plan else room.open
        planned = np.append(as_planned, False)[located]  # UNKNOWN picks the last
        nodes = located[planned]
        self._revive(claim, nodes)

        may, reasons = self.open_to(claim, nodes, pod.priority)
        refused = {name: reason for _, reason, lost in reasons for name in room.names[lost].tolist()}
        keep = np.ones(len(names), dtype=bool)
        keep[planned] = may
        if len(nodes) < len(names) and self.claims.others_wait(pod.namespace):
            for position in np.flatnonzero(~planned).tolist():
                if now - self._unplanned_since.setdefault(names[position], now) < NEW_NODE_SECONDS:
                    keep[position] = False
                    refused[names[position]] = NEW_NODE_REASON
        allowed = list(compress(names, keep.tolist())) if refused else names
        nodes = nodes[may]
        if not nodes.size:
            return Verdict(allowed, refused, allowed[0] if allowed else None, rivals=[rival for rival, *_ in reasons])

        pools = room.pools_of(nodes)
        contested = bool(self.claims.wanted_by_others(pod.namespace)[pools].any())
        scores = self.steering.scores(claim, pools, contested or not claim.entitlement.satisfied, room, self.claims)
        fitting = slots(room.free.take(nodes, axis=1), claim.entitlement.request)
        node_scores = packed(scores[room.pool[nodes]], claim, nodes, room)
        best = int((node_scores * 1e9 + fitting).argmax())
        likely = int(nodes[best])
        if fitting[best] < 1 and len(self.charges):
            # An earlier guess was wrong. Charging the node that it left free keeps the pool's sum right.
            in_pool = slots(room.free, claim.entitlement.request) * (room.pool == room.pool[likely])
            likely = int(in_pool.argmax()) if in_pool.any() else likely
        return Verdict(
            allowed,
            refused,
            room.nodes[likely].name,
            {score: room.names[nodes[node_scores == score]] for score in _distinct(node_scores) if score},
            ahead_of_watch=contested and claim.level >= 1 and bool(fitting.min() < 1),
            pools=pools,
        )

    def commit(self, pod: Pod, verdict: Verdict, now: float) -> None:
        """Record the answer that the scheduler was given."""
        claim = self.claims.get(pod.namespace, pod.shape)
        if verdict.node:
            self.charges.charge(pod, verdict.node, now)
            if claim:
                claim.unused_since.clear()
                claim.lapses, claim.started, claim.set_aside = 0, now, False
                if (hold := self.holds.by_node.get(verdict.node)) and hold.claim is claim:
                    self.holds.release(verdict.node)
        elif claim:
            claim.refused = pod
            self.refusals.append(Refusal(pod.uid, bool(pod.nominated_node), claim.level, verdict.rivals))

    def let_preempt(self, pod: Pod, nodes: Collection[str]) -> None:
        self._preempting.pop(pod.uid, None)
        self._preempting[pod.uid] = nodes
        if len(self._preempting) > _PREEMPTORS_REMEMBERED:
            del self._preempting[next(iter(self._preempting))]

    def preemptors(self) -> list[Pod]:
        """Those that still wait."""
        return [pod for uid in self._preempting if (pod := self.state.pods.get(uid)) and not pod.node]

    def open_to(self, claim: Claim, nodes: Indexes, priority: int) -> tuple[Mask, list[tuple[Claim, str, Indexes]]]:
        """Which of the nodes the claim may take, and the others by for whom they are kept, and why."""
        room, claims, request = self.room, self.claims, claim.entitlement.request[:, None]
        may = np.ones(len(nodes), dtype=bool)
        reasons: list[tuple[Claim, str, Indexes]] = []
        if not (nodes.size and claims.others_wait(claim.namespace)) and not self.holds.by_node:
            return may, reasons
        here = np.maximum(room.free.take(nodes, axis=1), request)
        contestable = may.copy()
        held = self.holds.binding(claims, room)
        if held.nodes.size:
            binds = claims.firm[held.rows] | (claims.level[held.rows] < claim.level)
            held = Held(held.nodes[binds], held.rows[binds], held.priority[binds])
            hold_at = np.full(len(room.nodes), -1)
            hold_at[held.nodes] = np.arange(len(held.nodes))
            at = np.flatnonzero(hold_at.take(nodes) >= 0)
            holds = hold_at[nodes[at]]
            rows = held.rows[holds]
            own = (rows == claim.row) | (
                np.isinf(claims.others(claim.namespace)[rows]) & (priority > held.priority[holds])
            )
            kept = claims.request[rows].T
            refused = ~own & ((here[:, at] - request < kept) & (request > 0)).any(axis=0)
            may[at[refused]] = False
            contestable[at[refused | own]] = False
            here[:, at] = np.maximum(here[:, at] - kept, request)
            holders = claims.at(rows[refused].tolist())
            reasons += [
                (holder, _held_for(holder), node)
                for holder, node in zip(holders, nodes[at[refused], None], strict=True)
            ]
        if not contestable.all():
            nodes, here = nodes[contestable], here.compress(contestable, axis=1)
        for rival, lost in contest(claim, nodes, here, held, room, claims) if nodes.size else ():
            may[np.flatnonzero(contestable)[lost]] = False
            reasons.append((rival, _due_to(rival), nodes[lost]))
        return may, reasons

    def _revive(self, claim: Claim, nodes: Indexes) -> None:
        """The scheduler has found that the pod can run in these nodes' pools after all."""
        if claim.lapsed:
            for pool in self.room.pools_of(nodes).tolist():
                claim.lapsed.pop(self.room.pool_names[pool], None)
            self.claims.publish(claim)


def assigning(plan: Plan, state: ClusterState) -> Iterator[None]:
    """Counts each node under its pool in the plan, in small steps."""
    unplanned = set(state.pool_of)
    for pool in plan.demand.pools:
        for offer in pool.offers:
            unplanned.discard(name := offer.node.name)
            if state.pool_of.get(name) != pool.name:
                state.assign(name, pool.name)
            yield
    for name in unplanned:
        state.assign(name, NO_POOL)
        yield


def _distinct(scores: Floats) -> list[int]:
    return list(np.flatnonzero(np.bincount(scores.astype(np.intp))).tolist())


def _planned_as(room: Room, name: str) -> object:
    return room.nodes[room.index[name]] if name in room.index else None


# No live figure goes into a reason: the scheduler rewrites the pod's status whenever the text changes.
def _due_to(rival: Claim) -> str:
    return f"fairshare: the free room is due to namespace {rival.namespace} (further below its share)"


def _held_for(holder: Claim) -> str:
    return f"fairshare: room is being held for a pod of namespace {holder.namespace} (below its share)"
