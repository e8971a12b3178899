"""The entries of a Team's minimum and maximum, each of which may be in force only for a time."""

import math
from collections.abc import Iterator, Sequence

from msgspec import Struct

from fairshare.cluster.named_bounds import (
    MOST_BOUNDS,
    TIME_TO_ARRIVE,
    Kept,
    NamedBound,
    Owner,
    ReadBounds,
    Side,
    WrittenAmount,
    read_bounds,
)


class BoundEntry(Struct, frozen=True):
    side: Side
    amounts: tuple[WrittenAmount, ...]
    start: float = -math.inf  # `from`, in seconds since the epoch
    until: float = math.inf
    lend: bool = True

    @property
    def is_dated(self) -> bool:
        return self.start > -math.inf or self.until < math.inf

    def faults(self, owner: Owner) -> tuple[str, ...]:
        """What is wrong with the entry's amounts, whatever other entries say."""
        least, most = (self.amounts, ()) if self.side == "minimum" else ((), self.amounts)
        return read_bounds(owner, least, most)[1]


def amounts_at(entries: Sequence[BoundEntry], side: Side, now: float) -> list[WrittenAmount]:
    """The amounts in force. One with dates replaces one without, for the same resource on the same nodes."""
    current = [entry for entry in entries if entry.side == side and entry.start <= now < entry.until]
    dated = [amount for entry in current if entry.is_dated for amount in entry.amounts]
    replaced = {(resource, selector) for resource, _, selector in dated}
    lasting = (amount for entry in current if not entry.is_dated for amount in entry.amounts)
    return [*dated, *(each for each in lasting if (each[0], each[2]) not in replaced)]


def bounds_at(owner: Owner, entries: Sequence[BoundEntry], now: float) -> ReadBounds:
    """The bounds in force. A minimum that is not lent is part of one for the same resource and nodes that is."""
    (lent, faults), (unlent, more) = (_read_at(owner, entries, now, lend=lend) for lend in (True, False))
    largest = {(each.side, each.resource, each.selector): each for each in sorted((*lent, *unlent))}
    return tuple(sorted(largest.values(), key=lambda each: each.side == "maximum")), (*faults, *more)


def kept_at(owner: Owner, entries: Sequence[BoundEntry], now: float) -> Iterator[Kept]:
    """The minimums in force that are not lent, and the next that have a `from`, with the amounts that apply then."""
    minimums = [entry for entry in entries if entry.side == "minimum"]
    unlent = [entry for entry in minimums if not entry.lend and entry.start <= now < entry.until]
    for bound in _read_at(owner, entries, now, lend=False)[0]:
        if bound.side == "minimum":
            yield Kept(bound, -math.inf, max(entry.until for entry in unlent if _names(entry, bound)))
    coming = [each for each in minimums if now < min(each.start + TIME_TO_ARRIVE * each.lend, each.until)]
    for entry in sorted(coming, key=lambda entry: entry.start)[:MOST_BOUNDS]:
        for bound in _read_at(owner, entries, entry.start, lend=entry.lend)[0]:
            if bound.side == "minimum" and _names(entry, bound):
                yield Kept(bound, entry.start, entry.until)


def _read_at(owner: Owner, entries: Sequence[BoundEntry], now: float, *, lend: bool) -> ReadBounds:
    least = amounts_at([entry for entry in entries if entry.lend == lend], "minimum", now)
    return read_bounds(owner, least, amounts_at(entries, "maximum", now))


def _names(entry: BoundEntry, bound: NamedBound) -> bool:
    return any((resource, selector) == (bound.resource, bound.selector) for resource, _, selector in entry.amounts)


def change_after(entries: Sequence[BoundEntry], now: float) -> float:
    """When an entry next comes into force or ends; `inf` if none does."""
    return min((time for entry in entries for time in (entry.start, entry.until) if time > now), default=math.inf)
