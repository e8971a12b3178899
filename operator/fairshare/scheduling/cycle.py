"""The cycle: one pass over the queues, which decides who is next and where. It changes nothing that it is given."""

import math
from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np

from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.cluster.records import GangKind
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.assignment import Assignment, Wanted, assign, has_room
from fairshare.scheduling.placement.nodes import UNKNOWN, NodeTable
from fairshare.scheduling.placement.soonest import start_of
from fairshare.scheduling.preemption.departures import leaving_pods
from fairshare.scheduling.preemption.partial import partial_starts
from fairshare.scheduling.preemption.preemptor import Preemptor
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.queues.order import Tier, fair_order
from fairshare.scheduling.queues.queued_entries import QueuedEntry
from fairshare.scheduling.reservation import Held, Reservation, State
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.starting_point import StartingPoint
from fairshare.scheduling.uncontested import may_fit, uncontested
from fairshare.scheduling.waiting import Waiting
from fairshare.shares.plan import SLACK

_MOST_WORK = 1_200_000  # a cycle's limit on reservations * (nodes + 1,000), which takes about 100 ms


def schedule(
    nodes: NodeTable, entries: Iterable[Entry], history: History, rules: Rules, now: float, *, evicting: bool = False
) -> Decision:
    """Runs one cycle.

    `entries` must be grouped by tenant, each group in queue order. Victims are chosen only if `evicting` is set.
    """
    # 1. Start from the cluster's state, and add what only the history knows, such as the assumed pods.
    decision = StartingPoint(nodes, history, rules, now).decision(entries)
    decision.leaving = list(leaving_pods(nodes.state, history, now))
    cycle = _Cycle(decision, history, rules, now, evicting)

    # 2. Set aside the entries that fit whatever the others do.
    queued = cycle.open_entries()
    fitting = [each for each in queued if each.entry.key in cycle.may_fit]
    decision.uncontested, decision.margin = uncontested(fitting, decision.spare)

    # 3. Reserve room for the others, in fair order.
    cycle.serve([each for each in queued if each.entry.key not in decision.uncontested])

    # 4. WAITING and EVICTING reservations may have taken room that step 2 counted on, so check those entries again.
    if decision.uncontested and any(each.state is not State.READY for each in decision.reservations):
        set_aside = [each for each in fitting if each.entry.key in decision.uncontested]
        decision.uncontested, decision.margin = uncontested(set_aside, decision.spare)
        cycle.serve([each for each in set_aside if each.entry.key not in decision.uncontested])

    # 5. Evict the members of gangs that have stayed partly started for too long.
    if evicting:
        decision.partial_starts = list(partial_starts(nodes.state, history, rules.undo, now))
    return decision


def _counts(places: Mapping[PodSetKey, Sized]) -> dict[PodSetKey, int]:
    return {key: len(each) for key, each in places.items() if each}


