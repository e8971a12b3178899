"""How much each workload buys at given costs, and the derivatives of that amount, which the Jacobian needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import wrightomega

from fairshare.allocation.arrays import Floats, Mask, ratio, sum_by
from fairshare.allocation.market import Terms
from fairshare.allocation.newton.allowances import Allowances
from fairshare.allocation.newton.pricing import EXP_RANGE, Pricing
from fairshare.allocation.water_filling import stays_clipped

# A smoothed choice sends some tasks to worse pools, and so wastes room. Minimums that just fit would then fit at no
# price, so forced subworkloads are scaled by exp(−FLOOR_SLACK · smoothing).
FLOOR_SLACK = 2.0


def regulariser(smoothing: float) -> float:
    """The coefficient of log(level) in a tenant's budget equation: a regulariser that vanishes with the smoothing.

    Without it, the level would jump whenever the tenant's last expensive workload became satisfied.
    """
    return min(smoothing, 0.01)


@dataclass(frozen=True)
class TeamEffect:
    """How tenants' levels rise when others in their teams need less money, or when the teams' minimums cost less."""

    allowances: Allowances
    enough: Floats  # [workloads] the money that would satisfy it; 0 if none would
    minimums: Floats | None  # [workloads] what its team pays for it; None if no team pays for any
    gain: Floats  # [tenants] d log(level · allowance) / d log allowance

    def rise(self, by_tenant: Callable[[Floats], Floats], less_regulariser: float = 0.0) -> Floats:
        """[tenants, k] the change of each log level. `by_tenant` gives k changes of a sum of money[workloads]."""
        dearer_minimums = None if self.minimums is None else by_tenant(self.minimums)
        return self.gain[:, None] * self.allowances.rise(by_tenant(self.enough), dearer_minimums, less_regulariser)


@dataclass(frozen=True)
class Purchase:
    """What is bought, with its derivatives. For small changes of the costs, at fixed budgets:

    d log level[t] = −Σ_w level_slope[w] · d log cost[w],  over the tenant's workloads
    d log total[w] = level_elasticity[w] · d log level[t] − elasticity[w] · d log cost[w]
    """

    total: Floats  # [workloads] in reaches
    wanting: Mask  # [workloads] what it buys moves with its tenant's level
    log_level: Floats  # [tenants]
    level_elasticity: Floats  # [workloads] d log total / d log level
    elasticity: Floats  # [workloads] −d log total / d log cost, at a fixed level
    budget_slope: Floats  # [tenants] d log level / d (the fraction of its budget that is left for wanting workloads)
    level_slope: Floats  # [workloads] −d log level / d log cost, for its tenant's level
    team_effect: TeamEffect | None = None


def buy(pricing: Pricing, log_cost: Floats, smoothing: float) -> Purchase:
    """What each workload buys if one reach costs exp(log_cost[workloads]). Solves, for each tenant's level:

    at_level_one[w] = budget[t] / shapes[w] · cost[w]^(−elasticity[w])
    total[w]        = min(limit[w], level[t] · at_level_one[w])
    Σ_w total[w] · cost[w] / budget[t] + saving · log(level[t]) = 1
    """
    log_cost = np.clip(log_cost, -EXP_RANGE / 2, EXP_RANGE / 2)
    if pricing.market.terms:
        return _buy_on_terms(pricing, pricing.market.terms, log_cost, smoothing)
    tenant, tenants, saving = pricing.market.tenant, len(pricing.budget), regulariser(smoothing)
    at_level_one = np.exp(pricing.log_even - pricing.elasticity * log_cost)
    cost = np.exp(log_cost - pricing.log_budget)  # from here on, as a fraction of the tenant's budget
    wanting, level = at_level_one < pricing.limit, np.ones(tenants)
    # If every tenant has one workload, level 1 buys min(limit, budget / cost), and there is nothing to solve. Otherwise
    # solve for the level, fix the workloads that reach their limits, and repeat until no more do.
    if tenants < len(tenant):
        satisfying, each_level = pricing.limit * cost, at_level_one * cost
        wanting = np.ones(len(cost), dtype=np.bool_)
        while True:
            left = 1 - sum_by(tenant, np.where(wanting, 0, satisfying), tenants)
            level = _level(left, sum_by(tenant, each_level * wanting, tenants), saving)
            satisfied = wanting & (level[tenant] * at_level_one >= pricing.limit)
            if not satisfied.any():
                break
            wanting ^= satisfied
    total = np.where(wanting, level[tenant] * at_level_one, pricing.limit)
    # The budget equation, differentiated:
    #     (wanted + saving) · d log level = −Σ_w spending · (1 − elasticity) · d log cost
    spending, elasticity = total * cost, pricing.elasticity * wanting
    wanted = sum_by(tenant, spending * wanting, tenants)
    budget_slope = (wanted > 0) / (wanted + saving)
    level_slope = spending * (1 - elasticity) * budget_slope[tenant]
    return Purchase(total, wanting, np.log(level), wanting.astype(np.float64), elasticity, budget_slope, level_slope)


def _level(left: Floats, rate: Floats, saving: float) -> Floats:
    """Solves rate · level + saving · log(level) = left.

    For y = rate · level / saving this reads y + log y = left / saving + log(rate / saving), and Wright's omega function
    gives that y.
    """
    rate = (rate + 1e-250) / saving
    return np.asarray(wrightomega(left / saving + np.log(rate)) / rate)


def _buy_on_terms(pricing: Pricing, terms: Terms, log_cost: Floats, smoothing: float) -> Purchase:
    """`buy` with teams or bounds: a tenant's budget is its allowance from the tree, and workloads are subworkloads.

        at_level_one[w] = budget[t] / shapes[w] · exp(−log_divisor[w])
        bought[w]       = clip(level[t] · at_level_one[w] − before[w], 0, limit[w]),  or 0 if its team pays for it
        Σ_w bought[w] · cost[w] / budget[t] + saving · log(level[t]) = 1

    A forced subworkload gets its limit (less FLOOR_SLACK) whatever it has bought.
    """
    tenant, tenants, limit = pricing.market.tenant, len(pricing.budget), pricing.limit
    cost, saving = np.exp(log_cost), regulariser(smoothing)
    enough = limit * cost
    minimums, allowances = np.where(terms.paid, enough, 0), None
    if terms.tree.layers:
        needs = sum_by(tenant, enough, tenants), sum_by(tenant, minimums, tenants)
        allowances = Allowances(terms.tree, *needs, pricing.spared, saving)
    budget = (allowances.of_tenants if allowances else pricing.budget)[tenant]
    # Demand follows the cost of the whole workload's reach, which is cost · stretch. Once that passes `dearest`, the
    # elasticity becomes 1, so that a still higher cost draws no more money.
    log_stretch = np.log(terms.stretch)
    too_dear = np.maximum(log_cost + log_stretch + pricing.log_money - np.log(terms.dearest), 0)
    log_divisor = pricing.elasticity * log_cost + (1 - pricing.elasticity) * (too_dear - log_stretch)
    at_level_one = np.exp(-log_divisor) * budget / pricing.shapes
    cost /= budget

    # Solve for the level, fix the subworkloads that are sure to stay empty or full, and repeat until no more are.
    wanting, full = ~terms.paid, np.zeros(len(cost), dtype=np.bool_)
    while True:
        left = 1 - sum_by(tenant, np.where(full, limit, -terms.before * wanting) * cost, tenants)
        level = _level(left, sum_by(tenant, at_level_one * cost * wanting, tenants), saving)
        asked = np.where(wanting, level[tenant] * at_level_one - terms.before, np.where(full, limit, 0))
        bought = np.clip(asked, 0, limit)
        beyond = asked - bought
        settled = wanting & stays_clipped(beyond * cost, tenant, tenants)
        if not settled.any():
            break
        full |= settled & (beyond > 0)
        wanting ^= settled

    total = np.where(terms.forced, limit * np.exp(-FLOOR_SLACK * smoothing), bought)
    # The budget equation, differentiated, with `cost` now a fraction of the budget:
    #     (wanted + saving) · d log level = −Σ_w (bought − elasticity · reached) · cost · d log cost
    reached = (bought + terms.before) * wanting
    elasticity = np.where(too_dear > 0, 1, pricing.elasticity)
    level_elasticity = ratio(reached * ~terms.forced, total)
    wanted = sum_by(tenant, reached * cost, tenants)
    budget_slope = (wanted > 0) / (wanted + saving)
    level_slope = (bought - elasticity * reached) * cost * budget_slope[tenant]
    gain = budget_slope * (sum_by(tenant, bought * cost, tenants) + saving)
    enough = np.where(np.isfinite(enough), enough, 0)
    team_effect = TeamEffect(allowances, enough, minimums if terms.spared.any() else None, gain) if allowances else None
    elasticity *= level_elasticity
    return Purchase(total, wanting, np.log(level), level_elasticity, elasticity, budget_slope, level_slope, team_effect)
