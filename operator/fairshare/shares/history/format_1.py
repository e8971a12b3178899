"""Reads format 1, which had no users, owned hours or prices. Later releases must go on reading it."""

import re

import msgspec
import numpy as np
from msgspec import Struct

from fairshare.cluster.objects.accelerators import CLASS_SUFFIX, mig_part
from fairshare.shares.history.format_2 import Amount, Time, owner_at, zeros
from fairshare.shares.history.record import Period, Rates, UsageRecord
from fairshare.shares.history.table import Column, Member, Table

_MEASURES = 5  # the first ones of today's
_GPU = "nvidia.com/gpu"
_BY_PLUGIN = re.compile(r"nvidia\.com/(?:gpu|mig-(?P<profile>.+?))(?P<renamed>\.shared)?")
_PRODUCT = re.compile(r"(?P<model>.*?)(?:-MIG-(?P<profile>.+?))?(?P<shared>-SHARED)?", re.DOTALL)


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
    stored = np.reshape(table.values, (_MEASURES, len(table.columns), len(table.owners))).T
    converted = [_in_whole_gpus(*column) for column in table.columns]
    columns = {column: index for index, column in enumerate(dict.fromkeys(column for column, _ in converted))}
    values = zeros(len(table.owners), len(columns))
    for index, (column, fraction) in enumerate(converted):
        values[:, columns[column], :_MEASURES] += stored[:, index] * fraction
    owners = ((owner_at(path), team) for path, team in table.owners.items())
    return Table([Member(owner.kind, owner.name, team) for owner, team in owners], list(columns), values)


def _in_whole_gpus(resource: str, label: str) -> tuple[Column, float]:
    """Format 1 counted each part of a GPU as one. Returns today's column, and the part that one was.

    A part whose size the names do not give gets a column of its own, to which no price of a whole GPU applies.
    """
    if resource == f"mig.nvidia.com{CLASS_SUFFIX}":
        return (resource, label and f"{label}-MIG"), 1
    if not ((name := _BY_PLUGIN.fullmatch(resource)) and (product := _PRODUCT.fullmatch(label))):
        return (resource, label), 1
    model, profile = product["model"], name["profile"] or product["profile"] or ""
    # The label's -SHARED is about nvidia.com/gpu, and not about slices that have a resource of their own.
    if name["renamed"] or (product["shared"] and not name["profile"]):
        return (f"{_GPU}.shared", "-".join(filter(None, (model, profile and f"MIG-{profile}", "SHARED")))), 1
    return (_GPU, model), float(mig_part(profile, model) or 1)
