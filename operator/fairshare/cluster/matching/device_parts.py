"""Counts partitionable and shared-capacity devices: how much of a whole device one takes, and how many more fit."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX
from fairshare.cluster.objects.quantity import WHOLE
from fairshare.cluster.records import Capacity, DeviceKind, HeldDevice, Option, Request

MOST_ALLOCATIONS = 256  # of one shared device, where its policy sets no least request; a node has far fewer pods


def whole_resource(kind: DeviceKind) -> str:
    return kind.traits.driver.lower() + WHOLE_SUFFIX


def consumed_by(option: Option, kind: DeviceKind) -> Request | None:
    """What one allocation takes of each capacity of a shared device. None if the device's policy forbids it."""
    asked = {name if "/" in name else f"{kind.traits.driver}/{name}": amount for name, amount in option.capacity}
    consumed = [(each, _rounded(each, asked.get(each.name))) for each in kind.part.capacities]
    if any(amount > each.most for each, amount in consumed):
        return None
    return tuple((each.name, amount) for each, amount in consumed)


def _rounded(capacity: Capacity, asked: int | None) -> int:
    if asked is None:
        return capacity.default
    if capacity.values:
        return next((value for value in capacity.values if value >= asked), asked)
    amount = max(asked, capacity.least)
    return amount + (capacity.least - amount) % capacity.step if capacity.step else amount


def size_of(kind: DeviceKind, consumed: Request = ()) -> int:
    """How much of a WHOLE device one allocation is. It is rounded down, so that all that fit add up to at most one."""
    return sum(size for _, size in _sizes(kind, consumed))


def size_for(option: Option, kind: DeviceKind) -> int:
    return size_of(kind, consumed_by(option, kind) or ()) if kind.part.capacities else size_of(kind)


def _sizes(kind: DeviceKind, consumed: Request) -> Request:
    if not kind.part.capacities:
        return kind.part.sizes
    measure = kind.part.capacities[0]
    amount = min(dict(consumed).get(measure.name, measure.total), measure.total)
    return tuple((whole, size * amount // measure.total) for whole, size in kind.part.sizes)


def in_use(held: Iterable[HeldDevice]) -> Counter[str]:
    """What allocations take: by counter, by capacity of a shared device, and by the whole device that they are of."""
    used: Counter[str] = Counter()
    for kind, consumed in held:
        part = kind.part
        if not (part.capacities and used[part.name + "/"]):  # a shared device takes its counters only once
            used.update({each.counter: each.amount for each in part.consumes})
        if part.capacities:
            amounts = dict(consumed)
            used[part.name + "/"] += 1
            used.update({f"{part.name}/{each.name}": amounts.get(each.name, each.total) for each in part.capacities})
        if part.is_divided:
            used.update(dict(_sizes(kind, consumed)))
    return used


def has_counters(kind: DeviceKind, used: Mapping[str, int]) -> bool:
    """Whether the counters that the device consumes are free, or it has them already."""
    free = all(each.amount + used.get(each.counter, 0) <= each.total for each in kind.part.consumes)
    return free or kind.part.name + "/" in used


def room_in(option: Option, kind: DeviceKind, count: int, used: Mapping[str, int]) -> int:
    """The most allocations that `count` free devices of a kind could still give to this request."""
    part = kind.part
    if not part.capacities:
        by_counter = ((each.total - used.get(each.counter, 0)) // each.amount for each in part.consumes)
        return max(min((count, *by_counter)), 0)
    if (consumed := consumed_by(option, kind)) is None or not has_counters(kind, used):
        return 0
    left = (each.total - used.get(f"{part.name}/{each.name}", 0) for each in part.capacities)
    by_capacity = (free // amount for free, (_, amount) in zip(left, consumed, strict=True) if amount)
    return max(min((MOST_ALLOCATIONS, *by_capacity)), 0)


def most_at_once(kinds: Iterable[tuple[DeviceKind, int]]) -> int:
    """The most allocations that these devices could have together. Partitions that overlap cannot all be in use."""
    total, partitions = 0, defaultdict[str, list[int]](list)
    for kind, count in kinds:
        if kind.part.capacities:
            total += min((MOST_ALLOCATIONS, *(each.total // each.least for each in kind.part.capacities if each.least)))
        elif kind.part.consumes:
            whole, size = kind.part.sizes[0]
            partitions[whole] += [size] * count
        else:
            total += count
    return total + sum(min(len(sizes), WHOLE // max(min(sizes), 1)) for sizes in partitions.values())


def whole_devices(kinds: Iterable[tuple[DeviceKind, int]]) -> int:
    """How much these devices amount to, where WHOLE is one. A whole device and its partitions count once."""
    sizes: Counter[str] = Counter()
    for kind, count in kinds:
        sizes.update({whole: size * count for whole, size in kind.part.sizes})
    return sum(min(size, WHOLE) if whole else size for whole, size in sizes.items())


def reach_of(kinds: Iterable[DeviceKind]) -> frozenset[str | DeviceKind]:
    """What allocations of these kinds compete for: the whole devices that are divided, and the other kinds."""
    return frozenset(whole or kind for kind in kinds for whole, _ in kind.part.sizes)
