"""Handles DeviceClasses that have devices in common.

One resource counts all the devices of such classes, so that no device is allocated to two shares.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from msgspec import Struct

from fairshare.cluster.dra.resource_records import DeviceClass
from fairshare.cluster.objects.accelerators import CLASS_SUFFIX, DEVICES_SUFFIX, is_accelerator
from fairshare.cluster.records import DeviceKind, DevicePart

_Group = tuple[str, frozenset[str]]  # the devices of one driver that belong to exactly these classes


class Overlap(Struct, frozen=True):
    wider: dict[str, tuple[str, ...]] = {}  # by class: the resources that count all of its devices, its own first
    common: dict[str, str] = {}  # by class: a made-up DRIVER/devices resource, if no class covers the whole overlap
    repeated: frozenset[str] = frozenset()  # resources whose devices all count under another accelerator too
    with_parts: frozenset[str] = (
        frozenset()
    )  # drivers that offer parts; all their devices count as DRIVER/whole-devices


def overlap_of(classes: Mapping[str, DeviceClass], kinds: Collection[DeviceKind]) -> Overlap:
    groups = {(kind.traits.driver, kind.classes) for kind in kinds}
    of_class = {name: found for name in classes if (found := {group for group in groups if name in group[1]})}
    counted: dict[str, set[_Group]] = defaultdict(set)
    for name, found in of_class.items():
        counted[classes[name].resource] |= found

    common: dict[str, str] = {}
    for joined in _joined(counted.values()):
        if joined not in counted.values():
            resource = min(driver for driver, _ in joined).lower() + DEVICES_SUFFIX
            common |= {name: resource for name, found in of_class.items() if found <= joined}
    for name, resource in common.items():
        counted[resource] |= of_class[name]

    wider = {
        name: tuple(dict.fromkeys([classes[name].resource, *sorted(r for r in counted if found <= counted[r])]))
        for name, found in of_class.items()
    }
    with_parts = frozenset(kind.traits.driver for kind in kinds if kind.part != DevicePart())
    return Overlap(wider, common, _repeated(counted), with_parts)


def _joined(sets: Iterable[set[_Group]]) -> list[set[_Group]]:
    """Merges the sets that overlap."""
    joined: list[set[_Group]] = []
    for each in sets:
        touching = [other for other in joined if other & each]
        joined = [*(other for other in joined if not other & each), each.union(*touching)]
    return joined


def _repeated(counted: Mapping[str, set[_Group]]) -> frozenset[str]:
    def rank(resource: str) -> tuple[int, bool, bool, str]:
        """Ranks resources; of two with the same devices, the lower counts as repeated.

        An extended resource ranks highest, and then the class that is named after the driver.
        """
        is_drivers = any(resource == driver + CLASS_SUFFIX for driver, _ in counted[resource])
        return len(counted[resource]), not resource.endswith(CLASS_SUFFIX), is_drivers, resource

    accelerators = sorted(filter(is_accelerator, counted), key=rank)
    return frozenset(
        resource
        for index, resource in enumerate(accelerators)
        if any(counted[resource] <= counted[other] for other in accelerators[index + 1 :])
    )