class _Cycle:
    def __init__(self, decision: Decision, history: History, rules: Rules, now: float, evicting: bool) -> None:
        self._decision, self._nodes, self._now = decision, decision.nodes, now
        self._history, self._reclaims = history, rules.reclaim is not None
        self._waiting = Waiting(decision, history, rules, now)
        self._preemptor = Preemptor(decision, history, rules.reclaim, now, evicting=evicting)
        self.may_fit = may_fit(list(decision.entries.values()), decision.spare)
        self._closed_at = 0
        self._no_room: set[tuple[GangKind, tuple[float, ...]]] = set()  # with when the members would end
        with_starts = (key for key, each in history.held.items() if any(held.start < math.inf for held in each))
        self._with_starts = [decision.entries[key] for key in with_starts if key in decision.entries]
        self._work = _MOST_WORK // (len(self._nodes.nodes) + 1000)

    def serve(self, entries: Sequence[QueuedEntry]) -> None:
        for key, queued in fair_order(entries, self._decision.queued):
            if self._work <= 0:
                due = [e.entry.pools for e in entries if e.waiting > 0 and e.due and e.entry.key in self.may_fit]
                self._decision.unreached = np.any(due, axis=0) if due else self._decision.unreached
                return
            wanted = self._wanted(queued)
            nodes = self._in_free_capacity(queued, self._keeping_starts(queued, key.tier, wanted))
            if nodes and (kept := self._places_to_keep(queued, nodes)):
                if has_room(kept, wanted.pod_sets, self._decision.spare):
                    nodes = kept
                elif not queued.started:  # a gang that has begun must not wait, as its members would stand idle
                    nodes = None
            if nodes:
                if key.tier <= Tier.WITHIN_SHARE and self._is_off_plan(queued, nodes):
                    queued.off_plan = True  # it is tried again later, after the entries that the plan puts in that pool
                    continue
                is_whole = sum(map(len, nodes.values())) == queued.entry.pods
                self._reserve(queued, Reservation(queued.entry, State.READY if is_whole else State.WAITING, nodes))
                continue
            wanted = self._where_due(queued, wanted)
            to_wait_for = self._keeping_starts(queued, key.tier, wanted)
            if reservation := self._preemptor.reserve(queued, wanted) or self._waiting.reserve(queued, to_wait_for):
                if reservation.state is State.WAITING and (kept := self._places_to_keep(queued, reservation.nodes)):
                    is_whole = sum(map(len, kept.values())) == queued.entry.pods
                    is_free = is_whole and has_room(kept, wanted.pod_sets, self._decision.spare)
                    reservation.nodes, reservation.state = kept, State.READY if is_free else State.WAITING
                self._reserve(queued, reservation)
            else:
                queued.closed, queued.held = True, ()
                self._close_the_hopeless(entries)

    def open_entries(self) -> list[QueuedEntry]:
        """The entries that this cycle might reserve room for. In a full cluster there are few."""
        decision, found = self._decision, []
        has_minimums = bool(self._nodes.plan.limits)
        for key, entry in decision.entries.items():
            if decision.is_backed_off(entry.first):
                continue
            has_begun = key in self._history.held or entry.nominated or (entry.gang and entry.gang.bound)
            if not (key in self.may_fit or has_begun or self._preemptor.may_preempt(entry)):
                may_be_due = has_minimums or entry.left > SLACK or entry.gang or entry.ends_others
                may_be_due = may_be_due or (entry.of_user is not None and entry.of_user.left > SLACK)
                if not (may_be_due and (self._reclaims or self._waiting.is_open_to(entry))):
                    continue
            queued = decision.queued.of(entry)
            if self._reclaims and (queued.due or queued.shut_out or queued.due_to_user):
                decision.due.add(key)
            if queued.waiting > 0 and self._has_a_chance(queued):
                found.append(queued)
        return found

    def _has_a_chance(self, queued: QueuedEntry) -> bool:
        fits = queued.entry.key in self.may_fit or queued.started
        return fits or bool(queued.held) or self._waiting.may(queued) or self._preemptor.may(queued)

    def _close_the_hopeless(self, entries: Sequence[QueuedEntry]) -> None:
        """Closes, in one pass, the entries that no longer fit and may neither wait for room nor evict.

        The first few reservations often take all the free room, and trying the remaining entries one by one is slow.
        """
        if len(self._decision.reservations) == self._closed_at:
            return
        self._closed_at = len(self._decision.reservations)
        fitting = [each for each in entries if each.entry.key in self.may_fit and each.waiting > 0 and not each.closed]
        still = may_fit([each.entry for each in fitting], self._decision.spare)
        for queued in (each for each in fitting if each.entry.key not in still):
            self.may_fit.remove(queued.entry.key)
            queued.closed = not self._has_a_chance(queued)

    def _wanted(self, queued: QueuedEntry) -> Wanted:
        entry, pod_sets = queued.entry, queued.entry.pod_sets
        if queued.started and not all(pods.is_made for pods in pod_sets) and self._decision.others_wait(entry):
            pod_sets = entry.with_counts(self._counts_within_share(queued)).pod_sets
        previous = self._nodes.mask(queued.held[0].nodes) if queued.held else None
        wanted = Wanted(pod_sets, queued.planned, entry.gang.topology if entry.gang else "", previous)
        if previous is None or not queued.held[0].preempting:
            return wanted
        # kube-scheduler has preempted pods for this pod, on a node that suits it. Keep it off the nodes that were
        # cleared for other entries: those may not suit it, and the other entries would lose their room.
        others = (held for key, each in self._history.held.items() if key != entry.key for held in each if held.evicted)
        return replace(wanted, within=previous | ~self._nodes.mask([name for held in others for name in held.nodes]))

    def _keeping_starts(self, queued: QueuedEntry, tier: Tier, wanted: Wanted) -> Wanted:
        """Keeps an entry off the nodes of reservations that have a start, and that this cycle has yet to renew.

        Otherwise an older reservation would move there when a pod ends early, and push that start back.
        """
        if not self._with_starts or tier < Tier.RESERVED:
            return wanted
        names = self._yet_to_renew(queued.entry)
        if not names:
            return wanted
        others = ~self._nodes.mask(names)
        within = others if wanted.previous is None else wanted.previous | others
        return replace(wanted, within=within & (self._nodes.open if wanted.within is None else wanted.within))

    def _yet_to_renew(self, entry: Entry) -> list[str]:
        """The nodes of other entries' reservations that have a start, and that this cycle has yet to renew."""
        others = (
            self._decision.queued.of(other)
            for other in self._with_starts
            if other is not entry
            and (not other.shares_queue_with(entry) or other.first.priority >= entry.first.priority)
        )
        return [name for each in others for held in each.held if held.start < math.inf for name in held.nodes]

    def _places_to_keep(self, queued: QueuedEntry, nodes: Assignment) -> Assignment | None:
        """A gang's previous places, if `nodes` has more members on a node where another's start counts on room."""
        before = queued.held[0].members if queued.held else {}
        if not (before and self._with_starts) or _counts(before) != _counts(nodes):
            return None
        kept, spare = {key: self._nodes.locate(before.get(key, [])) for key in nodes}, self._decision.spare
        shared = self._nodes.locate(self._yet_to_renew(queued.entry)).tolist()
        if not any(nodes[key].count(node) > (kept[key] == node).sum() for key in nodes for node in shared):
            return None
        own = ((pods, kept[pods.key]) for pods in queued.entry.pod_sets if pods.key in kept)
        is_usable = all((each != UNKNOWN).all() and spare.allowed(pods, each).all() for pods, each in own)
        return {key: each.tolist() for key, each in kept.items()} if is_usable else None

    def _counts_within_share(self, queued: QueuedEntry) -> list[int]:
        """How many pods of each of a gang's pod sets to reserve room for.

        Pods that have not been created yet may never appear, so they get room only within the tenant's own share.
        """
        entry = queued.entry
        column = self._nodes.resources.index(entry.entitlement.resource)
        sizes = [max(pods.request[column], pods.entitlement.request[column]) for pods in entry.pod_sets]
        sizes = [size / entry.entitlement.amount for size in sizes]
        # `entry.size` still includes the assumed members, although `queued.left` already counts them as running.
        made = sum(pods.count * size for pods, size in zip(entry.pod_sets, sizes, strict=True) if pods.is_made)
        left, counts = queued.left * entry.size - made, []
        for pods, size in zip(entry.pod_sets, sizes, strict=True):
            if pods.is_made or not size:
                counts.append(pods.count)
            else:
                counts.append(int(min(pods.count, max(left / size + SLACK, 0))))
                left -= counts[-1] * size
        return counts

    def _where_due(self, queued: QueuedEntry, wanted: Wanted) -> Wanted:
        """Limits an entry that is due only because of a minimum to the pools where that minimum counts."""
        only_by_minimum = queued.claims_minimum and not (queued.within_share or queued.started)
        if queued.minimum and only_by_minimum and wanted.within is None:
            return replace(wanted, within=(queued.minimum.pools | ~queued.entry.pools)[self._nodes.pool])
        return wanted

    def _in_free_capacity(self, queued: QueuedEntry, wanted: Wanted) -> Assignment | None:
        entry, spare = queued.entry, self._decision.spare
        if entry.key not in self.may_fit and not queued.started:
            return None
        special = (spare.is_restricted(pods) or spare.maximums.over(pods.pod) for pods in entry.pod_sets)
        if entry.gang is None or queued.started or wanted.within is not None or any(special):
            return assign(wanted, spare)
        # A thousand gangs of one kind may be waiting. Spare room only shrinks during a cycle, so once one of them does
        # not fit, the rest are not tried.
        kind = entry.gang.kind, tuple(self._decision.timeline.end_of(pods.pod) for pods in entry.pod_sets)
        nodes = None if kind in self._no_room else assign(wanted, spare)
        if nodes is None:
            self._no_room.add(kind)
        return nodes

    def _is_off_plan(self, queued: QueuedEntry, nodes: Assignment) -> bool:
        if queued.held or queued.started or queued.lent:
            return False
        key, kept = queued.entry.pod_sets[0].key, self._decision.spare.kept
        if kept and kept.is_for(queued.entry.first, nodes[key]):
            return False
        # A pod whose claims match only some of a node's devices may have the rest of its tenant's share on devices that
        # it cannot use. So a pool counts as planned for it only if at least half a pod is planned there.
        is_picky = queued.entry.entitlement.in_plan and not self._decision.spare.devices.is_plain(key.shape)
        enough = 0.5 if is_picky else min(0.5, queued.planned.max() - SLACK)
        return bool((queued.planned[self._nodes.pool[nodes[key]]] >= enough).mean() < 0.5)

    def _reserve(self, queued: QueuedEntry, reservation: Reservation) -> None:
        decision, state = self._decision, reservation.state
        free_at = math.inf if state is State.READY else start_of(reservation.nodes, decision.spare)
        if free_at < math.inf and (state is State.EVICTING or self._waiting.lasts_until(queued, free_at)):
            reservation.start = free_at
        last, queued.held = (queued.held[0] if queued.held else None), queued.held[1:]
        # A gang keeps even a READY reservation, because its gates take a while to lift.
        if last or queued.entry.gang or state is not State.READY:
            # Like pods may swap nodes between cycles, so a node's time comes from any of the entry's reservations.
            earlier = ChainMap(*(each.nodes for each in (last, *self._history.held.get(queued.entry.key, ())) if each))
            nodes = {name: earlier.get(name, self._now) for name in self._nodes.names[reservation.on_nodes()].tolist()}
            evicted = state is State.EVICTING or (state is State.READY and last is not None and last.evicted)
            since, preempting = (last.since, last.preempting) if last else (self._now, "")
            chosen = self._now if reservation.chosen is None else reservation.chosen
            # A READY reservation keeps its start, and with that its place in the order, until its pods have passed.
            start, rank = last.start if last and state is State.READY else math.inf, 0
            if decision.timeline.has_limits:
                start = free_at if reservation.start is not None and state is State.WAITING else start
                rank = len(decision.reservations)
            places = reservation.nodes.items() if queued.entry.gang and decision.timeline.has_limits else ()
            members = {key: self._nodes.names[each].tolist() for key, each in places}
            ready = state is State.READY
            reservation.held = Held(nodes, since, evicted, preempting, ready, chosen, start, rank, members)
        reservation.lent = queued.lent
        decision.reserve(reservation)
        # A pod whose promised start has come needs its room at once, so nothing is backfilled on its node until it has
        # passed. A backfilled pod that passed first would count against that room in the next cycle.
        is_due_now = state is State.READY and reservation.held is not None and reservation.held.start < math.inf
        if is_due_now or (state is State.WAITING and free_at < math.inf):
            for key, reserved in reservation.nodes.items():
                decision.spare.open_to_backfill(key, reserved, -math.inf if is_due_now else free_at)
        self._work -= 1
