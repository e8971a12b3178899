from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from fairshare.reports.resource_hours import estimated, usage_rows
from fairshare.shares.history import stored
from fairshare.shares.history.calendar import DAY, month_name, month_of, month_span, months_in
from fairshare.shares.history.months import ever_coarser, filed
from fairshare.shares.history.record import Period, Rates, UsageRecord, between
from fairshare.shares.history.table import MEASURES, OWNED, USED, Member, Table

MONTH = month_of(1_795_000_000)
START, END = month_span(MONTH)
CHANGES = (START - DAY, {"cpu": 2}), (START + 10 * DAY, {"cpu": 5})


def table(rng, namespaces=6, users=4):
    """Some of the namespaces, in teams that change, with some of their users."""
    owners, rows = [], []
    for index in np.flatnonzero(rng.random(namespaces) < 0.8):
        parts = np.zeros((users + 1, len(MEASURES)))
        parts[:, USED] = rng.random(users + 1) * (rng.random(users + 1) < 0.7)
        parts[:, OWNED] = parts[:, USED] * rng.random(users + 1)
        team = str(rng.choice(["", "t", "u"]))
        owners += [Member("Namespace", f"n{index}", team)]
        owners += [Member("User", f"n{index}/u{user}", team) for user in range(users)]
        rows += [parts.sum(axis=0) + np.r_[0, rng.random(4), 0], *parts[1:]]
    return Table(owners, [("cpu", "")], np.reshape(rows, (-1, 1, len(MEASURES))))


def days_of(seed, **size):
    rng = np.random.default_rng(seed)
    return [Period(day, day + DAY, table(rng, **size), merged=True) for day in np.arange(START, END, DAY).tolist()]


def sums(periods, by="namespace", keys=(*MEASURES, "cost")):
    rows = usage_rows(periods, by, None, CHANGES)
    return {(row[by], row.get("namespace"), row["team"], key): row[key] for row in rows for key in keys if row[key]}


def test_the_calendar():
    assert (month_name(MONTH), END - START) == ("2026-11", 30 * DAY)
    assert (month_of(END - 0.5), month_of(END)) == (MONTH, MONTH + 1)
    assert (list(months_in(START, END)), list(months_in(START - 0.5, END + 0.5))) == (
        [MONTH],
        [MONTH + n for n in (-1, 0, 1)],
    )


@pytest.mark.parametrize("seed", range(5))
def test_filing_in_any_steps_and_twice_keeps_each_days_hours(seed):
    rng = np.random.default_rng(seed)
    edges = np.sort(rng.uniform(START - 2 * DAY, END + 2 * DAY, 40)).tolist()
    periods, days = [Period(start, end, table(rng)) for start, end in pairwise(edges)], []
    for count in (*np.sort(rng.integers(0, 40, 8)), 40, 40):
        days = stored.decode(
            stored.encode_month(UsageRecord(periods=tuple(filed(days, periods[:count], MONTH))))
        ).periods
    assert all(day.start // DAY == (day.end - 1e-3) // DAY for day in days)
    for start, end in ((START, END), (START + 7 * DAY, START + 8 * DAY)):
        assert sums(between(days, start, end)) == pytest.approx(sums(between(periods, start, end)), rel=2e-5)
        assert not list(estimated(days, start, end, "namespace"))


@pytest.mark.parametrize("seed", range(3))
def test_however_coarse_a_month_is_each_namespace_keeps_its_total_and_the_rows_add_up(seed):
    days = days_of(seed)
    exact, steps = sums(days), list(ever_coarser(days, CHANGES))
    for coarse in steps:
        assert sums(coarse) == pytest.approx(exact, rel=1e-6)
        for start in (START, START + 3 * DAY):
            for key in ("used", "owned", "cost"):
                totals = [sum(sums(between(coarse, start), by, [key]).values()) for by in ("namespace", "team", "user")]
                assert totals == pytest.approx([totals[0]] * 3, rel=1e-6)
    for coarse in steps[:4]:
        assert sums(coarse, "user", ["cost"]) == pytest.approx(sums(days, "user", ["cost"]), rel=1e-5)
    assert {user for user, *_ in sums(steps[-1], "user", ["used"])} == {None}

    week = START + 7 * DAY, START + 14 * DAY
    assert sums(between(steps[2], *week), keys=["cost"]) == pytest.approx(sums(between(days, *week), keys=["cost"]))
    doubts = [[{billed for _, billed in estimated(step, *week, by)} for by in ("namespace", "user")] for step in steps]
    assert doubts[:4] == [[set(), set()], [set(), {True}], [{False}, {True}], [{True}, {True}]]
    assert not any(list(estimated(step, START, END, "user")) for step in steps)


def test_a_month_that_outgrows_its_config_map_day_by_day_loses_no_hours():
    days, month = days_of(0, namespaces=20), ()
    for day in days:
        data = stored.encode_month(UsageRecord(periods=tuple(filed(month, [day], MONTH)), prices=CHANGES), 10_000)
        month = stored.decode(data).periods
        assert len(data) <= 10_000
    assert any(period.end - period.start > DAY for period in month)
    assert sums(month) == pytest.approx(sums(days), rel=2e-5)
    assert sums(month, "user", ["cost"]) == pytest.approx(sums(days, "user", ["cost"]), rel=2e-4)


def test_users_give_way_if_the_current_record_does_not_fit(monkeypatch):
    first, second, *_ = days_of(0, users=100)
    record = UsageRecord(END, Rates(second.hours), (first,))
    monkeypatch.setattr(stored, "MOST_BYTES", len(stored.encode(replace(record, periods=()))) // 2)
    kept = stored.decode(stored.encode(record))
    assert sums(kept.until(END + DAY, None).periods) == pytest.approx(
        sums(record.until(END + DAY, None).periods), rel=1e-5
    )
