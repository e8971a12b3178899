"""How much each workload buys at given costs, and how that moves with them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import wrightomega

from fairshare.allocation.arrays import Floats, Mask, ratio, sum_by
from fairshare.allocation.market import Terms
from fairshare.allocation.newton.allowances import Allowances
from fairshare.allocation.newton.pricing import EXP_RANGE, Pricing
from fairshare.allocation.water_filling import stays_clipped

# A blurred choice of pools wastes some room. Forced tranches shrink by this much for each unit of blur, or floors that
# only just fit would fit at no price.
LEEWAY = 2.0


def thrift(blur: float) -> float:
    """The part of its budget that a tenant holds back for each factor of e in its level.

    Without it, the level would leap whenever the tenant's last dear workload became satisfied.
    """
    return min(blur, 0.01)


@dataclass(frozen=True)
class Windfall:
    """What tenants gain when those in their teams need less, or their floors cost less."""

    allowances: Allowances
    enough: Floats  # [workloads] the money that would satisfy it; 0 if none would
    floors: Floats | None  # [workloads] what its team pays for it; None if no team pays for any
    gain: Floats  # [tenants] of its log level, to its log allowance

    def rise(self, by_tenant: Callable[[Floats], Floats], less_thrift: float = 0.0) -> Floats:
        """[tenants, k] the change of each log level. `by_tenant` gives k changes of a sum of money[workloads]."""
        dearer_floors = None if self.floors is None else by_tenant(self.floors)
        return self.gain[:, None] * self.allowances.rise(by_tenant(self.enough), dearer_floors, less_thrift)


@dataclass(frozen=True)
class Purchase:
    total: Floats  # [workloads]
    wanting: Mask  # [workloads] what it buys moves with its tenant's level
    log_level: Floats  # [tenants]
    follow: Floats  # [workloads] of its log total, to the log level
    elasticity: Floats  # [workloads] the fall of its log total, with its log cost
    give: Floats  # [tenants] of its log level, to its money
    drain: Floats  # [workloads] the fall of that level, with its log cost
    windfall: Windfall | None = None


def buy(pricing: Pricing, log_cost: Floats, blur: float) -> Purchase:
    log_cost = np.clip(log_cost, -EXP_RANGE / 2, EXP_RANGE / 2)
    if pricing.market.terms:
        return _buy_on_terms(pricing, pricing.market.terms, log_cost, blur)
    tenant, tenants, saving = pricing.market.tenant, len(pricing.budget), thrift(blur)
    at_level_one = np.exp(pricing.log_even - pricing.elasticity * log_cost)
    cost = np.exp(log_cost - pricing.log_budget)
    wanting, level = at_level_one < pricing.limit, np.ones(tenants)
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
    spending, elasticity = total * cost, pricing.elasticity * wanting
    wanted = sum_by(tenant, spending * wanting, tenants)
    give = (wanted > 0) / (wanted + saving)
    drain = spending * (1 - elasticity) * give[tenant]
    return Purchase(total, wanting, np.log(level), wanting.astype(np.float64), elasticity, give, drain)


def _level(left: Floats, rate: Floats, saving: float) -> Floats:
    """Solves rate · level + saving · log(level) = left."""
    rate = (rate + 1e-250) / saving
    return np.asarray(wrightomega(left / saving + np.log(rate)) / rate)


def _buy_on_terms(pricing: Pricing, terms: Terms, log_cost: Floats, blur: float) -> Purchase:
    """With budgets that come down a tree, and workloads that are tranches."""
    tenant, tenants, limit = pricing.market.tenant, len(pricing.budget), pricing.limit
    cost, saving = np.exp(log_cost), thrift(blur)
    enough = limit * cost
    floors, allowances = np.where(terms.paid, enough, 0), None
    if terms.tree.layers:
        needs = sum_by(tenant, enough, tenants), sum_by(tenant, floors, tenants)
        allowances = Allowances(terms.tree, *needs, pricing.spared, saving)
    budget = (allowances.of_tenants if allowances else pricing.budget)[tenant]
    log_stretch = np.log(terms.stretch)
    too_dear = np.maximum(log_cost + log_stretch + pricing.log_money - np.log(terms.dearest), 0)
    shyness = pricing.elasticity * log_cost + (1 - pricing.elasticity) * (too_dear - log_stretch)
    at_level_one = np.exp(-shyness) * budget / pricing.shapes
    cost /= budget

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

    total = np.where(terms.forced, limit * np.exp(-LEEWAY * blur), bought)
    reached = (bought + terms.before) * wanting
    elasticity = np.where(too_dear > 0, 1, pricing.elasticity)
    follow = ratio(reached * ~terms.forced, total)
    wanted = sum_by(tenant, reached * cost, tenants)
    give = (wanted > 0) / (wanted + saving)
    drain = (bought - elasticity * reached) * cost * give[tenant]
    gain = give * (sum_by(tenant, bought * cost, tenants) + saving)
    enough = np.where(np.isfinite(enough), enough, 0)
    windfall = Windfall(allowances, enough, floors if terms.spared.any() else None, gain) if allowances else None
    return Purchase(total, wanting, np.log(level), follow, elasticity * follow, give, drain, windfall)
