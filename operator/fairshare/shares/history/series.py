"""Usage and share over time, small enough to keep in memory.

The last hour is kept in detail. Earlier times, and those before this replica started, come from the record's periods.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.pools.demand import Floats, as_rows
from fairshare.shares.history.record import Period
from fairshare.shares.history.sampling import units_of
from fairshare.shares.history.table import MEASURES
from fairshare.shares.plan import Plan

KEPT_SECONDS = 3600.0
MOST_NUMBERS = 1_000_000
_GAP_SECONDS = 60.0  # after a longer gap between samples, the time in between counts as unknown

Series = tuple["Interval", ...]  # oldest first


@dataclass(frozen=True, eq=False)
class Interval:
    start: float
    end: float
    rows: dict[Owner, int]
    resources: list[str]
    amounts: NDArray[np.float32]  # [owners, resources, 2] used and share, on average, in cores, bytes and devices
    averaged_over: float = 0.0  # in seconds; 0 if the amounts were the same throughout


def sample_of(plan: Plan, now: float) -> Interval:
    """In whole GPUs, as the record is."""
    demand, tree = plan.demand, plan.demand.tree
    units: dict[tuple[str, str], Floats] = {}  # by the name that is recorded, and the resource's own
    for (name, _), by_resource in units_of(demand).items():
        for resource, factors in by_resource.items():
            units[name, resource] = units.get((name, resource), 0) + factors
    resources = sorted({name for name, _ in units})
    running = as_rows([tenant.running for tenant in demand.tenants], demand.resources)
    amounts = np.zeros((len(demand.tenants), len(resources), 2))
    for (name, resource), factors in units.items():
        column = demand.resources.index(resource)
        # A plan does not say in which pools pods run. Where a unit differs by pool, take them to be where the share is.
        where = plan.share[:, :, column] + 1e-9 * demand.capacity[:, column]
        used = running[:, column] * (where @ factors) / np.maximum(where.sum(axis=1), 1e-300)
        amounts[:, resources.index(name)] += np.stack([used, plan.share[:, :, column] @ factors], axis=1)
    return Interval(now, now, tree.index, resources, tree.summed(amounts).astype(np.float32))


def extended(usage: Series, sample: Interval) -> Series:
    """The series with a sample added. The previous sample is taken to hold until this one.

    If the clock was set back, intervals that now start in the future are dropped.
    """
    now = sample.start
    kept = [each for each in usage if now - KEPT_SECONDS < each.end and each.start < now]
    if kept and now - kept[-1].end <= _GAP_SECONDS:
        last = kept[-1] = replace(kept[-1], end=now)
        if last.rows == sample.rows:
            if last.resources == sample.resources and np.array_equal(last.amounts, sample.amounts):
                return tuple(kept)
            sample = replace(sample, rows=last.rows)  # share one dict between the intervals, to save memory
    sizes = np.cumsum([each.amounts.size for each in reversed(kept)])
    return (*kept[int((sizes + sample.amounts.size > MOST_NUMBERS).sum()) :], sample)


def series_of(periods: Sequence[Period]) -> Series:
    """The record's periods as a series, with all models of an accelerator added together."""
    intervals: list[Interval] = []
    for period in periods:
        table = period.hours.without_users().by_owner()
        resources = sorted({resource for resource, _ in table.columns})
        amounts = np.zeros((len(table.owners), len(resources), 2), dtype=np.float32)
        for column, (resource, _) in enumerate(table.columns):
            hours = table.values[:, column, [MEASURES.index("used"), MEASURES.index("share")]]
            amounts[:, resources.index(resource)] += hours * 3600 / (period.end - period.start)
        owners = [each.owner for each in table.owners]
        same = intervals and list(intervals[-1].rows) == owners
        rows = intervals[-1].rows if same else {owner: row for row, owner in enumerate(owners)}
        averaged_over = period.end - period.start if period.merged else 0.0
        intervals.append(Interval(period.start, period.end, rows, resources, amounts, averaged_over))
    return tuple(intervals)


def joined(recorded: Series, recent: Series) -> Series:
    """Joins two series. Where they overlap in time, the recent one is used."""
    cut = recent[0].start if recent else np.inf
    return (*(replace(each, end=min(each.end, cut)) for each in recorded if each.start < cut), *recent)
