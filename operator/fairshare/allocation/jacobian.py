"""The derivative of the loads in the prices, with every workload's and tenant's own reaction eliminated.

The unknowns are *rises*: relative changes of the multipliers of the resources that have a price or may soon need one.
Every pool has the same number of *slots* for its unknowns, so that all pools are worked on at once.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.pricing import EXP_RANGE
from fairshare.allocation.purchase import LEEWAY, thrift
from fairshare.allocation.smoothed import Blur, Demand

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

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        pricing, utility = demand.tariff.pricing, demand.tariff.utility
        self.unknown = demand.priced | (demand.load >= min(NEARLY_FULL, demand.load.max()))
        self.pool = np.nonzero(self.unknown)[0]
        self._load = demand.load[self.unknown]
        counts = self.unknown.sum(axis=1)
        self._filled = np.arange(counts.max()) < counts[:, None]  # [pools, slots]
        self._slot = np.nonzero(self._filled)[1]
        resource = np.argsort(~self.unknown, axis=1, kind="stable")[:, : counts.max()]
        profile = pricing.profile[np.arange(len(counts))[:, None], resource]
        self._use = profile * (demand.placed * pricing.whole)[:, None]  # [pools, slots, workloads]
        self._part = self._parts(profile)

        self._sharpness = 1 / demand.own_blur
        steepness = utility.alpha[:, None] if utility.plain else utility.steepness_at(demand.log_charge)
        self._yield = demand.felt_in / demand.felt / steepness  # of a felt log cost, to a log charge
        self._assemble()

    def _in_slots(self, values: Floats, blank: float = 0.0) -> Floats:
        slots = np.full(self._filled.shape, blank)
        slots[self._filled] = values
        return slots

    def _parts(self, profile: Floats) -> Floats:
        """[pools, slots, workloads] each unit's part of a charge. Overwrites the profile."""
        demand, log_charge = self._demand, self._demand.log_charge
        self.log_unit = demand.tariff.utility.log_marginal(demand.log_price)[self.unknown]
        self.entering = self.log_unit == -np.inf
        highest = log_charge.max(axis=1)
        faint = (self.log_unit < highest[self.pool] - UNNOTICED) & (demand.excess[self.unknown] > 0)
        if len(rows := np.flatnonzero(self.entering | faint)):
            present = self._use[self.pool[rows], self._slot[rows]] > PRESENT * self._load[rows, None]
            lowest = np.where(present, log_charge[self.pool[rows]], np.inf).min(axis=1)
            unnoticed = self.log_unit[rows] < lowest - UNNOTICED
            self.entering[rows[unnoticed]] = True
            self.log_unit[rows[unnoticed]] = np.where(lowest < np.inf, lowest, 0)[unnoticed]
        log_unit = self._in_slots(self.log_unit, -np.inf)[:, :, None]
        if max(highest.max(), -log_charge.min(), np.abs(self.log_unit).max()) < EXP_RANGE / 2:
            profile *= np.exp(-log_charge)[:, None]
            profile *= np.exp(log_unit)
        else:
            profile *= np.exp(np.clip(log_unit - log_charge[:, None], -100, 100))
        return np.minimum(profile, 1, out=profile)

    def _assemble(self) -> None:
        demand, use, part, filled = self._demand, self._use, self._part, self._filled
        choice, sharpness, elasticity = demand.choice, self._sharpness, demand.purchase.elasticity
        same_pool, across = self.pool[:, None] == self.pool, part.transpose(0, 2, 1)
        blocks = self.pool[:, None], self._slot[:, None], self._slot

        self.largest_part = part.max(axis=2)[filled]
        work = part * sharpness  # one array serves for all that follow, since they are large
        self.largest_effect = work.max(axis=2)[filled]
        np.multiply(use, part, out=work)
        care = work.sum(axis=2)[filled] + 1e-300
        self.company = (work @ across)[blocks] * same_pool / care[:, None]
        work *= part
        self.effect = (work @ (sharpness * self._yield)[:, :, None])[filled, 0] / care

        # Within a pool, what a workload takes elsewhere is formed directly: as a difference, rounding would drown it.
        leaving = ((1 - choice) * sharpness + elasticity * choice) * self._yield
        within = (np.multiply(use, leaving[:, None], out=work) @ across)[blocks]

        # A workload that is torn between pools links their prices.
        pushing = np.multiply(part, (choice * self._yield)[:, None], out=work)[filled]
        pulling = use[filled]
        torn = np.count_nonzero(choice, axis=0) > 1
        if np.count_nonzero(torn) > len(torn) / 2:
            links = (pulling * (elasticity - sharpness)) @ pushing.T
        else:
            links = (pulling[:, torn] * (elasticity - sharpness)[torn]) @ pushing[:, torn].T
        self.matrix = np.where(same_pool, within, links)

        # So does a tenant with several workloads.
        purchase = demand.purchase
        if len(purchase.give) < len(purchase.drain) or demand.tariff.pricing.market.terms:
            owns = demand.tariff.pricing.owns
            fall = owns @ (pushing * purchase.drain).T
            if windfall := purchase.windfall:  # and a team
                fall -= windfall.gain[:, None] * windfall.allowances.rise(owns @ (pushing * windfall.enough).T)
            pulling *= purchase.follow
            self.matrix += (owns @ pulling.T).T @ fall
        self.matrix /= self._load[:, None]

    def cost_rise(self, rise: Floats) -> Floats:
        """[pools, workloads] the change of each felt log cost."""
        return np.asarray((self._in_slots(rise)[:, None] @ self._part)[:, 0] * self._yield)

    def load_rise(self, growth: Floats) -> Floats:
        """[unknowns] the change of each log load, for a relative growth[pools, workloads] of what is placed."""
        return np.asarray((self._use @ growth[:, :, None])[self._filled, 0] / self._load)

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
            more_needed = sum_by(tenant, windfall.enough * spent, len(level))[:, None]
            level += windfall.gain * windfall.allowances.rise(more_needed, less_thrift)[:, 0]
        total = purchase.follow * level[tenant] - purchase.elasticity * cost_rise
        if terms := demand.tariff.pricing.market.terms:
            total += LEEWAY * (demand.blur.overall - blur.overall) * terms.forced
        return np.asarray(total - (repelling - mean) * self._sharpness)
