"""When a waiting pod starts, as reports give it."""

import math

import numpy as np
from msgspec import Struct

_LAST_TIME = 253_402_214_400  # the last day of the year 9999


class Start(Struct, frozen=True):
    """Times are in RFC 3339."""

    expected: str | None = None
    latest: str | None = None


class Outlook(Struct, frozen=True):
    """Times are in seconds since the epoch."""

    expected: float | None = None
    latest: float | None = None
    why_unknown: str = ""  # a clause, if there is no expected start

    @property
    def start(self) -> Start:
        return Start(*(None if time is None else as_time(time) for time in (self.expected, self.latest)))

    def in_words(self, now: float) -> str:
        if self.expected is None:
            return f"Its start is unknown: {self.why_unknown}."
        text = f"It is expected to start at {as_time(self.expected)} ({from_now(self.expected, now)}), "
        text += "if every pod runs to its limit and no other arrives."
        if self.latest is not None:
            text += f" It starts by {as_time(self.latest)} at the latest, unless a node or a setting changes, "
            text += "or pods arrive in its own namespace, with another priority or from outside the sharing."
        return text


FOR_TENANT = Outlook(why_unknown="it depends on other namespaces' pods, which you may not list")


def as_time(seconds: float) -> str:
    # Kubernetes accepts limits that end after the last year that RFC 3339 has.
    return f"{np.datetime64(math.floor(min(seconds, _LAST_TIME)), 's')}Z"


def from_now(time: float, now: float) -> str:
    """Such as `now`, `in 45s` or `in 2h5m`."""
    minutes, seconds = divmod(round(time - now), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    parts = [(days, "d"), (hours, "h"), (minutes, "m"), (seconds, "s")]
    first = next((index for index, (amount, _) in enumerate(parts) if amount), None)
    if first is None:
        return "now"
    return "in " + "".join(f"{amount}{unit}" for amount, unit in parts[first : first + 2] if amount)
