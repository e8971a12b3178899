"""Predictor-corrector continuation: follow the smoothed market's equilibrium in stages, down to no smoothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.newton.corrector import correct, is_plausible
from fairshare.allocation.newton.linearisation import Linearisation, Step
from fairshare.allocation.newton.pricing import Pricing, StageCosts
from fairshare.allocation.newton.settings import USUAL, PathSettings
from fairshare.allocation.newton.smoothed import SmoothedDemand, Smoothing

MAX_STAGES = 120
EXACT_BELOW = 2e-4  # below this smoothing, the tangent is accurate enough to extrapolate to the exact market
TIGHT = 1e-6  # how well the loads must balance for a result
HANDOVER = 1e-2  # the smoothing at which the path starts from prices that another method found
ROUGH = 1e-4  # a waypoint with more smoothing than this is a good start even if many ties have changed
LEAST_SMOOTHING = 1e-8  # below this, rounding would decide between pools
FLOOR = 3.0  # no cost^power is below this many times the absolute tolerance
RADIUS = 10.0  # the usual trust radius at the start of a stage, in temperatures
RESUMED_RADIUS = 0.1  # that of a warm start; in log costs, since they may have to move by many temperatures
WORST_FORECAST = 1.5  # a stage is shortened if the predicted prices leave a residual this large
SHORTEST = 0.6  # a stage that keeps more than this of the smoothing is not shortened any further
VANISHING = -1.0  # a log multiplier that falls further in the extrapolation to no smoothing is spurious, and is dropped


@dataclass(frozen=True)
class Waypoint:
    """A point on the path, from which a similar market can be solved."""

    log_price: Floats  # [pools, resources]
    smoothing: Smoothing
    log_money: float  # the log of the unit of money that the prices and the absolute tolerance are counted in
    earlier: "Waypoint | None"  # the last one with smoothing above ROUGH, to fall back on

    @classmethod
    def at(cls, price: Floats, pricing: Pricing) -> "Waypoint":
        """For prices that were not found on the path. It has enough smoothing to serve as its own `earlier`."""
        smoothing = Smoothing(np.log(HANDOVER * USUAL.base), HANDOVER, HANDOVER)
        earlier = cls(np.log(price), smoothing, pricing.log_money, None)
        return replace(earlier, earlier=earlier)


class Path:
    def __init__(self, pricing: Pricing) -> None:
        self._pricing = pricing
        self.iterations = 0
        self._base = 1.0
        self.waypoint: Waypoint | None = None

    def follow(self, settings: PathSettings, start: Waypoint | None = None) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yield ever better placed[pools, workloads] and price[pools, resources], and whether the smoothing is least.

        The caller judges them, and stops when one is good enough.
        """
        self.waypoint, earlier = None, start and (start.earlier or start)
        # A large α gets a smaller base. Spurious prices matter less there, and a low cost that the base hid until a
        # late stage would have to be found when α is barely capped, and the costs have sharp corners.
        self._base = settings.base / np.clip(self._pricing.utility.alpha.min(), 1, 1e4)
        last_iteration, shrink, retries = self.iterations + settings.iterations, settings.shrink, settings.retries
        if start is None:
            demand, radius = self._first_guess(settings.smoothing), min(RADIUS, 3 / settings.smoothing)
        else:
            demand, radius = self._resumed(start), RESUMED_RADIUS / start.smoothing.overall
        for _ in range(MAX_STAGES):
            if not demand.finite or self.iterations >= last_iteration:
                return
            tolerance = TIGHT if _nearly_exact(demand) else settings.tolerance
            # Correct: solve the market at this smoothing.
            corrected = correct(demand, settings, radius=radius, tolerance=tolerance)
            self.iterations += corrected.iterations
            demand = corrected.model.demand
            if corrected.step is None:
                if not retries:
                    return
                # The stage did not clear, so go back to more smoothing, from the prices that it reached.
                wider = self._scaled(demand, min(100, max(0.1 / demand.smoothing.overall, 2)))
                demand = self._demand(demand.log_price, wider)
                radius, shrink, retries = RADIUS, settings.shrink, retries - 1
                continue
            self.waypoint = Waypoint(demand.log_price, demand.smoothing, self._pricing.log_money, earlier)
            if _roughest(demand) > ROUGH:
                earlier = replace(self.waypoint, earlier=None)
            if _nearly_exact(demand):
                yield from self._without_smoothing(corrected.model)
            if _at_least(demand.smoothing) and demand.costs.floor < self._pricing.lowest_floor:
                return
            # Predict the next stage. Take a longer one after an easy stage, and the usual one after a hard stage.
            if corrected.iterations <= 2:
                shrink = max(shrink ** (2 if corrected.iterations == 1 else 1.5), settings.least_shrink)
            elif corrected.iterations > 4:
                shrink = settings.shrink
            demand, shrink = self._next_stage(corrected.model, corrected.step, shrink)
            radius = max(RADIUS, 3 * corrected.model.distance(demand.log_price))
            del corrected  # free its large arrays before the next stage builds its own

    def _next_stage(self, model: Linearisation, step: Step, shrink: float) -> tuple[SmoothedDemand, float]:
        """The demand at a smaller smoothing, at the prices that the tangent predicts; and the `shrink` that was used.

        While the prediction is poor, the stage is halved in logs: shrink becomes its square root.
        """
        demand = model.demand
        while True:
            finer = self._scaled(demand, shrink)
            ahead = self._demand(model.predict(step, finer, self._alpha(finer))[0], finer)
            if is_plausible(ahead, demand):
                if np.abs(ahead.residual).max() < WORST_FORECAST or shrink > SHORTEST:
                    return ahead, shrink
            elif shrink > SHORTEST:  # the tangent is unreliable where a price has almost no effect, so keep the prices
                return self._demand(demand.log_price, finer), shrink
            shrink **= 0.5

    def _scaled(self, demand: SmoothedDemand, factor: float) -> Smoothing:
        """The smoothing with its absolute tolerance multiplied by `factor`.

        relative = absolute / base shrinks with it, so that ties are split the same way at whichever stage the path
        ends. `overall` is relative + absolute / (the dearest cost)^power, kept between its old value and `factor` times
        that.
        """
        log_absolute = demand.smoothing.log_absolute + np.log(factor)
        relative = np.exp(log_absolute) / self._base
        of_dearest = np.exp(log_absolute - self._pricing.power * demand.cheapest.max())
        overall = demand.smoothing.overall * factor
        if demand.purchase.wanting.any():  # if all are satisfied, the dearest cost may be just the cost floor
            overall = sorted([float(relative + of_dearest), overall, demand.smoothing.overall])[1]
        return Smoothing(
            log_absolute, max(relative, LEAST_SMOOTHING - of_dearest, 1e-100), max(overall, LEAST_SMOOTHING)
        )

    def _without_smoothing(self, model: Linearisation) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yield candidates for the exact equilibrium, by following the tangent all the way to no smoothing."""
        demand, pricing = model.demand, self._pricing
        tries = [(Smoothing(-np.inf, 0, 0), 1e-2 / demand.smoothing.overall)]
        # A spurious price may be all that some workload pays, so also try removing only the absolute tolerance.
        if _at_least(demand.smoothing):
            tries.append((demand.smoothing._replace(log_absolute=-np.inf), 1.0))
        for smoothing, radius in tries:
            log_price, placed = model.predict(model.step(radius), smoothing, self._alpha(smoothing))
            stays = (log_price - demand.log_price) * np.minimum(pricing.utility.alpha, 10)[:, None] > VANISHING
            yield placed, np.exp(log_price + pricing.log_money) * stays, _at_least(demand.smoothing)
        # The tangent is unreliable where a price has almost no effect, and the point itself may be exact enough.
        if _at_least(demand.smoothing):
            yield demand.placed.copy(), np.exp(demand.log_price + pricing.log_money), True

    def _first_guess(self, smoothing: float) -> SmoothedDemand:
        """The demand at a cold start, with prices guessed from an even split of each budget over workloads and pools.

        price[p, r] = (the money that pool p attracts) · (load[p, r] / the pool's highest load)³
        """
        pricing, market = self._pricing, self._pricing.market
        money = np.exp(pricing.log_even)
        load = market.load(market.portion * np.minimum(money, pricing.limit))
        log_price = np.log(market.portion @ money)[:, None] + 3 * np.log(load / load.max(axis=1, keepdims=True))
        first = Smoothing(np.log(smoothing * self._base), smoothing, smoothing)
        return self._demand(np.where(load > 0, log_price, -np.inf), first)

    def _resumed(self, start: Waypoint) -> SmoothedDemand:
        """The demand at a waypoint of a similar market, converted to this market's unit of money."""
        shift = start.log_money - self._pricing.log_money
        absolute = start.smoothing.log_absolute + shift * self._pricing.power
        relative = start.smoothing.relative if _at_least(start.smoothing) else np.exp(absolute) / self._base
        return self._demand(start.log_price + shift, Smoothing(absolute, relative, start.smoothing.overall))

    def _alpha(self, smoothing: Smoothing) -> Floats:
        return np.minimum(self._pricing.utility.alpha, max(1 / smoothing.overall, 1) if smoothing.overall else np.inf)

    def _demand(self, log_price: Floats, smoothing: Smoothing) -> SmoothedDemand:
        pricing = self._pricing
        floor = (smoothing.log_absolute + np.log(FLOOR)) / pricing.power
        return SmoothedDemand(
            StageCosts(pricing, replace(pricing.utility, alpha=self._alpha(smoothing)), floor), log_price, smoothing
        )


def _at_least(smoothing: Smoothing) -> bool:
    """Whether the smoothing has reached LEAST_SMOOTHING."""
    return smoothing.overall <= LEAST_SMOOTHING


def _nearly_exact(demand: SmoothedDemand) -> bool:
    """Whether the overall smoothing, and that of every workload that wants more, is below EXACT_BELOW.

    Satisfied workloads are left out: one that runs for free pays only the cost floor, so its own smoothing never
    shrinks.
    """
    return _roughest(demand) < EXACT_BELOW


def _roughest(demand: SmoothedDemand) -> float:
    return float(demand.temperature[demand.purchase.wanting].max(initial=demand.smoothing.overall))
