"""The devices of a node that no pod holds, and whether they would meet a pod's claims."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from msgspec.structs import replace

from fairshare.cluster.matching.device_parts import in_use, reach_of, room_in, size_for, size_of
from fairshare.cluster.matching.device_requests import DeviceFit, can_use, fitting, is_selected
from fairshare.cluster.objects.quantity import WHOLE
from fairshare.cluster.records import Amounts, DeviceKind, Inventory, Needs, Option, Pod, Shape, inventory


def unallocated(devices: Inventory, pods: Iterable[Pod]) -> Inventory:
    """The node's inventory without the devices that `pods` hold. Its `amounts` are not reduced."""
    held = [each for pod in pods if pod.claimed for each in pod.claimed.held]
    if not held:
        return devices
    left = Counter(dict(devices.kinds)) - Counter(kind for kind, _ in held if not kind.part.capacities)
    return inventory(frozenset(left.items()), devices.amounts, devices.repeated, tuple(sorted(in_use(held).items())))


@lru_cache(maxsize=8192)
def fitting_now(needs: Needs, devices: Inventory, left: Inventory) -> DeviceFit | None:
    def counted(option: Option) -> Option:
        """Resolves `allocationMode: All` to all matching devices of the node, including those in use."""
        return replace(option, count=option.count or sum(n for kind, n in devices.kinds if is_selected(option, kind)))

    return fitting(tuple(tuple(map(counted, options)) for options in needs), left)


@lru_cache(maxsize=8192)
def most_pods(needs: Needs, devices: Inventory, left: Inventory, placed: tuple[tuple[Needs, int], ...] = ()) -> float:
    """The most pods with these needs that a node's divided devices could still take, beside the `placed` ones.

    kube-scheduler picks the devices, so a placed pod counts only where it takes that room whichever it gets.
    """
    if not fitting_now(needs, devices, left):
        return 0
    most, used = math.inf, dict(left.used)
    rivals = [(each, pods * (each.count or 1)) for other, pods in placed for each, *rest in other if not rest]
    for option in (first for first, *rest in needs if not rest):
        kinds = _usable(option, devices)
        if not any(kind.part.is_divided for kind in kinds):
            continue
        reach, free = reach_of(kinds), [(kind, count) for kind, count in left.kinds if kind in kinds]
        allocations = sum(room_in(option, kind, count, used) for kind, count in free)
        parts = sum(WHOLE - used.get(whole, 0) for whole in reach if isinstance(whole, str))
        parts += sum(count * size_of(kind) for kind, count in free if kind in reach)
        for rival, count in rivals:
            if (theirs := _usable(rival, devices)) and reach_of(theirs) <= reach:
                parts -= count * min(size_for(rival, kind) for kind in theirs)
                is_alike = rival.capacity == option.capacity or not any(kind.part.capacities for kind in theirs)
                allocations -= count * (is_alike and theirs <= kinds)
        size = min(size_for(option, kind) for kind in kinds)
        most = min(most, min(allocations, parts // size if size else allocations) // (option.count or 1))
    return max(most, 0)


@lru_cache(maxsize=4096)
def _usable(option: Option, devices: Inventory) -> frozenset[DeviceKind]:
    return frozenset(kind for kind, _ in devices.kinds if can_use(option, kind))


def free_for(shape: Shape, free: Amounts, devices: Inventory | None, pods: Iterable[Pod]) -> Amounts:
    """A node's free capacity for this shape: its devices count as 0 if those left cannot meet the shape's claims."""
    needs = shape.placement.devices
    if not (needs and devices) or fitting_now(needs, devices, unallocated(devices, pods)):
        return free
    return free | {resource: 0 for options in needs for option in options for resource in option.resources}
