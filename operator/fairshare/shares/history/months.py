"""The days of a calendar month, from which bills are made.

A month is a list of periods, whose hours add up. Each is a day, except in a month that has too much to store: that has
some hours in longer periods, which overlap the days.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairshare.shares.history.calendar import DAY, day_start, month_span, months_in
from fairshare.shares.history.prices import PriceChanges, price_spans
from fairshare.shares.history.record import Period, between
from fairshare.shares.history.table import BILLED, MEASURES, USED, Table, total_of

MONTHS_KEPT = 14  # thirteen whole ones, and the current one


def filed_until(days: Iterable[Period]) -> float:
    return max((each.end for each in days), default=-math.inf)


def months_of(periods: Sequence[Period]) -> range:
    return months_in(periods[0].start, periods[-1].end) if periods else range(0)


def unfiled(days: Sequence[Period], periods: Iterable[Period], month: int) -> list[Period]:
    """The part of the periods that is in the month, and later than its days."""
    start, end = month_span(month)
    return between(periods, max(start, filed_until(days)), end)


def filed(days: Sequence[Period], periods: Iterable[Period], month: int) -> list[Period]:
    """The month's days, with the hours of the periods that they lack."""
    result = list(days)
    for period in unfiled(days, periods, month):
        for day in np.arange(day_start(period.start), period.end, DAY).tolist():
            (piece,) = between([period], day, day + DAY)
            if result and result[-1].start >= day:
                result[-1] += piece
            else:
                result.append(piece)
    return result


def ever_coarser(days: Sequence[Period], changes: PriceChanges) -> Iterator[list[Period]]:
    """The month, and then with less and less detail. Each keeps every namespace's hours and cost for the month."""

    def pooled(parts: list[tuple[Table, Table]]) -> list[Period]:
        """Each day keeps the first of its two tables. The second ones are added up while the prices stay the same."""
        kept = [replace(day, hours=table.trimmed()) for day, (table, _) in zip(days, parts, strict=True)]
        moved = [replace(day, hours=table) for day, (_, table) in zip(days, parts, strict=True)]
        spans = price_spans(changes, min(day.start for day in days), filed_until(days))
        sums = [Period(a, b, total_of(p.hours for p in between(moved, a, b)).trimmed(), True) for a, b, _ in spans]
        return [each for each in (*sums, *kept) if each.hours.owners]

    yield list(days)
    if not days:
        return
    yield (days := pooled([(day.hours.without_users(), day.hours.of_users()) for day in days]))

    billed = np.isin(np.arange(len(MEASURES)), BILLED)
    plain = [day.hours.without_users() for day in days]
    parts = [
        (
            replace(table, values=table.values * billed),
            day.hours.of_users() + replace(table, values=table.values * ~billed),
        )
        for day, table in zip(days, plain, strict=True)
    ]
    yield (days := pooled(parts))
    yield (days := pooled([(Table(), day.hours) for day in days]))

    # A user who is left out still counts in its namespace, whose remainder a report shows as a row without a user.
    users = total_of(day.hours.of_users() for day in days)
    used = users.values[:, :, USED]
    size = (used / np.maximum(used.sum(axis=0), 1e-300)).sum(axis=1)
    smallest_first = [owner for _, owner in sorted(zip(size.tolist(), users.owners, strict=True))]
    left = len(smallest_first)
    while left:
        left = left * 2 // 3
        gone = set(smallest_first[: len(smallest_first) - left])
        yield [replace(day, hours=day.hours.of([o for o in day.hours.owners if o not in gone])) for day in days]
