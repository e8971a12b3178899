"""Move the prices until the blurred market about clears: Newton's method in a trust region."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.newton.response import Response, Step
from fairshare.allocation.newton.smoothed import SmoothedDemand, imbalance

MAX_TRIES = 25
ROUNDING = 3e-14  # of a log cost; a load's is this over the blur
NEARLY_LINEAR = 0.2  # a load that misses its forecast by less is put right by the next step


@dataclass(frozen=True)
class Clearing:
    response: Response  # at the last prices reached
    step: Step | None  # the small step that remains, or None if the market did not clear
    iterations: int


def clear(demand: SmoothedDemand, *, radius: float, tolerance: float, patience: int, still: float) -> Clearing:
    """Stop when every load is within the tolerance, and the next step is under `still` blurs."""
    noise = ROUNDING / demand.blur.overall
    iterations = 0
    while True:
        iterations += 1
        response = Response(demand)
        worst = float(np.abs(demand.residual).max())
        step = response.step(radius)
        # What converges slowly is a trace that vanishes with the blur; the next stage removes it sooner.
        close = worst < (tolerance if iterations <= 8 else max(tolerance, 1e-3))
        small = step.size < min(still, 0.3 * radius) and (step.stable or worst < 1e-6)
        # A long step for a tiny imbalance crosses a range of prices that all clear the market, towards the lowest.
        drowned = worst < noise / 3 and (step.size < 0.3 * radius or iterations > 8)
        if (close and small) or drowned or worst < (1e-6 if iterations > 30 else 1e-12):
            return Clearing(response, step, iterations)
        moved = _move(response, step, radius, noise) if iterations < patience else None
        if moved is None:
            return Clearing(response, None, iterations)
        demand, radius = moved
        del response  # it is large, and the next would be built beside it


def _move(response: Response, step: Step, radius: float, noise: float) -> tuple[SmoothedDemand, float] | None:
    """The demand after the longest step whose forecast holds, and the radius for the next."""
    demand, unknown = response.demand, response.unknown
    before = float(np.linalg.norm(demand.residual))
    for tries in range(MAX_TRIES):
        # The game is not monotone. Past a fold Newton's step turns back, and only a damped one follows the market.
        if step.stable or tries >= 6 or before < 1e-6:
            tried = SmoothedDemand(demand.tariff, response.along_ties(step), demand.blur)
            after = float(np.linalg.norm(tried.residual))
            miss = tried.residual - imbalance(response.expected_excess(step), tried.priced)
            error = (float(np.linalg.norm(miss)) - noise) / before
            overshot = np.vdot(tried.residual, demand.residual) < -0.2 * before**2
            if np.abs(miss).max() < NEARLY_LINEAR and not miss[~unknown].any() and not overshot:
                # Along a narrow curved valley the loads are missed by much, and the prices by little.
                error = min(error, response.size(step.solve(miss[unknown])) / (step.size + 1e-300))
            if not tried.finite:
                error = after = np.inf
            if error < 0.3:
                return tried, max(radius, 3 * step.size)
            if error < 0.5 or after < before:
                return tried, radius if error < 0.7 else min(radius, max(step.size, radius / 3))
        radius = min(radius, step.size) / 3
        if not radius > 0:
            break
        step = response.step(radius)
    return None
