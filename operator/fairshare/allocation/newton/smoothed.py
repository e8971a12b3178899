"""The market with its choice of pool blurred, so that demand is a continuous function of the prices.

A workload spreads over its pools in proportion to size × (cost + base)^(−1/blur). As the blur goes to 0 only the
cheapest pools remain, and ties among them are split as nearly by size as capacity allows.

Costs can lie ten orders of magnitude apart. A dear workload that is torn between pools puts *tolls* of about blur × its
cost on the cheap resources there, and those tolls fall with the blur. The base keeps a cheap workload's choice blurred
until they have come to rest; a sharp choice would be upset at every stage.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.newton.pricing import Tariff
from fairshare.allocation.newton.purchase import buy

# A pool this many blurs dearer than the cheapest gets too little to count.
HORIZON = 32.0
# When demand equals capacity a whole range of prices clears the market. This much extra capacity, for each unit of
# blur, selects the lowest.
SPARE = 1e-3
EMPTY = 1e-8


class Blur(NamedTuple):
    """Two costs look alike if they differ by less than grain + part × cost, all raised to `Pricing.power`."""

    log_grain: float
    part: float
    overall: float  # what both come to for the dearest workload; also caps α at its inverse


class SmoothedDemand:
    """What is bought at log_price[pools, resources], where -inf is free."""

    cheapest: Floats  # [workloads] log cost
    aversion: Floats  # [pools, workloads] how many blurs dearer than the cheapest; 0 beyond the horizon
    choice: Floats  # [pools, workloads] summing to 1 over the pools
    felt: Floats  # [workloads] cost / (cost + base)
    felt_in: Floats  # [pools, workloads] the same, of each pool's cost; 0 beyond the horizon
    own_blur: Floats  # [workloads] relative to its cost

    def __init__(self, tariff: Tariff, log_price: Floats, blur: Blur) -> None:
        self.tariff, self.log_price, self.blur = tariff, log_price, blur
        pricing = tariff.pricing
        power, width = pricing.power, pricing.power * blur.part
        log_base = blur.log_grain - np.log(blur.part)

        self.log_charge = tariff.log_charge(log_price)
        log_cost = tariff.utility.log_bid(self.log_charge) + pricing.offset
        self.cheapest = cheapest = log_cost.min(axis=0)
        felt = expit(power * cheapest - log_base)
        log_cost -= cheapest
        # Even a trace of a workload counts while it would buy many times what there is.
        log_glut = np.maximum(pricing.log_budget - cheapest, 0) * (pricing.limit == np.inf)
        # Exponentials take most of the time, so they are worked out only for the pairs within the horizon.
        self._near = np.flatnonzero(log_cost < np.log1p(np.expm1((HORIZON + log_glut) * width) / felt) / power)
        near_felt = np.tile(felt, len(log_cost)).take(self._near)
        dearer = np.expm1(power * log_cost.take(self._near)) * near_felt
        aversion = np.log1p(dearer) / width
        self.aversion, self.felt_in = self._spread(aversion), self._spread((near_felt + dearer) / (1 + dearer))

        self.choice = self._spread(np.exp(-aversion)) * pricing.size
        appeal = self.choice.sum(axis=0)
        self.choice /= appeal
        self.markup = -np.log(appeal)  # of the blurred cost over the cheapest, in blurs
        blurred = cheapest + np.log1p(np.expm1(width * self.markup) / felt) / power
        self.felt = expit(power * blurred - log_base)
        self.own_blur = blur.part / self.felt
        self.purchase = buy(pricing, blurred, blur.overall)
        self.placed = self.choice * self.purchase.total
        self.load = np.maximum(pricing.market.load(self.placed), EMPTY)

        self.priced = log_price > -np.inf
        self.excess = np.log(self.load) - SPARE * blur.overall
        self.residual = imbalance(self.excess, self.priced)
        self.finite = bool(np.isfinite(self.residual).all() and np.isfinite(blurred).all())

    def as_felt(self, dearer: Floats) -> Floats:
        """A change of log costs [pools, workloads], however large, as the workloads' choice feels it."""
        power = self.tariff.pricing.power
        felt = np.log1p(self.felt_in.take(self._near) * np.expm1(power * dearer.take(self._near)))
        return self._spread(felt) / (self.felt * power)

    def _spread(self, near: Floats) -> Floats:
        everywhere = np.zeros(self.log_charge.shape)
        everywhere.ravel()[self._near] = near
        return everywhere


def imbalance(excess: Floats, priced: Mask) -> Floats:
    """The log of an overload, or the idle part of a resource that has a price."""
    return np.where(excess > 0, excess, np.expm1(excess) * priced)
