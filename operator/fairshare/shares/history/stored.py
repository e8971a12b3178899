"""The stored form of the record: gzipped JSON with a version, cut down until it fits in a ConfigMap."""

import gzip
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import msgspec

from fairshare.cluster.named_bounds import Owner
from fairshare.errors import FairshareError
from fairshare.shares.history import format_1, format_2
from fairshare.shares.history.months import ever_coarser
from fairshare.shares.history.record import Period, Rates, UsageRecord, thinned

MOST_BYTES = 900_000  # a ConfigMap holds 1 MiB
_MOST_PERIODS = 400
_FEWEST_PERIODS = 8
_MOST_NUMBERS = 1_200_000
_MOST_NUMBERS_IN_A_MONTH = 4_000_000  # zeros take no room when stored, but they do in memory
_MOST_UNPACKED = 64 * 2**20
_READERS = {1: format_1.read, 2: format_2.read}


class UnreadableHistory(FairshareError):
    pass


class _Versioned(msgspec.Struct):
    version: int


def encode(record: UsageRecord) -> bytes:
    """Encodes the current record. If it is too large, users give way, so that namespaces are still counted."""
    return _first_that_fits(_with_ever_less_of_users(record), MOST_BYTES)


def encode_month(record: UsageRecord, most_bytes: int | None = None) -> bytes:
    """Encodes a record whose periods are a month's days, with as much detail as fits."""
    choices = ever_coarser(record.periods, record.prices)
    small = (days for days in choices if sum(day.hours.values.size for day in days) <= _MOST_NUMBERS_IN_A_MONTH)
    return _first_that_fits((replace(record, periods=tuple(days)) for days in small), most_bytes or MOST_BYTES)


def encode_archive(periods: Sequence[Period]) -> bytes:
    """Encodes the periods without their users, merging them only as far as is needed to fit in a ConfigMap."""
    periods = [replace(each, hours=each.hours.without_users()) for each in periods]
    largest = max((each.hours.values.size for each in periods), default=0)
    kept = thinned(periods, min(_MOST_PERIODS, max(_MOST_NUMBERS // max(largest, 1), _FEWEST_PERIODS)))
    while len(data := _packed(UsageRecord(periods=tuple(kept)))) > MOST_BYTES:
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
        if (version := msgspec.json.decode(text, type=_Versioned).version) not in _READERS:
            raise UnreadableHistory(f"its format has version {version}, and this release reads up to {max(_READERS)}")
        record = _READERS[version](text)
        if any(each.end <= each.start for each in record.periods):
            raise ValueError("a period ends before it starts")
        return record
    except (zlib.error, msgspec.DecodeError, ValueError, LookupError, RecursionError) as error:
        raise UnreadableHistory(f"it is damaged ({error})") from error


def _packed(record: UsageRecord) -> bytes:
    return gzip.compress(format_2.write(record), 6, mtime=0)


def _first_that_fits(choices: Iterable[UsageRecord], most_bytes: int) -> bytes:
    for data in map(_packed, choices):
        if len(data) <= most_bytes:
            return data
    raise FairshareError("there are too many namespaces for one ConfigMap")


def _with_ever_less_of_users(record: UsageRecord) -> Iterator[UsageRecord]:
    def without_users(parts: dict[Owner, float]) -> dict[Owner, float]:
        return {owner: part for owner, part in parts.items() if owner.kind != "User"}

    yield record
    periods = tuple(replace(each, hours=each.hours.without_users()) for each in record.periods)
    yield replace(record, periods=periods)
    rates = Rates(record.rates.amounts.without_users(), without_users(record.rates.parts))
    yield replace(record, periods=periods, rates=rates, past=without_users(record.past))
