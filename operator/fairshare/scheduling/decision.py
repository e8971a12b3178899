"""What a cycle decided. Every answer, gate, eviction and explanation is read from this, so they cannot disagree."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from fairshare.cluster.gangs.index import GangId
from fairshare.cluster.pods.pod_sets import PodSet, PodSetKey, pod_set_key
from fairshare.cluster.pools.demand import Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.assignment import take
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.kept_room import KeptOn
from fairshare.scheduling.placement.nodes import UNKNOWN
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.scheduling.queues.entry import Entry, EntryKey, entry_of_pods
from fairshare.scheduling.queues.queued_entries import QueuedEntries, QueuedEntry
from fairshare.scheduling.reservation import Reservation, State

Place = tuple[int, Reservation]  # room for one pod: a node's index, and the READY reservation that holds the room


class Decision:
    def __init__(
        self, free: FreeCapacity, entries: list[Entry], fill_in: Callable[[QueuedEntry], None], staying: KeptOn
    ) -> None:
        assert free.timeline
        self.nodes, self.timeline = free.nodes, free.timeline
        self.entries = {entry.key: entry for entry in entries}  # tenant by tenant, each in its queue's order
        self.queued = QueuedEntries(free.nodes, fill_in)
        self.seen = free  # free capacity as the watch shows it, with kube-scheduler's corrections
        self.free = free  # `seen` minus the assumed pods
        self.spare = free.copy()  # `free` minus the reservations, and the room that is kept for teams
        self.spare.keep_for_teams(staying)
        self.leaving: list[Pod] = []
        self._soon: FreeCapacity | None = None
        self.reservations: list[Reservation] = []  # in the order in which they were made
        self.ready: dict[PodSetKey, list[Place]] = {}  # the places that no pod has used yet
        self.holders: set[EntryKey] = set()  # the entries that have a reservation
        self.on_node: dict[int, list[Reservation]] = {}
        # Entries that fit whatever the others do. They need no reservation, so the scheduler picks their nodes.
        self.uncontested: set[EntryKey] = set()
        self.margin = math.inf  # how many more pods could arrive before an uncontested entry needs a reservation
        self.unreached: Mask | None = None  # [pools] where due entries still wait, if the cycle hit its work limit
        self.backed_off: set[GangId] = set()  # gangs of which no member may start just now
        self.partial_starts: list[tuple[Eviction, ...]] = []  # for each partly started gang, the evictions that undo it
        # The remaining fields are for `History.decided`, which carries them over to later cycles.
        self.due: set[EntryKey] = set()  # where `QueuedEntry.due` or `shut_out` holds; starts reclaim's grace period
        self.lapsed: dict[EntryKey, float] = {}  # entries whose reservations timed out, with their back-off in seconds
        self.fruitless: set[tuple[EntryKey, State]] = set()  # searches for a reservation in that state that failed

    @property
    def evictions(self) -> list[tuple[Eviction, ...]]:
        """The evictions to carry out, in groups. A group is useful only if all its pods are evicted."""
        return [*(each.victims for each in self.reservations if each.victims), *self.partial_starts]

    @property
    def soon(self) -> FreeCapacity:
        """What will be spare once the pods that are leaving, and this cycle's victims, have gone."""
        if self._soon is None:
            self._soon = self.spare.copy()
            self._soon.backfill = None  # backfill is only for pods that start now
            self._soon.release(self.leaving)
        return self._soon

    @cached_property
    def requests(self) -> dict[PodSetKey, tuple[Entry, PodSetRequest]]:
        return {pods.key: (entry, pods) for entry in self.entries.values() for pods in entry.pod_sets}

    @cached_property
    def highest_priority(self) -> dict[str, int]:
        """The highest priority among each user's entries, or each namespace's if it has no users."""
        return {entry.first.user or entry.tenant: entry.first.priority for entry in reversed(self.entries.values())}

    @property
    def is_quiet(self) -> bool:
        """Whether every entry fits, with nothing reserved."""
        return len(self.uncontested) == len(self.entries) and not self.reservations

    def request_of(self, pod: Pod) -> tuple[Entry, PodSetRequest]:
        """The pod's entry and pod set request.

        kube-scheduler may ask about a pod before our watch shows it. If its pod set is unknown, a new entry is made.
        """
        if found := self.requests.get(key := pod_set_key(pod)):
            return found
        entry = entry_of_pods(PodSet(key), pod, self.nodes)
        return entry, entry.pod_sets[0]

    def others_wait(self, entry: Entry) -> bool:
        """Whether another tenant has an entry that could use any of its pools."""
        return any(not tenants <= {entry.tenant} for tenants in compress(self._tenants_by_pool, entry.pools))

    @cached_property
    def _tenants_by_pool(self) -> list[set[str]]:
        """The first and the last tenant that wait for each pool, which differ if there are several."""
        entries = list(self.entries.values())
        waits = np.array([entry.pools for entry in entries]).reshape(len(entries), len(self.nodes.pool_names))
        return [{entries[row].tenant for row in (*rows[:1], *rows[-1:])} for rows in map(np.flatnonzero, waits.T)]

    def is_backed_off(self, pod: Pod) -> bool:
        return pod.gang is not None and (pod.namespace, pod.gang.name) in self.backed_off

    def reservations_of(self, key: EntryKey) -> Iterator[Reservation]:
        return (each for each in self.reservations if each.entry.key == key)

    def reserve(self, reservation: Reservation) -> None:
        entry = reservation.entry
        self.reservations.append(reservation)
        self.holders.add(entry.key)
        if reservation.victims:
            self.soon.release(each.victim for each in reservation.victims)
        for capacity in (self.spare, self._soon) if self._soon else (self.spare,):
            capacity.maximums.keep(reservation.maximums)
            take(reservation.nodes, entry.pod_sets, capacity)
        for pods in entry.pod_sets if reservation.state is State.READY else ():
            for node in reservation.nodes.get(pods.key, ()) if pods.is_made else ():
                self.timeline.expect(pods.pod, node)
        self.queued.reserved(entry, lent=reservation.lent)
        for pods in entry.pod_sets if not reservation.nodes else ():
            self.queued.count(pods.key, pods.request, int(pods.pools.argmax()), pods.count)
        for key, nodes in reservation.nodes.items():
            for node, count in Counter(nodes).items():
                self.on_node.setdefault(node, []).append(reservation)
                self.count_in_share(key, node, count)
            if reservation.state is State.READY and nodes:
                self.ready.setdefault(key, []).extend((node, reservation) for node in nodes)

    def assume(self, pod: Pod, node: int, place: Place | None) -> None:
        """Counts a pod that passed the filter as running on the node, and uses up its reserved place if it had one."""
        key = pod_set_key(pod)
        self.free.take(pod, node)
        if place is None:
            self.spare.take(pod, node)
            self.count_in_share(key, node, 1)
            if entry := self.entries.get(key):
                self.queued.of(entry).waiting -= 1
            self.margin -= not entry or self.queued.of(entry).waiting < 0
            return
        self.ready[key].remove(place)
        if not self.ready[key]:
            del self.ready[key]
        if node != place[0]:
            self.spare.take(pod, place[0], -1)
            self.spare.take(pod, node)

    def count_in_share(self, key: PodSetKey, node: int, pods: int) -> None:
        if node != UNKNOWN:
            request = self.spare.devices.request(key.shape, node)
            self.queued.count(key, request, int(self.nodes.pool[node]), pods)
