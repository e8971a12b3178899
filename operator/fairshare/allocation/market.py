"""A problem in scaled units, without the workloads that compete for nothing: they cannot run, or want nothing.

A workload is counted in *reaches*: one reach is the tasks it could run with all its pools to itself. A resource is
counted in fractions of its pool. Workloads are the last axis here, since NumPy is fastest when the long axis is last.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask, ratio
from fairshare.allocation.problem import Problem
from fairshare.allocation.teams import TOP, Tree
from fairshare.allocation.utility import Utility

# At a given level, a workload's demand is proportional to cost^−ELASTICITY. This is part of the mechanism's definition,
# so changing it changes the shares.
ELASTICITY = 0.25


def level_for(total: Floats, cost: Floats, dearest: float) -> Floats:
    """The tenant's level at which a workload buys `total` reaches, if one reach costs `cost`."""
    return np.asarray(total * cost**ELASTICITY * np.fmax(cost / dearest, 1) ** (1 - ELASTICITY))


@dataclass(frozen=True)
class Terms:
    """What teams and bounds add to a market. With bounds, its workloads are those of limits/subworkloads.py."""

    tree: Tree
    before: Floats  # [workloads] the size of the same workload's earlier subworkloads, in this one's reaches
    forced: Mask  # [workloads] gets its limit at any price
    stretch: Floats  # [workloads] the whole workload's reach, over this subworkload's
    # The cost of a reach above which a workload's spending stops growing; minimums can raise costs without bound.
    dearest: float
    paid: Mask  # [workloads] forced, and paid for in full out of its team's money
    spared: Floats  # [tenants] the money that a tenant keeps, however much its team's minimums cost


@dataclass(frozen=True)
class Factors:
    """usage[p, r, w] = per_need[p, r] · need[r, w] wherever w can run, so sums over workloads are matrix products."""

    need: Floats  # [resources, workloads] of one reach, in units of the largest pool
    per_need: Floats  # [pools, resources]

    @classmethod
    def of(cls, capacity: Floats, need: Floats) -> "Factors | None":
        """None if the factors' cubes might overflow or underflow, or there are too many resources to tabulate pairs."""
        largest = capacity.max(axis=0, initial=0)
        factors = cls(ratio(need, largest[:, None]), ratio(largest, capacity))
        moderate = factors.need[factors.need > 0].min(initial=1) > 1e-20 and factors.per_need.max(initial=1) < 1e20
        return factors if moderate and len(need) <= len(capacity) + 4 else None

    def load(self, placed: Floats) -> Floats:
        return np.asarray(placed @ self.need.T * self.per_need)

    def charge(self, multiplier: Floats) -> Floats:
        return np.asarray((multiplier * self.per_need) @ self.need)

    @cached_property
    def squares(self) -> Floats:
        """[workloads, resources]"""
        return np.square(self.need).T

    @cached_property
    def cubes(self) -> Floats:
        return self.squares * self.need.T

    @cached_property
    def pairs(self) -> Floats:
        """[workloads, resources × resources]"""
        return (self.need[:, None] * self.need).reshape(-1, self.need.shape[1]).T

    @cached_property
    def squares_by_each(self) -> Floats:
        return (self.squares.T[:, None] * self.need).reshape(-1, self.need.shape[1]).T


