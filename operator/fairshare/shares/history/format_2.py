"""The JSON that is stored today. It has each name once, since names take more room than a day's numbers."""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import accumulate
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.pools.demand import Floats
from fairshare.shares.history.calendar import DAY
from fairshare.shares.history.record import Period, Rates, UsageRecord
from fairshare.shares.history.table import BILLED, MEASURES, Column, Member, Table, significant

_DIGITS = 6
_GROWING_DIGITS = 8  # for billed hours that are still added to, since those are rounded again each time
_MOST_CELLS = 4_000_000  # owners times columns
_KINDS: dict[str, Literal["Team", "Namespace", "User"]] = {"team": "Team", "namespace": "Namespace", "user": "User"}

Amount = Annotated[float, Meta(ge=0, le=1e30)]
Time = Annotated[float, Meta(ge=0, le=1e11)]


class _Table(Struct):
    rows: list[int]  # each as the step from the last one's place in `owners`, which compresses to almost nothing
    teams: list[str]  # the team of each; an owner that has moved has a row for each of its teams
    columns: list[Column]
    values: dict[str, list[list[Amount]]]  # by measure, column and row, without the zeros at the end of a column


class _Period(Struct):
    start: Time
    end: Time
    hours: _Table
    merged: bool
    rough: bool


class _Record(Struct):
    version: int
    owners: list[str]  # "team/NAME", "namespace/NAME" or "user/NAMESPACE/NAME"
    at: Time
    rates: _Table
    parts: list[Amount]  # in the order of `owners`, as is `past`
    past: list[Amount]
    periods: list[_Period]
    prices: list[tuple[Time, dict[str, Amount]]]


def write(record: UsageRecord) -> bytes:
    tables = [record.rates.amounts, *(each.hours for each in record.periods)]
    members = set[Member]().union(*(table.owners for table in tables))
    named = {*record.rates.parts, *record.past, *(each.owner for each in members)}
    owners = sorted(named, key=lambda owner: (owner.kind == "User", owner.kind != "Team", owner.name))
    place = {(owner.kind, owner.name): index for index, owner in enumerate(owners)}

    def table(source: Table, billed_digits: int) -> _Table:
        places = np.array([place[owner[:2]] for owner in source.owners], dtype=np.intp)
        order, teams, values = places.argsort(kind="stable"), [owner.team for owner in source.owners], {}
        for index, measure in enumerate(MEASURES):
            rounded = significant(source.values[order, :, index], billed_digits if index in BILLED else _DIGITS)
            values[measure] = [_listed(column) for column in rounded.T]
        steps = np.diff(places[order], prepend=0).tolist()
        return _Table(steps, [teams[row] for row in order.tolist()], list(source.columns), values)

    def by_place(parts: dict[Owner, float]) -> list[float]:
        return _listed(significant(np.array([parts.get(owner, 0.0) for owner in owners]), _DIGITS))

    last_day = max((each.end for each in record.periods), default=0) - DAY
    periods = [
        _Period(p.start, p.end, table(p.hours, _GROWING_DIGITS if p.end > last_day else _DIGITS), p.merged, p.rough)
        for p in record.periods
    ]
    stored = _Record(
        version=2,
        owners=[owner.path for owner in owners],
        at=record.at,
        rates=table(record.rates.amounts, _GROWING_DIGITS),
        parts=by_place(record.rates.parts),
        past=by_place(record.past),
        periods=periods,
        prices=[(day, dict(prices)) for day, prices in record.prices],
    )
    return msgspec.json.encode(stored)


def read(text: bytes) -> UsageRecord:
    stored = msgspec.json.decode(text, type=_Record)
    owners = dict(enumerate(map(owner_at, stored.owners)))

    @cache  # so that the tables share their rows' names
    def member(place: int, team: str) -> Member:
        return Member(owners[place].kind, owners[place].name, team)

    def table(source: _Table) -> Table:
        rows = [member(place, team) for place, team in zip(accumulate(source.rows), source.teams, strict=True)]
        if len(set(rows)) < len(rows):
            raise ValueError("a table has a row twice")
        values = zeros(len(rows), len(source.columns))
        for index, measure in enumerate(MEASURES):
            for column, listed in enumerate(source.values[measure]):
                values[: len(listed), column, index] = listed
        return Table(rows, source.columns, values)

    def by_owner(parts: Iterable[float]) -> dict[Owner, float]:
        return {owners[place]: part for place, part in enumerate(parts) if part}

    periods = tuple(Period(each.start, each.end, table(each.hours), each.merged, each.rough) for each in stored.periods)
    rates = Rates(table(stored.rates), by_owner(stored.parts))
    return UsageRecord(stored.at, rates, periods, by_owner(stored.past), tuple(stored.prices))


def zeros(owners: int, columns: int) -> Floats:
    if owners * columns > _MOST_CELLS:
        raise ValueError("a table is too large")
    return np.zeros((owners, columns, len(MEASURES)))


@lru_cache(maxsize=65536)
def owner_at(path: str) -> Owner:
    kind, _, name = path.partition("/")
    if kind not in _KINDS:
        raise ValueError(f"{path[:40]!r} is neither a team nor a namespace nor a user")
    return Owner(_KINDS[kind], name)


def _listed(values: Floats) -> list[float]:
    listed: list[float] = values[: np.flatnonzero(values).max(initial=-1) + 1].tolist()
    return listed
