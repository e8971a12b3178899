"""Why each entry of a decision waits, and in what order. Every report renders this, so that they cannot disagree."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np

from fairshare.cluster.pods.pod_sets import age, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.reports.amounts import listed
from fairshare.reports.plan_report import why_nowhere
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.queues.entry import Entry, entry_of_gang, entry_of_pods
from fairshare.scheduling.queues.order import OrderKey, fair_order
from fairshare.scheduling.refusal import Reason, Refusal, awaited_by, maximum_exceeded, refusal_of
from fairshare.scheduling.reservation import Reservation, State
from fairshare.shares.plan import SLACK

WaitReason = Literal["WithinShare", "BeyondShare", "NoNode", "Blocked"]
WaitDetail = Literal["AtMaximum", "Held", "Startable"]

UNPLACEABLE = ("NoNode", "Blocked")  # with the other reasons, a pod waits only for room
_STUCK = (Reason.NO_NODE, Reason.AFFINITY, Reason.MAXIMUM, Reason.BACK_OFF)


@dataclass(frozen=True, slots=True, eq=False)
class Wait:
    """Why a gang waits, or those of an entry's pods that wait for the same reason."""

    entry: Entry
    span: range  # which of the entry's copies these are, counted from the oldest
    refusal: Refusal | None  # None if they have room
    reservations: Sequence[Reservation]
    left: float  # how many of them the share covers
    reason: WaitReason
    cause: str  # that reason in words, with no figure that changes as other pods come and go
    rank: int = 0  # the position of its first reservation in the cycle; last if it has none
    key: OrderKey | tuple[()] = ()  # its place in the fair order, if it has no reservation

    @property
    def pods(self) -> int:
        return len(self.span) * self.entry.pods

    @property
    def due(self) -> int:
        """How many of them are within the share, or a minimum."""
        return min(len(self.span), max(math.floor(self.left + SLACK), 1)) if self.reason == "WithinShare" else 0

    @property
    def detail(self) -> WaitDetail | None:
        """A more specific reason, if there is one. Only `AtMaximum` lasts longer than a few cycles."""
        if self.entry.first.blocked:
            return None
        if (refusal := self.refusal) is None:
            return "Startable"
        if refusal.bound:
            return "AtMaximum"
        return "Held" if refusal.kept or (refusal.holder and refusal.holder.state is not State.READY) else None

    @property
    def is_stuck(self) -> bool:
        """Whether it would go on waiting even if room came free."""
        return self.refusal is not None and self.refusal.reason in _STUCK

    @property
    def order(self) -> tuple[bool, int, OrderKey | tuple[()], str]:
        """For a stable sort of several tenants' waits."""
        return self.is_stuck, self.rank, self.key, self.entry.tenant

    @property
    def example(self) -> str:
        """The name of its oldest pod."""
        pod_set, first = self.entry.pod_sets[0].pod_set, self.entry.first
        later = islice(heapq.merge(pod_set.open, pod_set.gated, key=age), self.span.start, None)
        return (next(later, first) if self.span.start else first).name


