"""Finds the gangs that would not fit even if no managed namespace ran a pod. In doubt, a gang is taken to fit."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.cluster.matching.node_index import Matcher
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.objects.quantity import format_rounded
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.records import GangKind, Node, Placement, Shape

_Amounts = Mapping[str, Floats]  # by resource: [nodes]
_NODES_NAMED = 3
_MOST_SHAPES = 16  # only this many of a gang's shapes are checked


def domains_of(nodes: Sequence[Node], label: str) -> Ints:
    """[nodes] each node's topology domain: a number from 1 for each value of the label, or 0 without the label.

    If `label` is empty, all nodes are in one domain.
    """
    numbers: dict[str | None, int] = {None: 0}
    values = (node.labels.get(label) if label else "" for node in nodes)
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], dtype=np.intp)


class GangFit:
    def __init__(
        self,
        pools: Sequence[Pool],
        resources: list[str],
        offered: Floats,  # [nodes, resources] pool by pool
        allowed: Mapping[Placement, Mask],  # [pools]
        nodes: Iterable[Node] = (),  # all nodes, including those in no pool because they offer nothing
    ) -> None:
        pooled = {info.node.name: info.node for pool in pools for info in pool.node_infos}
        self._nodes = [*pooled.values(), *(node for node in nodes if node.name not in pooled)]
        self._sizes = [len(pool.node_infos) for pool in pools]
        self._unpooled = self._nodes[len(pooled) :]
        self._usable = np.array([node.usable for node in self._nodes], dtype=bool)
        padded = np.pad(offered, ((0, len(self._unpooled)), (0, 0)))
        self._offered = dict(zip(resources, padded.T * self._usable, strict=True))
        self._allowed_pools = allowed
        self._allowed: dict[Placement, Mask] = {}
        self._domains: dict[str, Ints] = {}

    def shortfall(self, kind: GangKind) -> str | None:
        """Says what a gang of this kind needs and what the nodes have, if it does not fit. Otherwise None."""
        if (lack := self._lack(kind, self._offered)) is None or self.never_fits(kind):
            return lack
        closed = self._open_to(kind, self._allocatable) & ~self._usable
        reopened = {
            resource: np.where(closed, amounts, self._offered.get(resource, 0))
            for resource, amounts in self._allocatable.items()
        }
        causes = [_why_closed([self._nodes[index] for index in np.flatnonzero(closed)])] if closed.any() else []
        if self._lack(kind, reopened):
            causes.append("pods that are not shared out, such as DaemonSets' and unmanaged namespaces', hold the rest")
        return f"{lack}, as {' and '.join(causes)}"

    def never_fits(self, kind: GangKind) -> bool:
        """Whether the gang would not fit even if every node were schedulable and empty."""
        return self._lack(kind, self._allocatable) is not None

    @cached_property
    def _allocatable(self) -> _Amounts:
        resources = {resource for node in self._nodes for resource in node.allocatable}
        return {r: np.array([node.allocatable.get(r, 0) for node in self._nodes], dtype=float) for r in resources}

    def _allows(self, placement: Placement) -> Mask:
        if placement not in self._allowed:
            pools = self._allowed_pools.get(placement, np.ones(len(self._sizes), dtype=bool))
            unpooled = Matcher(self._unpooled, [placement]).allowed(placement)
            self._allowed[placement] = np.concatenate([np.repeat(pools, self._sizes), unpooled])
        return self._allowed[placement]

    def _slots(self, kind: GangKind, amounts: _Amounts) -> list[Floats]:
        """For each shape: [nodes] how many such pods fit."""
        nothing = np.zeros(len(self._nodes))
        return [
            np.min([amounts.get(r, nothing) // amount for r, amount in shape.request], axis=0)
            * self._allows(shape.placement)
            for shape, _ in kind[0][:_MOST_SHAPES]
        ]

    def _open_to(self, kind: GangKind, amounts: _Amounts) -> Mask:
        """The nodes that could hold some member."""
        return np.asarray(np.sum([np.zeros(len(self._nodes)), *self._slots(kind, amounts)], axis=0) > 0)

    def _lack(self, kind: GangKind, amounts: _Amounts) -> str | None:
        # Skip members that could get devices that we do not count: we cannot tell that those would not fit.
        kind = tuple(each for each in kind[0] if not _may_get_uncounted_devices(each[0])), kind[1]
        members, label = kind
        if label not in self._domains:
            self._domains[label] = domains_of(self._nodes, label)
        domain = self._domains[label]
        if label and not domain.any():
            return f"needs nodes with the label {label}; there are none"
        where, has = (f" in one {label}", "the largest has") if label else ("", "the nodes that it may use have")

        def most(by_node: Floats) -> float:
            return float(np.bincount(domain, by_node)[1:].max(initial=0))

        suitable, total, crowded = np.zeros(len(domain)), dict[str, int](), None
        for (shape, pods), slots in zip(members, self._slots(kind, amounts), strict=False):
            suitable[slots > 0] = 1
            add_to(total, shape.request, pods)
            if (room := most(slots)) < pods:
                crowded = f"needs room for {pods} pods of one shape{where}; {has} room for {room:.0f}"
        for resource in sorted(total, key=lambda name: (not is_device(name), name == "pods", name)):
            if (room := most(suitable * amounts.get(resource, 0))) < total[resource]:
                needed, found = format_rounded(resource, total[resource]), format_rounded(resource, room)
                return f"needs {needed} {resource}{where}; {has} {found}"
        return crowded


def _may_get_uncounted_devices(shape: Shape) -> bool:
    return any(option.unmodelled for options in shape.placement.devices for option in options)


def _why_closed(nodes: Sequence[Node]) -> str:
    clauses = []
    for alive, state in ((True, "cordoned or being removed"), (False, "not ready")):
        if names := sorted(node.name for node in nodes if node.alive == alive):
            more = f" and {len(names) - _NODES_NAMED} more" if names[_NODES_NAMED:] else ""
            clauses.append(f"{', '.join(names[:_NODES_NAMED])}{more} {'are' if names[1:] else 'is'} {state}")
    return " and ".join(clauses)
