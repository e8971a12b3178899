"""Each team's and namespace's use and share, in even steps of time."""

from collections.abc import Sequence

import numpy as np

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.pools.demand import Floats
from fairshare.reports.amounts import in_reading_order
from fairshare.shares.history.series import Series

STEPS = 120
_SHORTEST_SECONDS = 120.0


class ResampledUsage:
    """Usage and share in `STEPS` steps over the last `span` seconds, or since usage began if that is later."""

    def __init__(self, usage: Series, owners: Sequence[Owner], now: float, span: float) -> None:
        first = next((each.start for each in usage if each.amounts.any()), now)
        self.start, self.end = max(now - span, min(first, now - _SHORTEST_SECONDS)), now
        shown = [each for each in usage if each.end > self.start]
        self._resources = in_reading_order(resource for each in shown for resource in each.resources)
        self._index = {owner: index for index, owner in enumerate(owners)}
        edges, seconds = np.linspace(self.start, now, STEPS + 1), np.zeros(STEPS)
        sums = np.zeros((STEPS, len(owners), len(self._resources), 2))
        # [steps] the longest time over which a step's amounts are averaged, if that is longer than the step; else 0
        self.averaged_over = np.zeros(STEPS)
        rows, rows_from = np.zeros(0, dtype=np.intp), None
        for each in shown:
            if each.rows is not rows_from:
                rows, rows_from = np.array([each.rows.get(owner, -1) for owner in owners], dtype=np.intp), each.rows
            overlap = np.maximum(np.minimum(edges[1:], each.end) - np.maximum(edges[:-1], each.start), 0)
            steps, known = overlap.nonzero()[0], np.flatnonzero(rows >= 0)
            columns = np.array(list(map(self._resources.index, each.resources)), dtype=np.intp)
            sums[np.ix_(steps, known, columns)] += overlap[steps, None, None, None] * each.amounts[rows[known]]
            seconds += overlap
            if each.averaged_over > edges[1] - edges[0]:
                self.averaged_over[steps] = np.maximum(self.averaged_over[steps], each.averaged_over)
        self._means = sums / np.where(seconds > 0, seconds, np.nan)[:, None, None, None]

    def of(self, owner: Owner) -> dict[str, Floats]:
        """By resource that the owner had any of: [steps, 2] its usage and share. NaN where nothing is known."""
        means = self._means[:, self._index[owner]]
        had = np.nansum(means, axis=(0, 2)) > 0
        return {resource: means[:, column] for column, resource in enumerate(self._resources) if had[column]}
