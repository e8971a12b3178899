"""When a waiting pod starts, as reports give it."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.records import Pod
from fairshare.errors import InputError
from fairshare.scheduling import durations

# How long after a pod's end the next may take to start in its room. A pod that is still there by then is stuck.
HANDOVER = durations.READY.patience + durations.READY.slow_start
MOST_PUBLISHED = 32  # pods and gangs of one namespace

# An expected start is news once it has moved by this fraction of the wait, and by this many seconds.
_NEWS_FRACTION, _NEWS_SECONDS = 0.2, 30.0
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

    def in_words(self, now: float | None) -> str:
        """Without `now`, for a text that is read later."""
        if self.expected is None:
            return f"Its start is unknown: {self.why_unknown}."
        wait = "" if now is None else f" ({from_now(self.expected, now)})"
        text = f"It is expected to start at {as_time(self.expected)}{wait}, "
        text += "if pods come and go as like ones have, and the rest run to their limits."
        if self.latest is not None:
            text += f" It starts by {as_time(self.latest)} at the latest, unless a node or a setting changes, "
            text += "a Job that borrows its room meanwhile has its deadline raised, "
            text += "or pods arrive in its own namespace, with another priority or from outside the sharing."
        return text

    def published(self, pod: Pod, gang: str | None) -> "PublishedStart":
        return PublishedStart(pod.name, pod.uid, gang, self.start.expected, self.start.latest, self.why_unknown)

    def is_news(self, before: "Outlook", now: float) -> bool:
        """Whether someone who was told `before` would be misled."""
        if self.expected is None or before.expected is None:
            return self.expected != before.expected
        wait = min(self.expected, before.expected) - now
        has_moved = abs(self.expected - before.expected) > max(_NEWS_FRACTION * wait, _NEWS_SECONDS)
        if self.latest is None or before.latest is None:
            return has_moved or self.latest != before.latest
        return has_moved or self.latest > before.latest


class PublishedStart(Struct, frozen=True, omit_defaults=True):
    """A start in a FairShare's status. It names nothing outside the namespace."""

    example: str  # the pod, or the gang's oldest member
    uid: str
    gang: str | None = None
    expected: str | None = None
    latest: str | None = None
    message: str = ""  # why there is no expected start

    @property
    def outlook(self) -> Outlook:
        try:
            expected, latest = (seconds_of(time) if time else None for time in (self.expected, self.latest))
        except (InputError, IndexError):
            return Outlook(why_unknown="someone has edited its start in the FairShare")
        return Outlook(expected, latest, self.message)

    def as_of(self, now: float) -> Outlook:
        outlook = self.outlook
        if outlook.expected is None:
            return outlook
        if now > max(outlook.expected + HANDOVER, outlook.latest or 0):
            return Outlook(why_unknown=f"the operator expected it at {self.expected}, and has published nothing since")
        return Outlook(max(outlook.expected, now), outlook.latest)


def has_news(old: Sequence[PublishedStart], new: Sequence[PublishedStart], now: float) -> bool:
    """Whether a namespace's starts are worth a write. That a pod has left the queue is not."""
    before = {each.uid: each.outlook for each in old}
    return bool(old) != bool(new) or any(each.outlook.is_news(before.get(each.uid, Outlook()), now) for each in new)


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
