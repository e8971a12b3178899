"""Days and months, in UTC. A month is a number, counted from January 1970."""

import math

import numpy as np

DAY = 86400.0


def day_start(at: float) -> float:
    return at // DAY * DAY


def month_of(at: float) -> int:
    return int(np.datetime64(math.floor(at), "s").astype("datetime64[M]").astype(int))


def month_span(month: int) -> tuple[float, float]:
    start, end = np.array([month, month + 1], dtype="datetime64[M]").astype("datetime64[s]").astype(int).tolist()
    return float(start), float(end)


def month_name(month: int) -> str:
    """Such as 2026-11."""
    return str(np.datetime64(month, "M"))


def months_in(start: float, end: float) -> range:
    """The months that have any of the time from `start` up to `end`."""
    return range(month_of(start), month_of(math.ceil(end) - 1) + 1) if start < end else range(0)