@dataclass(frozen=True)
class Market:
    members: Ints  # [workloads] their rows in the problem
    reach: Floats  # [workloads] in tasks
    usable: Mask  # [pools, workloads]
    portion: Floats  # [pools, workloads] the part of the reach that lies in each pool
    usage: Floats  # [pools, resources, workloads] what one reach would take if all of it ran in that pool
    limit: Floats  # [workloads] in reaches
    tenant: Ints  # [workloads] ascending
    budget: Floats  # [tenants] the weight of each tenant with a workload here; in a team, its part of the team's
    divisible: Mask  # [pools]
    utility: Utility
    terms: Terms | None
    factors: Factors | None

    @classmethod
    def of(cls, problem: Problem) -> "Market":
        fraction = (
            np.ascontiguousarray(problem.demand.T)
            / np.where(problem.capacity > 0, problem.capacity, np.inf)[:, :, None]
        )
        lacking = (problem.capacity == 0) @ (problem.demand.T > 0)
        dominant = fraction.max(axis=1, initial=0) * (problem.eligible.T & ~lacking)
        # Workloads take turns on an indivisible pool, so its only resource is time. Store that as resource 0.
        fraction[~problem.divisible] = 0
        fraction[~problem.divisible, :1] = dominant[~problem.divisible, None]
        members = np.flatnonzero(dominant.any(axis=0) & (problem.limit > 0))
        members = members[np.argsort(problem.tenant[members], kind="stable")]
        tasks_alone = ratio(np.ones(1), dominant.take(members, axis=1))
        reach = tasks_alone.sum(axis=0)
        usable = tasks_alone > 0
        present, tenant = np.unique(problem.tenant[members], return_inverse=True)
        tree, nothing = Tree.of(problem.teams, problem.weight, present), np.zeros(len(members))
        need = np.ascontiguousarray(problem.demand[members].T) * reach
        in_teams = (tree.parent[tree.teams :] != TOP).any()
        terms = Terms(tree, nothing, nothing > 0, nothing + 1, np.inf, nothing > 0, np.zeros(len(present)))
        return cls(
            members=members,
            reach=reach,
            usable=usable,
            portion=tasks_alone / reach,
            usage=fraction.take(members, axis=2) * (usable * reach)[:, None],
            limit=problem.limit[members] / reach,
            tenant=tenant,
            budget=tree.nominal[tree.teams :] if in_teams else problem.weight[present],
            divisible=problem.divisible,
            utility=Utility.of(problem),
            terms=terms if in_teams else None,
            factors=Factors.of(problem.capacity, need) if problem.divisible.all() else None,
        )

    def load(self, placed: Floats) -> Floats:
        """[pools, resources] the fraction in use when placed[pools, workloads] reaches run."""
        if self.factors:
            return self.factors.load(placed)
        return np.asarray(self.usage @ placed[:, :, None])[:, :, 0]

    def charge(self, multiplier: Floats) -> Floats:
        """[pools, workloads] Σ usage · multiplier[pools, resources], where the workload can run."""
        if self.factors:
            return self.factors.charge(multiplier)
        return np.asarray(multiplier[:, None] @ self.usage)[:, 0]

    def cost(self, price: Floats) -> Floats:
        """[pools, workloads] what one reach costs in each pool; inf where it cannot run."""
        alpha, mixed = self.utility.alpha[:, None], self.utility.mixed
        if (alpha == 1).all():
            return np.where(self.usable, self.charge(price), np.inf)
        # Powers are taken relative to the pool's highest price, so that no α overflows.
        highest = price.max(axis=1, initial=0, keepdims=True)
        powers = ratio(price, highest) ** alpha
        if powers[price > 0].min(initial=1) > 1e-100:
            blend = self.charge(powers)
        else:  # some would underflow, so take them relative to the highest price that each workload pays
            faced = (self.usage > 0) * price[:, :, None]
            highest = faced.max(axis=1, initial=0)
            blend = (self.usage * ratio(faced, highest[:, None]) ** alpha[:, None]).sum(axis=1)
        whole = highest * (blend * self.portion) ** (1 / alpha) * (blend > 0)
        if mixed.any():
            profile = self.usage[mixed] * self.portion[mixed, None]
            whole[mixed] = np.exp(self.utility.in_pools(mixed).blend(profile, np.log(price[mixed]))[0])
        return np.where(self.usable, ratio(whole, self.portion), np.inf)


def tasks_of(problem: Problem, market: Market, placed: Floats) -> Floats:
    """[workloads, pools] the problem's tasks, for the market's placed[pools, workloads]."""
    tasks = weightless_tasks(problem)
    tasks[market.members] = np.nan_to_num(placed * market.reach, posinf=0).T
    return tasks


def weightless_tasks(problem: Problem) -> Floats:
    """[workloads, pools] the tasks of workloads that request no resources: their limits, split evenly over pools."""
    tasks, rows = np.zeros(problem.eligible.shape), np.flatnonzero(~problem.demand.any(axis=1))
    spread = problem.eligible[rows]
    tasks[rows] = ratio(np.where(spread, problem.limit[rows, None], 0), spread.sum(axis=1, keepdims=True))
    return tasks
