"""The default solver's entry point: try the fastest method that applies, then more careful ones, until one certifies."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.certificate import TOLERANCE, Certificate, certify_in
from fairshare.allocation.market import Factors, Market, tasks_of
from fairshare.allocation.newton.interior_point import InteriorPoint, is_convex
from fairshare.allocation.newton.path import Pace, Path, Waypoint
from fairshare.allocation.newton.pricing import Pricing
from fairshare.allocation.problem import Problem

TRACE = 1e-8  # a placement below this fraction of its workload and of its pool is left by the blur, and set to 0
# The threshold of a last clean-up: a degenerate tie leaves placements of about the gap, above TRACE.
DUST = TOLERANCE / 4
GOAL = 3e-8  # the gap at which the continuation stops early
# The interior-point method splits ties only to about 1%, so smaller markets, which are quick anyway, do not use it.
MANY = 200
USUAL = Pace(blur=0.3, base=0.05, shrink=0.25, boldest=0.01, tolerance=0.3, patience=60, iterations=600, setbacks=2)
RESUMING = replace(USUAL, patience=30, iterations=150, setbacks=1)
# A short try from the very end of the last path, which succeeds if the same pools are still tied.
GLANCE = replace(RESUMING, patience=7, setbacks=0)
PACES = (
    USUAL,
    Pace(blur=1.0, base=1e-6, shrink=0.5, boldest=0.3, tolerance=1e-3, patience=150, iterations=1000, setbacks=3),
    Pace(blur=3.0, base=0.01, shrink=0.35, boldest=0.1, tolerance=1e-2, patience=600, iterations=1500, setbacks=3),
)


@dataclass(frozen=True)
class Result:
    tasks: Floats  # [workloads, pools]
    price: Floats  # [pools, resources]
    certificate: Certificate

    @classmethod
    def of(cls, problem: Problem, market: Market, placed: Floats, price: Floats) -> "Result":
        tasks = tasks_of(problem, market, placed)
        return cls(tasks, price, certify_in(market, problem, tasks, price))


def find_equilibrium(problem: Problem, market: Market, start: Waypoint | None) -> tuple[Result, int, Waypoint | None]:
    """The best result found, the iterations taken, and a start for the next time."""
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
    found, iterations, waypoint = _by_continuation(problem, pricing, start)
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
                return found, method.iterations, Waypoint.at(centred, pricing, USUAL)
    return None, method.iterations, None


def _by_continuation(problem: Problem, pricing: Pricing, start: Waypoint | None) -> tuple[Result, int, Waypoint | None]:
    market, path = pricing.market, Path(pricing)
    attempts: list[tuple[Pace, Waypoint | None]] = [(pace, None) for pace in PACES]
    if start:
        attempts[:0] = [(GLANCE, start), (RESUMING, start.earlier)] if start.earlier else [(RESUMING, start)]
    no_price = np.zeros(market.usage.shape[:2])
    best, raw = None, (no_price, no_price)
    for pace, waypoint in attempts:
        for placed, price, at_end in path.follow(pace, waypoint):
            found = Result.of(problem, market, *_tidied(market, placed, price))
            if best is None or found.certificate.gap < best.certificate.gap:
                best, raw = found, (placed, price)
            if best.certificate.gap <= (TOLERANCE / 2 if at_end else GOAL):
                break
        if best is not None and best.certificate.certified:
            break
    if best is None:
        best = Result.of(problem, market, np.zeros(market.usable.shape), no_price)
    elif ((best.tasks > 0) & (best.tasks < DUST * best.tasks.sum(axis=1, keepdims=True))).any():
        swept = Result.of(problem, market, *_tidied(market, *raw, DUST))
        best = swept if swept.certificate.gap <= TOLERANCE / 2 else best
    return best, path.iterations, path.waypoint


def _tidied(market: Market, placed: Floats, price: Floats, trace: float = TRACE) -> tuple[Floats, Floats]:
    """Set to 0 the tiny placements and prices that the blur leaves behind, and round totals near a limit to it."""
    placed, price = np.nan_to_num(placed, posinf=0), np.nan_to_num(price, posinf=0)
    total = placed.sum(axis=0)
    significant = np.minimum(total, market.portion)
    placed *= placed > trace * significant
    total = np.where(total > market.limit * (1 - TRACE), market.limit, total)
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
