"""The stored format: gzipped JSON, with a version. Later releases must go on reading version 1."""

import gzip
import zlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from fairshare.cluster.named_bounds import Owner
from fairshare.errors import FairshareError
from fairshare.shares.history.record import Period, Rates, UsageRecord, thinned
from fairshare.shares.history.table import MEASURES, Column, Table, significant

VERSION = 1
MOST_BYTES = 900_000  # a ConfigMap holds 1 MiB
_MOST_PERIODS = 400
_FEWEST_PERIODS = 8
_MOST_NUMBERS = 1_000_000
_MOST_UNPACKED = 64 * 2**20
_DIGITS = 6

_Amount = Annotated[float, Meta(ge=0, le=1e30)]
_Time = Annotated[float, Meta(ge=0, le=1e11)]


class UnreadableHistory(FairshareError):
    pass


class _Table(Struct):
    owners: dict[str, str]  # "team/NAME" or "namespace/NAME", and the team above it
    columns: list[Column]
    values: list[_Amount]  # by measure, then column, then owner


class _Period(Struct):
    start: _Time
    end: _Time
    hours: _Table
    merged: bool


class _Versioned(Struct):
    version: int


class _Record(_Versioned):
    at: _Time
    rates: _Table
    parts: dict[str, _Amount]
    past: dict[str, _Amount]
    periods: list[_Period]


def encode(record: UsageRecord) -> bytes:
    def by_name(parts: dict[Owner, float]) -> dict[str, float]:
        return {owner.path: float(f"{part:.{_DIGITS}g}") for owner, part in parts.items()}

    periods = [_Period(each.start, each.end, _written(each.hours), each.merged) for each in record.periods]
    rates = record.rates
    stored = _Record(VERSION, record.at, _written(rates.amounts), by_name(rates.parts), by_name(record.past), periods)
    return gzip.compress(msgspec.json.encode(stored), 6, mtime=0)


def encode_archive(periods: Sequence[Period]) -> bytes:
    """Encodes the periods, merging them only as far as is needed to fit in a ConfigMap."""
    largest = max((each.hours.values.size for each in periods), default=0)
    kept = thinned(periods, min(_MOST_PERIODS, max(_MOST_NUMBERS // max(largest, 1), _FEWEST_PERIODS)))
    while len(data := encode(UsageRecord(periods=tuple(kept)))) > MOST_BYTES:
        # If namespaces come and go, merging saves little space, so in the end the oldest periods are dropped.
        fewer = max(len(kept) * MOST_BYTES // len(data), _FEWEST_PERIODS)
        kept = thinned(kept, fewer) if len(kept) > _FEWEST_PERIODS else kept[1:]
    return data


def decode(data: bytes) -> UsageRecord:
    if not data:
        return UsageRecord()
    try:
        unpacking = zlib.decompressobj(wbits=31)
        text = unpacking.decompress(data, _MOST_UNPACKED)
        if not unpacking.eof:
            raise ValueError("it is cut off, or too large")
        if (version := msgspec.json.decode(text, type=_Versioned).version) != VERSION:
            raise UnreadableHistory(f"its format has version {version}, and this release reads version {VERSION}")
        stored = msgspec.json.decode(text, type=_Record)
        if any(each.end <= each.start for each in stored.periods):
            raise ValueError("a period ends before it starts")
        periods = tuple(Period(each.start, each.end, _read(each.hours), each.merged) for each in stored.periods)
        parts, past = ({_owner(name): part for name, part in each.items()} for each in (stored.parts, stored.past))
        return UsageRecord(stored.at, Rates(_read(stored.rates), parts), periods, past)
    except (zlib.error, msgspec.DecodeError, ValueError, RecursionError) as error:
        raise UnreadableHistory(f"it is damaged ({error})") from error


def _written(table: Table) -> _Table:
    owners = {owner.path: team for owner, team in table.owners.items()}
    return _Table(owners, list(table.columns), significant(table.values, _DIGITS).T.ravel().tolist())


def _read(table: _Table) -> Table:
    values = np.array(table.values, dtype=float).reshape(len(MEASURES), len(table.columns), len(table.owners)).T
    return Table({_owner(name): team for name, team in table.owners.items()}, table.columns, values)


@lru_cache(maxsize=16384)
def _owner(name: str) -> Owner:
    kind, _, rest = name.partition("/")
    if kind not in ("team", "namespace"):
        raise ValueError(f"{name[:40]!r} is neither a team nor a namespace")
    return Owner("Team" if kind == "team" else "Namespace", rest)
