"""Why a pod waits, in a few sentences. It deals the seats as the operator would."""

import math
from collections import Counter
from dataclasses import dataclass

from msgspec.structs import replace

from fairshare.cluster.bounds import Bound
from fairshare.cluster.pod_sets import pod_set_key
from fairshare.cluster.quantity import format_rounded
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.access import Access, holders_of
from fairshare.reports.gang_explanation import gang_outcome
from fairshare.reports.sentences import (
    BLOCKED_MEND,
    NO_NODE_MEND,
    Explanation,
    Holder,
    Place,
    counted,
    not_waiting,
    on_holders,
    on_place,
    on_pools,
    opening,
    outside_sharing,
    quote,
)
from fairshare.reports.tree_sentences import on_tree
from fairshare.scheduling.bids import bid_of
from fairshare.scheduling.capped import tightest
from fairshare.scheduling.memory import Memory, Rules
from fairshare.scheduling.usher import Usher
from fairshare.shares.entitlement import entitlement_of
from fairshare.shares.plan import SLACK, Plan, make_plan

_WEIGHT_FACTORS = (2, 4, 10)


@dataclass(frozen=True)
class Regime:
    """How the installed operator is set."""

    alpha: float = 1.0
    enforcement: str | None = None  # None when there is no operator
    reclaim: bool = False
    now: float = 0.0  # seconds since the epoch


def explain(pod: Pod, state: ClusterState, plan: Plan, regime: Regime, scheduler_said: str = "") -> Explanation:
    """The state must count each node under the plan's pool."""
    if settled := not_waiting(pod, state.pool_of.get(pod.node or "")):
        return settled
    access = Access(pod, state)
    holders: list[Holder] = []
    place, tree = None, []
    if pod.blocked:
        reason, cause, mend = "Blocked", pod.blocked, BLOCKED_MEND
    elif (gang := state.gangs.of(pod)) and gang.status.held and pod.namespace in state.weights and access.usable:
        reason, cause, mend = gang_outcome(gang, state, plan, regime.now)
        holders = holders_of(access.scarcest(access.usable), access.usable, state, plan)
    elif not access.usable and access.taken:
        reason, cause = "NoNode", "the nodes that suit it are taken by pods that are outside the sharing"
        mend = "It can start when those end, or when a node is added. If their namespaces get weights, they share."
        holders = holders_of(access.scarcest(access.taken), access.taken, state, plan)
    elif not access.usable:
        reason, cause, mend = "NoNode", "no node can run it", f"{NO_NODE_MEND} No weight would help."
    elif pod.namespace in state.weights and not pod.per_node:
        contest = _Contest(pod, state, plan, regime, access)
        reason, cause, mend = contest.outcome(scheduler_said)
        holders, place = contest.holders, contest.place()
        tree = list(on_tree(pod.namespace, contest.resource, plan))
    else:
        reason, cause = "Unmanaged", "the scheduler has not placed it" if access.roomy else access.shortage()
        mend = outside_sharing(pod)
        holders = holders_of(access.scarcest(access.usable), access.usable, state, plan)
    pools = access.pools()
    sentences = [opening(pod, cause), *on_pools(pools), *on_holders(holders), *tree, *on_place(place), mend]
    if scheduler_said and reason in ("Blocked", "Startable", "Held", "Unmanaged"):
        sentences.append(quote(scheduler_said))
    return Explanation(pod.namespace, pod.name, reason, sentences, pools, holders, place)


