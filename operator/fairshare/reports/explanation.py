"""Why a pod waits, in a few sentences. It runs a cycle as the operator would."""

import math
from dataclasses import dataclass

from msgspec.structs import replace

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
from fairshare.scheduling.history import History
from fairshare.scheduling.order import order_key
from fairshare.scheduling.refusal import refusal_of
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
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
        self._decision = Scheduler(state, plan, History(), Rules()).cycle(regime.now)
        self._entry = self._decision.request_of(pod)[0]
        self._before = state.totals(pod.namespace).pod_sets[pod_set_key(pod)].ahead_of(pod)
        self._own = list(self._decision.reservations_of(self._entry.key))
        ready = sum(each.state is State.READY for each in self._own)
        has_room = self._before < ready or (ready and not pod.gated)
        self._refusal = None if has_room else refusal_of(self._entry, self._decision)
        self._judged = regime.enforcement == "full" and pod.scheduler == state.scheduler
        self._access = access
        contested = self._entry.entitlement.resource if access.roomy else access.scarcest(access.usable)
        self.resource = self._entry.entitlement.resource
        self.holders = holders_of(contested, access.usable, state, plan)
        self._others_hold = any(holder.namespace != pod.namespace for holder in self.holders)

    def outcome(self, scheduler_said: str) -> tuple[str, str, str]:
        """A reason, the cause as a clause, and what would let the pod start."""
        refusal = self._refusal if self._judged else None
        if self._access.roomy and refusal is None:
            return self._startable(len(self._access.roomy), scheduler_said)
        cause = str(refusal) if self._access.roomy else self._access.shortage()
        if refusal and (bound := refusal.bound):
            mend = f"It can start when pods under that maximum end{self._elsewhere()}, or when it is raised."
            return "AtMaximum", f"{bound.owner} is at its {bound}", mend
        if self._entry.left >= 1 - SLACK:
            return "WithinShare", cause, f"{self._use()}, so {self._due()}. {self._when_within()}"
        beyond = "only part of this pod is within it" if self._entry.left > SLACK else "this pod is beyond it"
        return "BeyondShare", cause, f"{self._use()}, so {beyond}. {self._when_beyond()}"

    def place(self) -> Place | None:
        if not self._judged:
            return None
        decision, entry, ahead = self._decision, self._entry, list[str]()
        if self._refusal:
            standings = decision.standings
            reserved = [each.entry for each in decision.reservations]
            if self._own and self._own[-1].state is not State.READY:
                first = reserved[: reserved.index(entry)]
            else:
                keys = {each: order_key(standings.of(each), standings) for each in decision.entries.values()}
                key = order_key(standings.of(entry), standings)
                first = reserved + sorted((each for each in keys if keys[each] < key), key=keys.__getitem__)
            rivals = (each.tenant for each in first if each.tenant != entry.tenant and each.pools @ entry.pools)
            ahead = list(dict.fromkeys(rivals))
        waiting = (each for each in self._own if each.state is not State.READY)
        nodes = [str(decision.nodes.names[node]) for each in waiting for node in each.on_nodes()]
        return Place(self._before + 1, entry.count, self._pod.gated, ahead, nodes)

    def _elsewhere(self) -> str:
        pools = self._decision.spare.maximums.open_pools(self._pod)
        return ", when other nodes have room" * bool(pools is not None and pools @ self._entry.pools)

    def _startable(self, nodes: int, scheduler_said: str) -> tuple[str, str, str]:
        if self._judged and "being held" in scheduler_said:  # only the operator knows its holds
            what, whose = ("gang", "a") if "held for a gang" in scheduler_said else ("pod", "another namespace's")
            mend = f"It can start once that {what} has, or the hold runs out."
            return "Held", f"the free room is being held for {whose} {what}", mend
        mend = f"There is room for it on {counted(nodes, 'node')}, and fairshare does not keep it off. "
        mend += f"If it stays pending, check that the scheduler {self._pod.scheduler} runs, and read the pod's events."
        return "Startable", "the scheduler has not placed it yet", mend

    def _use(self) -> str:
        entitlement, name = self._entry.entitlement, self._pod.namespace
        resource = entitlement.resource
        used, share = (
            format_rounded(resource, pods * entitlement.amount) for pods in (max(self._entry.spent), entitlement.share)
        )
        if entitlement.satisfied:  # then this is more than the share that tables show, which stops at its demand
            return f"Namespace {name} uses {used} {resource} and may have a share of up to {share}"
        return f"Namespace {name} uses {used} of its share of {share} {resource}"

    def _due(self) -> str:
        waiting = self._entry.count
        due = min(waiting, math.floor(self._entry.left + SLACK))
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
        ways = ["when pods of its own namespace end"] * (max(self._entry.spent) > SLACK)
        ways += ["when others want less"] * (self._others_hold or bool(self._access.roomy))
        text = f"It can start {''.join(f'{way}, ' for way in ways)}{'or ' * bool(ways)}when nodes are added."
        if self._entry.left > SLACK:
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
