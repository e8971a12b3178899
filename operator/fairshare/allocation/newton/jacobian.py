"""The derivative of the loads in the prices, with every workload's and tenant's own reaction eliminated.

The unknowns are *rises*: relative changes of the multipliers of the resources that have a price or may soon need one.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.newton.moments import moments_of
from fairshare.allocation.newton.purchase import LEEWAY, thrift
from fairshare.allocation.newton.smoothed import Blur, SmoothedDemand

NEARLY_FULL = 0.9
PRESENT = 1e-6
UNNOTICED = 30.0  # in logs, how far below its users' charge a multiplier stops mattering


class Jacobian:
    unknown: Mask  # [pools, resources]
    entering: Mask  # [unknowns] its price is too low to matter to any user
    log_unit: Floats  # [unknowns] what a rise is relative to: the multiplier, or one that would matter
    matrix: Floats  # [unknowns, unknowns] the fall of each log load with each rise
    company: Floats  # [unknowns, unknowns] how the log charge of those who care about a price moves with each rise
    effect: Floats  # [unknowns] how far a rise moves their log cost, in blurs
    largest_part: Floats  # [unknowns] of anyone's charge, be it a user or not
    largest_effect: Floats  # [unknowns] on anyone's log charge, in blurs

    def __init__(self, demand: SmoothedDemand) -> None:
        self._demand = demand
        utility = demand.tariff.utility
        self.unknown = demand.priced | (demand.load >= min(NEARLY_FULL, demand.load.max()))
        self.pool, self._resource = np.nonzero(self.unknown)
        self._load = demand.load[self.unknown]
        self._choose_units()
        self._moments = moments_of(demand, self.unknown, self.log_unit)

        self._sharpness = 1 / demand.own_blur
        steepness = utility.alpha[:, None] if utility.plain else utility.steepness_at(demand.log_charge)
        self._yield = demand.felt_in / demand.felt / steepness  # of a felt log cost, to a log charge
        self._assemble()

    def _choose_units(self) -> None:
        demand, log_charge = self._demand, self._demand.log_charge
        self.log_unit = demand.tariff.utility.log_marginal(demand.log_price)[self.unknown]
        self.entering = self.log_unit == -np.inf
        faint = (self.log_unit < log_charge.max(axis=1)[self.pool] - UNNOTICED) & (demand.excess[self.unknown] > 0)
        if len(rows := np.flatnonzero(self.entering | faint)):
            pool = self.pool[rows]
            use = demand.tariff.pricing.market.usage[pool, self._resource[rows]] * demand.placed[pool]
            lowest = np.where(use > PRESENT * self._load[rows, None], log_charge[pool], np.inf).min(axis=1)
            unnoticed = self.log_unit[rows] < lowest - UNNOTICED
            self.entering[rows[unnoticed]] = True
            self.log_unit[rows[unnoticed]] = np.where(lowest < np.inf, lowest, 0)[unnoticed]

    def _assemble(self) -> None:
        demand, moments, purchase = self._demand, self._moments, self._demand.purchase
        choice, sharpness, elasticity = demand.choice, self._sharpness, purchase.elasticity
        same_pool = self.pool[:, None] == self.pool

        self.largest_part, self.largest_effect = moments.largest(sharpness)
        care, company, effect = moments.cared(sharpness * self._yield)
        self.company, self.effect = company * same_pool / (care[:, None] + 1e-300), effect / (care + 1e-300)

        # Within a pool, what a workload takes elsewhere is formed directly: as a difference, rounding would drown it.
        within = moments.within(((1 - choice) * sharpness + elasticity * choice) * self._yield)

        # A workload that is torn between pools links their prices.
        pushing, pulling = moments.part(choice * self._yield), moments.use(elasticity - sharpness)
        torn = (choice > 0).sum(axis=0, dtype=np.int32) > 1
        most = np.count_nonzero(torn) > len(torn) / 2
        scale = moments.of_use[:, None] * moments.of_part
        links = pulling @ pushing.T if most else pulling[:, torn] @ pushing[:, torn].T
        self.matrix = np.where(same_pool, within, links * scale)

        # So does a tenant with several workloads, and a team.
        if len(purchase.give) < len(purchase.drain) or demand.tariff.pricing.market.terms:
            owned, pushing = demand.tariff.pricing.owned, np.ascontiguousarray(pushing.T)
            fall = np.asarray(owned(purchase.drain) @ pushing)
            if windfall := purchase.windfall:
                fall -= windfall.rise(lambda money: np.asarray(owned(money) @ pushing))
            self.matrix += np.asarray(demand.tariff.pricing.owns @ moments.use(purchase.follow).T).T @ fall * scale
        self.matrix /= self._load[:, None]

    def cost_rise(self, rise: Floats) -> Floats:
        """[pools, workloads] the change of each felt log cost."""
        return self._moments.charge_rise(rise) * self._yield

    def load_rise(self, growth: Floats) -> Floats:
        """[unknowns] the change of each log load, for a relative growth[pools, workloads] of what is placed."""
        return self._moments.use_rise(growth) / self._load

    def growth(self, dearer: Floats, blur: Blur, *, far: bool = False) -> Floats:
        """[pools, workloads] the relative change of what is placed, as felt log costs rise and the blur moves."""
        demand, tenant = self._demand, self._demand.tariff.pricing.market.tenant
        grain_lost, part_lost = -np.expm1(blur.log_grain - demand.blur.log_grain), 1 - blur.part / demand.blur.part
        shrink = demand.own_blur * (demand.felt * part_lost + (1 - demand.felt) * grain_lost)
        repelling = dearer + shrink * demand.aversion
        mean = np.einsum("pw,pw->w", demand.choice, repelling)
        cost_rise = mean - shrink * demand.markup
        purchase, less_thrift = demand.purchase, thrift(demand.blur.overall) - thrift(blur.overall)
        spent = np.where(purchase.wanting, cost_rise, np.expm1(cost_rise)) if far else cost_rise
        level = purchase.give * (less_thrift * purchase.log_level) - np.bincount(tenant, purchase.drain * spent)
        if windfall := purchase.windfall:
            level += windfall.rise(lambda money: sum_by(tenant, money * spent, len(level))[:, None], less_thrift)[:, 0]
        total = purchase.follow * level[tenant] - purchase.elasticity * cost_rise
        if terms := demand.tariff.pricing.market.terms:
            total += LEEWAY * (demand.blur.overall - blur.overall) * terms.forced
        return np.asarray(total - (repelling - mean) * self._sharpness)
