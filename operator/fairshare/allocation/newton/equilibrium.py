"""The default solver's entry point: try the fastest method that applies, then more careful ones, until certified."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.certificate import TOLERANCE, Certificate, certify_in
from fairshare.allocation.market import Factors, Market, tasks_of
from fairshare.allocation.newton.interior_point import InteriorPoint, is_convex
from fairshare.allocation.newton.path import Path, Waypoint
from fairshare.allocation.newton.pricing import Pricing
from fairshare.allocation.newton.settings import PathSettings, attempts
from fairshare.allocation.problem import Problem

# A placement below this fraction of its workload and of its pool is left over from the smoothing, and is set to 0.
NEGLIGIBLE = 1e-8
# The threshold of a last clean-up: a degenerate tie leaves placements of about the gap, above NEGLIGIBLE.
NEARLY_NEGLIGIBLE = TOLERANCE / 4
GOAL = 3e-8  # the gap at which the continuation stops early
# The interior-point method splits ties only to about 1%, so smaller markets, which are quick anyway, do not use it.
MANY = 200


@dataclass(frozen=True)
class Result:
    tasks: Floats  # [workloads, pools]
    price: Floats  # [pools, resources]
    certificate: Certificate

    @classmethod
    def of(cls, problem: Problem, market: Market, placed: Floats, price: Floats) -> "Result":
        tasks = tasks_of(problem, market, placed)
        return cls(tasks, price, certify_in(market, problem, tasks, price))


def find_equilibrium(
    problem: Problem, market: Market, start: Waypoint | None, *, used_up: bool = False
) -> tuple[Result, int, Waypoint | None]:
    """The best result found, the iterations taken, and a start for the next time.

    `used_up` says that the tasks within minimums use up some resource.
    """
    no_price = np.zeros(market.usage.shape[:2])
    if not len(market.members):
        return Result.of(problem, market, np.zeros(market.usable.shape), no_price), 0, None
    pricing = Pricing(market)
    # If all that is wanted fits, split by pool size, then nothing needs a price.
    if np.isfinite(pricing.limit).all() and market.load(placed := pricing.size * market.limit).max() <= 1 + 1e-12:
        return Result.of(problem, market, placed, no_price), 0, None
    if start and start.log_price.shape != no_price.shape:
        start = None
    spent = 0
    if market.factors and len(market.members) >= MANY and is_convex(market):
        found, spent, waypoint = _by_interior_point(problem, pricing, market.factors, start)
        if found:
            return found, spent, waypoint
    found, iterations, waypoint = _by_continuation(problem, pricing, start, used_up=used_up)
    return found, spent + iterations, waypoint


def _by_interior_point(
    problem: Problem, pricing: Pricing, factors: Factors, start: Waypoint | None
) -> tuple[Result | None, int, Waypoint | None]:
    """The result is None unless it is certified."""
    method, money = InteriorPoint(pricing, factors), np.exp(pricing.log_money)
    for prices in [np.exp(start.log_price + start.log_money) / money, None] if start else [None]:
        for placed, price, centred in method.follow(prices):
            found = Result.of(problem, pricing.market, placed, price * money)
            if found.certificate.gap <= TOLERANCE / 2:
                return found, method.iterations, Waypoint.at(centred, pricing)
    return None, method.iterations, None


def _by_continuation(
    problem: Problem, pricing: Pricing, start: Waypoint | None, *, used_up: bool
) -> tuple[Result, int, Waypoint | None]:
    market, path = pricing.market, Path(pricing)
    # The settings for used-up resources are for α = 1. At other α, tight minimums are pinned to their pools.
    brief, warm, cold = attempts(used_up=used_up and bool((market.utility.alpha == 1).all()))
    tries: list[tuple[PathSettings, Waypoint | None]] = [(settings, None) for settings in cold]
    if start:
        tries[:0] = [(brief, start), (warm, start.earlier)] if start.earlier else [(warm, start)]
    no_price = np.zeros(market.usage.shape[:2])
    best, raw = None, (no_price, no_price)
    for settings, waypoint in tries:
        for placed, price, at_end in path.follow(settings, waypoint):
            found = Result.of(problem, market, *_tidied(market, placed, price))
            if best is None or found.certificate.gap < best.certificate.gap:
                best, raw = found, (placed, price)
            if best.certificate.gap <= (TOLERANCE / 2 if at_end else GOAL):
                break
        if best is not None and best.certificate.certified:
            break
    if best is None:
        best = Result.of(problem, market, np.zeros(market.usable.shape), no_price)
    elif ((best.tasks > 0) & (best.tasks < NEARLY_NEGLIGIBLE * best.tasks.sum(axis=1, keepdims=True))).any():
        swept = Result.of(problem, market, *_tidied(market, *raw, NEARLY_NEGLIGIBLE))
        best = swept if swept.certificate.gap <= TOLERANCE / 2 else best
    return best, path.iterations, path.waypoint


def _tidied(market: Market, placed: Floats, price: Floats, negligible: float = NEGLIGIBLE) -> tuple[Floats, Floats]:
    """Set to 0 the tiny placements and prices that the smoothing leaves behind, and round totals near a limit to it."""
    placed, price = np.nan_to_num(placed, posinf=0), np.nan_to_num(price, posinf=0)
    total = placed.sum(axis=0)
    significant = np.minimum(total, market.portion)
    placed *= placed > negligible * significant
    total = np.where(total > market.limit * (1 - NEGLIGIBLE), market.limit, total)
    placed *= total / np.maximum(placed.sum(axis=0), 1e-300)

    priced = (price > 0) & (market.load(placed) > 1 - TOLERANCE)
    present = placed > TOLERANCE / 10 * significant
    # A workload that has a free pool pays nothing in any pool where it runs. So every resource that it uses must have
    # no price, even a full one. Dropping those prices may give other workloads a free pool, so repeat.
    while True:
        free = (market.usable & (market.charge(priced.astype(np.float64)) == 0)).any(axis=0)
        freed = priced & (market.load((present & free).astype(np.float64)) > 0)
        if not freed.any():
            return placed, price * priced
        priced &= ~freed
