"""Builds the starting point of a cycle from the cluster's current state and from `History`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fairshare.cluster.gangs.index import GangId
from fairshare.cluster.pods.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.pools.demand import Mask
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import UNKNOWN, NodeTable
from fairshare.scheduling.placement.request import domain_of
from fairshare.scheduling.placement.timeline import Timeline
from fairshare.scheduling.queues.entry import Entry, EntryKey, could_ever_fit, waits_for_maintenance
from fairshare.scheduling.queues.queued_entries import QueuedEntry
from fairshare.scheduling.reservation import Held
from fairshare.scheduling.rules import Rules


class StartingPoint:
    def __init__(self, nodes: NodeTable, history: History, rules: Rules, now: float) -> None:
        self._nodes, self._history, self._rules, self._now = nodes, history, rules, now
        self._assumed: Counter[PodSetKey] = Counter()  # assumed pods that are still counted in their pod sets
        self._gang_nodes: dict[GangId, str] = {}  # for each gang, the node of one assumed member
        self._yielding: set[EntryKey] = set()

    def decision(self, entries: Iterable[Entry]) -> Decision:
        """The cycle's initial `Decision`, which has no reservations yet."""
        nodes, history = self._nodes, self._history
        timeline = Timeline(nodes, self._now, history.starts_by, history.promised)
        free, placed = FreeCapacity(nodes, timeline), Counter[tuple[PodSetKey, int]]()
        for key in history.corrections.keys() | history.unused_pools.keys():
            found, ruled_out = self._corrections(key)
            free.believe(key, found=found, ruled_out=ruled_out)
        # An assumed pod keeps its room even if the scheduler offers that to others: its binding will be tried again.
        seen = free.copy()
        free.maximums.keep(history.lately_admitted(self._now))
        for uid, assumed in history.assumed.items():
            key, node = pod_set_key(assumed.pod), nodes.index.get(assumed.node, UNKNOWN)
            free.take(assumed.pod, node)
            timeline.expect(assumed.pod, node, history.starts_by.get(uid))
            placed[key, node] += 1
            self._assumed[key] += uid in nodes.state.pods
            if key.gang:
                self._gang_nodes[key.namespace, key.gang] = assumed.node

        remaining = [self._remainder(entry) if entry.key in self._gang_nodes else entry for entry in entries]
        # Victims are chosen to leave a team's kept room where it is, so that must not move onto what they free.
        stays = history.kept and (history.preempting or any(each.evicted for each in chain(*history.held.values())))
        decision = Decision(free, remaining, self._fill_in, history.kept if stays else {})
        decision.seen = seen
        for (key, node), pods in placed.items():
            decision.count_in_share(key, node, pods)
        # While a gang's members are evicted one by one, a replacement must not start beside those that are left.
        evicted = (each.victim for each in history.evicting.values() if each.with_gang)
        ending = (pod for pod in evicted if pod.uid in nodes.state.pods and pod.uid not in nodes.state.leaving)
        decision.backed_off = {(pod.namespace, pod.gang.name) for pod in ending if pod.gang}
        decision.backed_off.update(history.failed_starts.in_force(self._now))
        self._yield_to_older_gangs(remaining, decision)
        return decision

    def _corrections(self, key: PodSetKey) -> tuple[Mask, Mask]:
        nodes, correction = self._nodes, self._history.corrections.get(key)
        unused = self._history.unused_pools.get(key, ())
        ruled_out = np.array([pool in unused for pool in nodes.pool_names], dtype=bool)[nodes.pool]
        found = nodes.mask(correction.found if correction else ()) & ~ruled_out & nodes.open
        return found, ruled_out | nodes.mask(correction.ruled_out if correction else ())

    def _remainder(self, entry: Entry) -> Entry:
        """The gang's entry without its assumed members. The rest must go to the same topology domain as those."""
        assert entry.gang
        assert isinstance(entry.key, tuple)
        rest = entry.with_counts([pods.count - self._assumed[pods.key] for pods in entry.pod_sets])
        if (domain := domain_of(self._gang_nodes[entry.key], entry.gang.topology, self._nodes)) is not None:
            rest.pod_sets = tuple(replace(pods, domain=domain) for pods in rest.pod_sets)
        return rest

    def _fill_in(self, queued: QueuedEntry) -> None:
        entry, history = queued.entry, self._history
        key, resource = entry.key, entry.entitlement.resource
        if isinstance(key, tuple):
            queued.waiting = min(entry.pods, 1)
            # A gang counts as started only while it requests no more than when it began. Otherwise a first pod could
            # declare a small gang, start, and then jump the queue with a large one.
            promised = history.promised.get(key)
            as_promised = promised is None or promised.shape != entry.request.shape or (entry.request <= promised).all()
            queued.started = bool(as_promised and entry.gang and (entry.gang.bound or key in self._gang_nodes))
        else:
            queued.waiting -= self._assumed[key]
        queued.held = self._held(entry)
        for each in filter(None, (queued, queued.user)):
            own = each.entry
            each.deficit = history.deficits.seconds(own.tenant, own.entitlement.resource, own.amount)
            each.has_turn = history.deficits.has_turn(own)
        queued.may_borrow = entry.ends_others and history.may_borrow(entry.tenant, resource, self._nodes)
        queued.yields = key in self._yielding

    def _held(self, entry: Entry) -> Sequence[Held]:
        """The entry's reservations from earlier cycles.

        A pod that kube-scheduler has preempted for counts as having one, on its nominated node.
        """
        history = self._history
        if not (entry.nominated or entry.key in history.held or history.preempting):
            return ()
        nominated = (pod for pod in entry.nominated if pod.uid not in history.nominated)
        pods = {pod.uid: pod for pod in chain(history.preempting_for(entry.key), nominated) if self._waits(pod.uid)}
        held = [Held({pod.nominated_node or "": pod.created}, pod.created, True, uid) for uid, pod in pods.items()]
        for each in history.held.get(entry.key, ()):
            # kube-scheduler clears a nomination after one refusal, but its victims are gone, so keep the reservation.
            if not each.preempting or (each.preempting not in pods and self._waits(each.preempting)):
                held.append(replace(each, preempting="") if each.preempting else each)
        return held

    def _waits(self, uid: str) -> bool:
        pod = self._nodes.state.pods.get(uid)
        return pod is not None and not pod.node and uid not in self._history.assumed

    def _yield_to_older_gangs(self, entries: Iterable[Entry], decision: Decision) -> None:
        """Marks the entries that must leave their tenant's share to a gang ahead of them in its queue.

        Otherwise later entries would keep using up the share, and the gang would never fit within it.
        """
        heads: dict[tuple[str, str], Entry | None] = {}  # by tenant and resource: the first gang, or None if it is due
        for entry in entries if self._rules.hold != 0 else ():
            if (head := heads.get(share := (entry.first.user or entry.tenant, entry.entitlement.resource))) is not None:
                if not entry.ends_others and entry.key not in self._history.held and entry.pools @ head.pools:
                    self._yielding.add(entry.key)
            elif entry.gang and share not in heads and self._may_start(entry, decision):
                heads[share] = entry if entry.left < 1 and not decision.queued.of(entry).due else None

    def _may_start(self, entry: Entry, decision: Decision) -> bool:
        resting = entry.key in decision.backed_off or self._history.lapses.holds(entry.key, self._now)
        if waits_for_maintenance(entry, decision.timeline, self._nodes):
            return False
        # The plan has already checked the size of gangs of identical pods, and those that are too large are not queued.
        (pods, *others), maximums = entry.pod_sets, decision.free.maximums
        is_plain = not (others or decision.free.is_restricted(pods) or maximums.over(pods.pod))
        return not resting and (entry.left >= 1 or is_plain or could_ever_fit(entry, self._nodes))
