"""A queue: a tenant's entries, by priority and age."""

from collections import Counter
from collections.abc import Callable, Container, Hashable, Iterator
from itertools import islice
from operator import attrgetter
from typing import TypeVar

import numpy as np

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pods.pod_sets import PodSet, age
from fairshare.cluster.records import GangKind, Pod, Shape
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.queues.entry import Entry, EntryKey, entry_of_gang, entry_of_pods

# A cycle sees only a limited part of each queue, so that one tenant's backlog cannot slow down the others.
MOST_POD_SETS = 128  # from the front of the queue, and as many again from further back
MOST_GANGS = 32
MOST_GANGS_OF_A_KIND = 8

_Item = TypeVar("_Item")


def queue_of(tenant: str, nodes: NodeTable, reserved: Container[EntryKey] = ()) -> list[Entry]:
    """The tenant's entries, in order. Gangs that have a member bound, or are in `reserved`, are never left out."""
    state = nodes.state
    gangs = {gang.id[1]: gang for gang in state.gangs.within(tenant) if gang.status.held}
    pod_sets = [
        pod_set
        for key, pod_set in state.totals(tenant).pod_sets.items()
        if key.gang not in gangs or key.scheduler not in state.gangs.schedulers
    ]
    if len(pod_sets) > 2 * MOST_POD_SETS:
        front = _in_turns(pod_sets, attrgetter("first"), state)[:MOST_POD_SETS]
        behind = set(front)
        pod_sets = [*front, *islice(_worth_a_look([p for p in pod_sets if p not in behind], nodes), MOST_POD_SETS)]
    entries = [entry_of_pods(pod_set, pod_set.first, nodes) for pod_set in pod_sets]
    of_kind = Counter[GangKind]()
    for gang in _in_turns([gang for gang in gangs.values() if gang.status.wanted], _oldest, state):
        kind = gang.status.kind
        has_a_place = of_kind.total() < MOST_GANGS and of_kind[kind] < MOST_GANGS_OF_A_KIND
        if gang.status.bound or gang.id in reserved or (has_a_place and kind not in nodes.plan.demand.unfit):
            entries.append(entry_of_gang(gang, nodes))
            of_kind[kind] += 1
    return sorted(entries, key=lambda entry: place(entry.first))


def place(pod: Pod) -> tuple[int, object]:
    return -pod.priority, age(pod)


def gang_place(gang: Gang) -> tuple[int, object]:
    return place(_oldest(gang))


def _oldest(gang: Gang) -> Pod:
    assert gang.status.oldest
    return gang.status.oldest


def _in_turns(items: list[_Item], first: Callable[[_Item], Pod], state: ClusterState) -> list[_Item]:
    """Sorts by priority and age, with users taking turns, so that one user's backlog cannot hide another's pods.

    In each round, those who run the fewest of the devices that they ask for go first, and then the fewest pods.
    """
    ordered = sorted(items, key=lambda item: place(first(item)))
    if not (ordered and first(ordered[0]).user):
        return ordered
    rounds = Counter[str]()

    def turn(item: _Item) -> tuple[int, int, int]:
        pod = first(item)
        rounds[pod.user] += 1
        usage = state.totals(pod.user).usage
        used = {resource: sum(usage.get(resource, {}).values()) for resource, _ in pod.shape.request}
        return rounds[pod.user], sum(used[resource] for resource in used if is_device(resource)), used.get("pods", 0)

    return sorted(ordered, key=turn)


def node_kind(shape: Shape) -> Hashable:
    """Pods that differ only in their amounts need the same kind of node."""
    return shape.placement, tuple(resource for resource, _ in shape.request)


def _worth_a_look(pod_sets: list[PodSet], nodes: NodeTable) -> Iterator[PodSet]:
    """Picks pod sets from the back of a long queue.

    First come those that may fit now, then one for each kind of node, since an autoscaler might add such a node.
    """
    requests = np.array([nodes.request(each.key.shape) for each in pod_sets])
    roomy = np.logical_and.reduce(requests[:, :, None] <= nodes.most_free(nodes.free), axis=1)  # [pod sets, pools]
    found = set()
    for row in np.flatnonzero(roomy.any(axis=1)).tolist():
        key = pod_sets[row].key
        if roomy[row] @ nodes.entitlement(key.namespace, key.shape).eligible:
            found.add(pod_sets[row])
            yield pod_sets[row]
    yield from {node_kind(each.key.shape): each for each in reversed(pod_sets) if each not in found}.values()
