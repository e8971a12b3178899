"""The record of usage. Times are seconds since the epoch.

The record holds the current rates of use. So it needs a write only when those change, and a reader extrapolates it to
the present.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from fairshare.cluster.named_bounds import Owner
from fairshare.shares.history.calendar import day_start
from fairshare.shares.history.prices import PriceChanges
from fairshare.shares.history.table import Table

PERIOD_SECONDS = 600.0  # changes of rate within this time are merged into one period
KEPT_SECONDS = 92 * 86400.0  # in the archive; the months go further back
OUTAGE_SECONDS = 600.0  # how long the last rates are assumed to hold while no replica is the leader
_FORGOTTEN = 1e-6  # past use below this fraction of the cluster is dropped


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    hours: Table  # resource-hours
    merged: bool = False  # if false, the rates were constant throughout
    rough: bool = False  # some of its hours were cut from a merged period, and so are an estimate

    def __add__(self, later: "Period") -> "Period":
        return Period(self.start, later.end, self.hours + later.hours, merged=True, rough=self.rough or later.rough)


@dataclass(frozen=True)
class Rates:
    amounts: Table = field(default_factory=Table)  # in cores, bytes and devices
    parts: dict[Owner, float] = field(default_factory=dict)  # each owner's dominant share of the cluster, by price

    def same_as(self, other: "Rates") -> bool:
        return self.parts == other.parts and self.amounts.same_as(other.amounts)


@dataclass(frozen=True)
class UsageRecord:
    at: float = 0.0
    rates: Rates = field(default_factory=Rates)  # in force since `at`
    periods: tuple[Period, ...] = ()  # up to `at`, oldest first; only the last may still grow
    past: dict[Owner, float] = field(default_factory=dict)  # the decaying average of `rates.parts`, up to `at`
    prices: PriceChanges = ()

    def until(self, now: float, half_life: float | None) -> "UsageRecord":
        """The record carried forward to `now`. It is unchanged if this clock is behind the last writer's."""
        if now <= self.at:
            return self
        periods = self.periods
        if self.rates.amounts.owners:
            new = Period(self.at, now, self.rates.amounts * ((now - self.at) / 3600))
            # A merged period stays within one day, so that each day's hours are exact.
            grows = periods and periods[-1].start >= max(now - PERIOD_SECONDS, day_start(now))
            periods = (*periods[:-1], periods[-1] + new) if grows else (*periods, new)
        return replace(self, at=now, periods=periods, past=self.past_at(now, half_life))

    def past_at(self, now: float, half_life: float | None) -> dict[Owner, float]:
        if half_life is None:
            return {}
        kept, parts = 2 ** (-max(now - self.at, 0) / half_life), self.rates.parts
        mixed = ((o, self.past.get(o, 0) * kept + parts.get(o, 0) * (1 - kept)) for o in self.past | parts)
        return {owner: part for owner, part in mixed if part > _FORGOTTEN or (part and owner in parts)}

    def weighing(self, now: float, half_life: float | None) -> dict[Owner, float]:
        """`past_at`, rounded to three digits so that shares need not be recomputed every second."""
        return {owner: float(f"{part:.3g}") for owner, part in self.past_at(now, half_life).items()}

    def resumed(self, last_led: float, now: float, half_life: float | None) -> "UsageRecord":
        """The record for a new leader. After a long time without one, only the first `OUTAGE_SECONDS` are counted."""
        if now <= (known := max(last_led, self.at) + OUTAGE_SECONDS):
            return self
        return replace(self.until(known, half_life), rates=Rates())

    def closed(self, last_led: float, now: float, half_life: float | None) -> "UsageRecord":
        """The final record, for when fairshare is uninstalled. Its rates are empty, so nothing more is counted."""
        return replace(self.resumed(last_led, now, half_life).until(now, half_life), rates=Rates())

    def following(self, archive: Sequence[Period]) -> list[Period]:
        """The archive's periods, followed by those of this record that the archive does not cover yet."""
        return [*archive, *between(self.periods, archive[-1].end if archive else -math.inf)]


def between(periods: Iterable[Period], start: float, end: float = math.inf) -> list[Period]:
    """The periods from `start` up to `end`. One that goes beyond is cut, and its hours are reduced in proportion."""

    def cut(period: Period) -> Period:
        first, last = max(period.start, start), min(period.end, end)
        if (first, last) == (period.start, period.end):
            return period
        hours = period.hours * ((last - first) / (period.end - period.start))
        return Period(first, last, hours, period.merged, rough=period.rough or period.merged)

    return [cut(each) for each in periods if max(each.start, start) < min(each.end, end)]


def thinned(periods: Sequence[Period], most: int) -> list[Period]:
    """Merges neighbouring periods until at most `most` remain, keeping recent ones shorter than old ones.

    Only periods older than `KEPT_SECONDS` are dropped.
    """
    now = periods[-1].end if periods else 0
    kept = [each for each in periods if each.end > now - KEPT_SECONDS]

    def coarseness(index: int) -> float:
        return (kept[index + 1].end - kept[index].start) / (now - kept[index + 1].end + PERIOD_SECONDS)

    while len(kept) > max(most, 1):
        index = min(range(len(kept) - 1), key=coarseness)
        kept[index : index + 2] = [kept[index] + kept[index + 1]]
    return kept
