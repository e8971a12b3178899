"""Which gangs would not fit even if no other pod ran. It errs only towards taking a gang to fit."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.devices import is_device
from fairshare.cluster.pools import Pool
from fairshare.cluster.quantity import format_rounded
from fairshare.cluster.records import Kind, Node, Placement

_MOST_SHAPES = 16  # of one gang that are looked at


def domains_of(nodes: Sequence[Node], label: str) -> NDArray[np.intp]:
    """[nodes] a number from 1 for each value of the label, and 0 for a node without it. No label makes one domain."""
    numbers: dict[str | None, int] = {None: 0}
    values = (node.labels.get(label) if label else "" for node in nodes)
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], dtype=np.intp)


class GangFit:
    def __init__(
        self,
        pools: Sequence[Pool],
        resources: list[str],
        offered: NDArray[np.float64],  # [nodes, resources] pool by pool
        allowed: Mapping[Placement, NDArray[np.bool_]],  # [pools]
    ) -> None:
        self._nodes = [offer.node for pool in pools for offer in pool.offers]
        self._sizes = [len(pool.offers) for pool in pools]
        self._offered = dict(zip(resources, offered.T, strict=True))
        self._allowed = allowed
        self._domains: dict[str, NDArray[np.intp]] = {}

    def shortfall(self, kind: Kind) -> str | None:
        """What such a gang needs and what there is, if that is less."""
        members, label = kind
        if label not in self._domains:
            self._domains[label] = domains_of(self._nodes, label)
        domain, nothing = self._domains[label], np.zeros(len(self._nodes))
        if label and not domain.any():
            return f"needs nodes with the label {label}; there are none"
        where, has = (f" in one {label}", "the largest has") if label else ("", "the nodes that it may use have")

        def most(amounts: NDArray[np.float64]) -> float:
            return float(np.bincount(domain, amounts)[1:].max(initial=0))

        usable, total, crowded = np.zeros(len(domain), dtype=bool), dict[str, int](), None
        for shape, pods in members[:_MOST_SHAPES]:
            slots = np.min([self._offered.get(r, nothing) // amount for r, amount in shape.request], axis=0)
            if shape.placement in self._allowed:
                slots = slots * np.repeat(self._allowed[shape.placement], self._sizes)
            usable |= slots > 0
            for resource, amount in shape.request:
                total[resource] = total.get(resource, 0) + pods * amount
            if (room := most(slots)) < pods:
                crowded = f"needs room for {pods} pods of one shape{where}; {has} room for {room:.0f}"
        for resource in sorted(total, key=lambda name: (not is_device(name), name == "pods", name)):
            if (room := most(self._offered.get(resource, nothing) * usable)) < total[resource]:
                needed, found = format_rounded(resource, total[resource]), format_rounded(resource, room)
                return f"needs {needed} {resource}{where}; {has} {found}"
        return crowded
