"""Predictor-corrector continuation: follow the smoothed market's equilibrium in stages, as the blur goes to zero."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.newton.clearing import clear
from fairshare.allocation.newton.pricing import Pricing, Tariff
from fairshare.allocation.newton.response import Response, Step
from fairshare.allocation.newton.smoothed import Blur, SmoothedDemand

MAX_STAGES = 120
EXACT_BELOW = 2e-4  # below this blur, the tangent is accurate enough to extrapolate to the exact market
TIGHT = 1e-6  # how well the loads must balance for a result
HANDOVER = 1e-3  # the blur at which the path starts from prices that another method found
ROUGH = 1e-4  # a waypoint with more blur than this is a good start even if many ties have changed
LEAST_BLUR = 1e-8  # below this, rounding would decide between pools
FLOOR = 3.0  # no cost^power is below this many grains
RADIUS = 10.0  # the usual trust radius at the start of a stage, in blurs
RESUMED_RADIUS = 0.1  # that of a warm start; in log costs, since they may have to move by many blurs
WORST_FORECAST = 1.5  # a stage is shortened if the predicted prices leave a residual this large
SHORTEST = 0.6  # a stage that keeps more than this of the blur is not shortened any further
VANISHING = -1.0  # a log multiplier that falls further in the extrapolation to no blur is a toll, and is dropped


@dataclass(frozen=True)
class Pace:
    """The settings of one attempt to follow the path."""

    blur: float  # the blur of the first stage
    base: float  # grain / part at α = 1: workloads that cost less than this get a smoother choice than the rest
    shrink: float  # the blur's usual ratio from one stage to the next
    boldest: float  # the least that this ratio may become, after stages that took few iterations
    tolerance: float  # how well the loads must balance on the way
    patience: int  # iterations for one stage
    iterations: int  # for all stages
    setbacks: int  # how often a stage that does not clear is tried again with more blur


@dataclass(frozen=True)
class Waypoint:
    """A point on the path, from which a similar market can be solved."""

    log_price: Floats  # [pools, resources]
    blur: Blur
    log_money: float  # the log of the unit of money that the prices and the grain are counted in
    earlier: "Waypoint | None"  # the last one with a blur above ROUGH, to fall back on

    @classmethod
    def at(cls, price: Floats, pricing: Pricing, pace: Pace) -> "Waypoint":
        """For prices that were not found on the path."""
        earlier = cls(np.log(price), Blur(np.log(HANDOVER * pace.base), HANDOVER, HANDOVER), pricing.log_money, None)
        return replace(earlier, earlier=earlier)


class Path:
    def __init__(self, pricing: Pricing) -> None:
        self._pricing = pricing
        self.iterations = 0
        self._base = 1.0
        self.waypoint: Waypoint | None = None

    def follow(self, pace: Pace, start: Waypoint | None = None) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yield ever better placed[pools, workloads] and price[pools, resources], and whether the blur is at its least.

        The caller judges them, and stops when one is good enough.
        """
        self.waypoint, earlier = None, start and (start.earlier or start)
        # A large α gets a smaller base. Tolls matter less there, and a low cost that the base hid until a late stage
        # would have to be found when α is barely capped, and the costs have sharp corners.
        self._base = pace.base / np.clip(self._pricing.utility.alpha.min(), 1, 1e4)
        last_iteration, shrink, setbacks = self.iterations + pace.iterations, pace.shrink, pace.setbacks
        if start is None:
            demand, radius = self._first_guess(pace.blur), min(RADIUS, 3 / pace.blur)
        else:
            demand, radius = self._resumed(start), RESUMED_RADIUS / start.blur.overall
        for _ in range(MAX_STAGES):
            if not demand.finite or self.iterations >= last_iteration:
                return
            tolerance = TIGHT if _nearly_exact(demand) else pace.tolerance
            # Correct: solve the market at this blur.
            cleared = clear(demand, radius=radius, tolerance=tolerance, patience=pace.patience)
            self.iterations += cleared.iterations
            demand = cleared.response.demand
            if cleared.step is None:
                if not setbacks:
                    return
                # The stage did not clear, so go back to more blur, from the prices that it reached.
                wider = self._scaled(demand, min(100, max(0.1 / demand.blur.overall, 2)))
                demand = self._demand(demand.log_price, wider)
                radius, shrink, setbacks = RADIUS, pace.shrink, setbacks - 1
                continue
            self.waypoint = Waypoint(demand.log_price, demand.blur, self._pricing.log_money, earlier)
            if _roughest(demand) > ROUGH:
                earlier = replace(self.waypoint, earlier=None)
            if _nearly_exact(demand):
                yield from self._without_blur(cleared.response)
            if _at_least(demand.blur) and demand.tariff.floor < self._pricing.lowest_floor:
                return
            # Predict the next stage. Take a longer one after an easy stage, and the usual one after a hard stage.
            if cleared.iterations <= 2:
                shrink = max(shrink ** (2 if cleared.iterations == 1 else 1.5), pace.boldest)
            elif cleared.iterations > 4:
                shrink = pace.shrink
            demand, shrink = self._next_stage(cleared.response, cleared.step, shrink)
            radius = max(RADIUS, 3 * cleared.response.distance(demand.log_price))
            del cleared  # free its large arrays before the next stage builds its own

    def _next_stage(self, response: Response, step: Step, shrink: float) -> tuple[SmoothedDemand, float]:
        """The demand at a smaller blur, at the prices that the tangent predicts; and the blur's ratio that was used.

        While the prediction is poor, the stage is halved in logs: shrink becomes its square root.
        """
        demand = response.demand
        while True:
            finer = self._scaled(demand, shrink)
            ahead = self._demand(response.sharpened(step, finer, self._alpha(finer))[0], finer)
            if ahead.finite and ahead.log_price.max() < max(demand.log_price.max(), 0) + WORST_FORECAST:
                if np.abs(ahead.residual).max() < WORST_FORECAST or shrink > SHORTEST:
                    return ahead, shrink
            elif shrink > SHORTEST:  # the tangent is unreliable where a price has almost no effect, so keep the prices
                return self._demand(demand.log_price, finer), shrink
            shrink **= 0.5

    def _scaled(self, demand: SmoothedDemand, factor: float) -> Blur:
        """The blur with its grain multiplied by `factor`.

        part = grain / base shrinks with it, so that ties are split the same way at whichever stage the path ends.
        `overall` is part + grain / (the dearest cost)^power, kept between its old value and `factor` times that.
        """
        log_grain = demand.blur.log_grain + np.log(factor)
        part, relative = np.exp(log_grain) / self._base, np.exp(log_grain - self._pricing.power * demand.cheapest.max())
        overall = demand.blur.overall * factor
        if demand.purchase.wanting.any():  # if all are satisfied, the dearest cost may be just the cost floor
            overall = sorted([float(part + relative), overall, demand.blur.overall])[1]
        return Blur(log_grain, max(part, LEAST_BLUR - relative, 1e-100), max(overall, LEAST_BLUR))

    def _without_blur(self, response: Response) -> Iterator[tuple[Floats, Floats, bool]]:
        """Yield candidates for the exact equilibrium, by following the tangent all the way to no blur."""
        demand, pricing = response.demand, self._pricing
        tries = [(Blur(-np.inf, 0, 0), 1e-2 / demand.blur.overall)]
        if _at_least(demand.blur):  # a toll may be all that some workload pays, so also try removing only the grain
            tries.append((demand.blur._replace(log_grain=-np.inf), 1.0))
        for blur, radius in tries:
            log_price, placed = response.sharpened(response.step(radius), blur, self._alpha(blur))
            stays = (log_price - demand.log_price) * np.minimum(pricing.utility.alpha, 10)[:, None] > VANISHING
            yield placed, np.exp(log_price + pricing.log_money) * stays, _at_least(demand.blur)

    def _first_guess(self, blur: float) -> SmoothedDemand:
        """The demand at a cold start, with prices guessed from an even split of each budget over workloads and pools.

        price[p, r] = (the money that pool p attracts) · (load[p, r] / the pool's highest load)³
        """
        pricing, market = self._pricing, self._pricing.market
        money = np.exp(pricing.log_even)
        load = market.load(market.portion * np.minimum(money, pricing.limit))
        log_price = np.log(market.portion @ money)[:, None] + 3 * np.log(load / load.max(axis=1, keepdims=True))
        first = Blur(np.log(blur * self._base), blur, blur)
        return self._demand(np.where(load > 0, log_price, -np.inf), first)

    def _resumed(self, start: Waypoint) -> SmoothedDemand:
        """The demand at a waypoint of a similar market, converted to this market's unit of money."""
        shift = start.log_money - self._pricing.log_money
        grain = start.blur.log_grain + shift * self._pricing.power
        part = start.blur.part if _at_least(start.blur) else np.exp(grain) / self._base
        return self._demand(start.log_price + shift, Blur(grain, part, start.blur.overall))

    def _alpha(self, blur: Blur) -> Floats:
        return np.minimum(self._pricing.utility.alpha, max(1 / blur.overall, 1) if blur.overall else np.inf)

    def _demand(self, log_price: Floats, blur: Blur) -> SmoothedDemand:
        pricing = self._pricing
        floor = (blur.log_grain + np.log(FLOOR)) / pricing.power
        return SmoothedDemand(
            Tariff(pricing, replace(pricing.utility, alpha=self._alpha(blur)), floor), log_price, blur
        )


def _at_least(blur: Blur) -> bool:
    """Whether the blur has reached LEAST_BLUR."""
    return blur.overall <= LEAST_BLUR


def _nearly_exact(demand: SmoothedDemand) -> bool:
    """Whether the overall blur, and that of every workload that wants more, is below EXACT_BELOW.

    Satisfied workloads are left out: one that runs for free pays only the cost floor, so its own blur never shrinks.
    """
    return _roughest(demand) < EXACT_BELOW


def _roughest(demand: SmoothedDemand) -> float:
    return float(demand.own_blur[demand.purchase.wanting].max(initial=demand.blur.overall))
