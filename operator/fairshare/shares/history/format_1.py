"""Reads format 1, which had no users, owned hours or prices. Later releases must go on reading it."""

import msgspec
import numpy as np
from msgspec import Struct

from fairshare.shares.history.format_2 import Amount, Time, owner_at, zeros
from fairshare.shares.history.record import Period, Rates, UsageRecord
from fairshare.shares.history.table import Column, Table

_MEASURES = 5  # the first ones of today's


class _Table(Struct):
    owners: dict[str, str]  # "team/NAME" or "namespace/NAME", and the team above it
    columns: list[Column]
    values: list[Amount]  # by measure, then column, then owner


class _Period(Struct):
    start: Time
    end: Time
    hours: _Table
    merged: bool


class _Record(Struct):
    at: Time
    rates: _Table
    parts: dict[str, Amount]
    past: dict[str, Amount]
    periods: list[_Period]


def read(text: bytes) -> UsageRecord:
    stored = msgspec.json.decode(text, type=_Record)
    periods = tuple(Period(each.start, each.end, _table(each.hours), each.merged) for each in stored.periods)
    parts, past = ({owner_at(path): part for path, part in each.items()} for each in (stored.parts, stored.past))
    return UsageRecord(stored.at, Rates(_table(stored.rates), parts), periods, past)


def _table(table: _Table) -> Table:
    values = zeros(len(table.owners), len(table.columns))
    values[:, :, :_MEASURES] = np.reshape(table.values, (_MEASURES, len(table.columns), len(table.owners))).T
    return Table({owner_at(path): team for path, team in table.owners.items()}, table.columns, values)
