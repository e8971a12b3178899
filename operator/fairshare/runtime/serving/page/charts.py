"""The geometry of the page's charts and stacked bars."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.reports.amounts import as_quantity
from fairshare.reports.namespace_report import PoolPart, PoolUse

_SEGMENTS = 12  # namespaces drawn separately in a pool's bar; the rest share one segment
_HEIGHT = 100


@dataclass(frozen=True)
class Chart:
    """The SVG paths of one chart, in a box that is one unit wide for each time step, and 100 high."""

    resource: str
    steps: int
    top: str
    used: str
    within: str  # the part of `used` that is within the share
    share: str
    averaged: str  # a line at half height, along the steps that show an average over a longer time
    mean_used: str
    mean_share: str


@dataclass(frozen=True)
class Segment:
    label: str
    amount: str
    percent: float
    colour: int | None


def chart_of(resource: str, values: Floats, averaged: Mask) -> Chart:
    """`values` is [steps, 2]: the amount used and the share at each time step, as `ResampledUsage` gives them."""
    top, known = float(np.nanmax(values)), ~np.isnan(values[:, 0])
    used, share = np.rint(_HEIGHT - np.nan_to_num(values) * (_HEIGHT / top)).astype(int).T.tolist()
    whole, within = (f"M0 {_HEIGHT}{_stairs(each, 0)}V{_HEIGHT}Z" for each in (used, list(map(max, used, share))))
    line = "".join(f"M{start} {share[start]}{_stairs(share[start:end], start)}" for start, end in _runs(known))
    marked = "".join(f"M{start} {_HEIGHT // 2}H{end}" for start, end in _runs(averaged))
    mean_used, mean_share = (as_quantity(resource, mean) for mean in values[known].mean(axis=0).tolist())
    return Chart(resource, len(values), as_quantity(resource, top), whole, within, line, marked, mean_used, mean_share)


def _runs(steps: Mask) -> Iterator[tuple[int, int]]:
    """The start and end of each run of true steps."""
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _stairs(heights: list[int], step: int) -> str:
    parts = []
    for height, run in groupby(heights):
        step += len(list(run))
        parts.append(f"V{height}H{step}")
    return "".join(parts)


def gauge_of(running: float, share: float) -> tuple[float, str]:
    """How much of a gauge is filled, in percent, and its label.

    The share is at the middle. Beyond it the scale shrinks, so that more use always gives a longer bar.
    """
    if not share:
        return (100, "no share") if running else (0, "")
    ratio = running / share
    return 50 * ratio if ratio <= 1 else 100 - 50 / ratio, f"{ratio:.0%}" if ratio < 1000 else "over 999×"


def stack_of(
    use: PoolUse, members: list[tuple[str, PoolPart]], column: str, colours: dict[str, int], sought: Container[str]
) -> list[Segment]:
    """A pool's two bars have the same namespaces in the same order, so that they can be compared."""
    resource = use.resource
    ranked = sorted(members, key=lambda each: -max(each[1].share.get(resource, 0), each[1].running.get(resource, 0)))
    ranked.sort(key=lambda each: each[0] not in sought)
    amounts = [(name, getattr(part, column).get(resource, 0)) for name, part in ranked]
    whole = max(use.capacity.get(resource, 0), sum(amount for _, amount in amounts))
    segments = [
        Segment(name, as_quantity(resource, amount), 100 * amount / whole, colours[name])
        for name, amount in amounts[:_SEGMENTS]
        if amount
    ]
    if rest := [amount for _, amount in amounts[_SEGMENTS:] if amount]:
        segments.append(Segment(f"{len(rest)} more", as_quantity(resource, sum(rest)), 100 * sum(rest) / whole, None))
    return segments
