"""The entries of a Team's minimum and maximum, each of which may be in force only for a time."""

import math
from collections.abc import Iterator, Sequence

from msgspec import Struct

from fairshare.cluster.named_bounds import MOST_BOUNDS, TIME_TO_ARRIVE, Kept, Owner, Side, WrittenAmount, read_bounds


class BoundEntry(Struct, frozen=True):
    side: Side
    amounts: tuple[WrittenAmount, ...]
    start: float = -math.inf  # `from`, in seconds since the epoch
    until: float = math.inf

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


def booked(owner: Owner, entries: Sequence[BoundEntry], now: float) -> Iterator[Kept]:
    """The next minimums that have a `from`, each with the amount that will be in force then."""
    coming = [e for e in entries if e.side == "minimum" and now < min(e.start + TIME_TO_ARRIVE, e.until)]
    for entry in sorted(coming, key=lambda entry: entry.start)[:MOST_BOUNDS]:
        least, most = amounts_at(entries, "minimum", entry.start), amounts_at(entries, "maximum", entry.start)
        named = {(resource, selector) for resource, _, selector in entry.amounts}
        for bound in read_bounds(owner, least, most)[0]:
            if bound.side == "minimum" and (bound.resource, bound.selector) in named:
                yield Kept(bound, entry.start, entry.until)


def change_after(entries: Sequence[BoundEntry], now: float) -> float:
    """When an entry next comes into force or ends; `inf` if none does."""
    return min((time for entry in entries for time in (entry.start, entry.until) if time > now), default=math.inf)
