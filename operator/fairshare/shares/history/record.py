"""The record of use. Times are seconds since the epoch.

It has the rates that hold now, so it needs a write only when they change, and whoever reads it carries it forward.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from fairshare.cluster.named_bounds import Owner
from fairshare.shares.history.table import Table

PERIOD_SECONDS = 600.0  # changes within this long are summed
KEPT_SECONDS = 92 * 86400.0
OUTAGE_SECONDS = 600.0  # for which the last rates are taken to hold while no replica leads
_FORGOTTEN = 1e-6  # of the cluster


@dataclass(frozen=True)
class Period:
    start: float
    end: float
    hours: Table  # resource-hours
    merged: bool = False  # else the rates were the same throughout

    def __add__(self, later: "Period") -> "Period":
        return Period(self.start, later.end, self.hours + later.hours, merged=True)


@dataclass(frozen=True)
class Rates:
    amounts: Table = field(default_factory=Table)  # in cores, bytes and devices
    parts: dict[Owner, float] = field(default_factory=dict)  # of the cluster, in the resource of which each uses most

    def same_as(self, other: "Rates") -> bool:
        return self.parts == other.parts and self.amounts.same_as(other.amounts)


@dataclass(frozen=True)
class Record:
    at: float = 0.0
    rates: Rates = field(default_factory=Rates)  # since then
    periods: tuple[Period, ...] = ()  # until then, oldest first; only the last may still grow
    past: dict[Owner, float] = field(default_factory=dict)  # `parts` until then, with older ones counting less

    def until(self, now: float, half_life: float | None) -> "Record":
        """A clock that is behind the last writer's adds nothing."""
        if now <= self.at:
            return self
        periods = self.periods
        if self.rates.amounts.owners:
            new = Period(self.at, now, self.rates.amounts * ((now - self.at) / 3600))
            grows = periods and now - periods[-1].start <= PERIOD_SECONDS
            periods = (*periods[:-1], periods[-1] + new) if grows else (*periods, new)
        return Record(now, self.rates, periods, self.past_at(now, half_life))

    def past_at(self, now: float, half_life: float | None) -> dict[Owner, float]:
        if half_life is None:
            return {}
        kept, parts = 2 ** (-max(now - self.at, 0) / half_life), self.rates.parts
        mixed = ((o, self.past.get(o, 0) * kept + parts.get(o, 0) * (1 - kept)) for o in self.past | parts)
        return {owner: part for owner, part in mixed if part > _FORGOTTEN or (part and owner in parts)}

    def weighing(self, now: float, half_life: float | None) -> dict[Owner, float]:
        """`past_at`, coarse enough that shares need not follow every second."""
        return {owner: float(f"{part:.3g}") for owner, part in self.past_at(now, half_life).items()}

    def resumed(self, last_led: float, now: float, half_life: float | None) -> "Record":
        """For a new leader. Nothing is known of the rest of a long outage."""
        if now <= (known := max(last_led, self.at) + OUTAGE_SECONDS):
            return self
        return replace(self.until(known, half_life), rates=Rates())

    def closed(self, last_led: float, now: float, half_life: float | None) -> "Record":
        """When fairshare is removed: nothing more is counted."""
        return replace(self.resumed(last_led, now, half_life).until(now, half_life), rates=Rates())

    def following(self, archive: Sequence[Period]) -> list[Period]:
        """The archive's periods and then its own, of which the archive may already have some."""
        return [*archive, *since(self.periods, archive[-1].end if archive else -math.inf)]


def since(periods: Iterable[Period], start: float) -> list[Period]:
    """One that began earlier counts by its part of the time."""

    def cut(period: Period) -> Period:
        return replace(period, start=start, hours=period.hours * ((period.end - start) / (period.end - period.start)))

    return [each if each.start >= start else cut(each) for each in periods if each.end > start]


def thinned(periods: Sequence[Period], most: int) -> list[Period]:
    """Neighbours are merged so that a period's length stays in step with its age. Only what is too old is lost."""
    now = periods[-1].end if periods else 0
    kept = [each for each in periods if each.end > now - KEPT_SECONDS]

    def coarseness(index: int) -> float:
        return (kept[index + 1].end - kept[index].start) / (now - kept[index + 1].end + PERIOD_SECONDS)

    while len(kept) > max(most, 1):
        index = min(range(len(kept) - 1), key=coarseness)
        kept[index : index + 2] = [kept[index] + kept[index + 1]]
    return kept
