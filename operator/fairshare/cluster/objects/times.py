"""Parses timestamps. The API server accepts years such as 0000 or 10000, which `datetime` cannot represent."""

from datetime import UTC, datetime
from typing import Annotated

from msgspec import Meta

from fairshare.errors import InputError

TIME_PATTERN = r"^-?[0-9]{4,12}-[01][0-9]-[0-3][0-9][Tt ][0-2][0-9]:"
Time = Annotated[str, Meta(pattern=TIME_PATTERN)]

_EARLIEST = datetime(1, 1, 1, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()


def seconds_of(time: Time | None) -> float:
    """Seconds since the epoch, or 0 for None. A time outside the years 1 to 9999 is clamped to that range."""
    if time is None:
        return 0.0
    if time.startswith(("-", "0000-")):
        return _EARLIEST
    if time[4] != "-":
        return _LATEST
    try:
        return datetime.fromisoformat(time.upper()).timestamp()
    except ValueError:
        raise InputError(f"{time[:40]!r} is not a time; write it like 2026-01-31T12:00:00Z") from None