class _Contest:
    """A pod that has nodes, against the other namespaces."""

    def __init__(self, pod: Pod, state: ClusterState, plan: Plan, regime: Regime, access: Access) -> None:
        self._pod, self._state, self._plan, self._regime = pod, state, plan, regime
        self._usher = Usher(state, plan, Memory(), Rules())
        self._seats = self._usher.deal(regime.now)
        line = state.totals(pod.namespace).pod_sets[pod_set_key(pod)]
        self._bid = bid_of(line, line.first, self._usher.room)
        self._judged = regime.enforcement == "full" and pod.scheduler == state.scheduler
        self._access = access
        contested = self._bid.entitlement.resource if access.roomy else access.scarcest(access.usable)
        self.resource = self._bid.entitlement.resource
        self.holders = holders_of(contested, access.usable, state, plan)
        self._others_hold = any(holder.namespace != pod.namespace for holder in self.holders)

    def outcome(self, scheduler_said: str) -> tuple[str, str, str]:
        """A reason, the cause as a clause, and what would let the pod start."""
        if roomy := self._access.roomy:
            answer = self._usher.answer(self._pod, roomy, self._regime.now) if self._judged else None
            if answer is None or (answer.allowed and not self._is_behind_its_own()):
                return self._startable(len(answer.allowed if answer else roomy), scheduler_said)
            refusals = answer.refused.values() or ["the free room is due to older pods of its own line"]
            cause = Counter(refusals).most_common(1)[0][0].removeprefix("fairshare: ")
        else:
            cause = self._access.shortage()
        if bound := self._maximum_in_the_way():
            mend = f"It can start when pods under that maximum end{self._elsewhere()}, or when it is raised."
            return "AtMaximum", f"{bound.owner} is at its {bound}", mend
        if self._bid.left >= 1 - SLACK:
            return "WithinShare", cause, f"{self._use()}, so {self._due()}. {self._when_within()}"
        beyond = "only part of this pod is within it" if self._bid.left > SLACK else "this pod is beyond it"
        return "BeyondShare", cause, f"{self._use()}, so {beyond}. {self._when_beyond()}"

    def place(self) -> Place | None:
        if not self._judged:
            return None
        seats, key, room = self._seats, self._bid.key, self._seats.room
        own, ahead = seats.by_line.get(key, []), list[str]()
        if key not in seats.sure and self._bid.line.ahead_of(self._pod) >= len(seats.ready(key)):
            pools = self._bid.pools
            seated = (seat.key for seat in seats.all() if seat.ready and pools[room.pool[seat.node]])
            # A draining seat counts as running, which would put the line behind those that it is ahead of.
            level = self._bid.level if own and not own[0].ready else seats.bid(self._pod).level
            behind = (bid.key for bid in seats.order if bid.level < level and (bid.pools & pools).any())
            ahead = [name for name in dict.fromkeys(k.namespace for k in (*seated, *behind)) if name != key.namespace]
        draining = [str(room.names[seat.node]) for seat in own if not seat.ready]
        return Place(self._bid.line.ahead_of(self._pod) + 1, self._bid.waiting, self._pod.gated, ahead, draining)

    def _maximum_in_the_way(self) -> Bound | None:
        """One that closes a pool with room for it, or all its pools."""
        bid, room = self._seats.bid(self._pod), self._seats.room
        closed = bid.pools & ~self._seats.ceilings.open_pools(bid)
        seated = bid.line.ahead_of(self._pod) < len(self._seats.ready(bid.key))
        if not (self._judged and closed.any()) or seated:
            return None
        roomy = {self._state.pool_of.get(node) for node in self._access.roomy}
        pools = (pool for pool in closed.nonzero()[0] if room.pool_names[pool] in roomy or (closed == bid.pools).all())
        return next((tightest(self._seats, bid, int(pool)) for pool in pools), None)

    def _elsewhere(self) -> str:
        bid = self._seats.bid(self._pod)
        return ", when other nodes have room" * bool(self._seats.ceilings.open_pools(bid).any())

    def _is_behind_its_own(self) -> bool:
        """In the waiting room, only the oldest pods are let out to their line's seats."""
        seats = len(self._seats.ready(self._bid.key))
        return self._pod.gated and 0 < seats <= self._bid.line.ahead_of(self._pod)

    def _startable(self, nodes: int, scheduler_said: str) -> tuple[str, str, str]:
        if self._judged and "being held" in scheduler_said:  # only the operator knows its holds
            what, whose = ("gang", "a") if "held for a gang" in scheduler_said else ("pod", "another namespace's")
            mend = f"It can start once that {what} has, or the hold runs out."
            return "Held", f"the free room is being held for {whose} {what}", mend
        mend = f"There is room for it on {counted(nodes, 'node')}, and fairshare does not keep it off. "
        mend += f"If it stays pending, check that the scheduler {self._pod.scheduler} runs, and read the pod's events."
        return "Startable", "the scheduler has not placed it yet", mend

    def _use(self) -> str:
        entitlement, name = self._bid.entitlement, self._pod.namespace
        resource = entitlement.resource
        used, share = (
            format_rounded(resource, pods * entitlement.amount) for pods in (self._bid.used, entitlement.share)
        )
        if entitlement.satisfied:  # then this is more than the share that tables show, which stops at its demand
            return f"Namespace {name} uses {used} {resource} and may have a share of up to {share}"
        return f"Namespace {name} uses {used} of its share of {share} {resource}"

    def _due(self) -> str:
        waiting = self._bid.waiting
        due = min(waiting, math.floor(self._bid.left + SLACK))
        if due >= waiting:
            return "this pod is within it"
        return f"{due} of its {waiting} waiting pods like this one {'is' if due == 1 else 'are'} within it"

    def _when_within(self) -> str:
        if not self._judged:
            return self._not_judged()
        if not (self._others_hold or self._access.roomy):
            return "Such a pod starts when pods of its own namespace end, or when a node is added."
        if self._regime.reclaim:
            return "Such a pod starts as others' pods end, or as reclaim evicts pods that are above their share."
        return "Such a pod starts as others' pods end; reclaim is off, so none is evicted."

    def _when_beyond(self) -> str:
        if not self._judged:
            return self._not_judged()
        ways = ["when pods of its own namespace end"] * (self._bid.used > SLACK)
        ways += ["when others want less"] * (self._others_hold or bool(self._access.roomy))
        text = f"It can start {''.join(f'{way}, ' for way in ways)}{'or ' * bool(ways)}when nodes are added."
        if self._bid.left > SLACK:
            text += " For that part, it also gets turns as room comes free."
        if weight := self._weight_that_helps():
            text += f" A weight of {weight:g} would bring one more such pod within the share."
        return text

    def _not_judged(self) -> str:
        enforcement = self._regime.enforcement
        why = {None: "no operator was found", "full": f"its scheduler is {self._pod.scheduler}"}.get(
            enforcement, f"the mode is {enforcement}"
        )
        return f"But fairshare does not place it ({why}), so it starts whenever the scheduler finds room."

    def _weight_that_helps(self) -> float | None:
        name, snapshot = self._pod.namespace, self._state.snapshot()
        tenant = snapshot.tenants[name]
        for weight in (tenant.weight * factor for factor in _WEIGHT_FACTORS):
            tenants = snapshot.tenants | {name: replace(tenant, weight=weight)}
            plan = make_plan(replace(snapshot, tenants=tenants), alpha=self._regime.alpha, last=self._plan)
            entitlement = entitlement_of(plan, name, weight, self._pod.shape)
            if plan.certified and entitlement.share - entitlement.used(self._state.totals(name)) >= 1 - SLACK:
                return weight
        return None
