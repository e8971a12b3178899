"""A primal-dual interior-point method, for markets whose equilibrium is the optimum of a convex programme.

That is the case at α = 1, if each tenant has one workload and there are no teams or bounds. The programme maximises
Σ budget · log(total), as Eisenberg and Gale's does.

A *pair* is a workload and a pool that it can use. A[row, pair] is the fraction of each of the pool's resources
that one reach takes, and E[workload, pair] is 1 where the pair is the workload's. At the barrier parameter μ, the
central path solves

    A @ placed + spare = 1 + μ
    E @ placed         = min(limit, budget / cheapest)
    premium            = Aᵀ @ price − Eᵀ @ cheapest       how much dearer the pair is than the workload's cheapest
    placed · premium   = μ · size · spending
    spare · price      = μ · √μ · typical price

Tied pools have equal premiums, so the fourth equation splits a workload among them by `size`. The factor √μ makes
resources that have room cost next to nothing, so that they do not disturb that split. When a range of prices clears
the market, the extra capacity of μ selects the low end.
"""

from collections.abc import Iterator

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.certificate import TOLERANCE
from fairshare.allocation.market import Factors, Market
from fairshare.allocation.newton.normal_equations import NormalEquations, Pairs, Point
from fairshare.allocation.newton.pricing import Pricing

MAX_ITERATIONS = 80
# A step that lowers μ sharply hardly changes how ties are split. So μ pauses at this value until the point is on the
# central path, and the split then does not depend on where the search began.
CENTRING_BARRIER = 1e-5
CENTRED = 0.05  # the pause ends with a step that moves less than this fraction of every workload
FULL = 10 * CENTRING_BARRIER  # a resource with less than this to spare counts as full
LEAST_BARRIER = 1e-13  # below this, rounding spoils the normal equations
SINGLE_ABOVE = 1e-6  # above this μ, single precision is enough for the costliest product, and twice as fast


def is_convex(market: Market) -> bool:
    return len(market.budget) == len(market.tenant) and not market.terms and bool((market.utility.alpha == 1).all())


