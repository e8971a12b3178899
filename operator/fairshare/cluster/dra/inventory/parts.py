"""Works out which part of a whole device each device of a resource pool is. A counter set stands for a whole one."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

from fairshare.cluster.dra.resource_records import CounterSets, Device
from fairshare.cluster.objects.accelerators import mig_part
from fairshare.cluster.objects.quantity import WHOLE
from fairshare.cluster.records import Consumption, DevicePart, Request, Traits, interned

_NVIDIA = "gpu.nvidia.com"


def parts_of(pool: str, devices: Sequence[Device], counter_sets: CounterSets) -> dict[str, DevicePart | str]:
    """By device's name: its part, or why we cannot count the device, in a few words."""
    totals = {name: dict(counters) for name, counters in counter_sets}
    members: dict[str, list[tuple[Device, Request]]] = defaultdict(list)
    for device in devices:
        for name, counters in device.consumes:
            members[name].append((device, counters))
    faults = {name: _fault(each, totals.get(name)) for name, each in members.items()}
    sizes = {name: _sizes(each, totals[name]) for name, each in members.items() if not faults[name]}

    # Names are left out where they can be, so that nodes with the same hardware have equal inventories.
    set_numbers = {name: number for number, name in enumerate(sorted(totals))}
    numbers = {name: number for number, name in enumerate(sorted(each.name for each in devices if each.capacities))}
    found: dict[str, DevicePart | str] = {}
    for device in devices:
        if fault := device.unmodelled or next(filter(None, (faults[name] for name, _ in device.consumes)), ""):
            found[device.name] = fault
            continue
        within = f"{device.traits.driver} {'' if pool == device.node else pool}"
        own = f"{within} device {numbers[device.name]}" if device.capacities else ""
        of_sets, consumes = [], list[Consumption]()
        for name, counters in device.consumes:
            whole = f"{within} set {set_numbers[name]}"
            of_sets.append((whole, sizes[name][device.name]))
            consumes += (Consumption(f"{whole} {key}", amount, totals[name][key]) for key, amount in counters if amount)
        alone = (own, int(WHOLE * (_by_profile(device.traits) or 1)))
        found[device.name] = interned(DevicePart(tuple(of_sets or [alone]), tuple(consumes), device.capacities, own))
    return found


def _fault(members: list[tuple[Device, Request]], totals: Mapping[str, int] | None) -> str:
    if totals is None or not all(counters and dict(counters).keys() <= totals.keys() for _, counters in members):
        return "invalid partitionable"
    return "multi-node partitionable" if len({device.node for device, _ in members}) > 1 else ""


def _sizes(members: list[tuple[Device, Request]], totals: Mapping[str, int]) -> dict[str, int]:
    """How much of one counter set each device takes.

    Devices that fit together must add up to at most a WHOLE. So all are measured by the same counter, and not each by
    the one of which it takes the most.
    """
    parts = [{key: Fraction(n, totals[key]) for key, n in counters if n and totals[key]} for _, counters in members]
    if common := sorted(set(totals).intersection(*parts)):
        tightest = max(common, key=lambda key: sum(each[key] for each in parts))
        measured = [each[tightest] for each in parts]
    else:
        measured = [sum(each.values(), Fraction()) / len(totals) for each in parts]
    # NVIDIA's counters do not give sevenths: a 1g slice of an H100 has 16 of its 132 multiprocessors.
    named = [_by_profile(device.traits) for device, _ in members]
    if all(profile or part == 1 for profile, part in zip(named, measured, strict=True)):
        measured = [profile or Fraction(1) for profile in named]
    return {
        device.name: min(math.floor(WHOLE * part), WHOLE) for (device, _), part in zip(members, measured, strict=True)
    }


@lru_cache(maxsize=4096)
def _by_profile(traits: Traits) -> Fraction | None:
    attributes = dict(traits.attributes)
    return mig_part(*(str(attributes.get(f"{_NVIDIA}/{name}", "")) for name in ("profile", "productName")))