class Waits:
    """Computes a decision's `Wait`s on demand. The cluster's state may change between one and the next."""

    def __init__(self, decision: Decision) -> None:
        self.decision = decision
        self._queues: dict[str, list[Entry]] = defaultdict(list)
        for entry in decision.entries.values():
            self._queues[entry.tenant].append(entry)
        self._ranks = {reservation: rank for rank, reservation in enumerate(decision.reservations)}
        self._reserved: dict[Entry, list[Reservation]] = defaultdict(list)
        for reservation in decision.reservations:
            self._reserved[reservation.entry].append(reservation)

    def of_all(self) -> Iterator[Wait]:
        """Tenant by tenant."""
        for tenant in list(self._queues):
            yield from self.of_tenant(tenant)

    def of_tenant(self, tenant: str) -> Iterator[Wait]:
        """The tenant's waits in order, without the entries that can use no pool."""
        standings = self.decision.queued
        entries = [entry for entry in self._queues.get(tenant, ()) if entry.pools.any()]
        yield from sorted((wait for entry in entries for wait in self._with_room(entry)), key=lambda wait: wait.rank)
        # `fair_order` yields an entry until it is closed. Close copies, so that the decision does not change.
        unreserved = (replace(standings.of(entry), closed=False) for entry in entries if self._unreserved(entry))
        latest = None
        for key, queued in fair_order(unreserved, standings):
            queued.closed = True
            latest = max(latest or key, key)  # an entry cannot sort before a higher-priority one of its own tenant
            yield replace(self._refused(queued.entry), key=latest)

    def without_pools(self, tenant: str) -> Iterator[Wait]:
        return (self._refused(e) for e in self._queues.get(tenant, ()) if not e.pools.any() and self._unreserved(e))

    def of_missing(self, example: Pod, count: int) -> Wait:
        """The wait of replicas that a ResourceQuota has refused. They do not exist as pods, so no cycle sees them."""
        return self._refused(replace(self.decision.request_of(example)[0], count=count))

    def of_pod(self, pod: Pod) -> Wait:
        """The pod's wait. If the cycle did not look so far into its queue, it is judged against what the cycle left."""
        decision, state = self.decision, self.decision.nodes.state
        gang = state.gangs.of(pod) if state.gangs.holds(pod) else None
        pod_set = state.totals(pod.namespace).pod_sets[pod_set_key(pod)]
        if (entry := decision.entries.get(gang.id if gang else pod_set.key)) is None:
            return self._refused(
                entry_of_gang(gang, decision.nodes) if gang else entry_of_pods(pod_set, pod_set.first, decision.nodes)
            )
        place = 0 if gang else pod_set.ahead_of(pod)
        waits = (wait for wait in self.of_tenant(pod.namespace) if wait.entry is entry and place in wait.span)
        return next(waits, None) or self._refused(entry)

    def progress(self, wait: Wait) -> str:
        """What the pods are waiting for right now. Empty if that adds nothing to the wait's `cause`."""
        entry, refusal, nodes = wait.entry, wait.refusal, self.decision.nodes
        running = f"; {entry.gang.bound} more run already" if entry.gang and entry.gang.bound else ""
        if refusal is None:
            return f"it has room, and waits for the scheduler{running}"
        if reserved := [node for each in wait.reservations for node in each.on_nodes()]:
            if entry.gang:
                where = f" in one {entry.gang.topology}" if entry.gang.topology else ""
                have = f"{self.members_with_room(wait.reservations[0])} of {entry.pods} have it"
                return f"it waits for room for all{where}: {have}{running}"
            evicting = any(each.state is State.EVICTING for each in wait.reservations)
            names = listed(dict.fromkeys(nodes.names[reserved].tolist()))
            return f"it waits for {'evictions' if evicting else 'pods to end'} on {names}"
        is_news = refusal.holder or refusal.kept or refusal.reason in (Reason.BACK_OFF, Reason.NOT_REACHED)
        return str(refusal) if is_news else ""

    def members_with_room(self, reservation: Reservation) -> int:
        """How many of a gang's members would already fit on the nodes that are reserved for them."""
        have, spare = 0, self.decision.spare.amounts
        short = {node: np.maximum(-spare[:, node], 0) for node in reservation.on_nodes()}
        for pods in reservation.entry.pod_sets:
            asked = pods.request > 0
            for node, count in Counter(reservation.nodes.get(pods.key, ())).items():
                lacking = min(count, math.ceil((short[node][asked] / pods.request[asked]).max()))
                short[node] = np.maximum(short[node] - lacking * pods.request, 0)
                have += count - lacking
        return have

    def _unreserved(self, entry: Entry) -> int:
        return 0 if entry.key in self.decision.uncontested else max(self.decision.queued.of(entry).waiting, 0)

    def _with_room(self, entry: Entry) -> Iterator[Wait]:
        """The waits of the entry's oldest pods, which have room now, and of the next, whose room is reserved."""
        own = self._reserved.get(entry, ())
        ready, waiting = ([each for each in own if (each.state is State.READY) == now] for now in (True, False))
        queued = self.decision.queued.of(entry)
        if own:  # judge the entry as it stood before its own reservations counted against the share
            spent, wider = entry.spent
            queued = replace(queued, own=spent, wider=wider, planned=entry.planned, unmet=float(entry.planned.sum()))
        end = entry.count - self._unreserved(entry)
        middle = end - len(waiting)
        for span, reservations in ((range(middle), ready), (range(middle, end), waiting)):
            if span:
                refusal = awaited_by(waiting[0], self.decision) if reservations is waiting else None
                left = queued.left - span.start
                reason, cause = self._reason_and_cause(entry, refusal, left, left > 1 - SLACK or queued.claims_minimum)
                rank = self._ranks[reservations[0]] if reservations else -1
                yield Wait(entry, span, refusal, reservations, left, reason, cause, rank)

    def _refused(self, entry: Entry) -> Wait:
        queued, refusal = self.decision.queued.of(entry), refusal_of(entry, self.decision)
        reason, cause = self._reason_and_cause(entry, refusal, queued.left, queued.due)
        span = range(max(entry.count - self._unreserved(entry), 0), entry.count)
        return Wait(entry, span, refusal, (), queued.left, reason, cause, len(self._ranks))

    def _reason_and_cause(
        self, entry: Entry, refusal: Refusal | None, left: float, due: bool
    ) -> tuple[WaitReason, str]:
        """A wait's `reason` and `cause`."""
        if entry.first.blocked:  # kube-scheduler reported this, and the pod claims no share until it is tried again
            return "Blocked", f"cannot start while {entry.first.blocked}"
        if refusal and refusal.reason is Reason.NO_NODE:
            return "NoNode", self._why_no_node(entry)
        if refusal and refusal.reason is Reason.AFFINITY:
            return "Blocked", f"cannot start while {refusal}"
        bound = refusal.bound if refusal else None
        if bound and bound == maximum_exceeded(entry, self.decision):
            return "Blocked", f"needs more than the whole of {bound.owner}'s {bound}"
        capped = f", held back by {bound.owner}'s {bound}" if bound else ""
        if due:
            return "WithinShare", f"within {'the share' if left > 1 - SLACK else 'a minimum'}{capped}"
        if refusal and self.decision.queued.of(entry).yields:
            return "BeyondShare", f"behind an older gang of its namespace{capped}"
        if self.decision.queued.of(entry).due_to_user:
            capped += ", but ahead of the namespace's users who are above theirs"
        position = "partly within" if left > SLACK else "beyond"
        return "BeyondShare", f"{position} the share of {entry.entitlement.resource}{capped}"

    def _why_no_node(self, entry: Entry) -> str:
        nodes, pods = self.decision.nodes, entry.pod_sets[0]
        closed = (nodes.nodes[node] for node in np.flatnonzero(pods.pools[nodes.pool] & ~nodes.open).tolist())
        names = listed(sorted(node.name for node in closed if node.name in nodes.state.unusable))
        out_of_service = f"of the nodes that suit it, these are cordoned, being removed or not ready: {names}"
        if entry.gang:
            why = "its members' affinity, volumes, shapes or maximums leave no way to place them all"
            return f"does not fit even if every other pod ends: {why}" + f"; {out_of_service}" * bool(names)
        if not pods.pools.any():
            return f"can run nowhere: {why_nowhere(pods.key.shape, nodes.plan.demand.pools)}"
        return f"can run nowhere: {out_of_service if names else 'no node suits its affinity, volumes and requests'}"
