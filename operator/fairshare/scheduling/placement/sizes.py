"""What a pod takes on each node. With `All` or `firstAvailable` in its claims, that may be more than its request."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from fairshare.cluster.matching.device_requests import DeviceFit, fitting, is_elastic
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.records import Inventory, Node, Shape


class Sizing(Struct, frozen=True):
    """What a pod takes on each sort of node, if that differs from its request or depends on which devices are free."""

    taken: Floats  # [resources, sorts]
    picky: list[int]  # sorts where it matters which devices are free, and not only how many
    most: Floats  # [resources, sorts] more than `taken` if the pod accepts parts of several sizes


class Sizes:
    """The sizes of pods on a plan's nodes.

    Nodes with the same devices are of one *sort*. `starts` has the index of each pool's first node.
    """

    def __init__(self, nodes: Sequence[Node], resources: list[str], starts: NDArray[np.intp]) -> None:
        self._nodes, self._resources, self._starts = nodes, resources, starts
        self._sizings: dict[Shape, Sizing | None] = {}
        self._by_pool: dict[tuple[Shape, str], Floats] = {}

    @cached_property
    def inventories(self) -> list[Inventory | None]:
        """[sorts]"""
        return list(dict.fromkeys(node.devices for node in self._nodes))

    @cached_property
    def sort(self) -> NDArray[np.intp]:
        """[nodes]"""
        numbers = {devices: number for number, devices in enumerate(self.inventories)}
        return np.array([numbers[node.devices] for node in self._nodes], dtype=np.intp)

    def of(self, shape: Shape) -> Sizing | None:
        if not (shape.placement.devices and self._nodes):
            return None
        if shape not in self._sizings:
            fits = [fitting(shape.placement.devices, devices) for devices in self.inventories]
            taken = np.stack([self.taken(shape, fit) for fit in fits], axis=1)
            pairs = enumerate(zip(fits, self.inventories, strict=True))
            elastic = is_elastic(shape.placement.devices)
            picky = [sort for sort, (fit, each) in pairs if fit and each and (elastic or _is_picky(fit, each))]
            plain = not picky and (self.taken(shape, None) == taken.T).all()
            most = np.maximum(taken, as_rows([fit.most if fit else () for fit in fits], self._resources).T)
            self._sizings[shape] = None if plain else Sizing(taken, picky, most)
        return self._sizings[shape]

    def taken(self, shape: Shape, fit: DeviceFit | None) -> Floats:
        """[resources]"""
        most: Floats = as_rows([shape.request, fit.request if fit else ()], self._resources).max(axis=0)
        return most

    def on(self, shape: Shape, node: int, request: Floats) -> Floats:
        """[resources]"""
        return sizing.taken[:, self.sort[node]] if (sizing := self.of(shape)) else request

    def by_pool(self, shape: Shape, resource: str, amount: int) -> Floats:
        """[pools] the most of a resource that the pod takes on any node of each pool. It requests `amount`."""
        if (shape, resource) not in self._by_pool:
            most = np.full(len(self._starts), float(amount))
            if (sizing := self.of(shape)) and resource in self._resources:
                most = np.maximum.reduceat(sizing.most[self._resources.index(resource), self.sort], self._starts)
            self._by_pool[shape, resource] = most
        return self._by_pool[shape, resource]

    def preferred(self, shape: Shape) -> Mask | bool:
        """[pools] where every `firstAvailable` request of the pod can get its first option."""
        needs = shape.placement.devices
        if all(len(options) == 1 for options in needs):
            return True
        first = tuple(options[:1] for options in needs)
        return np.array([bool(fitting(first, self._nodes[node].devices)) for node in self._starts.tolist()], dtype=bool)


def _is_picky(fit: DeviceFit, devices: Inventory) -> bool:
    if any(kind.part.is_divided for kind in fit.kinds):
        return True
    classes = {name for kind in fit.kinds for name in kind.classes}
    return any(kind not in fit.kinds and not classes.isdisjoint(kind.classes) for kind, _ in devices.kinds)
