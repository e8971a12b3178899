"""Lexicographic max-min over pools, by a sequence of linear programmes."""

import numpy as np

from fairshare.allocation.arrays import Floats, sum_by
from fairshare.allocation.market import Market
from fairshare.allocation.paper.programmes import advance
from fairshare.allocation.water_filling import water_fill

ACCURACY = 1e-9
MAX_CUTS = 50


def max_min(market: Market, worth: Floats) -> Floats:
    """placed[pools, workloads], max-min fair in tenants' shares. One reach counts as a share of worth[workloads].

    All shares rise with one level. If a level does not fit, the linear programme's dual prices give a cutting plane,
    and the level is lowered to satisfy it, until it fits. Workloads with a positive cost at those prices can rise no
    further, so they are fixed, and the rest go on.
    """
    placed, held = np.zeros(market.usable.shape), np.zeros(len(worth))
    most = np.minimum(market.limit, 2.0)  # nobody can get more than one reach
    while (held < most).any():
        totals = _Totals(market, worth, most)
        level, cost = totals.top, np.ones(len(worth))
        wanted = totals.at(level)
        for _ in range(MAX_CUTS):
            progress, placed, new_cost = advance(market, held, wanted)
            reached = held + progress * (wanted - held)
            if progress >= 1 - ACCURACY:
                break
            cost = new_cost
            level = totals.affordable(cost, float(cost @ reached), level)
            wanted = np.maximum(totals.at(level), held)
            if np.allclose(wanted, reached, rtol=ACCURACY, atol=0):
                break
        # A workload stops at its limit, or if it has a cost at the last cut's prices: it needs a resource that is full.
        stake = cost * (reached < most * (1 - ACCURACY)) * (held < most)
        stopped = (stake >= ACCURACY * stake.max()) | (reached >= most * (1 - ACCURACY))
        held = np.minimum(reached, most)
        most = np.where(stopped, held, most)
    return np.asarray(placed / np.maximum(market.load(placed).max(axis=1, initial=0), 1)[:, None])


class _Totals:
    """Each workload's total as the level rises: a tenant's weight × level, spread evenly up to the most of each."""

    def __init__(self, market: Market, worth: Floats, most: Floats) -> None:
        self._market, self._worth, self._most = market, worth, most
        self._full = most * worth
        self.top = float((sum_by(market.tenant, self._full, len(market.budget)) / market.budget).max()) * 2

    def at(self, level: float) -> Floats:
        market, equal = self._market, np.ones(len(self._full))
        share = water_fill(market.budget * level, market.tenant, equal, 0 * equal, self._full)
        return np.where(share < self._full, share / self._worth, self._most)

    def affordable(self, cost: Floats, money: float, above: float) -> float:
        """The highest level, up to `above`, whose totals cost no more than `money`. Found by bisection in logs."""
        low, high = above * 1e-30, above
        for _ in range(52):
            middle = np.sqrt(low) * np.sqrt(high)
            low, high = (middle, high) if cost @ self.at(middle) <= money else (low, middle)
        return low
