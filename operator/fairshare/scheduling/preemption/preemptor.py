"""When an entry gets room by eviction: at once for its priority, and after a grace period by reclaim."""

import math
from functools import cached_property
from itertools import chain

from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import MOST_GRACES, History
from fairshare.scheduling.placement.assignment import Wanted, assign, assign_making_room, domains
from fairshare.scheduling.preemption.departures import Departures
from fairshare.scheduling.preemption.policy import Policy
from fairshare.scheduling.preemption.victims import Victims
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.queues.queued_entries import QueuedEntry
from fairshare.scheduling.reservation import Reservation, State
from fairshare.scheduling.rules import ReclaimRules
from fairshare.shares.plan import SLACK

_MOST_PODS = 5000  # running pods examined in one cycle; the search that crosses this limit still finishes


class Preemptor:
    """Makes one cycle's reservations by eviction. Without `evicting`, it only renews those that have victims."""

    def __init__(
        self, decision: Decision, history: History, reclaim: ReclaimRules | None, now: float, *, evicting: bool
    ) -> None:
        self._decision, self._history, self._reclaim, self._now = decision, history, reclaim, now
        self._state, self._evicting = decision.nodes.state, evicting
        self._lowest = min(self._state.running_priorities, default=None) if evicting else None
        self._allowance = reclaim.per_minute - history.reclaimed if reclaim else 0.0
        self._pods_left = _MOST_PODS

    def may_preempt(self, entry: Entry) -> bool:
        """Whether some running pod that the entry might be allowed to preempt has a lower priority."""
        priority = entry.first.priority
        if self._lowest is None or priority <= self._lowest:
            return False
        own = min(self._state.totals(entry.tenant).priorities, default=priority)
        may_be_due = entry.left > 1 - SLACK or bool(self._decision.nodes.plan.limits)
        return may_be_due or min(own, self._lowest_unmanaged) < priority

    @cached_property
    def _lowest_unmanaged(self) -> float:
        unmanaged = (totals for name, totals in self._state.by_namespace.items() if name not in self._state.weights)
        return min((priority for totals in unmanaged for priority in totals.priorities), default=math.inf)

    def may(self, queued: QueuedEntry) -> bool:
        """Whether victims may be sought for the entry. It must be certain to fit once they are gone."""
        entry, history = queued.entry, self._history
        if not (self._evicting and self._pods_left > 0):
            return False
        if not (self.may_preempt(entry) or self._is_reclaim_due(queued) or self._is_reclaim_due(queued.user)):
            return False
        if history.searches.holds((entry.key, State.EVICTING), self._now) or history.preempting_for(entry.key):
            return False
        return all(
            pods.key.constraints.may_preempt
            and not pods.unknown
            and not history.unused.times(pods.key)  # it has had room, and did not use it
            and pods.key.scheduler in (self._state.scheduler, "")
            for pods in entry.pod_sets
        )

    def reserve(self, queued: QueuedEntry, wanted: Wanted) -> Reservation | None:
        """Reserves the room of pods that are already leaving, and evicts others only if that is not enough."""
        held = queued.held[0] if queued.held else None
        evicted, may = bool(held and held.evicted), self.may(queued)
        if not (evicted or may):
            return None
        if nodes := assign(wanted, self._decision.soon):
            return Reservation(queued.entry, State.EVICTING if evicted else State.WAITING, nodes)
        if not may or (held and held.preempting):
            return None
        if (reservation := self._by_evicting(queued, wanted)) is None:
            self._decision.fruitless.add((queued.entry.key, State.EVICTING))
        return reservation

    @cached_property
    def gone(self) -> Departures:
        """The pods that count as gone: those that are leaving, and those that run on a loan beyond their share.

        A loan will be given back, so its pod is neither evicted nor counted against its tenant. But a driver that has
        other executors can go on without this one, and to spare it could cost the driver instead.
        """
        state = self._state
        running = (pod for lent, _ in self._history.loans.values() if (pod := state.pods.get(lent.uid)) and pod.node)
        needed = (pod for pod in running if not state.totals(pod.namespace).runs_a_sibling(pod))
        return Departures(self._decision.nodes, chain(self._decision.leaving, needed))

    def _by_evicting(self, queued: QueuedEntry, wanted: Wanted) -> Reservation | None:
        decision, reclaim = self._decision, self._reclaim
        due = (reclaim if self._is_reclaim_due(each) else None for each in (queued, queued.user))
        policy = Policy(queued, decision, self._history, self._now, self.may_preempt(queued.entry), *due)
        for domain in domains(wanted, decision.soon, decision.nodes.offered):
            victims, trial = Victims(policy, self.gone), decision.soon.copy()
            nodes = assign_making_room(wanted, domain, trial, victims.make_room)
            self._pods_left -= victims.was_read
            if nodes is None:
                continue
            victims.spare_the_needless(trial)
            evictions = tuple(chain(*victims.groups))
            if reclaim and not self._spend(sum(each.reason == "Reclaimed" for each in evictions), reclaim):
                return None
            self.gone = self.gone.plus(each.victim for each in evictions)
            return Reservation(queued.entry, State.EVICTING, nodes, victims=evictions)
        return None

    def _spend(self, evictions: int, reclaim: ReclaimRules) -> bool:
        if self._allowance < min(evictions, reclaim.per_minute):
            # Stop reclaiming in this cycle, or entries that need fewer evictions would starve this one.
            self._allowance = 0
            return False
        self._allowance -= evictions
        return True

    def _is_reclaim_due(self, queued: QueuedEntry | None) -> bool:
        if not (queued and self._reclaim) or self._allowance < 1:
            return False
        # An entry that is mostly beyond its share would later be evicted itself. That is wanted only if past use
        # counts.
        may_take_turn = queued.left >= 0.5 or self._decision.nodes.plan.counts_past_use
        if not (queued.due or (queued.shut_out and queued.has_turn and may_take_turn)):
            return False
        grace, waited = self._reclaim.grace, self._now - self._history.due_since.get(queued.entry.key, self._now)
        if queued.below_minimum:
            return waited >= grace
        # A tenant whose pods keep starting without evictions waits longer, and the more so the nearer it is to its
        # share.
        first, last = self._history.progress.get(queued.entry.tenant, (0.0, 0.0))
        graces = min(10 * queued.part / max(1 - queued.part, SLACK), MOST_GRACES)
        return waited >= max(grace, min(graces * grace, 2 * (last - first)))
