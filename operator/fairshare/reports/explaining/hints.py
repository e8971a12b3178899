"""What is in an entry's way, and what would let it start. Each hint is first checked in a dry run."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from msgspec import structs

from fairshare import names
from fairshare.cluster.named_bounds import Kept, NamedBound
from fairshare.cluster.records import Pod
from fairshare.reports.start_times.start import as_time
from fairshare.reports.waits import Wait, Waits
from fairshare.scheduling import durations
from fairshare.scheduling.cycle import schedule
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.assignment import assign, take
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.soonest import assign_soonest
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.scheduling.queues.backlog import Backlog
from fairshare.scheduling.queues.deficits import Deficit
from fairshare.scheduling.queues.queue import queue_of
from fairshare.scheduling.refusal import Reason, conflicts_of, wanted_by
from fairshare.scheduling.reservation import Reservation, State
from fairshare.scheduling.rules import ReclaimRules, Rules
from fairshare.shares.plan import SLACK, make_plan

_WEIGHT_FACTORS = (2, 4, 10)
# Reclaim's limits only delay an eviction, so a dry run leaves them out to see whether one ever comes.
_UNLIMITED_RECLAIM = ReclaimRules(min_run_time=0, per_minute=math.inf)


@dataclass(frozen=True)
class OperatorSettings:
    """The settings of the installed operator."""

    alpha: float = 1.0
    enforcement: str | None = None  # None when there is no operator
    rules: Rules = Rules()  # noqa: RUF009 - it is frozen
    now: float = 0.0  # seconds since the epoch


def _beside_kept_room(kept: Kept) -> str:
    if not (kept.bound.lend if kept.bound.owned else kept.lend):
        return f"It can start when other room comes free, or when {kept.bound.owner} lends this."
    if kept.bound.owned:
        return (
            "It can start when other nodes have room. It could borrow this one if a controller such as a Job would "
            f"replace it, and neither it nor its namespace had {names.RECLAIM_ANNOTATION}=false."
        )
    start = as_time(kept.start)
    return (
        f"That minimum begins at {start}. A pod whose activeDeadlineSeconds ends it before then may use the room. "
        "Any other starts when other room comes free, or afterwards on what the team leaves idle."
    )


class Hints:
    """Finds the obstacles and hints for one wait. `ahead` are the waits before it that use the same pools."""

    def __init__(self, pod: Pod, wait: Wait, ahead: list[Wait], decision: Decision, settings: OperatorSettings) -> None:
        self._pod, self._wait, self._ahead, self._decision, self._settings = pod, wait, ahead, decision, settings
        self._entry, self._nodes, self._state = wait.entry, decision.nodes, decision.nodes.state

    @cached_property
    def in_the_way(self) -> list[Pod]:
        """The pods of which some must end, or start, before this entry can."""
        if (refusal := self._wait.refusal) is None:
            return []
        if refusal.holder:
            return [refusal.holder.entry.first]
        if bound := refusal.bound:
            return [] if self._wait.reason == "Blocked" else self._under(bound)
        if refusal.reason is Reason.AFFINITY:
            return conflicts_of(self._entry, self._state)
        return self._on_its_soonest_nodes() if refusal.reason is Reason.NO_ROOM else []

    def text(self) -> str:
        """What would let the entry start, in words. It must be one that fairshare schedules, and that could fit."""
        wait = self._wait
        assert wait.refusal
        if wait.refusal.bound:
            pools = self._decision.spare.maximums.open_pools(self._entry.pod_sets[0].pod)
            elsewhere = not self._entry.gang and pools is not None and pools @ self._entry.pools
            ways = "when pods under that maximum end, " + "when other nodes have room, " * bool(elsewhere)
            return f"It can start {ways}or when it is raised.{self._by_eviction()}"
        if kept := wait.refusal.kept:
            return _beside_kept_room(kept)
        if wait.reason == "WithinShare":
            if self._others_have_its_room:
                return f"Such a pod starts as others' pods end.{self._by_eviction() or self._why_no_eviction()}"
            text = "Such a pod starts when pods of its own namespace end, or when a node is added."
            return text + self._by_eviction()
        ways = "when pods of its own namespace end, " * (max(self._entry.spent) > SLACK or bool(self._own_starting))
        ways += "when others want less, " * self._others_have_its_room
        text = f"It can start {ways}{'or ' * bool(ways)}when nodes are added."
        if eviction := self._by_eviction():
            text += eviction
        elif wait.left > SLACK and self._others_have_its_room:
            text += " It also gets turns, but only as other pods end by themselves."
        if weight := self._weight_that_helps():
            text += f" A weight of {weight:g} would bring {'it' if wait.entry.gang else 'such a pod'} within the share."
        return text

    def _under(self, maximum: NamedBound) -> list[Pod]:
        """The running pods that count towards it, then the first of each entry that has room reserved under it."""
        nodes, maximums = self._nodes, self._decision.spare.maximums
        members = sorted(self._state.under(maximum))
        pods = (pod for name in members for pod in self._state.totals(name).pods.values() if pod.node)
        reserved = (
            each.entry
            for each in self._decision.reservations
            if each not in self._wait.reservations
            and any(maximum in dict(maximums.over(pods.pod)) for pods in each.entry.pod_sets)
            and nodes.pools_under(maximum)[nodes.pool[each.on_nodes()]].any()
        )
        running = [pod for pod in pods if nodes.part_of(maximum, [pod])]
        return running + [entry.first for entry in dict.fromkeys(reserved)]

    def _on_its_soonest_nodes(self) -> list[Pod]:
        """The pods that hold what it lacks, on its reserved nodes or else on those where it could start soonest."""
        nodes, gang = self._nodes, self._state.gangs.of(self._entry.first)
        members = gang.members if gang and self._entry.gang else {}
        capacity, reserved = self._decision.spare, [n for each in self._wait.reservations for n in each.on_nodes()]
        if not reserved:
            capacity = self._decision.free.copy()
            soonest = assign_soonest(
                wanted_by(self._entry), capacity, np.zeros(nodes.free.shape), members.values(), self._settings.now
            )
            take(soonest or {}, self._entry.pod_sets if soonest else (), capacity)
            reserved = [node for each in (soonest or {}).values() for node in each]
        return [
            pod
            for node in dict.fromkeys(reserved)
            for pod in sorted(self._state.pods_on(nodes.names[node]), key=lambda pod: (pod.namespace, pod.name))
            if nodes.request(pod.shape) @ (capacity.amounts[:, node] < 0) and not (pod.per_node or pod.uid in members)
        ]

    @cached_property
    def _others_have_its_room(self) -> bool:
        """Whether it would fit beside its own namespace's pods, running or about to, if the other tenants had none."""
        nodes, capacity = self._nodes, FreeCapacity(self._nodes, unused=True)
        for pod in self._state.totals(self._entry.tenant).pods.values():
            if pod.node in nodes.index and self._state.is_shared(pod):
                capacity.amounts[:, nodes.index[pod.node]] -= nodes.request(pod.shape)
        for reservation in self._own_starting:
            for key, reserved in reservation.nodes.items():
                for node in reserved:
                    capacity.amounts[:, node] -= nodes.request(key.shape)
        return assign(wanted_by(self._entry), capacity) is not None

    @cached_property
    def _own_starting(self) -> list[Reservation]:
        """The reservations of its namespace's pods that have room in its pools, and wait only for the scheduler."""
        ready = (each for each in self._decision.reservations if each.state is State.READY)
        return [
            each for each in ready if each.entry.tenant == self._entry.tenant and each.entry.pools @ self._entry.pools
        ]

    def _by_eviction(self) -> str:
        if any(each.state is State.EVICTING for each in self._wait.reservations):
            return " Pods have been evicted for it."
        if self._victims(None):
            return " Pods of a lower priority are evicted for it."
        if not (self._settings.rules.reclaim and self._victims(_UNLIMITED_RECLAIM)):
            return ""
        if self._wait.reason == "WithinShare":
            return " If none does in time, reclaim evicts pods for it."
        return " When its turn comes, reclaim evicts pods for it."

    def _why_no_eviction(self) -> str:
        if not self._settings.rules.reclaim:
            helps = " With it on, some would be." * bool(self._victims(_UNLIMITED_RECLAIM))
            return f" None is evicted for it, as reclaim is off.{helps}"
        pod_sets = self._entry.pod_sets
        others = [pod for pod in self.in_the_way if pod.node and pod.namespace != self._entry.tenant]
        if not all(pods.key.constraints.may_preempt for pods in pod_sets):
            why = "its preemptionPolicy is Never"
        elif unknown := next((pods.unknown for pods in pod_sets if pods.unknown), ""):
            why = f"{unknown}, so it is not known to fit afterwards"
        elif others and not any(pod.is_replaced for pod in others):
            why = "no controller would replace the pods in its way"
        elif others and all(map(self._state.opted_out, others)):
            why = "the pods in its way have opted out"
        else:
            why = "too few of the pods in its way may be evicted"
        return f" Reclaim will not help: {why}."

    def _victims(self, reclaim: ReclaimRules | None) -> list[Eviction]:
        """The entry's victims in a dry run of a cycle, with reclaim's grace period over for it and those ahead."""
        decision, now, history = self._decision, self._settings.now, history_after(self._decision)
        history.due_since = {wait.entry.key: -math.inf for wait in (*self._ahead, self._wait)}
        entry = self._entry
        if self._wait.reason != "WithinShare":  # give its tenant a deficit large enough for a turn
            turn = Deficit(entry.pod_sets[0].key.shape, entry.amount, now, durations.TURNS.shortest * entry.amount)
            history.deficits.by_tenant[entry.tenant, entry.entitlement.resource] = turn
        rules = replace(self._settings.rules, reclaim=reclaim)
        tried = schedule(self._nodes, decision.entries.values(), history, rules, now, evicting=True)
        own = list(tried.reservations_of(entry.key))[self._wait.span.start :]
        return [eviction for reservation in own for eviction in reservation.victims]

    def _weight_that_helps(self) -> float | None:
        """A higher weight that brings the pod within the share, if one does.

        Each is checked in a dry run, because the namespace's other entries may take the extra share first.
        """
        settings, snapshot = self._settings, self._state.snapshot()
        tenant = snapshot.tenants[self._entry.tenant]
        for weight in (tenant.weight * factor for factor in _WEIGHT_FACTORS if self._others_have_its_room):
            tenants = snapshot.tenants | {tenant.name: structs.replace(tenant, weight=weight)}
            plan = make_plan(structs.replace(snapshot, tenants=tenants), alpha=settings.alpha, last=self._nodes.plan)
            nodes, history = NodeTable(plan, self._state, self._nodes), history_after(self._decision)
            backlogs = (Backlog(name, nodes.state) for name in sorted(self._state.weights))
            entries = [entry for backlog in backlogs for entry in queue_of(backlog, nodes, history.held)]
            tried = schedule(nodes, entries, history, settings.rules, settings.now)
            if plan.certified and Waits(tried).of_pod(self._pod).reason == "WithinShare":
                return weight
        return None


def history_after(decision: Decision) -> History:
    """A history that has the decision's reservations, and nothing else."""
    history = History()
    for each in decision.reservations:
        if each.held:
            history.held.setdefault(each.entry.key, []).append(each.held)
    return history
