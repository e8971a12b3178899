"""The geometry of the page's charts and stacked bars."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from fairshare.cluster.pools.demand import Floats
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
    mean_used: str
    mean_share: str


@dataclass(frozen=True)
class Segment:
    label: str
    amount: str
    percent: float
    colour: int | None


def chart_of(resource: str, values: Floats) -> Chart:
    """`values` is [steps, 2]: the amount used and the share at each time step, as `ResampledUsage` gives them."""
    top, known = float(np.nanmax(values)), ~np.isnan(values[:, 0])
    used, share = np.rint(_HEIGHT - np.nan_to_num(values) * (_HEIGHT / top)).astype(int).T.tolist()
    whole, within = (f"M0 {_HEIGHT}{_stairs(each, 0)}V{_HEIGHT}Z" for each in (used, list(map(max, used, share))))
    pieces, step = [], 0
    for is_known, run in groupby(known.tolist()):
        start, step = step, step + len(list(run))
        if is_known:
            pieces.append(f"M{start} {share[start]}{_stairs(share[start:step], start)}")
    mean_used, mean_share = (as_quantity(resource, mean) for mean in values[known].mean(axis=0).tolist())
    return Chart(
        resource, len(values), as_quantity(resource, top), whole, within, "".join(pieces), mean_used, mean_share
    )


def _stairs(heights: list[int], step: int) -> str:
    parts = []
    for height, run in groupby(heights):
        step += len(list(run))
        parts.append(f"V{height}H{step}")
    return "".join(parts)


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
