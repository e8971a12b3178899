"""Whether a node's devices can meet a pod's requests, and how many of them that takes."""

import math
from collections import Counter
from functools import lru_cache
from itertools import combinations, islice, product

from msgspec import Struct

from fairshare.cluster.cel.selectors import selects
from fairshare.cluster.matching.device_parts import MOST_ALLOCATIONS, consumed_by, room_in, size_for, whole_resource
from fairshare.cluster.records import ALL_DEVICES, DeviceKind, Inventory, Needs, Option, Request, Taint

_NO_DEVICES = Inventory()
_MOST_TRIES = 64  # the most combinations of request options that are tried for one pod
_QUOTED = 120  # the most characters of a selector that a message quotes


class DeviceFit(Struct, frozen=True):
    request: Request
    kinds: frozenset[DeviceKind]  # the kinds of device that the pod may be given
    most: Request = ()  # of DRIVER/whole-devices, if it gets the largest parts; `request` is for the smallest


class _Choice(Struct, frozen=True):
    """What one option of a request would take on one node."""

    resources: tuple[str, ...]
    count: int
    kinds: frozenset[DeviceKind]  # empty if a device plugin provides the devices
    sizes: tuple[tuple[str, int, int], ...] = ()  # the least and the most that it takes of DRIVER/whole-devices


@lru_cache(maxsize=32768)
def fitting(needs: Needs, devices: Inventory | None) -> DeviceFit | None:
    """What the pod takes of a node's devices, with the first combination of options that fits.

    None if none does. A claim's constraints between devices, such as `matchAttribute`, are not checked.
    """
    devices = devices or _NO_DEVICES
    counts = {kind: MOST_ALLOCATIONS if kind.part.capacities else count for kind, count in devices.kinds}
    choices = [[each for option in options if (each := _choice(option, devices))] for options in needs]
    for chosen in islice(product(*choices), _MOST_TRIES):
        if _all_fit([each for each in chosen if each.kinds], counts):
            request, most = Counter[str](), Counter[str]()
            for each in chosen:
                request.update(dict.fromkeys(each.resources, each.count))
                request.update({resource: least for resource, least, _ in each.sizes if least})
                most.update({resource: largest for resource, _, largest in each.sizes})
            kinds = frozenset[DeviceKind]().union(*(each.kinds for each in chosen))
            return DeviceFit(tuple(sorted(request.items())), kinds, tuple(sorted(most.items())))
    return None


def is_exact(needs: Needs) -> bool:
    """Whether counting the free devices that the requests could use is enough to tell that they fit.

    It is not if two requests compete for one resource and choose among its devices differently, or if there are too
    many combinations of options to try.
    """
    if math.prod(map(len, needs)) > _MOST_TRIES:
        return False
    options = [(index, option) for index, each in enumerate(needs) for option in each]
    return all(
        first == second or set(one.resources).isdisjoint(other.resources) or _choosing(one) == _choosing(other)
        for (first, one), (second, other) in combinations(options, 2)
    )


def _choosing(option: Option) -> object:
    return option.device_class, option.selectors, option.tolerations


def _choice(option: Option, devices: Inventory) -> _Choice | None:
    """What the option takes of a node's devices. None if the node cannot meet it even with no other request."""
    counts, used = dict(devices.kinds), dict(devices.used)
    if option.or_plugin and not any(option.device_class in kind.classes for kind in counts):
        return _Choice(option.resources[:1], option.count, frozenset())
    selected = [kind for kind in counts if is_selected(option, kind)]
    tolerated = (kind for kind in selected if not _untolerated(option, kind))
    rooms = {kind: room for kind in tolerated if (room := room_in(option, kind, counts[kind], used))}
    count = option.count or sum(counts[kind] for kind in selected)
    if not 0 < count <= sum(rooms.values()):
        return None
    sizes = []
    for resource in dict(devices.amounts).keys() & set(map(whole_resource, rooms)):
        each = [size_for(option, kind) * (whole_resource(kind) == resource) for kind in rooms]
        sizes.append((resource, count * min(each), count * max(each)))
    return _Choice(option.resources, count, frozenset(rooms), tuple(sizes))


def _all_fit(chosen: list[_Choice], counts: dict[DeviceKind, int]) -> bool:
    groups = {each.kinds for each in chosen}
    return all(
        sum(each.count for each in chosen if each.kinds <= group) <= sum(counts[kind] for kind in group)
        for group in (*groups, frozenset().union(*groups))
    )


def is_elastic(needs: Needs) -> bool:
    """Whether how much the pod takes still depends on its node, as with `firstAvailable` or mode `All`."""
    return any((rest or first.count == ALL_DEVICES or first.uneven) and not first.settled for first, *rest in needs)


def is_selected(option: Option, kind: DeviceKind) -> bool:
    """Whether the option's class and selectors match this kind of device.

    A selector that we cannot evaluate counts as matching, and is left for kube-scheduler to check.
    """
    return option.device_class in kind.classes and all(selects(e, kind.traits) is not False for e in option.selectors)


def can_use(option: Option, kind: DeviceKind) -> bool:
    return is_selected(option, kind) and not _untolerated(option, kind) and consumed_by(option, kind) is not None


def _untolerated(option: Option, kind: DeviceKind) -> Taint | None:
    for taint in kind.taints:
        applying = (t for t in option.tolerations if t.key in ("", taint.key) and t.effect in ("", taint.effect))
        if not any(each.operator == "Exists" or each.value == taint.value for each in applying):
            return taint
    return None


def why_unfit(needs: Needs, devices: Inventory | None) -> str | None:
    """Why the devices cannot meet the requests, as a clause about the pod. None if they can."""
    if fitting(needs, devices):
        return None
    for options in needs:
        if not fitting((options,), devices):
            return "it claims " + ", or else ".join(_lack(option, devices or _NO_DEVICES) for option in options)
    return "its claims together need more devices than a node there has"


def _lack(option: Option, devices: Inventory) -> str:
    amount = {ALL_DEVICES: "all devices", 1: "a device"}.get(option.count, f"{option.count} devices")
    wanted = f"{amount} of class {option.device_class}"
    left = [(kind, count) for kind, count in devices.kinds if option.device_class in kind.classes]
    if not left:
        return wanted
    for expression in option.selectors:
        if not (left := [(kind, count) for kind, count in left if selects(expression, kind.traits) is not False]):
            return f"{wanted} for which {quoted(expression)}"
    if taints := sorted(filter(None, (_untolerated(option, kind) for kind, _ in left))):
        key, value, effect = taints[0].key, taints[0].value, taints[0].effect
        return f"{wanted} without the taint {key}{f'={value}' if value else ''}:{effect}"
    if all(consumed_by(option, kind) is None for kind, _ in left):
        return f"{wanted} with more capacity than its request policy allows"
    return f"{wanted} where only {sum(count for _, count in left)} would do"


def quoted(expression: str) -> str:
    text = "".join(each if each.isprintable() else "?" for each in " ".join(expression[: 4 * _QUOTED].split()))
    return f"`{text[:_QUOTED]}{'...' * (len(text) > _QUOTED)}`"
