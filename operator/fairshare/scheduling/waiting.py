"""Which entries may reserve room as it comes free, and for how long, so that smaller pods do not starve them."""

import math
from collections import Counter
from dataclasses import replace

from fairshare.cluster.pools.demand import Mask
from fairshare.scheduling import durations
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.assignment import Assignment, Wanted
from fairshare.scheduling.placement.soonest import assign_soonest, start_of
from fairshare.scheduling.queues.entry import Entry, EntryKey, could_ever_fit
from fairshare.scheduling.queues.queued_entries import QueuedEntry
from fairshare.scheduling.reservation import Reservation, State
from fairshare.scheduling.rules import Rules
from fairshare.shares.plan import SLACK

MOST_WAITING = 32  # the limit on WAITING reservations; twice this for a large entry
MOST_WAITING_PER_ENTRY = 4
_MOST_SEARCHES = 16  # searches for new WAITING reservations in one cycle
_MOST_NODES_RENEWED = 20_000  # a cycle's limit on (pod reservations whose node is chosen again) * nodes
# A reservation stays due while this much of the entry is within the share. Shares shift a little with every plan, and
# that should not release the room collected so far.
_STILL_DUE = 0.75


class Waiting:
    """Makes the WAITING reservations of one cycle."""

    def __init__(self, decision: Decision, history: History, rules: Rules, now: float) -> None:
        self._decision, self._history, self._rules, self._now = decision, history, rules, now
        self._made: Counter[EntryKey] = Counter()
        self._total = sum(not held.ready for each in history.held.values() for held in each)
        self._beyond_share: set[str] = set()  # tenants with a reservation beyond their share; each may have one
        self._searches = _MOST_SEARCHES
        self._renewals = _MOST_NODES_RENEWED // (len(decision.nodes.nodes) + 1) + 1

    def is_open_to(self, entry: Entry) -> bool:
        """Whether the entry may search for a new reservation in this cycle."""
        has_a_place = self._searches > 0 and self._total < MOST_WAITING * (1 + entry.large)
        return has_a_place and not self._history.searches.holds((entry.key, State.WAITING), self._now)

    def may(self, queued: QueuedEntry) -> bool:
        entry, key = queued.entry, queued.entry.key
        if self._rules.hold == 0 or self._history.lapses.holds(key, self._now):
            return False
        if self._made[key] >= MOST_WAITING_PER_ENTRY or not (queued.held or queued.started or self.is_open_to(entry)):
            return False
        if queued.started or queued.lent or self._is_due(queued) or self._given_start(queued) < math.inf:
            return True
        if queued.yields or entry.tenant in self._beyond_share:
            return False
        # Another user's small pods would take each piece of the namespace's share as it comes free.
        if queued.due_to_user and (queued.held or queued.left > SLACK):
            return True
        # A tenant that runs other pods will probably come within its share when they end, so it gets a turn only after
        # a much longer wait.
        gets_turns = queued.shut_out or (entry.large and queued.left > SLACK and queued.deficit >= durations.TURNS.late)
        return (gets_turns and queued.has_turn) or bool(entry.gang and not self._decision.others_wait(entry))

    def reserve(self, queued: QueuedEntry, wanted: Wanted) -> Reservation | None:
        entry, decision = queued.entry, self._decision
        if not self.may(queued):
            return None
        if queued.held and not self.lasts_until(queued, self._now):
            decision.lapsed[entry.key] = self._rules.hold or durations.TURNS.rest_factor * self._longest(queued)
            return None
        self._searches -= not queued.held
        maximums = decision.soon.maximums
        capped = maximums.lacking(maximums.needed_by(wanted.pod_sets))
        if (reservation := self._under_maximums(entry) if capped else self._on_nodes(queued, wanted)) is None:
            decision.fruitless.add((entry.key, State.WAITING))
            return None
        self._made[entry.key] += 1
        self._total += not queued.held
        if not self._is_due(queued):
            self._beyond_share.add(entry.tenant)
        return reservation

    def lasts_until(self, queued: QueuedEntry, time: float) -> bool:
        """Whether the entry's next reservation is safe from timing out until then."""
        since = queued.held[0].since if queued.held else self._now
        return time <= self._given_start(queued) < math.inf or time - since < self._longest(queued)

    def _given_start(self, queued: QueuedEntry) -> float:
        """The start that the last cycle gave the entry's next reservation; `inf` if it gave none, or it has passed.

        The reservation is kept until then even if it is no longer within the share, which the tenant's own backfilled
        pods may have used up.
        """
        return queued.held[0].start if queued.held and self._now <= queued.held[0].start else math.inf

    def _is_due(self, queued: QueuedEntry) -> bool:
        return queued.due or (bool(queued.held) and queued.left >= _STILL_DUE)

    def _longest(self, queued: QueuedEntry) -> float:
        """How long the reservation may wait. Within the tenant's share there is no limit, unless an admin set one."""
        hold = self._rules.hold
        if hold is None and self._is_due(queued):
            return math.inf
        # Double the time after each timeout, so that the reservation eventually outlasts even long-running pods.
        lapses = self._history.lapses.times(queued.entry.key) if hold is None or queued.entry.gang else 0
        return (hold or durations.TURNS.hold) * 2.0 ** min(lapses, 16)

    def _on_nodes(self, queued: QueuedEntry, wanted: Wanted) -> Reservation | None:
        entry, decision = queued.entry, self._decision
        plan, by = decision.nodes.plan.leaves, self._given_start(queued)

        def is_in_time(nodes: Assignment | None) -> bool:
            if nodes is None:
                return by == math.inf
            return self._outlasted(entry, nodes) is None and (by == math.inf or start_of(nodes, decision.spare) <= by)

        if not entry.gang and (kept := self._where_it_was(queued)) and is_in_time(kept.nodes):
            return kept
        nodes = self._soonest(entry, wanted, by)
        # The search is greedy, so it can miss the nodes that the reservation already has.
        if not is_in_time(nodes):
            same = self._soonest(entry, replace(wanted, within=wanted.previous), by)
            nodes = same if is_in_time(same) else nodes
        if not nodes:
            return None
        # Reserve for a single pod only if other tenants' smaller pods could take its room piece by piece.
        if not entry.gang and by == math.inf:
            ((key, (node,)),) = nodes.items()
            pool, taken = decision.nodes.pool[node], decision.spare.devices.request(key.shape, node)
            withheld = decision.spare.withheld(entry.pod_sets[0])
            spare = decision.spare.amounts[:, node] - (0 if withheld is None else withheld[:, node])
            lacks = decision.spare.devices.needed(key.shape, slice(node, node + 1))[:, 0] > spare
            if not (plan.shared[pool] and ((taken > plan.smallest[pool]) & lacks).any()):
                return None
        return Reservation(entry, State.WAITING, nodes)

    def _soonest(self, entry: Entry, wanted: Wanted, by: float) -> Assignment | None:
        decision = self._decision
        gang = decision.nodes.state.gangs.of(entry.first) if entry.gang else None
        leaving = decision.soon.amounts - decision.spare.amounts
        members = gang.members.values() if gang else ()
        while nodes := assign_soonest(wanted, decision.soon, leaving, members, self._now, by):
            if (too_late := self._outlasted(entry, nodes)) is None:
                break
            wanted = replace(wanted, within=~too_late if wanted.within is None else wanted.within & ~too_late)
        return nodes

    def _outlasted(self, entry: Entry, nodes: Assignment) -> Mask | None:
        """[nodes] whose maintenance the entry would outlast from its start on `nodes`; None if it uses none of them."""
        timeline = self._decision.timeline
        minding = [pods for pods in entry.pod_sets if timeline.minds_maintenance(pods.pod)]
        if not minding or (start := start_of(nodes, self._decision.spare)) == math.inf:
            return None
        masks = ((timeline.outlasted(pods.pod, start), nodes[pods.key]) for pods in minding)
        return next((mask for mask, own in masks if mask is not None and mask[own].any()), None)

    def _where_it_was(self, queued: QueuedEntry) -> Reservation | None:
        """The pod's reservation on its previous node, or None if a node must be chosen afresh.

        Searching a large cluster is slow, so only a few reservations choose their node again in each cycle.
        """
        nodes, (pods,) = self._decision.nodes, queued.entry.pod_sets
        if not queued.held or (node := nodes.index.get(next(iter(queued.held[0].nodes), ""))) is None:
            return None
        chosen = queued.held[0].chosen
        if self._renewals > 0 and self._now >= chosen + len(nodes.nodes) / 1000:
            self._renewals -= 1
            return None
        if not self._decision.spare.allowed(pods, slice(node, node + 1))[0]:
            return None
        return Reservation(queued.entry, State.WAITING, {pods.key: [node]}, chosen=chosen)

    def _under_maximums(self, entry: Entry) -> Reservation | None:
        nodes, maximums = self._decision.nodes, self._decision.soon.maximums
        needed, smallest = (
            maximums.needed_by(entry.pod_sets),
            nodes.plan.smallest[entry.pools].min(axis=0, initial=math.inf),
        )
        if not could_ever_fit(entry, nodes):
            return None
        starved = (
            needed[bound] > smallest[nodes.resources.index(bound.resource)] for bound in maximums.lacking(needed)
        )
        return Reservation(entry, State.WAITING, {}, needed) if any(starved) else None
