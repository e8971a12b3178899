"""The market with its choice of pool smoothed, so that demand is a continuous function of the prices.

A workload spreads over its pools in proportion to size × (cost^power + base)^(−1 / (power · relative)), which is a
softmax. Its *temperature* is the relative difference of costs that the workload sees as a near tie. As the smoothing
goes to 0 only the cheapest pools remain, and ties among them are split as nearly by size as capacity allows.

The base is there because costs can lie ten orders of magnitude apart. When a workload with a high cost is split between
pools, the smoothing puts prices of about smoothing × its cost on otherwise cheap resources there. These *spurious*
prices shrink with the smoothing, but may be most of what a cheap workload pays. The base keeps that workload's choice
smooth until the spurious prices have settled. Without it, the workload would jump between pools at every stage.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.newton.pricing import StageCosts
from fairshare.allocation.newton.purchase import buy

# A pool whose logit_gap is above this would get about e^−32 of the workload, and is given none.
CUTOFF = 32.0
# When demand equals capacity a whole range of prices clears the market. This much extra capacity, for each unit of
# smoothing, selects the lowest.
EXTRA_CAPACITY = 1e-3
EMPTY = 1e-8  # the least load, so that its log is finite


class Smoothing(NamedTuple):
    """Two costs count as nearly tied if cost^power differs by less than absolute + relative × cost^power."""

    log_absolute: float  # the log of the absolute tolerance
    relative: float  # the relative tolerance
    overall: float  # about relative + absolute / cost^power for the dearest workload; α is capped at its inverse


class SmoothedDemand:
    """What is bought at log_price[pools, resources], where -inf is free."""

    cheapest: Floats  # [workloads] log cost
    logit_gap: Floats  # [pools, workloads] how many temperatures dearer than the cheapest; 0 beyond the cutoff
    choice: Floats  # [pools, workloads] the fraction of the workload that runs in each pool
    sensitivity: Floats  # [workloads] u / (u + base) for u = its smoothed cost^power; near 0 where the base dominates
    pool_sensitivity: Floats  # [pools, workloads] the same, of each pool's cost; 0 beyond the cutoff
    temperature: Floats  # [workloads] relative + absolute / u

    def __init__(self, costs: StageCosts, log_price: Floats, smoothing: Smoothing) -> None:
        self.costs, self.log_price, self.smoothing = costs, log_price, smoothing
        self.pricing = pricing = costs.pricing
        power, width = pricing.power, pricing.power * smoothing.relative
        log_base = smoothing.log_absolute - np.log(smoothing.relative)

        # The cost of one reach in each pool. In a plain α-fair pool,
        #     cost[p, w] = charge[p, w]^(1/α) / portion[p, w]
        self.log_charge = costs.log_charge(log_price)
        log_cost = costs.utility.log_bid(self.log_charge) + pricing.offset
        self.cheapest = cheapest = log_cost.min(axis=0)
        sensitivity = expit(power * cheapest - log_base)
        log_cost -= cheapest
        # An unlimited workload buys about budget / cost reaches. If that is far above 1, even a tiny fraction of it can
        # fill a pool, so its cutoff is widened by the log of that amount.
        log_bought = np.maximum(pricing.log_budget - cheapest, 0) * (pricing.limit == np.inf)
        # Exponentials take most of the time, so they are worked out only for the pairs within the cutoff.
        self._near = np.flatnonzero(log_cost < np.log1p(np.expm1((CUTOFF + log_bought) * width) / sensitivity) / power)
        near_sensitivity = np.tile(sensitivity, len(log_cost)).take(self._near)
        # With u = cost^power, u_min its least over the pools, and base = absolute / relative:
        #     dearer[p, w]           = (u − u_min) / (u_min + base)
        #     logit_gap[p, w]        = log((u + base) / (u_min + base)) / width
        #     pool_sensitivity[p, w] = u / (u + base)
        dearer = np.expm1(power * log_cost.take(self._near)) * near_sensitivity
        logit_gap = np.log1p(dearer) / width
        self.logit_gap = self._spread(logit_gap)
        self.pool_sensitivity = self._spread((near_sensitivity + dearer) / (1 + dearer))

        # The softmax over the pools:
        #     choice[p, w] = size[p, w] · exp(−logit_gap[p, w]) / normaliser[w],  where Σ_p choice[p, w] = 1
        self.choice = self._spread(np.exp(-logit_gap)) * pricing.size
        normaliser = self.choice.sum(axis=0)
        self.choice /= normaliser
        self.markup = -np.log(normaliser)  # how far the smoothed cost lies above the cheapest, in temperatures
        # The matching soft minimum of the costs. `soft_minimum` is the log of that smoothed cost:
        #     exp(power · soft_minimum) + base = (Σ_p size · (u + base)^(−1/width))^(−width)
        soft_minimum = cheapest + np.log1p(np.expm1(width * self.markup) / sensitivity) / power
        self.sensitivity = expit(power * soft_minimum - log_base)
        self.temperature = smoothing.relative / self.sensitivity
        # Each workload buys its total at the smoothed cost, and spreads it over the pools:
        #     placed[p, w] = choice[p, w] · total[w]
        #     load[p, r]   = Σ_w usage[p, r, w] · placed[p, w]
        self.purchase = buy(pricing, soft_minimum, smoothing.overall)
        self.placed = self.choice * self.purchase.total
        self.load = np.maximum(pricing.market.load(self.placed), EMPTY)

        # The market clears when the residual is 0, which is the complementarity condition
        #     0 ≤ price  ⊥  −excess ≥ 0
        self.priced = log_price > -np.inf
        self.excess = np.log(self.load) - EXTRA_CAPACITY * smoothing.overall
        self.residual = imbalance(self.excess, self.priced)
        self.finite = bool(np.isfinite(self.residual).all() and np.isfinite(soft_minimum).all())

    def as_shifted(self, dearer: Floats) -> Floats:
        """[pools, workloads] the change of each shifted log cost, when the log costs rise by dearer[pools, workloads].

            result = Δ log(cost^power + base) / (sensitivity · power)

        This is exact for a change of any size. To first order it is dearer · pool_sensitivity / sensitivity.
        """
        power = self.pricing.power
        shifted = np.log1p(self.pool_sensitivity.take(self._near) * np.expm1(power * dearer.take(self._near)))
        return self._spread(shifted) / (self.sensitivity * power)

    def _spread(self, near: Floats) -> Floats:
        """[pools, workloads] from the values of the pairs within the cutoff, with 0 for all other pairs."""
        everywhere = np.zeros(self.log_charge.shape)
        everywhere.ravel()[self._near] = near
        return everywhere


def imbalance(excess: Floats, priced: Mask) -> Floats:
    """The residual: log(load) if overloaded, load − 1 if a priced resource is not full, and otherwise 0."""
    return np.where(excess > 0, excess, np.expm1(excess) * priced)
