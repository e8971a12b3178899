"""Selectors that read a device's UUID, serial number or address.

A DeviceKind leaves such identifiers out, or no two devices would be of the same kind. So these selectors are evaluated
on each device, and the results are stored in its `Traits.outcomes`.
"""

from collections import Counter
from collections.abc import Iterable

from msgspec.structs import replace

from fairshare.cluster.cel.cost import MOST_COST, cost_of
from fairshare.cluster.cel.selectors import outcome_with, reads
from fairshare.cluster.dra.resource_records import Claim, Device, DeviceClass, Slice, Template
from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.records import Traits

# Tenants write selectors, so there is a limit to the work that they can cause.
MOST_SELECTORS = 64
_MOST_COST_EACH = MOST_COST // 50  # the cost limit for one selector on one device
_MOST_COST_IN_ALL = 50 * MOST_COST  # about 40,000 evaluations of a simple selector


class Identifiers:
    def __init__(self) -> None:
        self.outdated = False  # `choose` must be called again
        self._devices: dict[str, int] = {}  # how many devices have each identifier attribute
        self._in_use: dict[tuple[str, str], int] = {}  # by namespace and selector: claims and templates using it
        self._chosen: tuple[str, ...] = ()

    def count_slice(self, record: Slice, sign: int) -> None:
        for name, count in Counter(name for device in record.devices for name, _ in device.identifiers).items():
            add_count(self._devices, name, sign * count)
            self.outdated = True

    def count_claim(self, record: Claim | Template, sign: int) -> None:
        namespace, before = record.key.partition("/")[0], len(self._in_use)
        for selector in {each for r in record.requests for option in r.options for each in option.selectors}:
            add_count(self._in_use, (namespace, selector), sign)
        self.outdated |= len(self._in_use) != before

    def choose(self, classes: Iterable[DeviceClass]) -> bool:
        """Decides which selectors are evaluated on each device. Returns whether that has changed."""
        chosen = {selector for each in classes for selector in each.selectors if self._devices_read_by(selector)}
        left, most = float(_MOST_COST_IN_ALL), len(chosen) + MOST_SELECTORS
        for selector in self._in_turn():
            cost = cost_of(selector) * self._devices_read_by(selector)
            if selector not in chosen and len(chosen) < most and cost <= left:
                chosen.add(selector)
                left -= cost
        before, self._chosen, self.outdated = self._chosen, tuple(sorted(chosen)), False
        return self._chosen != before

    def traits_of(self, device: Device) -> Traits:
        outcomes = tuple(
            (selector, outcome_with(selector, device.traits, device.identifiers))
            for selector in self._chosen
            if any(reads(selector, name) for name, _ in device.identifiers)
        )
        return replace(device.traits, outcomes=outcomes) if outcomes else device.traits

    def _in_turn(self) -> list[str]:
        """The candidate selectors, in the order in which they are chosen.

        Every namespace's first comes before any namespace's second, so that no namespace can use up the limit.
        """
        turns: Counter[str] = Counter()
        ranked = []
        for namespace, selector in sorted(self._in_use):
            if cost_of(selector) <= _MOST_COST_EACH and self._devices_read_by(selector):
                ranked.append((turns[namespace], selector))
                turns[namespace] += 1
        return [selector for _, selector in sorted(ranked)]

    def _devices_read_by(self, selector: str) -> int:
        return max((count for name, count in self._devices.items() if reads(selector, name)), default=0)
