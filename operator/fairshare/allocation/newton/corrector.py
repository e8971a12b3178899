"""The corrector: Newton's method in a trust region, until the smoothed market clears to within a tolerance."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.newton.linearisation import Linearisation, Step
from fairshare.allocation.newton.purchase import FLOOR_SLACK
from fairshare.allocation.newton.settings import PathSettings
from fairshare.allocation.newton.smoothed import SmoothedDemand, imbalance

MAX_TRIES = 25
SMALL_STEP = 3.0  # in temperatures, the step that may remain at the end of a stage
ROUNDING = 3e-14  # the rounding error of a log cost; that of a load is this divided by the smoothing
NEARLY_LINEAR = 0.2  # a load that misses its forecast by less is put right by the next step
STEEPEST = 1.5  # in logs, how far one move may lift a price above the highest so far, or above all the money


@dataclass(frozen=True)
class Correction:
    model: Linearisation  # at the last prices reached
    step: Step | None  # the small step that remains, or None if the market did not clear
    iterations: int


def is_plausible(moved: SmoothedDemand, before: SmoothedDemand) -> bool:
    """Whether the prices after a step or a prediction are finite, and none has soared.

    Tasks within minimums run at any price, so the residual does not show that a price is far too high.
    """
    return moved.finite and bool(moved.log_price.max() < max(before.log_price.max(), 0) + STEEPEST)


def correct(demand: SmoothedDemand, settings: PathSettings, *, radius: float, tolerance: float) -> Correction:
    """Stop when every residual is within the tolerance, and the next step is under SMALL_STEP.

    `radius` is the first trust radius, in temperatures.
    """
    noise = ROUNDING / demand.smoothing.overall
    iterations = 0
    while True:
        iterations += 1
        model = Linearisation(demand)
        worst = float(np.abs(demand.residual).max())
        step = model.step(radius)
        # After 8 iterations, accept 1e-3. What converges that slowly is a tiny placement that vanishes with the
        # smoothing, and the next stage removes it sooner than more iterations would.
        close = worst < (tolerance if iterations <= 8 else max(tolerance, 1e-3))
        small = step.size < min(SMALL_STEP, 0.3 * radius) and (step.stable or worst < 1e-6)
        # The residual is down to rounding error. A long step is still worth taking in the first iterations: it crosses
        # a range of prices that all clear the market, towards the lowest.
        at_rounding = worst < noise / 3 and (step.size < 0.3 * radius or iterations > 8)
        # FLOOR_SLACK leaves a sliver of each used-up resource idle. Its price would have to creep a long way to sell
        # that sliver, which vanishes with the smoothing anyway.
        only_slack = iterations > 4 and worst < 2 * FLOOR_SLACK * demand.smoothing.overall
        settled = small or (settings.used_up and (only_slack or iterations > 15))
        if (close and settled) or at_rounding or worst < (1e-6 if iterations > 30 else 1e-12):
            return Correction(model, step, iterations)
        moved = _move(model, step, radius, noise) if iterations < settings.stage_iterations else None
        if moved is None:
            return Correction(model, None, iterations)
        demand, radius = moved
        del model  # free its large arrays before the next Linearisation is built


def _move(model: Linearisation, step: Step, radius: float, noise: float) -> tuple[SmoothedDemand, float] | None:
    """Shrinks the radius until a step is accepted. Returns the new demand and the next radius, or None if none is.

    A step is judged by how well the linear model forecast the residual, and not only by whether the residual fell:

        miss  = new residual − imbalance(excess − matrix @ rise)
        error = (norm(miss) − noise) / norm(old residual)

        error < 0.3                          accept; radius = max(radius, 3 · size)
        error < 0.5, or the residual fell    accept; from error 0.7 on, the radius shrinks by up to a factor of 3
        otherwise                            reject; radius = min(radius, size) / 3
    """
    demand, unknown = model.demand, model.unknown
    before = float(np.linalg.norm(demand.residual))
    for tries in range(MAX_TRIES):
        # The game is not monotone, so the determinant can change sign. Newton's step then points against the way that
        # excess demand pushes the prices. Skip such a step at first: a smaller radius damps it until it turns.
        if step.stable or tries >= 6 or before < 1e-6:
            tried = SmoothedDemand(demand.costs, model.along_ties(step), demand.smoothing)
            after = float(np.linalg.norm(tried.residual))
            miss = tried.residual - imbalance(model.expected_excess(step), tried.priced)
            error = (float(np.linalg.norm(miss)) - noise) / before
            overshot = np.vdot(tried.residual, demand.residual) < -0.2 * before**2
            if np.abs(miss).max() < NEARLY_LINEAR and not miss[~unknown].any() and not overshot:
                # In a narrow curved valley, a small error in the prices causes a large one in the loads. So also
                # measure the error as the size of the correction that it needs, relative to the size of the step.
                error = min(error, model.size(step.solve(miss[unknown])) / (step.size + 1e-300))
            if not is_plausible(tried, demand):
                error = after = np.inf
            if error < 0.3:
                return tried, max(radius, 3 * step.size)
            if error < 0.5 or after < before:
                return tried, radius if error < 0.7 else min(radius, max(step.size, radius / 3))
        radius = min(radius, step.size) / 3
        if not radius > 0:
            break
        step = model.step(radius)
    return None
