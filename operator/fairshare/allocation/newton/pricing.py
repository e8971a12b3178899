"""What each pool costs each workload at given prices, all in logs, for any α."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints
from fairshare.allocation.market import ELASTICITY, Market
from fairshare.allocation.newton.pool_sizes import pool_sizes
from fairshare.allocation.utility import Utility

# The path lowers the floor under the log costs (see `StageCosts`) until it is this far below the log of the least cost
# that an unsatisfied workload can have. There it no longer affects anyone's demand.
FLOOR_DEPTH = 40.0
EXP_RANGE = 600.0  # exp() of anything within ± this still fits a float


class Pricing:
    """The parts of a market that no price changes. The budgets are scaled to sum to 1."""

    def __init__(self, market: Market) -> None:
        self.market = market
        richest = market.budget.max()
        self.budget = market.budget / richest / (market.budget / richest).sum()
        self.log_money = float(np.log(richest) - np.log(self.budget.max()))
        self.utility = market.utility.rescaled(self.log_money)
        self.shapes = np.bincount(market.tenant)[market.tenant]  # [workloads] how many workloads its tenant has
        # A tenant's only workload gets the whole budget at any elasticity. With 1, it simply buys budget / cost.
        self.elasticity = np.where(self.shapes > 1, ELASTICITY, 1.0)
        # No workload can get more than one reach, so a higher limit is the same as none.
        self.limit = np.where(market.limit > 1 + 1e-9, np.inf, market.limit)
        self.log_budget = np.log(self.budget)[market.tenant]
        self.log_even = self.log_budget - np.log(self.shapes)  # [workloads] the log of an even split of the budget
        # Where a team pays for floors, a tenant may be left with only the money that it is spared.
        self.spared = (market.terms.spared if market.terms else 0 * self.budget) / np.exp(self.log_money)
        least = np.where(self.spared > 0, np.minimum(self.spared, self.budget), self.budget)
        poorest = ((np.log(least)[market.tenant] - np.log(self.shapes)) / self.elasticity).min()
        # Below α = 1, cost^α is linear in the multipliers and cost is not, so the smoothing works on cost^power.
        self.power = min(1.0, float(self.utility.alpha.min()))
        self.lowest_floor = float(poorest - FLOOR_DEPTH / self.power)
        self.size = pool_sizes(market, np.minimum(self.limit, np.exp(self.log_even)))
        self.whole = 1 / np.where(market.usable, market.portion, 1)  # whole pools in one reach
        self.log_portion = -np.log(self.whole)
        # Added to a whole pool's log cost, this gives that of one reach.
        self.offset = np.where(market.usable, -self.log_portion, np.inf)

    @cached_property
    def profile(self) -> Floats:
        """[pools, resources, workloads] the fraction of each resource that it would use with the pool to itself."""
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
        """The distinct sets of resources that workloads need, and [workloads] the index of each one's set.

        The sets are [resources, pools, sets], with 0 where a resource is needed and -inf where it is not. Adding them
        to log multipliers masks out those that a workload does not pay.
        """
        needs = self.profile[self.market.divisible].sum(axis=0) > 0
        packed = np.ascontiguousarray(np.packbits(needs, axis=0).T)
        _, first, pattern = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        needed = needs[:, None, first] | ~self.market.divisible[:, None]
        return np.where(needed, 0, -np.inf), pattern.ravel()


class StageCosts:
    """The costs at one stage of the path: `utility` has α capped, and no log cost is below `floor`.

    The cap rounds off the corners that costs have at a large α. The floor keeps log costs finite, so pools without
    prices tie like any others, and prices far below the floor can be ignored until a later stage lowers it.
    """

    def __init__(self, pricing: Pricing, utility: Utility, floor: float) -> None:
        self.pricing, self.utility, self.floor = pricing, utility, floor
        self.log_floor = utility.log_marginal(floor + pricing.log_portion)
        self._floor = np.exp(self.log_floor) if self.log_floor.min() > -EXP_RANGE else None

    def log_charge(self, log_price: Floats) -> Floats:
        """[pools, workloads] the log of the charge: the marginal utility that it takes to run in the pool.

        multiplier[p, r] = marginal(price[p, r]), which is price^α in a plain α-fair pool
        charge[p, w]     = Σ_r profile[p, r, w] · multiplier[p, r] + exp(log_floor[p, w])
        """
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
