"""The devices of a node that no pod holds, and whether they would meet a pod's claims."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from msgspec.structs import replace

from fairshare.cluster.matching.device_requests import DeviceFit, fitting, is_selected
from fairshare.cluster.records import Amounts, Inventory, Needs, Option, Pod, Shape, inventory


def unallocated(devices: Inventory, pods: Iterable[Pod]) -> Inventory:
    """The node's inventory without the devices that `pods` hold. Only `kinds` is reduced, not `amounts`."""
    held = Counter(kind for pod in pods if pod.claimed for kind in pod.claimed.kinds)
    if not held:
        return devices
    return inventory(frozenset((Counter(dict(devices.kinds)) - held).items()), devices.amounts, devices.repeated)


@lru_cache(maxsize=8192)
def fitting_now(needs: Needs, devices: Inventory, left: Inventory) -> DeviceFit | None:
    def counted(option: Option) -> Option:
        """Resolves `allocationMode: All` to all matching devices of the node, including those in use."""
        return replace(option, count=option.count or sum(n for kind, n in devices.kinds if is_selected(option, kind)))

    return fitting(tuple(tuple(map(counted, options)) for options in needs), left)


def free_for(shape: Shape, free: Amounts, devices: Inventory | None, pods: Iterable[Pod]) -> Amounts:
    """A node's free capacity for this shape: its devices count as 0 if those left cannot meet the shape's claims."""
    needs = shape.placement.devices
    if not (needs and devices) or fitting_now(needs, devices, unallocated(devices, pods)):
        return free
    return free | {resource: 0 for options in needs for option in options for resource in option.resources}