class InteriorPoint:
    def __init__(self, pricing: Pricing, factors: Factors) -> None:
        market, self._budget, self._limit = pricing.market, pricing.budget, pricing.limit
        self._pairs = pairs = Pairs(market, factors)
        self._portion = pairs.of(market.portion)
        # The barrier's weights come from a guess: each workload spreads its budget over its pools by their portions,
        # and each pool spreads that money evenly over its resources.
        self._typical_price = (market.portion @ self._budget)[pairs.pool] / pairs.used.sum(axis=1)[pairs.pool]
        self._typical_cost = 1 / pairs.total(self._portion / pairs.cost(self._typical_price))
        self._weight = pairs.of(pricing.size) * pairs.each(np.minimum(self._budget, self._limit * self._typical_cost))
        self._whole_weight = self._weight.sum()
        self.iterations = 0

    def follow(self, start: Floats | None) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield ever better placed[pools, workloads] and price[pools, resources], and the prices of the pause.

        The caller judges them, and stops when one is good enough. Convergence is not guaranteed. The prices of the
        pause are the best `start` for a similar market.
        """
        pairs, centred = self._pairs, None
        point = self._cold_start() if start is None else self._warm_start(start[pairs.used])
        for _ in range(MAX_ITERATIONS):
            placed = point.primal[: pairs.count]
            total, room = pairs.total(placed), 1 - pairs.load(placed) - point.primal[pairs.count :]
            barrier, error = self._barrier(point), float(np.abs(room).max())
            if not (0 < barrier < np.inf and error < 1e100):  # it has diverged
                return
            if centred is not None and error < TOLERANCE and (rounded := self._rounded(point, total)):
                yield *rounded, centred
            # μ falls tenfold, or a hundredfold after the pause. It falls more slowly while the loads are far from the
            # capacities, since many workloads then still have to change pools, and that takes long at a small μ.
            factor, least = (0.1, CENTRING_BARRIER) if centred is None else (0.01, LEAST_BARRIER)
            target = max(min(max(factor * barrier, 0.1 * error**2), 0.4 * barrier), least)
            step = self._step(point, total, room + target, target)
            self.iterations += 1
            settled = (
                target == CENTRING_BARRIER
                and barrier < 2 * target
                and self._price_fall(point, step) < 0.5
                and (np.abs(step.primal[: pairs.count]) < CENTRED * pairs.each(total)).all()
            )
            point = self._moved(point, step, min(0.1, target / barrier / 2))
            if settled:
                centred = pairs.by_pool(point.dual[pairs.count :])

    def _step(self, point: Point, total: Floats, room: Floats, target: float) -> Point:
        """Newton's step towards the central path at μ = `target`, with a second-order correction like Mehrotra's."""
        primal, dual, cheapest = point
        # An unsatisfied workload's equation is linearised as total · cheapest = budget, which is nearly bilinear:
        #     Δtotal + total / cheapest · Δcheapest = budget / cheapest − total
        bought = self._bought(cheapest)
        slope = np.where(bought < self._limit, total / cheapest, 0)
        precision = np.float32 if target > SINGLE_ABOVE else np.float64
        equations = NormalEquations(self._pairs, point, slope, bought - total, room, precision)
        # Complementarity, divided by `dual`. The predictor leaves out the last term, and the corrector takes it from
        # the predictor, clipped because it is far too large where a workload changes pools.
        #     Δprimal + primal / dual · Δdual = products / dual − primal − Δprimal · Δdual / dual
        aim = np.concatenate([target * self._weight, self._resource_products(target)]) / dual - primal
        predictor = equations.solve(aim)
        return equations.solve(aim - np.maximum(np.minimum(predictor.primal * predictor.dual / dual, primal), -primal))

    def _moved(self, point: Point, step: Point, kept: float) -> Point:
        """The point after a step, in which no variable falls below `kept` times its value.

        The usual rule shortens the whole step until every variable stays positive. Here a few of the many workloads
        change pools in every step, and would hold all the others back. So each variable is clipped by itself. The
        next step removes the error that this leaves in the loads and the totals. Only the price of a full resource
        shortens the step, since clipping it would change the premiums of all who pay it.
        """
        pairs = self._pairs
        length = 1 / max(1, self._price_fall(point, step) / (1 - kept))
        primal = np.maximum(point.primal + length * step.primal, kept * point.primal)
        price = point.dual[pairs.count :]
        price = np.maximum(price + length * step.dual[pairs.count :], kept * price)
        # Premiums follow from the prices exactly, so a premium is clipped by lowering its workload's `cheapest`.
        cost = pairs.cost(price)
        highest = pairs.least(cost - kept * point.dual[: pairs.count])
        cheapest = np.minimum(point.cheapest + length * step.cheapest, highest)
        # A workload without a limit would buy without bound at a cost of 0.
        if (unbounded := (cheapest <= 0) & (self._limit == np.inf)).any():
            cheapest[unbounded] = pairs.least(cost)[unbounded] / 3
        return Point(primal, np.concatenate([cost - pairs.each(cheapest), price]), cheapest)

    def _price_fall(self, point: Point, step: Point) -> float:
        """The largest fraction by which the step lowers the price of a full resource."""
        count = self._pairs.count
        return -float((step.dual[count:] / point.dual[count:] * (point.primal[count:] < FULL)).min())

    def _rounded(self, point: Point, total: Floats) -> tuple[Floats, Floats] | None:
        """`placed` and `price` with 0 for what is on its way to 0, or None if it is too early to tell what is."""
        pairs, placed = self._pairs, point.primal[: self._pairs.count]
        price = point.dual[pairs.count :] * (point.primal[pairs.count :] < TOLERANCE)
        # Each pair must become negligible, or as cheap as any other, by the certificate's two measures.
        cost = pairs.cost(price)
        overpaid = (cost - pairs.each(pairs.least(cost))) / (cost + 1e-300)
        presence = placed / np.minimum(pairs.each(total), self._portion)
        if np.minimum(presence, overpaid).max() > TOLERANCE / 2:
            return None
        placed = placed * (presence > overpaid)
        placed *= pairs.each(self._bought(point.cheapest) / pairs.total(placed))
        return pairs.dense(placed).copy(), pairs.by_pool(price)

    def _cold_start(self) -> Point:
        pairs, cost = self._pairs, self._pairs.cost(self._typical_price)
        return self._point(self._typical_price, pairs.least(cost) / 2, self._bought(self._typical_cost))

    def _warm_start(self, price: Floats) -> Point:
        """The point at these prices that is on the central path at CENTRING_BARRIER, but for the capacities."""
        pairs, products = self._pairs, CENTRING_BARRIER * self._weight
        price = np.maximum(price, self._resource_products(CENTRING_BARRIER))  # no `spare` is above 1
        cost = pairs.cost(price)
        least = pairs.least(cost)
        total = self._bought(least)
        # For each workload, solve Σ_p products / (cost − cheapest) = total. The reciprocal of the sum is nearly linear
        # in `cheapest`, so Newton's method is applied to that. It starts where one pair alone holds the total.
        cheapest = pairs.least(cost - products / pairs.each(total))
        for _ in range(4):
            premium = cost - pairs.each(cheapest)
            held = pairs.total(products / premium)
            cheapest -= (held / total - 1) * held / pairs.total(products / premium**2)
        return self._point(price, np.where(self._limit == np.inf, np.maximum(cheapest, least / 2), cheapest), total)

    def _point(self, price: Floats, cheapest: Floats, total: Floats) -> Point:
        """Places each workload's total in proportion to weight / premium, and sets `spare` for the μ that results."""
        pairs = self._pairs
        premium = pairs.cost(price) - pairs.each(cheapest)
        placed = self._weight / premium
        placed *= pairs.each(total / pairs.total(placed))
        spare = self._resource_products(float(placed @ premium / self._whole_weight)) / price
        return Point(np.concatenate([placed, spare]), np.concatenate([premium, price]), cheapest)

    def _barrier(self, point: Point) -> float:
        """The μ that the pairs have on average."""
        count = self._pairs.count
        return float(point.primal[:count] @ point.dual[:count] / self._whole_weight)

    def _resource_products(self, barrier: float) -> Floats:
        """spare · price on the central path. The factor √μ stops falling at the pause, which has settled the ties."""
        return np.asarray(barrier * max(barrier, CENTRING_BARRIER) ** 0.5 * self._typical_price)

    def _bought(self, cheapest: Floats) -> Floats:
        """A workload with a limit may have a negative `cheapest` before μ reaches 0, and is then satisfied."""
        return np.asarray(np.minimum(self._limit, self._budget / np.maximum(cheapest, 1e-100)))
