"""The mechanisms that the paper compares αPF-VDS with. Each returns tasks[workloads, pools].

A tenant's share is the sum of its workloads' shares. Those rise at the same rate, and when one workload can rise no
further, the tenant's other workloads rise faster in its place.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, ratio, sum_by
from fairshare.allocation.market import Market, tasks_of
from fairshare.allocation.paper.lexicographic import max_min
from fairshare.allocation.problem import Problem, changed, require_flat


def uniform(problem: Problem) -> Floats:
    """Each tenant runs what fits in its weight's part of every pool. What it cannot use stays idle."""
    require_flat(problem, "uniform")
    market = Market.of(problem)
    return tasks_of(problem, market, _fill_each_pool(market, until=1.0))


def drf(problem: Problem) -> Floats:
    """Dominant resource fairness in each pool by itself, whatever a workload gets in the others."""
    require_flat(problem, "drf")
    market = Market.of(problem)
    return tasks_of(problem, market, _fill_each_pool(market, until=np.inf))


def drfh(problem: Problem) -> Floats:
    """Lexicographic max-min on dominant shares of the cluster's totals."""
    require_flat(problem, "drfh")
    market = Market.of(problem)
    dominant = ratio(problem.demand[market.members], problem.capacity.sum(axis=0)).max(axis=1, initial=0)
    return tasks_of(problem, market, max_min(market, worth=dominant * market.reach))


def tsf(problem: Problem) -> Floats:
    """Lexicographic max-min on task shares: tasks over those that the whole cluster could run, eligible or not."""
    require_flat(problem, "tsf")
    market = Market.of(problem)
    anywhere = Market.of(changed(problem, eligible=np.ones_like(problem.eligible), limit=np.ones(len(problem.limit))))
    reach = np.zeros(len(problem.demand))
    reach[anywhere.members] = anywhere.reach
    return tasks_of(problem, market, max_min(market, worth=market.reach / reach[market.members]))


def _fill_each_pool(market: Market, until: float) -> Floats:
    """Raise every tenant's dominant share of every pool, to at most `until` times its part of the weights."""
    placed, rising = np.zeros(market.usable.shape), market.usable.copy()
    pools, tenants = len(placed), len(market.budget)
    slot = np.arange(pools)[:, None] * tenants + market.tenant
    speed = market.portion * ratio(market.budget, market.budget.sum(keepdims=True))[market.tenant]
    while rising.any() and until > 0:
        siblings = sum_by(slot.ravel(), rising.ravel().astype(np.float64), pools * tenants)[slot]
        rate = ratio(speed * rising, siblings)
        to_full = _time_to_cover(1 - market.load(placed), market.load(rate))
        to_limit = _time_to_cover(market.limit - placed.sum(axis=0), rate.sum(axis=0))
        step = min(until, to_full.min(), to_limit.min())
        if not np.isfinite(step):
            break
        placed += step * rate
        until -= step
        soon = step * (1 + 1e-12)
        rising &= (to_limit > soon) & ~((market.usage > 0) & (to_full <= soon)[:, :, None]).any(axis=1)
    return placed


def _time_to_cover(distance: Floats, rate: Floats) -> Floats:
    return np.where(rate > 0, ratio(np.maximum(distance, 0), rate), np.inf)
