"""Lays out a pool's timeline as a bounded number of lanes. Each says in words what its bar shows."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

import numpy as np

from fairshare.cluster.pools.demand import Floats
from fairshare.reports.amounts import as_quantity, counted, listed
from fairshare.reports.timelines import Maintenance, PoolTimeline, Reserved, Running

# The scale shrinks from tick to tick, so that a job of a minute and one of a week can both be read on one axis.
TICKS = {"now": 0, "10 min": 600, "1 h": 3600, "6 h": 6 * 3600, "1 d": 86400, "7 d": 7 * 86400}
_SECONDS = [*TICKS.values(), 90 * 86400]
_PERCENTS = np.linspace(0, 100, len(_SECONDS))
_LEVELS = 16  # of a bar's height, which bounds the length of its path
_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Lane:
    """Positions are percentages of the axis, and heights of the lane."""

    kind: Literal["running", "reserved", "maintenance"]
    namespace: str  # empty unless it belongs to one
    what: str
    when: str
    start: float = 0
    end: float = 0  # of a reservation's bar
    ending: str = ""  # an SVG path of the running pods that have an end, above those that have none
    endless: float = 0  # the height of what has no known end


@dataclass(frozen=True)
class Lanes:
    timeline: PoolTimeline
    shown: list[Lane]
    left_out: list[str]  # as in "3 more reservations"


def lanes_of(timeline: PoolTimeline, now: float, sought: Container[str], most: int) -> Lanes:
    """Up to `most` lanes of each kind, with the `sought` namespaces first. The other running pods share one more."""
    resource, running = timeline.resource, timeline.running
    names = sorted(running, key=lambda name: (name not in sought, -sum(running[name].amounts), name))
    own = len(names) if len(names) <= most + 1 else most
    shown = [_running(name, [running[name]], resource, now) for name in names[:own]]
    if names[own:]:
        shown.append(_running("", [running[name] for name in names[own:]], resource, now))
    reserved = sorted(timeline.reserved, key=lambda each: (each.namespace not in sought, each.start))
    shown += [_reserved(each, resource, now) for each in reserved[:most]]
    shown += [_maintenance(at, timeline.maintenance[at], now) for at in sorted(timeline.maintenance)[:most]]
    rest = {"more reservation": len(reserved) - most, "later maintenance time": len(timeline.maintenance) - most}
    return Lanes(timeline, shown, [counted(count, noun) for noun, count in rest.items() if count > 0])


def _running(namespace: str, parts: Sequence[Running], resource: str, now: float) -> Lane:
    ends, amounts = np.concatenate([each.ends for each in parts]), np.concatenate([each.amounts for each in parts])
    what = f"{counted(len(ends), 'pod')}, {as_quantity(resource, float(amounts.sum()))} {resource}"
    known, overdue = np.isfinite(ends), ends < now
    said = []
    if overdue.any():
        said.append(f"{overdue.sum()} should have ended by {_clock(ends[overdue].max(), now)}")
    if (later := ends[known & ~overdue]).size:
        first, last = _clock(later.min(), now), _clock(later.max(), now)
        said.append(f"{later.size} must end by {last}" + f", the first by {first}" * (first != last))
    if not known.all():
        said.append(f"{(~known).sum()} with no known end")
    weights = amounts if amounts.any() else np.ones(len(ends))
    ending, endless = _stairs(ends[known] - now, weights[known], float(weights[~known].sum()))
    what = what if namespace else f"{len(parts)} other namespaces: {what}"
    return Lane("running", namespace, what, "; ".join(said), ending=ending, endless=endless)


def _stairs(seconds: Floats, amounts: Floats, endless: float) -> tuple[str, float]:
    """The path of what may still run at each time, and the height below it of what has no known end."""
    if not (total := amounts.sum()):
        return "", 100
    # Both parts stay visible, however small one is.
    floor = min(max(round(_LEVELS * endless / (total + endless)), 2), _LEVELS - 2) if endless else 0
    order = np.argsort(seconds)
    left = np.cumsum(amounts[order][::-1])[::-1]  # just before each end
    levels = floor + np.ceil((_LEVELS - floor) * (left / left[0])).astype(int)
    places = np.maximum(np.interp(seconds[order], _SECONDS, _PERCENTS), 1)
    last_of_level = np.flatnonzero(np.diff(levels, append=floor))
    steps = "".join(f"V{_LEVELS - levels[at]}H{places[at]:.3g}" for at in last_of_level)
    return f"M0 {_LEVELS - floor}{steps}V{_LEVELS - floor}Z", 100 * floor / _LEVELS


def _reserved(each: Reserved, resource: str, now: float) -> Lane:
    amount = f"{counted(each.pods, 'pod')}, {as_quantity(resource, each.amount)} {resource}"
    what = f"{'gang ' * each.is_gang}{each.name}: {amount}"
    evicting = "; pods are being evicted" * each.evicting
    if each.start == math.inf:
        return Lane("reserved", each.namespace, what, f"no known start{evicting}", 100, 100)
    until = "no known end" if each.end == math.inf else f"it must end by {_clock(each.end, now)}"
    when = f"has room by {_clock(each.start, now)}, and then {until}{evicting}"
    start, end = _place(each.start - now), _place(each.end - now)
    return Lane("reserved", each.namespace, what, when, start, end, endless=100 * (each.end == math.inf))


def _maintenance(begins: float, each: Maintenance, now: float) -> Lane:
    when = f"{'from' if begins > now else 'since'} {_clock(begins // 60 * 60, now)}"
    if each.outlasting:
        when += f"; {counted(each.outlasting, 'pod')} {'may still run then' if begins > now else 'still there'}"
    return Lane("maintenance", "", listed(each.nodes), when, _place(begins - now), 100)


def _place(seconds: float) -> float:
    return round(float(np.interp(seconds, _SECONDS, _PERCENTS)), 1)


def _clock(at: float, now: float) -> str:
    """In UTC, with the date unless it is today's. It is rounded up to the minute, so that "by" stays true."""
    if not 0 <= at < _LAST_DATE:  # a Job's deadline may be any 64-bit number
        return "a distant date"
    then, today = datetime.fromtimestamp(math.ceil(at / 60) * 60, UTC), datetime.fromtimestamp(now, UTC)
    if then.date() == today.date():
        return f"{then:%H:%M}"
    return f"{then:%b %d %H:%M}" if then.year == today.year else f"{then:%Y-%m-%d %H:%M}"
