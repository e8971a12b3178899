"""How far tasks and prices are from an equilibrium, judged from the problem and those two arrays alone."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats, max_by, ratio, sum_by
from fairshare.allocation.budgets import misspent
from fairshare.allocation.market import ELASTICITY, Market, weightless_tasks
from fairshare.allocation.problem import Problem

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Certificate:
    """The worst relative violation of each equilibrium condition, from 0 to 1."""

    excess: float  # over a capacity, a limit or a maximum, or in a pool that the workload cannot use
    idle: float  # unused part of a resource that has a price
    misplaced: float  # tasks in a pool that is dearer than the workload's cheapest
    budget: float  # a tenant spends more than its weight, or spends less and wants more
    balance: float  # an unsatisfied workload is at a lower level than another workload of its tenant
    unmet: float = 0.0  # an owner has less than the minimum that it was granted

    @property
    def gap(self) -> float:
        return max(self.excess, self.idle, self.misplaced, self.budget, self.balance, self.unmet)

    @property
    def certified(self) -> bool:
        return self.gap <= TOLERANCE


def certify_in(market: Market, problem: Problem, tasks: Floats, price: Floats) -> Certificate:
    """Check tasks[workloads, pools] and price[pools, resources], leaving out the problem's bounds."""
    found = measure(market, np.ascontiguousarray(tasks[market.members].T) / market.reach, price)

    # Workloads outside the market have a known total: their limit if they request nothing, and otherwise 0.
    outside = np.ones(len(tasks), dtype=np.bool_)
    outside[market.members] = False
    due, got = weightless_tasks(problem)[outside].sum(axis=1), tasks[outside].sum(axis=1)
    surplus = ratio(got - due, np.maximum(got, due))
    return Certificate(
        excess=max(found.excess, worst_of(surplus), float(tasks[~problem.eligible].any())),
        idle=found.idle,
        misplaced=found.misplaced,
        budget=max(found.budget, worst_of(-surplus)),
        balance=found.balance,
        unmet=found.unmet,
    )


def measure(market: Market, placed: Floats, price: Floats) -> Certificate:
    """The certificate of placed[pools, workloads], in the market's own units."""
    tenant, tenants = market.tenant, len(market.budget)
    total = placed.sum(axis=0)
    load = market.load(placed)
    shortfall = 1 - total / market.limit

    cost = market.cost(price)
    cheapest = cost.min(axis=0, initial=np.inf)
    overpaid = np.where(cost > cheapest, 1 - cheapest / cost, 0)
    # Tasks in a dearer pool count by the larger of their fraction of the workload and their fraction of the pool.
    presence = ratio(placed, np.minimum(total, market.portion))

    if market.terms:
        budget, balance = misspent(market, market.terms, total, cheapest)
    else:
        unspent = 1 - sum_by(tenant, cheapest * total, tenants) / market.budget
        level = total * cheapest**ELASTICITY
        behind = 1 - ratio(level, max_by(tenant, level, tenants)[tenant])
        budget, balance = np.r_[-unspent, np.minimum(unspent[tenant], shortfall)], np.minimum(behind, shortfall)
    return Certificate(
        excess=max(worst_of(load - 1), worst_of(-shortfall), float(placed[~market.usable].any())),
        idle=worst_of(1 - load[price > 0]),
        misplaced=worst_of(np.minimum(presence, overpaid)),
        budget=worst_of(budget),
        balance=worst_of(balance),
        unmet=worst_of(shortfall[market.terms.forced]) if market.terms else 0.0,
    )


def worst_of(violations: Floats) -> float:
    worst = float(violations.max(initial=0))
    return abs(worst) if worst < 1 else 1.0  # NaN counts as the worst
