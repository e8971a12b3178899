"""How much is left under each maximum.

Maximums are read from the cluster's state and not from the plan, so one applies as soon as a namespace comes under it.
Only an increase waits for the next plan, which decides who gets the new room.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy

import numpy as np
from msgspec.structs import replace

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import UNKNOWN, Indexes, NodeTable
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.shares.limits import bounds_on, use_of, waiting_to_bypass


class Maximums:
    def __init__(self, nodes: NodeTable, *, unused: bool = False) -> None:
        """With `unused`, as if every pod had ended."""
        self._nodes, self._unused = nodes, unused
        self._at_first: dict[NamedBound, int] = {}  # shared with copies
        self._taken: Counter[NamedBound] = Counter()

    def copy(self) -> "Maximums":
        other = copy(self)
        other._taken = self._taken.copy()
        return other

    def over(self, pod: Pod) -> list[tuple[NamedBound, int]]:
        """The maximums that a pod counts towards, with the amounts. It is 0 if only a claim's alternative counts."""
        if not (pod.user or self._nodes.state.membership.of(pod.namespace).bounds):
            return []
        request = (*pod.shape.request, *((resource, 0) for resource in _alternatives(pod)))
        return bounds_on(pod.namespace, request, "maximum", self._nodes.state, pod.user)

    def left(self, bound: NamedBound) -> int:
        if bound not in self._at_first:
            plan, state = self._nodes.plan, self._nodes.state
            most = min(bound.amount, plan.maximums.get(replace(bound, amount=0), bound.amount))
            used = 0 if self._unused else use_of(bound, state, plan.demand) + waiting_to_bypass(bound, state)
            self._at_first[bound] = most - used
        return self._at_first[bound] - self._taken[bound]

    def open_pools(self, pod: Pod) -> Mask | None:
        """[pools] where one more such pod stays under its maximums; None if it has none."""
        if not (over := self.over(pod)):
            return None
        closed = (self._counted(pod, bound, amount) > max(self.left(bound), 0) for bound, amount in over)
        is_open: Mask = ~np.logical_or.reduce(list(closed))
        return is_open

    def in_the_way(self, pod: Pod, pool: int) -> NamedBound | None:
        """A maximum that one more such pod would exceed in that pool, which may be UNKNOWN."""
        exceeded = (b for b, amount in self.over(pod) if self._counted_in(pool, pod, b, amount) > max(self.left(b), 0))
        return next(exceeded, None)

    def within(self, pod: Pod, nodes: Indexes) -> Indexes:
        """Given one node for each of many such pods, keeps in order as many as the maximums allow."""
        for bound, amount in self.over(pod):
            counts = self._counted(pod, bound, amount)[self._nodes.pool[nodes]]
            nodes = nodes[(counts == 0) | (counts.cumsum() <= self.left(bound))]
        return nodes

    def needed_by(self, requests: Iterable[PodSetRequest]) -> Counter[NamedBound]:
        """What the pod sets need under each maximum that they cannot avoid, as it counts in all their pools."""
        needed: Counter[NamedBound] = Counter()
        for each in requests:
            for bound, amount in self.over(each.pod):
                needed[bound] += amount * each.count * bool(self._nodes.pools_under(bound)[each.pools].all())
        return +needed

    def lacking(self, needed: Counter[NamedBound]) -> dict[NamedBound, int]:
        return {bound: lack for bound, amount in needed.items() if (lack := amount - self.left(bound)) > 0}

    def take(self, pod: Pod, pool: int, pods: int) -> None:
        for bound, amount in self.over(pod):
            self.left(bound)  # reads the use now, before the watch adds this pod to it
            self._taken[bound] += pods * self._counted_in(pool, pod, bound, amount)

    def keep(self, amounts: Mapping[NamedBound, int]) -> None:
        self._taken.update(amounts)

    def release(self, pod: Pod) -> None:
        """A running pod is taken as gone."""
        for bound, _ in self.over(pod):
            self._taken[bound] -= self._nodes.part_of(bound, [pod])

    def _counted(self, pod: Pod, bound: NamedBound, amount: int) -> Floats:
        """[pools] what a pod counts towards a maximum there. A claim may take more than `amount`."""
        nodes = self._nodes
        if most := _alternatives(pod).get(bound.resource):
            offered = [pool.sample.allocatable.get(bound.resource, 0) for pool in nodes.plan.demand.pools]
            return np.where(nodes.pools_under(bound), np.minimum(offered, most), 0.0)
        return nodes.sizes.by_pool(pod.shape, bound.resource, amount) * nodes.pools_under(bound)

    def _counted_in(self, pool: int, pod: Pod, bound: NamedBound, amount: int) -> int:
        """On a node that the plan lacks, every maximum is taken to count."""
        if pool == UNKNOWN:
            return _alternatives(pod).get(bound.resource, amount)
        return int(self._counted(pod, bound, amount)[pool])


def _alternatives(pod: Pod) -> dict[str, int]:
    return dict(pod.claimed.alternatives) if pod.claimed else {}
