"""The part of the record that a namespace may read: its own rows and its users', and the prices."""

from collections.abc import Sequence
from dataclasses import replace

from fairshare.shares.history.record import OUTAGE_SECONDS, Period, Rates, UsageRecord

REFRESH_SECONDS = 3600.0  # a copy is written at least this often, and its rates hold until then


def copy_for(namespace: str, record: UsageRecord) -> UsageRecord:
    periods = (replace(each, hours=each.hours.in_namespace(namespace)) for each in record.periods)
    rates = Rates(record.rates.amounts.in_namespace(namespace))
    return UsageRecord(record.at, rates, tuple(each for each in periods if each.hours.owners), prices=record.prices)


def joined_copies(copies: Sequence[UsageRecord], now: float) -> tuple[list[Period], UsageRecord]:
    """The periods of a namespace's months, and the newest copy, carried forward as far as its rates can be trusted."""
    newest = max(copies, key=lambda copy: copy.at)
    since_then = replace(newest, periods=()).until(min(now, newest.at + REFRESH_SECONDS + OUTAGE_SECONDS), None)
    return [period for copy in (*copies, since_then) for period in copy.periods], since_then
