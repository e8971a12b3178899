"""Nodes with unlike devices. Pods that can use only some of a node's compete for those, as for one more resource."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.claims.fitting import can_use
from fairshare.cluster.pools import Pool
from fairshare.cluster.records import DeviceKind, Inventory, Needs, Shape

MOST_COLUMNS = 16  # those of the most devices; reservations keep to any others all the same

_Selection = frozenset[DeviceKind | None]  # None stands for a device plugin's


@dataclass(frozen=True)
class Narrowing:
    """More columns for the problem."""

    resources: tuple[str, ...]  # that each is a part of
    capacity: NDArray[np.float64]  # [pools, columns]
    request: NDArray[np.float64]  # [workloads, columns]

    def same_as(self, other: "Narrowing") -> bool:
        return np.array_equal(self.capacity, other.capacity) and np.array_equal(self.request, other.request)


def narrowing_of(pools: Sequence[Pool], shapes: Sequence[Shape]) -> Narrowing:
    claimed = {shape.placement.devices for shape in shapes} - {()}
    inventories = {offer.node.devices for pool in pools for offer in pool.offers} if claimed else set()
    kinds = {kind for each in filter(None, inventories) for kind, _ in each.kinds}
    selections = {
        (needs, resource): _selection(needs, resource, kinds) for needs in claimed for resource in _resources(needs)
    }
    candidates = {(resource, selection) for (_, resource), selection in selections.items()}
    for resource in {resource for resource, _ in candidates}:  # nobody can use what none of them selects
        candidates.add((resource, frozenset().union(*(each for r, each in candidates if r == resource))))
    binding = [each for each in candidates if any(_is_partial(*each, devices) for devices in inventories)]

    columns = []
    for resource, selection in binding:
        inside = {needs for (needs, r), each in selections.items() if r == resource and each <= selection}
        request = [dict(s.request).get(resource, 0) if s.placement.devices in inside else 0 for s in shapes]
        if any(request) and any(resource in pool.capacity for pool in pools):
            columns.append((resource, [_capacity(pool, resource, selection) for pool in pools], request))
    columns = sorted(columns, key=lambda column: (-sum(column[1]), column))[:MOST_COLUMNS]
    return Narrowing(
        tuple(resource for resource, _, _ in columns),
        np.array([capacity for _, capacity, _ in columns], dtype=float).reshape(len(columns), len(pools)).T,
        np.array([request for _, _, request in columns], dtype=float).reshape(len(columns), len(shapes)).T,
    )


def _resources(needs: Needs) -> set[str]:
    return {resource for options in needs for option in options for resource in option.resources}


def _selection(needs: Needs, resource: str, kinds: set[DeviceKind]) -> _Selection:
    options = [option for each in needs for option in each if resource in option.resources]
    plugins = [None] * any(option.or_plugin for option in options)
    return frozenset([*plugins, *(kind for kind in kinds if any(can_use(option, kind) for option in options))])


def _selected(selection: _Selection, devices: Inventory) -> int:
    return sum(count for kind, count in devices.kinds if kind in selection)


def _is_partial(resource: str, selection: _Selection, devices: Inventory | None) -> bool:
    return devices is not None and 0 < _selected(selection, devices) < dict(devices.amounts).get(resource, 0)


def _capacity(pool: Pool, resource: str, selection: _Selection) -> int:
    total = 0
    for (devices, offered), nodes in Counter((o.node.devices, o.amounts.get(resource, 0)) for o in pool.offers).items():
        if devices and resource in dict(devices.amounts):
            total += nodes * min(offered, _selected(selection, devices))
        elif None in selection:
            total += nodes * offered
    # Where it is all of the resource, it would take over some of that one's price.
    return total if total < pool.capacity.get(resource, 0) else 2 * total
