"""What each pool costs each workload at given prices, all in logs, for any α."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints
from fairshare.allocation.market import ELASTICITY, Market
from fairshare.allocation.newton.pool_sizes import pool_sizes
from fairshare.allocation.utility import Utility

# How far, in logs, the lowest floor lies below the least that any unsatisfied workload can pay.
FLOOR_DEPTH = 40.0
EXP_RANGE = 600.0


class Pricing:
    """The parts of a market that no price changes. The budgets are scaled to sum to 1."""

    def __init__(self, market: Market) -> None:
        self.market = market
        richest = market.budget.max()
        self.budget = market.budget / richest / (market.budget / richest).sum()
        self.log_money = float(np.log(richest) - np.log(self.budget.max()))
        self.utility = market.utility.rescaled(self.log_money)
        self.shapes = np.bincount(market.tenant)[market.tenant]
        # A lone workload gets the whole budget at any elasticity, and 1 makes that equation linear.
        self.elasticity = np.where(self.shapes > 1, ELASTICITY, 1.0)
        self.limit = np.where(market.limit > 1 + 1e-9, np.inf, market.limit)  # nobody can get more than one reach
        self.log_budget = np.log(self.budget)[market.tenant]
        self.log_even = self.log_budget - np.log(self.shapes)
        # Where a team pays for floors, a tenant may be left with only the money that it is spared.
        self.spared = (market.terms.spared if market.terms else 0 * self.budget) / np.exp(self.log_money)
        least = np.where(self.spared > 0, np.minimum(self.spared, self.budget), self.budget)
        poorest = ((np.log(least)[market.tenant] - np.log(self.shapes)) / self.elasticity).min()
        # Below α = 1 it is this power of a cost that is linear in the multipliers.
        self.power = min(1.0, float(self.utility.alpha.min()))
        self.lowest_floor = float(poorest - FLOOR_DEPTH / self.power)
        self.size = pool_sizes(market, np.minimum(self.limit, np.exp(self.log_even)))
        self.whole = 1 / np.where(market.usable, market.portion, 1)  # whole pools in one reach
        self.log_portion = -np.log(self.whole)
        # Added to a whole pool's log cost, this gives that of one reach.
        self.offset = np.where(market.usable, -self.log_portion, np.inf)

    @cached_property
    def profile(self) -> Floats:
        """[pools, resources, workloads]"""
        return self.market.usage * self.market.portion[:, None]

    def owned(self, weight: Floats) -> "csr_array[np.float64]":
        """[tenants, workloads] with weight[workloads] where the tenant owns it."""
        return csr_array((weight, self.owns.indices, self.owns.indptr), self.owns.shape)

    @cached_property
    def owns(self) -> "csr_array[np.float64]":
        tenant = self.market.tenant
        return csr_array((np.ones(len(tenant)), (tenant, np.arange(len(tenant)))))

    @cached_property
    def patterns(self) -> tuple[Floats, Ints]:
        """The sets of resources that workloads need, as 0 or -inf in [resources, pools, sets], and each one's set."""
        needs = self.profile[self.market.divisible].sum(axis=0) > 0
        packed = np.ascontiguousarray(np.packbits(needs, axis=0).T)
        _, first, pattern = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        needed = needs[:, None, first] | ~self.market.divisible[:, None]
        return np.where(needed, 0, -np.inf), pattern.ravel()


class Tariff:
    """Pricing with α capped, which rounds off the corners that a large α has, and with a floor under every log cost.

    Free pools then tie like any others, and costs that are too small to matter yet need no prices.
    """

    def __init__(self, pricing: Pricing, utility: Utility, floor: float) -> None:
        self.pricing, self.utility, self.floor = pricing, utility, floor
        self.log_floor = utility.log_marginal(floor + pricing.log_portion)
        self._floor = np.exp(self.log_floor) if self.log_floor.min() > -EXP_RANGE else None

    def log_charge(self, log_price: Floats) -> Floats:
        """[pools, workloads] the log of Σ profile · multiplier: the marginal utility that pays for a pool."""
        log_multiplier = self.utility.log_marginal(log_price)
        market = self.pricing.market
        if self._floor is not None and log_multiplier.max() < EXP_RANGE:
            charge = market.charge(np.exp(log_multiplier))
            charge *= market.portion
            charge += self._floor
            return np.asarray(np.log(charge, out=charge))
        # The multipliers span more than a float does, so each is taken relative to the highest that a workload faces.
        needed, pattern = self.pricing.patterns
        faced = needed + log_multiplier.T[:, :, None]
        highest = faced.max(axis=0)
        relative = np.exp(np.fmax(faced - highest, -200))
        blend = np.einsum("rpw,prw->pw", relative.take(pattern, axis=2), self.pricing.profile)
        result = np.log(blend + 1e-300) + highest.take(pattern, axis=1)
        near_floor = np.abs(result - self.log_floor) < 40
        return np.asarray(
            np.logaddexp(result, self.log_floor, out=np.maximum(result, self.log_floor), where=near_floor)
        )
