"""Free capacity for a pod with ResourceClaims. A free device that does not match its claims is not room for it."""

from collections import defaultdict
from copy import copy
from functools import lru_cache
from itertools import product

import numpy as np
from msgspec import Struct

from fairshare.cluster.dra.free_devices import fitting_now, most_pods, unallocated
from fairshare.cluster.matching.device_requests import can_use, fitting
from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Inventory, Needs, Pod, Shape
from fairshare.scheduling.placement.nodes import ALL, Indexes, NodeTable, slots


class _View(Struct, frozen=True):
    """Each array is [resources, nodes]."""

    taken: Floats  # what one pod takes
    useless: Floats  # free devices that the pod's claims cannot use
    divided: dict[int, Inventory]  # by node where the pod may get a part of a device: the free devices


class Devices:
    """Adjusts requests and free capacity for a pod's claims. If they need no adjusting, its plain request is used."""

    def __init__(self, table: NodeTable) -> None:
        self._table = table
        self._views: dict[Shape, _View] = {}
        self._left: dict[int, dict[Inventory, list[int]]] = {}  # by `Sizes.sort`, then by free devices: the nodes
        self._filled: Floats | None = None  # [resources, nodes] taken by pods that could use any free device there
        self._wholes = np.array([resource.endswith(WHOLE_SUFFIX) for resource in table.resources])  # [resources]
        self._has_parts = bool(self._wholes.any())
        # These three are kept only if some driver offers parts of devices.
        self._spent = np.zeros(table.free.shape if self._has_parts else 0)  # [resources, nodes] by pods with claims
        self._placed: dict[int, tuple[tuple[Needs, int], ...]] = {}  # by node: how many pods with each needs
        self._most: dict[Shape, Floats] = {}  # [nodes] how many more pods the divided devices could take

    def copy(self) -> "Devices":
        other = copy(self)
        other._filled = None if self._filled is None else self._filled.copy()
        other._spent, other._placed = self._spent.copy(), self._placed.copy()
        other._most = {shape: most.copy() for shape, most in self._most.items()}
        return other

    def is_plain(self, shape: Shape) -> bool:
        return self._table.sizes.of(shape) is None

    def request(self, shape: Shape, node: int) -> Floats:
        """[resources]"""
        return self._table.request(shape) if self.is_plain(shape) else self._view(shape).taken[:, node]

    def requests(self, shape: Shape, nodes: Indexes | slice) -> Floats:
        """[resources, nodes], or one column that stands for them all."""
        return self._table.request(shape)[:, None] if self.is_plain(shape) else self._view(shape).taken[:, nodes]

    def spend(self, shape: Shape, node: int, pods: int) -> None:
        """Records pods placed on a node. Pods that can use any free device are assumed to take those others cannot."""
        if shape.placement.devices and (self.is_plain(shape) or not self._view(shape).useless[:, node].any()):
            self._filled = np.zeros(self._table.free.shape) if self._filled is None else self._filled
            self._filled[:, node] += pods * self.request(shape, node)
        if shape.placement.devices and self._has_parts:
            self._spent[:, node] += pods * self.request(shape, node)
            placed = dict(self._placed.get(node, ()))
            placed[shape.placement.devices] = placed.get(shape.placement.devices, 0) + pods
            self._placed[node] = tuple(placed.items())
            for other, most in self._most.items():
                most[node] = self._most_on(other, node)

    def needed(self, shape: Shape, nodes: Indexes | slice = ALL) -> Floats:
        """[resources, nodes] what must be free for one pod to fit: its request, plus the free devices it cannot use."""
        return self.requests(shape, nodes) + (0 if self.is_plain(shape) else self._useless(shape, nodes))

    def seen(self, shape: Shape, amounts: Floats, nodes: Indexes | slice = ALL) -> Floats:
        """The free `amounts`, reduced so that comparing them with the pod's plain request tells whether it fits."""
        if self.is_plain(shape):
            return amounts
        needed = self.requests(shape, nodes) + self._useless(shape, nodes, amounts)
        reduced: Floats = amounts - needed + self._table.request(shape)[:, None]
        return reduced

    def slots(self, shape: Shape, amounts: Floats, nodes: Indexes | slice = ALL) -> Floats:
        """[nodes] how many pods fit in what is free on those nodes."""
        if self.is_plain(shape):
            return slots(amounts, self._table.request(shape))
        taken, usable = self._view(shape).taken[:, nodes], np.maximum(amounts - self._useless(shape, nodes, amounts), 0)
        fitting: Floats = np.where(taken > 0, usable // np.maximum(taken, 1), np.inf).min(axis=0)
        return fitting

    def _useless(self, shape: Shape, nodes: Indexes | slice, amounts: Floats | None = None) -> Floats:
        view = self._view(shape)
        useless = view.useless[:, nodes]
        useless = useless if self._filled is None else np.maximum(useless - self._filled[:, nodes], 0)
        return useless + self._useless_parts(shape, nodes, amounts) if view.divided else useless

    def _useless_parts(self, shape: Shape, nodes: Indexes | slice, amounts: Floats | None) -> Floats:
        """[resources, nodes] free parts that the pod cannot use, as when slices are in use on each of a node's GPUs."""
        view = self._view(shape)
        if shape not in self._most:
            self._most[shape] = np.full(len(self._table.nodes), np.inf)
            self._most[shape][list(view.divided)] = [self._most_on(shape, node) for node in view.divided]
        free, taken = self._table.free[:, nodes] - self._spent[:, nodes], view.taken[:, nodes]
        useless = np.maximum(free - self._most[shape][nodes] * np.maximum(taken, 1), 0)
        applies = self._wholes[:, None] & (taken > 0)
        # Where `amounts` count on running pods to end, their parts may be the very ones that are in the way.
        found: Floats = useless * (applies if amounts is None else applies & (amounts <= free))
        return found

    def _most_on(self, shape: Shape, node: int) -> float:
        left, devices = self._view(shape).divided.get(node), self._table.nodes[node].devices
        if left is None or devices is None:
            return np.inf
        return most_pods(shape.placement.devices, devices, left, self._placed.get(node, ()))

    def _view(self, shape: Shape) -> _View:
        if shape not in self._views:
            table, sizes, needs = self._table, self._table.sizes, shape.placement.devices
            sizing = sizes.of(shape)
            assert sizing
            view = self._views[shape] = _View(sizing.taken[:, sizes.sort], np.zeros(table.free.shape), {})
            for sort in sizing.picky:
                devices = sizes.inventories[sort]
                for left, nodes in self._free_devices(sort).items():
                    # The scheduler takes the first option that the free devices meet.
                    fit = fitting_now(needs, devices, left) or fitting(needs, devices)
                    assert fit
                    view.taken[:, nodes] = sizes.taken(shape, fit)[:, None]
                    divided = [kind for kind in fit.kinds if kind.part.is_divided]
                    view.divided.update(dict.fromkeys(nodes if divided else (), left))
                    for resource in dict(fit.request).keys() & table.resources:
                        classes = {o.device_class for options in needs for o in options if resource in o.resources}
                        if any(classes & kind.classes for kind in divided):
                            continue
                        usable = sum(n for kind, n in left.kinds if kind in fit.kinds and classes & kind.classes)
                        row = table.resources.index(resource)
                        # Otherwise a device plugin provides the resource.
                        if classes.intersection(name for kind in fit.kinds for name in kind.classes):
                            view.useless[row, nodes] = np.maximum(table.free[row, nodes] - usable, 0)
        return self._views[shape]

    def _free_devices(self, sort: int) -> dict[Inventory, list[int]]:
        if sort not in self._left:
            table, devices = self._table, self._table.sizes.inventories[sort]
            assert devices
            rows = [table.resources.index(resource) for resource, _ in devices.amounts if resource in table.resources]
            found = self._left[sort] = defaultdict[Inventory, list[int]](list)
            for node in np.flatnonzero((table.sizes.sort == sort) & table.free[rows].any(axis=0)).tolist():
                found[unallocated(devices, table.state.pods_on(table.names[node]))].append(node)
        return self._left[sort]


@lru_cache(maxsize=4096)
def is_pickier(needs: Needs, other: Needs, devices: Inventory | None) -> bool:
    """Whether `needs` matches a strict subset of the node's devices that `other` matches, and never the reverse."""
    kinds = [kind for kind, _ in devices.kinds] if devices else []
    ours, theirs = (
        [usable for options in each for option in options if (usable := {k for k in kinds if can_use(option, k)})]
        for each in (needs, other)
    )
    pairs = list(product(ours, theirs))
    return any(one < another for one, another in pairs) and not any(one > another for one, another in pairs)


def frees_the_wrong_devices(victim: Pod, shape: Shape) -> bool:
    """Whether the victim holds devices of a resource that the shape claims, but none that the shape could use."""
    options = [option for each in shape.placement.devices for option in each]
    its_own = [option for each in victim.shape.placement.devices for option in each]
    held = victim.claimed.held if victim.claimed else ()
    rivals = [
        (option, kind)
        for kind, _ in held
        for option in options
        if option.device_class in kind.classes
        or any(own.device_class in kind.classes and set(own.resources) & set(option.resources) for own in its_own)
    ]
    return bool(rivals) and not any(can_use(option, kind) for option, kind in rivals)
