"""The derivative of the log loads in the multipliers, with the reactions of workloads and tenants eliminated.

The unknowns are *rises*: Δ multiplier / unit, for each resource that has a price or may soon need one. The unit is
normally the multiplier itself, so that a rise is a relative change. For an unknown j in pool p, let

    use[j, w]  = usage[j, w] · placed[p, w]                      what w adds to j's load
    part[j, w] = min(profile[j, w] · unit[j] / charge[p, w], 1)  j's part of w's charge

The chain rule then leads from the rises to the loads:

    dearer[p, w]  = cost_slope[p, w] · Σ_j part[j, w] · rise[j]     over the unknowns of pool p    (cost_rise)
    mean[w]       = Σ_p choice[p, w] · dearer[p, w]                 the change of the smoothed log cost
    level[t]      = −Σ_w level_slope[w] · mean[w] + team_effect[t]  the change of the log level
    growth[p, w]  = level_elasticity · level[t] − elasticity · mean − sharpness · (dearer − mean)  (growth)
    d log load[i] = Σ_w use[i, w] · growth[pool of i, w] / load[i]                                 (load_rise)

`matrix` is that chain multiplied out, and negated: d log load = −matrix @ rise.

`dearer` is the change of a *shifted* log cost: d log cost · pool_sensitivity / sensitivity, which allows for the base
of the smoothing. `cost_slope` is that change per unit of log charge, and `sharpness` is 1 / temperature.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.newton.moments import moments_of
from fairshare.allocation.newton.purchase import FLOOR_SLACK, regulariser
from fairshare.allocation.newton.smoothed import SmoothedDemand, Smoothing

NEARLY_FULL = 0.9  # a resource without a price is an unknown from this load on, as the step may fill it
PRESENT = 1e-6  # a workload counts as a user of a resource if it makes up more than this of the load
UNNOTICED = 30.0  # in logs, how far below its users' charge a multiplier stops mattering


class Jacobian:
    unknown: Mask  # [pools, resources]
    entering: Mask  # [unknowns] it has no price, or one too low to matter to any user
    log_unit: Floats  # [unknowns] the log of the multiplier; if entering, of the lowest charge among its users
    matrix: Floats  # [unknowns, unknowns] −d log load[i] / d rise[j]
    charge_slope: Floats  # [unknowns, unknowns] d log charge / d rise[j], averaged over those who pay for i
    effect: Floats  # [unknowns] how far a rise of 1 moves the log cost of those who pay for it, in temperatures
    largest_part: Floats  # [unknowns] the largest part[j, w], whether or not w runs in that pool now
    largest_effect: Floats  # [unknowns] the most that a rise of 1 moves any workload's log charge, in temperatures

    def __init__(self, demand: SmoothedDemand) -> None:
        self._demand = demand
        utility = demand.costs.utility
        self.unknown = demand.priced | (demand.load >= min(NEARLY_FULL, demand.load.max()))
        self.pool, self._resource = np.nonzero(self.unknown)
        self._load = demand.load[self.unknown]
        self._choose_units()
        self._moments = moments_of(demand, self.unknown, self.log_unit)

        self._sharpness = 1 / demand.temperature
        steepness = utility.alpha[:, None] if utility.plain else utility.steepness_at(demand.log_charge)
        self._cost_slope = demand.pool_sensitivity / demand.sensitivity / steepness  # [pools, workloads]
        self._assemble()

    def _choose_units(self) -> None:
        """A relative change cannot lift a multiplier from about 0, so its unit is then its users' lowest charge."""
        demand, log_charge = self._demand, self._demand.log_charge
        self.log_unit = demand.costs.utility.log_marginal(demand.log_price)[self.unknown]
        self.entering = self.log_unit == -np.inf
        faint = (self.log_unit < log_charge.max(axis=1)[self.pool] - UNNOTICED) & (demand.excess[self.unknown] > 0)
        if len(rows := np.flatnonzero(self.entering | faint)):
            pool = self.pool[rows]
            use = demand.pricing.market.usage[pool, self._resource[rows]] * demand.placed[pool]
            lowest = np.where(use > PRESENT * self._load[rows, None], log_charge[pool], np.inf).min(axis=1)
            unnoticed = self.log_unit[rows] < lowest - UNNOTICED
            self.entering[rows[unnoticed]] = True
            self.log_unit[rows[unnoticed]] = np.where(lowest < np.inf, lowest, 0)[unnoticed]

    def _assemble(self) -> None:
        demand, moments, purchase = self._demand, self._moments, self._demand.purchase
        choice, sharpness, elasticity = demand.choice, self._sharpness, purchase.elasticity
        same_pool = self.pool[:, None] == self.pool

        self.largest_part, self.largest_effect = moments.largest(sharpness)
        # Averages over the workloads, each weighted by use[i, w] · part[i, w], whose sum is paid[i]:
        #     charge_slope[i, j] = the average of part[j, w], or 0 if j is in another pool
        #     effect[i]          = the average of part[i, w] · cost_slope · sharpness
        paid, charge_slope, effect = moments.paid_sums(sharpness * self._cost_slope)
        self.charge_slope, self.effect = charge_slope * same_pool / (paid[:, None] + 1e-300), effect / (paid + 1e-300)

        # For i and j in one pool, a workload moves to its other pools, and also buys less in all:
        #     within[i, j] = Σ_w use[i, w] · ((1 − choice) · sharpness + elasticity · choice) · cost_slope · part[j, w]
        # 1 − choice is formed first. As a difference of two sums over the workloads, it would be lost to rounding.
        within = moments.within(((1 - choice) * sharpness + elasticity * choice) * self._cost_slope)

        # For i and j in different pools, only the workloads that are split between pools contribute:
        #     pushing[j, w] = choice · cost_slope · part[j, w], in j's pool, which is d mean[w] / d rise[j]
        #     pulling[i, w] = use[i, w] · (elasticity − sharpness)
        #     links[i, j]   = Σ_w pulling[i, w] · pushing[j, w]
        # `moments` may leave a factor out of each row of these two, and `scale` puts it back.
        pushing, pulling = moments.part(choice * self._cost_slope), moments.use(elasticity - sharpness)
        split = (choice > 0).sum(axis=0, dtype=np.int32) > 1
        most = np.count_nonzero(split) > len(split) / 2
        scale = moments.of_use[:, None] * moments.of_part
        links = pulling @ pushing.T if most else pulling[:, split] @ pushing[:, split].T
        self.matrix = np.where(same_pool, within, links * scale)

        # A price also moves the level of a tenant with several workloads, and the allowances within a team:
        #     fall[t, j]    = Σ_w level_slope[w] · pushing[j, w] − team_effect[t, j] = −d log level[t] / d rise[j]
        #     matrix[i, j] += Σ_t (Σ_w use[i, w] · level_elasticity[w]) · fall[t, j],  each Σ_w over the workloads of t
        if len(purchase.budget_slope) < len(purchase.level_slope) or demand.pricing.market.terms:
            owned, pushing = demand.pricing.owned, np.ascontiguousarray(pushing.T)
            fall = np.asarray(owned(purchase.level_slope) @ pushing)
            if team_effect := purchase.team_effect:
                fall -= team_effect.rise(lambda money: np.asarray(owned(money) @ pushing))
            self.matrix += np.asarray(demand.pricing.owns @ moments.use(purchase.level_elasticity).T).T @ fall * scale
        self.matrix /= self._load[:, None]  # from loads to log loads

    def cost_rise(self, rise: Floats) -> Floats:
        """[pools, workloads] the change of each shifted log cost."""
        return self._moments.charge_rise(rise) * self._cost_slope

    def load_rise(self, growth: Floats) -> Floats:
        """[unknowns] the change of each log load, for a relative growth[pools, workloads] of what is placed."""
        return self._moments.use_rise(growth) / self._load

    def growth(self, dearer: Floats, smoothing: Smoothing, *, far: bool = False) -> Floats:
        """[pools, workloads] d log placed, as shifted log costs rise by `dearer`, at a new `smoothing`.

        With `far`, the change of costs may be large. A workload whose total is fixed then changes its spending by the
        exact factor, and not by the first-order one.
        """
        demand, purchase, tenant = self._demand, self._demand.purchase, self._demand.pricing.market.tenant
        absolute_lost = -np.expm1(smoothing.log_absolute - demand.smoothing.log_absolute)
        relative_lost = 1 - smoothing.relative / demand.smoothing.relative
        # `shrink` is the fall of the temperature. A sharper choice acts like a further cost on the dearer pools:
        #     repelling[p, w] = dearer[p, w] + shrink[w] · logit_gap[p, w]
        #     cost_rise[w]    = Σ_p choice · repelling − shrink · markup,  the change of the smoothed log cost
        shrink = demand.temperature * (demand.sensitivity * relative_lost + (1 - demand.sensitivity) * absolute_lost)
        repelling = dearer + shrink * demand.logit_gap
        mean = np.einsum("pw,pw->w", demand.choice, repelling)
        cost_rise = mean - shrink * demand.markup
        spent = np.where(purchase.wanting, cost_rise, np.expm1(cost_rise)) if far else cost_rise
        # The changes of the log levels and log totals, as in `Purchase`. The regulariser and FLOOR_SLACK also move with
        # the smoothing.
        eased = regulariser(demand.smoothing.overall) - regulariser(smoothing.overall)
        level = purchase.budget_slope * (eased * purchase.log_level) - np.bincount(tenant, purchase.level_slope * spent)
        if team_effect := purchase.team_effect:
            level += team_effect.rise(lambda money: sum_by(tenant, money * spent, len(level))[:, None], eased)[:, 0]
        total = purchase.level_elasticity * level[tenant] - purchase.elasticity * cost_rise
        if terms := demand.pricing.market.terms:
            total += FLOOR_SLACK * (demand.smoothing.overall - smoothing.overall) * terms.forced
        # d log placed = d log total + d log choice, where d log choice = −sharpness · (repelling − mean).
        return np.asarray(total - (repelling - mean) * self._sharpness)
