"""The market with its choice of pool smoothed ("blurred"), so that demand is a continuous function of the prices.

A workload spreads over its pools in proportion to size × (cost^power + base)^(−1 / (power · part)). That is a softmax
whose temperature is the blur. As the blur goes to 0 only the cheapest pools remain, and ties among them are split as
nearly by size as capacity allows.

The base is there because costs can lie ten orders of magnitude apart. When a workload with a high cost is split between
pools, the smoothing puts prices of about blur × its cost on otherwise cheap resources there. These *tolls* shrink with
the blur, but may be most of what a cheap workload pays. The base keeps that workload's choice smooth until the tolls
have settled. Without it, the workload would jump between pools at every stage.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.newton.pricing import Tariff
from fairshare.allocation.newton.purchase import buy

# A pool whose aversion is above this would get about e^−32 of the workload, and is given none.
HORIZON = 32.0
# When demand equals capacity a whole range of prices clears the market. This much extra capacity, for each unit of
# blur, selects the lowest.
SPARE = 1e-3
EMPTY = 1e-8  # the least load, so that its log is finite


class Blur(NamedTuple):
    """The smoothing parameters. Costs count as nearly tied if cost^power differs by under grain + part × cost^power."""

    log_grain: float  # the log of the absolute tolerance
    part: float  # the relative tolerance
    overall: float  # about part + grain / cost^power for the dearest workload; α is capped at its inverse


class SmoothedDemand:
    """What is bought at log_price[pools, resources], where -inf is free."""

    cheapest: Floats  # [workloads] log cost
    aversion: Floats  # [pools, workloads] how many blurs dearer than the cheapest; 0 beyond the horizon
    choice: Floats  # [pools, workloads] the fraction of the workload that runs in each pool
    felt: Floats  # [workloads] u / (u + base) for u = its smoothed cost^power; near 0 where the base dominates
    felt_in: Floats  # [pools, workloads] the same, of each pool's cost; 0 beyond the horizon
    own_blur: Floats  # [workloads] part + grain / u: the relative difference of costs that it sees as a near tie

    def __init__(self, tariff: Tariff, log_price: Floats, blur: Blur) -> None:
        self.tariff, self.log_price, self.blur = tariff, log_price, blur
        pricing = tariff.pricing
        power, width = pricing.power, pricing.power * blur.part
        log_base = blur.log_grain - np.log(blur.part)

        # The cost of one reach in each pool. In a plain α-fair pool,
        #     cost[p, w] = charge[p, w]^(1/α) / portion[p, w]
        self.log_charge = tariff.log_charge(log_price)
        log_cost = tariff.utility.log_bid(self.log_charge) + pricing.offset
        self.cheapest = cheapest = log_cost.min(axis=0)
        felt = expit(power * cheapest - log_base)
        log_cost -= cheapest
        # An unlimited workload buys about budget / cost reaches. If that is far above 1, even a tiny fraction of it can
        # fill a pool, so its horizon is widened by the log of that amount.
        log_glut = np.maximum(pricing.log_budget - cheapest, 0) * (pricing.limit == np.inf)
        # Exponentials take most of the time, so they are worked out only for the pairs within the horizon.
        self._near = np.flatnonzero(log_cost < np.log1p(np.expm1((HORIZON + log_glut) * width) / felt) / power)
        near_felt = np.tile(felt, len(log_cost)).take(self._near)
        # With u = cost^power, u_min its least over the pools, and base = grain / part:
        #     dearer[p, w]   = (u − u_min) / (u_min + base)
        #     aversion[p, w] = log((u + base) / (u_min + base)) / width
        #     felt_in[p, w]  = u / (u + base)
        dearer = np.expm1(power * log_cost.take(self._near)) * near_felt
        aversion = np.log1p(dearer) / width
        self.aversion, self.felt_in = self._spread(aversion), self._spread((near_felt + dearer) / (1 + dearer))

        # The softmax over the pools:
        #     choice[p, w] = size[p, w] · exp(−aversion[p, w]) / appeal[w],  where Σ_p choice[p, w] = 1
        self.choice = self._spread(np.exp(-aversion)) * pricing.size
        appeal = self.choice.sum(axis=0)
        self.choice /= appeal
        self.markup = -np.log(appeal)  # how far the smoothed cost lies above the cheapest, in blurs
        # The matching soft minimum of the costs. `blurred` is the log of that smoothed cost:
        #     exp(power · blurred) + base = (Σ_p size · (u + base)^(−1/width))^(−width)
        blurred = cheapest + np.log1p(np.expm1(width * self.markup) / felt) / power
        self.felt = expit(power * blurred - log_base)
        self.own_blur = blur.part / self.felt
        # Each workload buys its total at the smoothed cost, and spreads it over the pools:
        #     placed[p, w] = choice[p, w] · total[w]
        #     load[p, r]   = Σ_w usage[p, r, w] · placed[p, w]
        self.purchase = buy(pricing, blurred, blur.overall)
        self.placed = self.choice * self.purchase.total
        self.load = np.maximum(pricing.market.load(self.placed), EMPTY)

        # The market clears when the residual is 0, which is the complementarity condition
        #     0 ≤ price  ⊥  −excess ≥ 0
        self.priced = log_price > -np.inf
        self.excess = np.log(self.load) - SPARE * blur.overall
        self.residual = imbalance(self.excess, self.priced)
        self.finite = bool(np.isfinite(self.residual).all() and np.isfinite(blurred).all())

    def as_felt(self, dearer: Floats) -> Floats:
        """[pools, workloads] the change of each felt log cost, when the log costs rise by dearer[pools, workloads].

            result = Δ log(cost^power + base) / (felt · power)

        This is exact for a change of any size. To first order it is dearer · felt_in / felt.
        """
        power = self.tariff.pricing.power
        felt = np.log1p(self.felt_in.take(self._near) * np.expm1(power * dearer.take(self._near)))
        return self._spread(felt) / (self.felt * power)

    def _spread(self, near: Floats) -> Floats:
        """[pools, workloads] from the values of the pairs within the horizon, with 0 for all other pairs."""
        everywhere = np.zeros(self.log_charge.shape)
        everywhere.ravel()[self._near] = near
        return everywhere


def imbalance(excess: Floats, priced: Mask) -> Floats:
    """The residual: log(load) if overloaded, load − 1 if a priced resource is not full, and otherwise 0."""
    return np.where(excess > 0, excess, np.expm1(excess) * priced)
