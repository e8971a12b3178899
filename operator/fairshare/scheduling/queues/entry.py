"""An entry is the unit that a cycle schedules: one gang, or a set of identical pods that start one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairshare.cluster.gangs.index import Gang, GangId
from fairshare.cluster.gangs.phases import GangStatus
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pods.pod_sets import PodSet, PodSetKey, pod_set_key
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.placement.assignment import Wanted, assign
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.request import PodSetRequest, request_of
from fairshare.scheduling.placement.timeline import Timeline
from fairshare.shares.entitlement import Entitlement

EntryKey = PodSetKey | GangId

_NOMINATED_SCANNED = 64  # only this many of a set's oldest ungated pods are checked for a nominated node


@dataclass(slots=True, eq=False)
class Entry:
    """A waiting gang or pod set.

    `size`, `spent` and `planned` are measured in pods of the first pod set. For a gang, that is the set that takes the
    largest part of its share, with sets that request devices first.
    """

    key: EntryKey
    tenant: str
    first: Pod  # its oldest pod, which gives it its priority and age
    pod_sets: tuple[PodSetRequest, ...]
    count: int  # how many copies wait: the number of pods in a pod set, or 1 for a gang
    gang: GangStatus | None
    size: float
    spent: tuple[float, float]  # how much of the share is in use, as `Entitlement.spent` returns it
    planned: Floats  # [pools] how many more such pods the plan puts there
    left: float  # how many more such entries are within the share
    contested: frozenset[str]  # the resource that its share is measured in, and the devices that it requests
    large: bool  # if smaller pods went first, they would soon leave no node with room for it
    replaces_member: bool = False  # it replaces a lost member of a running gang
    ends_others: bool = False  # its start lets pods of its tenant end: a rollout's extra pod, or a driver's executor
    nominated: Sequence[Pod] = ()  # its pods that have a `nominatedNodeName`
    of_user: "Entry | None" = None  # the same pods, measured against their user's part of the namespace's share
    ever_fits: bool | None = None  # the cached result of `could_ever_fit`, which is slow

    @property
    def name(self) -> str:
        return self.key[1] if isinstance(self.key, tuple) else self.first.name

    @property
    def entitlement(self) -> Entitlement:
        return self.pod_sets[0].entitlement

    @property
    def pools(self) -> Mask:
        return self.pod_sets[0].pools

    @property
    def pods(self) -> int:
        """How many pods must start together."""
        return sum(each.count for each in self.pod_sets)

    @property
    def amount(self) -> float:
        """What it asks for of the resource that its share is measured in."""
        return self.size * self.entitlement.amount

    @property
    def request(self) -> Floats:
        """[resources] the total request of the pods that start together."""
        total: Floats = np.sum([each.count * each.request for each in self.pod_sets], axis=0)
        return total

    def shares_queue_with(self, other: "Entry") -> bool:
        """Whether priority and age order the two. They do within a namespace, or within one user if it has users."""
        return self.tenant == other.tenant and self.first.user == other.first.user

    def with_counts(self, counts: Sequence[int]) -> "Entry":
        """A copy of the entry with these numbers of pods left to place in its pod sets."""
        pairs = zip(self.pod_sets, counts, strict=True)
        return replace(self, pod_sets=tuple(replace(each, count=max(count, 0)) for each, count in pairs))


def could_ever_fit(entry: Entry, nodes: NodeTable) -> bool:
    """Whether the entry would fit if every pod of the managed namespaces ended."""
    if entry.ever_fits is None:
        wanted = Wanted(entry.pod_sets, entry.planned, entry.gang.topology if entry.gang else "")
        entry.ever_fits = assign(wanted, FreeCapacity(nodes, unused=True)) is not None
    return entry.ever_fits


def waits_for_maintenance(entry: Entry, timeline: Timeline, nodes: NodeTable) -> bool:
    """Whether, even if every pod ended, the entry would need a node whose maintenance it might outlast."""
    if all(timeline.outlasted(pods.pod) is None for pods in entry.pod_sets):
        return False
    wanted = Wanted(entry.pod_sets, entry.planned, entry.gang.topology if entry.gang else "")
    return assign(wanted, FreeCapacity(nodes, timeline, unused=True)) is None


def entry_key(pod: Pod, state: ClusterState) -> EntryKey:
    return (pod.namespace, pod.gang.name) if pod.gang and state.gangs.holds(pod) else pod_set_key(pod)


def entry_of_pods(pod_set: PodSet, first: Pod, nodes: NodeTable) -> Entry:
    gang = nodes.state.gangs.of(first)
    running = gang.status if gang and gang.status.phase == "Degraded" else None
    request = request_of(pod_set, first, 1, nodes, near=running)
    entry = _entry(pod_set.key, first.namespace, first, (request,), 1.0, nodes)
    entry.count, entry.large = len(pod_set), nodes.is_large(request.request, request.pools)
    surge = nodes.state.totals(first.namespace).is_surge(first.owner_kind, first.owner_name)
    entry.nominated = [pod for pod in pod_set.open[:_NOMINATED_SCANNED] if pod.nominated_node]
    entry.replaces_member = running is not None
    entry.ends_others = entry.replaces_member or first.constraints.child or surge
    return _with_user(entry, nodes)


def entry_of_gang(gang: Gang, nodes: NodeTable) -> Entry:
    status, waiting = gang.status, nodes.state.totals(gang.id[0]).pod_sets
    requests = [
        request_of(waiting.get(key) or PodSet(key), status.examples[key], count, nodes, near=status)
        for key, count in status.wanted.items()
    ]
    # A claim with `All` or `firstAvailable` may be planned for more than the least that it takes.
    total = np.sum([each.count * np.maximum(each.request, each.entitlement.request) for each in requests], axis=0)

    def size_in(each: PodSetRequest) -> float:
        return float(total[nodes.resources.index(each.entitlement.resource)]) / each.entitlement.amount

    def weight(each: PodSetRequest) -> tuple[bool, float]:
        return bool(each.request[nodes.devices].any()), size_in(each) / max(each.entitlement.share, 1e-9)

    requests.sort(key=weight, reverse=True)
    assert status.oldest
    entry = _entry(gang.id, gang.id[0], status.oldest, tuple(requests), max(size_in(requests[0]), 1), nodes)
    entry.gang = status
    return _with_user(entry, nodes)


def _with_user(entry: Entry, nodes: NodeTable) -> Entry:
    if user := entry.first.user:
        pod_sets = tuple(replace(pods, entitlement=nodes.entitlement(user, pods.key.shape)) for pods in entry.pod_sets)
        # The user's share may be measured in another resource than the namespace's.
        share = pod_sets[0].entitlement
        size = max(float(entry.request[nodes.resources.index(share.resource)]) / share.amount, 1) if entry.gang else 1.0
        entry.of_user = own = _entry(entry.key, user, entry.first, pod_sets, size, nodes)
        own.count, own.gang, own.large = entry.count, entry.gang, entry.large
    return entry


def _entry(
    key: EntryKey, tenant: str, first: Pod, pod_sets: tuple[PodSetRequest, ...], size: float, nodes: NodeTable
) -> Entry:
    shape, entitlement = pod_sets[0].key.shape, pod_sets[0].entitlement
    totals, planned = nodes.state.totals(tenant), entitlement.planned
    tally = totals.tallies.get(totals.merger.workload_of(shape) or shape)
    if tally and tally.running:
        planned = planned - np.array([tally.running.get(pool, 0) for pool in nodes.pool_names])
    spent = entitlement.spent(totals)
    left = entitlement.left(*spent, float(planned.sum())) / size
    contested = frozenset([entitlement.resource, *(name for name, _ in shape.request if is_device(name))])
    return Entry(key, tenant, first, pod_sets, 1, None, size, spent, planned, left, contested, large=True)
