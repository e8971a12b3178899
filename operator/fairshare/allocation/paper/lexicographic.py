"""Lexicographic max-min over pools, by a sequence of linear programmes."""

import numpy as np

from fairshare.allocation.arrays import Floats, ratio, sum_by
from fairshare.allocation.market import Market
from fairshare.allocation.paper.programmes import advance

ACCURACY = 1e-9
MAX_CUTS = 50


def max_min(market: Market, worth: Floats) -> Floats:
    """placed[pools, workloads], max-min fair in tenants' shares. One reach counts as a share of worth[workloads].

    All shares rise with one level. If a level does not fit, the linear programme's dual prices give a cutting plane,
    and the level is lowered to satisfy it, until it fits. Workloads with a positive cost at those prices can rise no
    further, so they are fixed, and the rest go on.
    """
    placed, held = np.zeros(market.usable.shape), np.zeros(len(worth))
    ceiling = np.minimum(market.limit, 2.0)  # nobody can get more than one reach
    while (held < ceiling).any():
        path = _Path(market, worth, ceiling)
        level, cost = path.top, np.ones(len(worth))
        wanted = path.at(level)
        for _ in range(MAX_CUTS):
            progress, placed, new_cost = advance(market, held, wanted)
            reached = held + progress * (wanted - held)
            if progress >= 1 - ACCURACY:
                break
            cost = new_cost
            level = path.affordable(cost, float(cost @ reached), level)
            wanted = np.maximum(path.at(level), held)
            if np.allclose(wanted, reached, rtol=ACCURACY, atol=0):
                break
        stake = cost * (reached < ceiling * (1 - ACCURACY)) * (held < ceiling)
        stopped = (stake >= ACCURACY * stake.max()) | (reached >= ceiling * (1 - ACCURACY))
        held = np.minimum(reached, ceiling)
        ceiling = np.where(stopped, held, ceiling)
    return np.asarray(placed / np.maximum(market.load(placed).max(axis=1, initial=0), 1)[:, None])


class _Path:
    """Each workload's total as the level rises: a tenant's weight × level, spread evenly up to each ceiling."""

    def __init__(self, market: Market, worth: Floats, ceiling: Floats) -> None:
        self._market, self._worth, self._ceiling = market, worth, ceiling
        self._full = ceiling * worth
        self.top = float((sum_by(market.tenant, self._full, len(market.budget)) / market.budget).max()) * 2

    def at(self, level: float) -> Floats:
        tenant, tenants = self._market.tenant, len(self._market.budget)
        rising = np.ones(len(tenant), dtype=np.bool_)
        while True:
            left = self._market.budget * level - sum_by(tenant, self._full * ~rising, tenants)
            each = ratio(left, sum_by(tenant, rising.astype(np.float64), tenants))[tenant]
            capped = rising & (each >= self._full)
            if not capped.any():
                return np.where(rising, each / self._worth, self._ceiling)
            rising &= ~capped

    def affordable(self, cost: Floats, money: float, above: float) -> float:
        """The highest level, up to `above`, whose totals cost no more than `money`. Found by bisection in logs."""
        low, high = above * 1e-30, above
        for _ in range(52):
            middle = np.sqrt(low) * np.sqrt(high)
            low, high = (middle, high) if cost @ self.at(middle) <= money else (low, middle)
        return low
