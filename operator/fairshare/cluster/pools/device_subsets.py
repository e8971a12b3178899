"""Handles nodes with several kinds of device.

Pods that can use only some of a node's devices compete for that subset, so it becomes one more resource in the
allocation problem.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.cluster.matching.device_parts import most_at_once, reach_of, whole_devices, whole_resource
from fairshare.cluster.matching.device_requests import can_use
from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.records import DeviceKind, Inventory, Option, Shape
from fairshare.cluster.snapshot import Complaint

MOST_COLUMNS = 16  # each column slows the solver; reservations still respect the subsets that get none
_TOO_MANY = f"claims pick over {MOST_COLUMNS} different parts of nodes' devices, so shares may count some devices twice"

_Selection = frozenset[DeviceKind | None]  # None stands for the devices of a device plugin
_Request = tuple[Option, ...]


@dataclass(frozen=True)
class DeviceSubsets:
    """Extra resource columns for the allocation problem, one for each subset of devices that claims select."""

    resources: tuple[str, ...]  # for each column, the resource that it is a subset of
    capacity: Floats  # [pools, columns]
    request: Floats  # [workloads, columns]
    complaints: tuple[Complaint, ...]

    def same_as(self, other: "DeviceSubsets") -> bool:
        return np.array_equal(self.capacity, other.capacity) and np.array_equal(self.request, other.request)


@dataclass(frozen=True, order=True)
class _Column:
    """One extra column. Columns sort with the most important first, and only the first MOST_COLUMNS are kept."""

    is_union: bool
    has_one_user: bool
    resource: str
    capacity: tuple[int, ...]  # [pools]
    request: tuple[int, ...]  # [workloads]
    device_class: str  # the class of one request that the column limits, to name in a warning


def device_subsets_of(pools: Sequence[Pool], shapes: Sequence[Shape]) -> DeviceSubsets:
    requests = sorted({request for shape in shapes for request in shape.placement.devices})
    inventories = {info.node.devices for pool in pools for info in pool.node_infos} if requests else set()
    kinds = {kind for each in filter(None, inventories) for kind, _ in each.kinds}
    selections: dict[str, dict[_Request, _Selection]] = defaultdict(dict)
    wholes = {r for each in filter(None, inventories) for r, _ in each.amounts if r.endswith(WHOLE_SUFFIX)}
    for request in requests:
        for resource in {resource for option in request for resource in option.resources}:
            selections[resource][request] = _selection(request, resource, kinds)
        for resource in wholes:
            if overlapping := _overlapping(request, {kind for kind in kinds if whole_resource(kind) == resource}):
                selections[resource][request] = overlapping

    found = (_columns(resource, each, inventories, pools, shapes) for resource, each in selections.items())
    columns = sorted(column for each in found for column in each)
    kept, left_out = columns[:MOST_COLUMNS], sorted({column.device_class for column in columns[MOST_COLUMNS:]})
    return DeviceSubsets(
        tuple(column.resource for column in kept),
        np.array([column.capacity for column in kept], dtype=float).reshape(len(kept), len(pools)).T,
        np.array([column.request for column in kept], dtype=float).reshape(len(kept), len(shapes)).T,
        tuple(Complaint("DeviceClass", name, "DevicesNotModelled", _TOO_MANY) for name in left_out),
    )


def _selection(request: _Request, resource: str, kinds: set[DeviceKind]) -> _Selection:
    options = [option for option in request if resource in option.resources]
    plugins = [None] * any(option.or_plugin for option in options)
    return frozenset([*plugins, *(kind for kind in kinds if any(can_use(option, kind) for option in options))])


def _overlapping(request: _Request, kinds: set[DeviceKind]) -> _Selection:
    """The kinds that the request can use, and the other parts of the same whole devices."""
    reach = reach_of(kind for kind in kinds if any(can_use(option, kind) for option in request))
    return frozenset(kind for kind in kinds if not reach.isdisjoint(reach_of([kind])))


def _columns(
    resource: str,
    selections: dict[_Request, _Selection],
    inventories: Collection[Inventory | None],
    pools: Sequence[Pool],
    shapes: Sequence[Shape],
) -> Iterator[_Column]:
    def is_partial(selection: _Selection) -> bool:
        nodes = filter(None, inventories)
        return any(0 < _selected(selection, each, resource) < dict(each.amounts).get(resource, 0) for each in nodes)

    if not any(resource in pool.capacity for pool in pools):
        return
    partial = list(filter(is_partial, dict.fromkeys(selections.values())))
    # Take one more union than can be kept, so that `device_subsets_of` warns that some are left out.
    unions = islice(filter(is_partial, islice(_unions(partial), 16 * MOST_COLUMNS)), MOST_COLUMNS + 1)
    for selection in (*partial, *unions):
        inside = {request for request, each in selections.items() if each <= selection}
        if any(asked := tuple(_asked(shape, resource, selections, inside) for shape in shapes)):
            capacity = tuple(_capacity(pool, resource, selection) for pool in pools)
            has_one_user = sum(map(bool, asked)) == 1
            name = min(request[0].device_class for request in inside)
            yield _Column(selection not in partial, has_one_user, resource, capacity, asked, name)


def _unions(selections: list[_Selection]) -> Iterator[_Selection]:
    """Yields the unions of overlapping selections.

    Their pods together can use only the union's devices, which are fewer than the sum of the selections.
    """
    found, seen = list(selections), set(selections)
    for each in found:  # the list grows during the loop, so unions of unions are found too
        for other in selections:
            if not each.isdisjoint(other) and (union := each | other) not in seen:
                found.append(union)
                seen.add(union)
                yield union


def _asked(shape: Shape, resource: str, counted: Collection[_Request], inside: set[_Request]) -> int:
    """How many of a pod's devices of this resource are for the requests in `inside`."""
    requests = [each for each in shape.placement.devices if each in counted]
    if not (within := [each for each in requests if each in inside]):
        return 0
    total = dict(shape.request).get(resource, 0)
    least = sum(min(option.count or 1 for option in each) for each in within)
    return total if within == requests else min(least, total)


def _selected(selection: _Selection, devices: Inventory, resource: str) -> int:
    kinds = ((kind, count) for kind, count in devices.kinds if kind in selection)
    return whole_devices(kinds) if resource.endswith(WHOLE_SUFFIX) else most_at_once(kinds)


def _capacity(pool: Pool, resource: str, selection: _Selection) -> int:
    total = 0
    for (devices, offered), nodes in Counter(
        (o.node.devices, o.amounts.get(resource, 0)) for o in pool.node_infos
    ).items():
        if devices and resource in dict(devices.amounts):
            total += nodes * min(offered, _selected(selection, devices, resource))
        elif None in selection:
            total += nodes * offered
    # If the subset is all that the pool has, this column would duplicate the resource's own and take part of its price.
    # Doubling the capacity keeps it from ever being the limit.
    return total if total < pool.capacity.get(resource, 0) else 2 * total
