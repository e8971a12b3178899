"""The record for a span of time that starts or ends within a day. Every kind of report reads the same periods."""

import math

import numpy as np

from fairshare.reports.resource_hours import estimated, owned_and_shared, with_owned_and_shared
from fairshare.shares.history.calendar import DAY, day_start
from fairshare.shares.history.record import Period, between
from fairshare.shares.history.table import Table, total_of


def finest(days: list[Period], recent: list[Period], start: float, end: float) -> list[Period]:
    """The days, but a part of a day at either end comes from the recent periods, where those are shorter."""

    def doubt(periods: list[Period], first: float, last: float) -> float:
        if not (inside := between(periods, first, last)):
            return math.inf
        lacking = min(each.start for each in inside) - first
        return lacking + sum(period.end - period.start for period, _ in estimated(periods, first, last, "namespace"))

    periods = days
    for day in sorted({day_start(start), day_start(end)}):
        first, last = max(start, day), min(end, day + DAY)
        if 0 < last - first < DAY and doubt(recent, first, last) < doubt(periods, first, last):
            finer = between(recent, day, day + DAY)
            archived = (each.hours for each in between(finer, first, last) if not each.hours.of_users().owners)
            whole = total_of(each.hours for each in between(periods, day, day + DAY))
            if (users := _divided(total_of(archived), whole)).owners:
                finer.append(Period(first, last, users, merged=True, rough=True))
            periods = [*between(periods, -math.inf, day), *finer, *between(periods, day + DAY)]
    return periods


def _divided(part: Table, day: Table) -> Table:
    """Users for a part of a day, which the archive lacks. Each has as much of its namespace's as on the whole day."""
    part = total_of([day * 0, part])
    day = total_of([part * 0, day])
    users = day.of([owner for owner in day.owners if owner.kind == "User" and owner.home in day.rows])
    some, whole = (owned_and_shared(t.values[[t.rows[user.home] for user in users.owners]]) for t in (part, day))
    hours = owned_and_shared(users.values) * some / np.where(whole > 0, whole, np.inf)
    return Table(users.owners, users.columns, with_owned_and_shared(hours)).trimmed()
