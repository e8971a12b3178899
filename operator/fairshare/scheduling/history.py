"""What a cycle needs to know but cannot read from the cluster.

`History` changes only through its methods, one for each event. Times are seconds since the epoch.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace

from fairshare.cluster.gangs.index import GangId
from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pods.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling import durations
from fairshare.scheduling.back_off import BackOffs
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.placement.kept_room import KeptOn
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.preemption.eviction import Cause, Eviction
from fairshare.scheduling.queues.deficits import Deficits
from fairshare.scheduling.queues.entry import Entry, EntryKey
from fairshare.scheduling.reservation import Held, Reservation, State
from fairshare.scheduling.rules import Rules
from fairshare.shares.plan import SLACK

MOST_NOMINATIONS = 3  # per pod; kube-scheduler may ask again before it has seen the first nomination
MOST_GRACES = 20  # the most grace periods that reclaim waits, for a tenant whose pods keep starting without evictions
_NODES_A_SECOND = 500  # a failed search is not repeated for 1 s, plus 1 s for every this many nodes
_SEARCHES_BEFORE_A_PLAN = 3


@dataclass(frozen=True, slots=True)
class Assumed:
    """A pod that has passed the filter and counts as running, although the watch has not shown it bound.

    kube-scheduler asks about the next pod before the watch shows the binding, so the room would otherwise look free.
    """

    pod: Pod
    node: str
    until: float
    nominated: bool = False  # we have nominated the node, but kube-scheduler has not tried it yet
    guessed: float = math.inf  # when we guessed the node, if the filter let kube-scheduler choose among several
    starts_by: float = math.inf  # for a pod with a run-time limit: the latest start that the decision allowed for
    place: str = ""  # the node of the reserved place that it used up, which need not be its own


@dataclass(frozen=True, slots=True)
class Correction:
    """The nodes on which kube-scheduler disagreed with us about whether a pod set fits."""

    found: frozenset[str]
    ruled_out: frozenset[str]
    until: float
    lasting: bool  # the cause is something that we do not model, and not a watch that lags


@dataclass
class History:
    assumed: dict[str, Assumed] = field(default_factory=dict)  # by uid
    # By uid: `Assumed.starts_by`. It is kept after the binding, until the kubelet reports when the pod started.
    starts_by: dict[str, float] = field(default_factory=dict)
    # What admission has lately counted towards maximums, and when, for pods that bypass our scheduler or are resized.
    # The watch may not have shown those changes yet.
    admitted: list[tuple[Counter[NamedBound], float]] = field(default_factory=list)
    held: dict[EntryKey, list[Held]] = field(default_factory=dict)
    kept: KeptOn = field(default_factory=dict)  # for teams, in the last cycle
    deficits: Deficits = field(default_factory=Deficits)
    # By tenant and resource: the pod that was allowed beyond the share because its start lets other pods end, and the
    # tenant's usage before it started.
    loans: dict[tuple[str, str], tuple[Pod, float]] = field(default_factory=dict)
    # How kube-scheduler has responded to our reservations.
    corrections: dict[PodSetKey, Correction] = field(default_factory=dict)
    # Since when a set has had room but no pod has passed the filter.
    ready_since: dict[PodSetKey, float] = field(default_factory=dict)
    unused: BackOffs[PodSetKey] = field(default_factory=lambda: BackOffs(*durations.READY.unused_back_off))
    unused_pools: dict[PodSetKey, frozenset[str]] = field(default_factory=dict)
    patience: float = durations.READY.patience
    # Gangs' pod sets whose READY nodes kube-scheduler has found feasible.
    accepted: set[PodSetKey] = field(default_factory=set)
    nominated: dict[str, int] = field(default_factory=dict)  # by uid: how often we have nominated a node for the pod
    # By node that the plan lacks: when it was first offered to us.
    unplanned: dict[str, float] = field(default_factory=dict)
    # By uid: the pods that kube-scheduler is preempting for, and since when, until the watch shows them nominated.
    preempting: dict[str, tuple[Pod, float]] = field(default_factory=dict)
    # Gangs that are starting.
    promised: dict[GangId, Floats] = field(default_factory=dict)  # each gang's total request when it began to start
    stuck: dict[GangId, tuple[int, float]] = field(default_factory=dict)  # how many members are bound, and since when
    failed_starts: BackOffs[GangId] = field(default_factory=lambda: BackOffs(*durations.EVICTION.failed_gang_back_off))
    # Gangs whose placeholder pods the API server refused.
    without_placeholders: set[GangId] = field(default_factory=set)
    # Searches for room.
    lapses: BackOffs[EntryKey] = field(default_factory=lambda: BackOffs(0, 0))
    searches: BackOffs[tuple[EntryKey, State]] = field(default_factory=lambda: BackOffs(1, 1))
    # Evictions.
    due_since: dict[EntryKey, float] = field(default_factory=dict)
    # By tenant: its first and last start that needed no eviction.
    progress: dict[str, tuple[float, float]] = field(default_factory=dict)
    evicting: dict[str, Eviction] = field(default_factory=dict)  # by uid, until the watch shows the pod leaving
    refused: BackOffs[str] = field(default_factory=lambda: BackOffs(*durations.EVICTION.refused_back_off))  # by uid
    reclaimed: float = 0.0  # recent reclaim evictions; the count drains at the rate that `per_minute` allows
    updated: float = math.inf

    def assume(self, assumed: Assumed, entry: Entry, reservation: Reservation | None, use: float, now: float) -> None:
        """Records that a pod has passed the filter or been nominated.

        `use` is the tenant's usage, before this pod, of the resource that its share is measured in.
        """
        pod = assumed.pod
        self.assumed[pod.uid] = assumed
        if assumed.starts_by < math.inf:
            self.starts_by[pod.uid] = assumed.starts_by
        self.ready_since.pop(pod_set_key(pod), None)
        if assumed.nominated:
            self.nominated[pod.uid] = self.nominated.get(pod.uid, 0) + 1
        if reservation and reservation.lent:
            self.loans[entry.tenant, entry.entitlement.resource] = pod, use
        else:
            self.loans.pop((entry.tenant, entry.entitlement.resource), None)
        held = reservation.held if reservation else None
        if not (held and held.evicted):
            self.progress[entry.tenant] = self.progress.get(entry.tenant, (now, now))[0], now
        if isinstance(entry.key, tuple):
            self.promised.setdefault(entry.key, entry.request)
            if entry.key in self.held:
                self.held[entry.key] = [each.without(pod_set_key(pod), assumed.place) for each in self.held[entry.key]]
        elif held and held in self.held.get(entry.key, ()):
            self.held[entry.key].remove(held)

    def admit(self, amounts: Counter[NamedBound], now: float) -> None:
        """Records what admission counted towards maximums for a pod that bypasses our scheduler or is resized."""
        self.admitted = [*(each for each in self.admitted if now < each[1] + durations.LAG.admission), (amounts, now)]

    def lately_admitted(self, now: float) -> Counter[NamedBound]:
        return sum((amounts for amounts, at in self.admitted if now < at + durations.LAG.admission), Counter())

    def admitted_changes_in(self, now: float) -> float:
        """The seconds until `lately_admitted` next drops a pod."""
        left = (at + durations.LAG.admission - now for _, at in self.admitted)
        return min((seconds for seconds in left if seconds > 0), default=0.0)

    def settle(self, uid: str) -> None:
        """The watch has shown the pod bound, or gone."""
        if assumed := self.assumed.pop(uid, None):
            self.unused.forget(key := pod_set_key(assumed.pod))
            self.lapses.forget(key)

    def confirm(self, uid: str, until: float) -> None:
        """The scheduler has taken a pod to the node that it was nominated for."""
        self.assumed[uid] = replace(self.assumed[uid], until=until, nominated=False)

    def forget(self, uid: str) -> None:
        """The scheduler has not bound the pod after all."""
        del self.assumed[uid]

    def nomination_failed(self, uid: str) -> None:
        self.nominated[uid] = MOST_NOMINATIONS

    def accept(self, key: PodSetKey) -> None:
        self.accepted.add(key)

    def held_back(self, key: PodSetKey) -> None:
        """Restarts the wait for a READY reservation to be used, because it was our filter that refused the pod."""
        self.ready_since.pop(key, None)

    def expire(self, state: ClusterState, now: float) -> list[Assumed]:
        """Forgets and returns the assumed pods that were not bound in time.

        If such a pod's gang still has no member bound, the gang's start has failed and it goes into back-off.
        """
        expired = [each for each in self.assumed.values() if now >= each.until or self._has_failed(each, state, now)]
        for assumed in expired:
            self.assumed.pop(assumed.pod.uid, None)
            gang = state.gangs.of(assumed.pod)
            if gang and gang.status.phase == "Waiting" and not self.failed_starts.holds(gang.id, now):
                self.start_failed(gang.id, now)
        return expired

    @staticmethod
    def _has_failed(assumed: Assumed, state: ClusterState, now: float) -> bool:
        """Whether a pod with volumes should stop being assumed early, as it is gone or kube-scheduler has given up."""
        if not assumed.pod.constraints.volumes or now < assumed.until - durations.BINDING.volume:
            return False
        pod = state.pods.get(assumed.pod.uid)
        return pod is None or (not assumed.nominated and bool(pod.blocked) and not assumed.pod.blocked)

    def offered_unplanned(self, names: Iterable[str], now: float) -> dict[str, float]:
        """Records that kube-scheduler offered nodes that the plan lacks. Returns when each was first offered."""
        return {name: self.unplanned.setdefault(name, now) for name in names}

    def scheduler_preempts(self, pod: Pod, now: float) -> None:
        self.preempting[pod.uid] = pod, now

    def preempting_for(self, key: EntryKey) -> list[Pod]:
        return [pod for pod, _ in self.preempting.values() if pod_set_key(pod) == key]

    def offered(self, key: PodSetKey, names: Sequence[str], state: ClusterState) -> bool:
        """Records that kube-scheduler found these nodes feasible for a pod set.

        Returns whether we had ruled any out.
        """
        news = False
        if (correction := self.corrections.get(key)) and not correction.ruled_out.isdisjoint(names):
            self.corrections[key], news = replace(correction, ruled_out=correction.ruled_out.difference(names)), True
        if pools := self.unused_pools.get(key):
            self.unused_pools[key] = pools.difference(map(state.pool_of.get, names))
            news |= self.unused_pools[key] != pools
        return news

    def correct(
        self, key: PodSetKey, found: Iterable[str], ruled_out: Iterable[str], unknown: bool, now: float
    ) -> None:
        lasting = unknown and not self.preempting  # a nomination that we have yet to see may be the cause
        last = self.corrections.get(key) or Correction(frozenset(), frozenset(), now, lasting)
        until = now + (durations.LAG.lasting_correction if lasting else durations.LAG.correction)
        ruled_out = last.ruled_out.union(ruled_out)
        self.corrections[key] = Correction(last.found.union(found) - ruled_out, ruled_out, until, lasting)

    def nodes_changed(self, names: Collection[str]) -> None:
        for key, each in self.corrections.items():
            ruled_out = each.ruled_out if each.lasting else each.ruled_out.difference(names)
            self.corrections[key] = replace(each, found=each.found.difference(names), ruled_out=ruled_out)

    def take_over(self, held: dict[EntryKey, list[Held]]) -> None:
        """Adopts the reservations of the replica that was the leader before."""
        self.held = held

    def shares_changed(self) -> None:
        """Lets entries search for room again at once, unless they have failed several times.

        A new entry's first searches often fail only because the shares have not counted it yet.
        """
        self.searches.end(lambda search: self.searches.times(search) <= _SEARCHES_BEFORE_A_PLAN)

    def start_failed(self, gang: GangId, now: float) -> None:
        self.failed_starts.start(gang, now)
        self.held.pop(gang, None)

    def placeholders_refused(self, gang: GangId) -> None:
        self.without_placeholders.add(gang)

    def eviction_failed(self, undone: Iterable[Eviction], refused: Iterable[Pod], now: float) -> None:
        """Takes back evictions that were not carried out, and backs off from the pods that the API server `refused`."""
        for eviction in undone:
            if self.evicting.pop(eviction.victim.uid, None) and eviction.reason == "Reclaimed":
                self.reclaimed = max(self.reclaimed - 1, 0)
        for pod in refused:
            self.refused.start(pod.uid, now)

    def pause(self) -> None:
        """Resets the entries' timers, so that time in which the operator cannot act does not count towards them."""
        for since in (self.ready_since, self.due_since, self.stuck):
            since.clear()

    def decided(self, decision: Decision, rules: Rules, now: float) -> None:
        """Records a cycle's decision, and accounts for the time since the previous cycle."""
        self.kept = decision.spare.kept.on_nodes if decision.spare.kept else {}
        seconds, self.updated = max(now - self.updated, 0.0), now
        self.held = {}
        for reservation in decision.reservations:
            if reservation.held:
                self.held.setdefault(reservation.entry.key, []).append(reservation.held)
        for key, rest in decision.lapsed.items():
            self.lapses.start(key, now, rest)
        for search in decision.fruitless:
            self.searches.start(search, now, 1 + len(decision.nodes.nodes) / _NODES_A_SECOND)
        self.due_since = {key: self.due_since.get(key, now) for key in decision.due}
        entries = decision.entries.values()
        self.deficits.measure([*entries, *(each.of_user for each in entries if each.of_user)], decision.nodes, now)
        for assumed in self.assumed.values():
            self.deficits.charge(assumed.pod, assumed.node, decision.nodes, now)
        self.reclaimed = max(0.0, self.reclaimed - seconds * rules.reclaim.per_minute / 60) if rules.reclaim else 0
        for evictions in decision.evictions:
            self._note_evictions(evictions, decision, now)
        self._note_unused(decision, now)
        self._note_stuck(decision.nodes.state, now)
        self._forget_what_is_gone(decision, rules, now)

    def _note_evictions(self, evictions: tuple[Eviction, ...], decision: Decision, now: float) -> None:
        self.evicting |= {each.victim.uid: each for each in evictions}
        self.reclaimed += sum(each.reason == "Reclaimed" for each in evictions)
        turns = (
            e.victim for e in evictions if e.cause is Cause.HAD_ITS_TURN or (e.with_gang and e.reason == "Reclaimed")
        )
        for victim in {victim.namespace: victim for victim in turns}.values():
            self.deficits.cut_turn_short(victim, decision.nodes, now)
        if evictions[0].cause is Cause.PARTIAL_START and (declared := evictions[0].victim.gang):
            self.start_failed((evictions[0].victim.namespace, declared.name), now)

    def _note_unused(self, decision: Decision, now: float) -> None:
        """Backs off the pod sets that have left their room unused for too long, so that others get it.

        kube-scheduler does not call the extender when it finds no feasible node, so a timeout is the only sign of that.
        """
        nodes, ready = decision.nodes, dict[PodSetKey, Entry]()
        ready |= {key: places[0][1].entry for key, places in decision.ready.items() if key.scheduler}
        ready |= {key: decision.entries[key] for key in decision.uncontested if isinstance(key, PodSetKey)}
        # Patience grows with kube-scheduler's queue. It does not shrink while a reservation is READY, or we would give
        # up on a pod just as kube-scheduler gets to it.
        open_pods = (
            sum(len(pods.pod_set.open) for e in decision.entries.values() for pods in e.pod_sets) if ready else 0
        )
        self.patience = max(
            durations.READY.patience + durations.READY.per_open_pod * open_pods, self.patience * bool(self.ready_since)
        )
        self.ready_since = {key: self.ready_since.get(key, now) for key in ready}
        for key, entry in ready.items():
            begun = entry.key in self.promised or (entry.gang and entry.gang.bound)
            # A gang in mid-start, or a set whose pods are all still gated, gets longer.
            slow = begun or not decision.requests[key][1].pod_set.open
            if now - self.ready_since[key] >= self.patience + durations.READY.slow_start * bool(slow):
                reserved = [node for node, _ in decision.ready.get(key, ())]
                pools = nodes.pool[reserved] if reserved else entry.pools.nonzero()[0]
                self.unused_pools[key] = self.unused_pools.get(key, frozenset()) | {nodes.pool_names[p] for p in pools}
                self.unused.start(key, now)
                del self.ready_since[key]

    def _note_stuck(self, state: ClusterState, now: float) -> None:
        before, self.stuck = self.stuck, {}
        for gang in state.gangs.unsettled.values():
            if gang.status.phase == "Starting" and gang.id[0] in state.weights:
                bound, since = before.get(gang.id, (0, now))
                self.stuck[gang.id] = gang.bound, now if gang.bound > bound else since

    def _forget_what_is_gone(self, decision: Decision, rules: Rules, now: float) -> None:
        state, grace = decision.nodes.state, rules.reclaim.grace if rules.reclaim else 0

        def waits(key: EntryKey) -> bool:
            if isinstance(key, tuple):
                return (gang := state.gangs.get(key)) is not None and gang.status.held
            return key in state.totals(key.namespace).pod_sets

        begun = {(each.pod.namespace, each.pod.gang.name) for each in self.assumed.values() if each.pod.gang}
        self.promised = {gang: asked for gang, asked in self.promised.items() if gang in begun or gang in self.stuck}
        self.corrections = {key: each for key, each in self.corrections.items() if now < each.until and waits(key)}
        self.starts_by = {
            uid: at for uid, at in self.starts_by.items() if uid in self.assumed or _is_starting(state.pods.get(uid))
        }
        self.accepted &= decision.ready.keys()
        self.nominated = {
            uid: n for uid, n in self.nominated.items() if uid in self.assumed or _waits(state.pods.get(uid))
        }
        nodes = decision.nodes
        unplanned = (n for n in self.unplanned if n not in nodes.index or not nodes.open[nodes.index[n]])
        self.unplanned = {
            name: self.unplanned[name]
            for name in unplanned
            if name in state.nodes or now < self.unplanned[name] + durations.LAG.unseen_node
        }
        self.preempting = {
            uid: (pod, since)
            for uid, (pod, since) in self.preempting.items()
            if now < since + durations.READY.patience and _is_yet_to_be_nominated(state.pods.get(uid))
        }
        self.unused.keep(waits)
        self.unused_pools = {key: pools for key, pools in self.unused_pools.items() if self.unused.holds(key, now)}
        self.lapses.keep(waits)
        self.without_placeholders = set(filter(waits, self.without_placeholders))
        self.failed_starts.keep(lambda gang: waits(gang) or self.failed_starts.holds(gang, now))
        self.searches.keep(lambda search: waits(search[0]))
        self.refused.keep(lambda uid: self.refused.holds(uid, now) and uid in state.pods)
        self.evicting = {
            uid: each
            for uid, each in self.evicting.items()
            if uid in state.pods and uid not in state.leaving and now < each.at + durations.LAG.eviction
        }
        self.progress = {tenant: span for tenant, span in self.progress.items() if now - span[1] < MOST_GRACES * grace}
        self.loans = {key: loan for key, loan in self.loans.items() if not self.may_borrow(*key, decision.nodes)}

    def may_borrow(self, tenant: str, resource: str, nodes: NodeTable) -> bool:
        """Whether the tenant may borrow beyond its share: it has no loan, has repaid it, or its share now covers it."""
        if (tenant, resource) not in self.loans or tenant not in nodes.state.weights:
            return True
        (pod, before), totals = self.loans[tenant, resource], nodes.state.totals(tenant)
        entitlement = nodes.entitlement(tenant, pod.shape)
        given_back = sum(totals.usage.get(resource, {}).values()) <= before
        return pod.uid not in self.assumed and (given_back or entitlement.used(totals) < entitlement.share + SLACK)


def _is_yet_to_be_nominated(pod: Pod | None) -> bool:
    return pod is not None and not (pod.node or pod.nominated_node)


def _is_starting(pod: Pod | None) -> bool:
    return pod is not None and pod.node is not None and pod.started is None


def _waits(pod: Pod | None) -> bool:
    return pod is not None and pod.node is None
