"""A pool's marginal utility, (A/z)^α + B/z, at a weighted virtual dominant share z.

Everything is in logs, and in terms of the *bid* 1/z, because z^−α overflows long before α is large.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.problem import Problem


@dataclass(frozen=True)
class Utility:
    """The methods take arrays of [pools, anything]."""

    alpha: Floats  # [pools]
    log_a: Floats  # [pools]
    log_b: Floats  # [pools] -inf in a plain α-fair pool

    @classmethod
    def of(cls, problem: Problem) -> "Utility":
        # With one of the two terms gone, the other's factor scales the pool's whole utility, and so changes nothing.
        mixed = (problem.utility_a > 0) & (problem.utility_b > 0) & (problem.alpha != 1)
        return cls(
            alpha=np.where(problem.utility_a > 0, problem.alpha, 1.0),
            log_a=np.log(np.where(mixed, problem.utility_a, 1)),
            log_b=np.where(mixed, np.log(np.where(mixed, problem.utility_b, 1)), -np.inf),
        )

    @cached_property
    def mixed(self) -> Mask:
        """[pools] whether the pool's utility has two terms with different exponents. Any other pool is *plain*."""
        return np.isfinite(self.log_b)

    def in_pools(self, pools: Ints | Mask) -> "Utility":
        return Utility(self.alpha[pools], self.log_a[pools], self.log_b[pools])

    def rescaled(self, log_unit: float) -> "Utility":
        """The same utility, for weights that have been divided by exp(log_unit)."""
        return Utility(self.alpha, self.log_a + log_unit * self.mixed, self.log_b + log_unit)

    @cached_property
    def plain(self) -> bool:
        return not self.mixed.any()

    def log_marginal(self, log_bid: Floats) -> Floats:
        if self.plain:
            return self.alpha[:, None] * log_bid
        return np.logaddexp(self.alpha[:, None] * (self.log_a[:, None] + log_bid), self.log_b[:, None] + log_bid)

    def steepness(self, log_bid: Floats) -> Floats:
        """The slope of log_marginal, which lies between 1 and α."""
        if self.plain:
            return np.broadcast_to(self.alpha[:, None], log_bid.shape)
        excess = self.alpha[:, None] - 1
        lead = (self.alpha * self.log_a - self.log_b)[:, None] + excess * np.nan_to_num(log_bid, posinf=0, neginf=0)
        return np.asarray(1 + excess * (1 + np.tanh(lead / 2)) / 2)

    def steepness_at(self, log_marginal: Floats) -> Floats:
        if self.plain:
            return self.alpha[:, None].repeat(log_marginal.shape[1], axis=1)
        return self.steepness(self.log_bid(log_marginal))

    def log_bid(self, log_marginal: Floats) -> Floats:
        """The inverse of log_marginal. That function is convex, so Newton's method converges from above the root."""
        if self.plain:
            return log_marginal / self.alpha[:, None]
        finite = np.isfinite(log_marginal)
        goal = np.where(finite, log_marginal, 0)
        bid = np.minimum(goal / self.alpha[:, None] - self.log_a[:, None], goal - self.log_b[:, None])
        for _ in range(50):
            step = (self.log_marginal(bid) - goal) / self.steepness(bid)
            bid = bid - step
            if not np.abs(step).max(initial=0) > 1e-9:
                break
        return np.where(finite, bid, log_marginal)

    def blend(self, profile: Floats, log_price: Floats) -> tuple[Floats, Floats]:
        """The log of a whole pool's cost [pools, workloads], and its slope in each log price.

        That cost is the bid whose marginal utility is Σ profile[pools, resources, workloads] · marginal(price).
        """
        terms = np.log(profile) + self.log_marginal(log_price)[:, :, None]
        total = np.logaddexp.reduce(terms, axis=1)
        log_cost = self.log_bid(total)
        slopes = np.exp(terms - total[:, None]) * self.steepness(log_price)[:, :, None]
        return log_cost, np.nan_to_num(slopes / self.steepness(log_cost)[:, None])
