"""The order of a tenant's waiting pods, and which of them a cycle looks at when there are too many."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from itertools import islice
from operator import attrgetter
from typing import TypeVar

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pods.pod_sets import PodSet, age
from fairshare.cluster.pools.demand import Floats, as_rows
from fairshare.cluster.records import Pod, Shape
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.placement.nodes import NodeTable

# A cycle sees only a limited part of each queue, so that one tenant's backlog cannot slow down the others.
MOST_POD_SETS = 128  # from the front of the queue, and as many again from further back

_Item = TypeVar("_Item")


class Backlog:
    """A tenant's pod sets, but for those of waiting gangs.

    Sorting thousands of them is slow. So this holds for any plan, until the tenant's own pods change.
    """

    def __init__(self, tenant: str, state: ClusterState) -> None:
        self.tenant = tenant
        gangs = {gang.id[1] for gang in state.gangs.within(tenant) if gang.status.held}
        self._front = [
            pod_set
            for key, pod_set in state.totals(tenant).pod_sets.items()
            if key.gang not in gangs or key.scheduler not in state.gangs.schedulers
        ]
        self._back: list[PodSet] = []
        if len(self._front) > 2 * MOST_POD_SETS:
            ordered = in_turns(self._front, attrgetter("first"), state)
            self._front, self._back = ordered[:MOST_POD_SETS], ordered[MOST_POD_SETS:]
        numbers: dict[Hashable, int] = {}
        self._kinds = [numbers.setdefault(node_kind(each.key.shape), len(numbers)) for each in self._back]
        self._requests: tuple[list[str], Floats] | None = None  # [back, resources], with the names of those

    def pod_sets(self, nodes: NodeTable) -> list[PodSet]:
        """Those that a cycle looks at."""
        return [*self._front, *islice(self._worth_a_look(nodes), MOST_POD_SETS)] if self._back else self._front

    def _worth_a_look(self, nodes: NodeTable) -> Iterator[PodSet]:
        """Picks pod sets from the back of a long queue.

        First come those that may fit now, then one for each kind of node, since an autoscaler might add such a node.
        """
        back, kinds = self._back, self._kinds
        if self._requests is None or self._requests[0] != nodes.resources:
            self._requests = nodes.resources, as_rows([each.key.shape.request for each in back], nodes.resources)
        roomy = np.ones((len(back), len(nodes.pool_names)), dtype=bool)
        for requests, most in zip(self._requests[1].T, nodes.most_free(nodes.free), strict=True):
            roomy &= requests[:, None] <= most
        found, may_fit = set[int](), dict[tuple[int, bytes], bool]()
        for row in np.flatnonzero(roomy.any(axis=1)).tolist():
            if (case := (kinds[row], roomy[row].tobytes())) not in may_fit:
                may_fit[case] = roomy[row] @ nodes.entitlement(self.tenant, back[row].key.shape).eligible
            if may_fit[case]:
                found.add(row)
                yield back[row]
        first = {kinds[row]: row for row in reversed(range(len(back))) if row not in found}
        yield from (back[row] for row in sorted(first.values()))


def place(pod: Pod) -> tuple[int, object]:
    return -pod.priority, age(pod)


def in_turns(items: list[_Item], first: Callable[[_Item], Pod], state: ClusterState) -> list[_Item]:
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
