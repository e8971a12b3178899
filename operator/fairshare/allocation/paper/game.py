"""The paper's game among pools, in the normalised variables that its own two algorithms need."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats, ratio
from fairshare.allocation.certificate import measure
from fairshare.allocation.market import Market
from fairshare.errors import InputError

GOAL = 1e-8
# The merit compares shares with differences of marginal utility, so their relative scale matters. Descent is quickest
# when each pool's marginal utilities are scaled to have about this mean at the start.
MEAN_MARGINAL = 7.0


@dataclass(frozen=True)
class GameOutcome:
    placed: Floats  # [pools, workloads]
    price: Floats  # [pools, resources]
    history: list[float]  # the merit after each iteration


class Game:
    """The variable held[pools, workloads] is the allocation divided by the uniform split, so it starts at 1.

    Each pool's marginal utilities and multipliers share one scale, which gives the utilities a mean of MEAN_MARGINAL at
    that start.
    """

    def __init__(self, market: Market, method: str) -> None:
        if len(market.budget) < len(market.tenant):
            raise InputError(f"{method} needs one workload for each tenant; the default solver takes several")
        if (market.limit < 1).any():
            raise InputError(f"{method} needs unlimited workloads; the default solver takes limits")
        if np.isinf(market.utility.alpha).any():
            raise InputError(f"{method} needs a finite alpha; the default solver takes inf")
        self.market = market
        self.unit = market.portion * (market.budget / market.budget.sum())  # the uniform split, in reaches
        self.usage = market.usage * self.unit[:, None]
        self._profile = market.usage * market.portion[:, None]
        self._log_money = np.log(np.where(market.usable, market.portion, 1) * market.budget)
        at_start = np.where(market.usable, market.utility.log_marginal(self.log_bid(self.unit)), -np.inf)
        mean = np.logaddexp.reduce(at_start, axis=1) - np.log(market.usable.sum(axis=1))
        self.log_scale = np.where(np.isfinite(mean), mean - np.log(MEAN_MARGINAL), 0)[:, None]

    def log_bid(self, placed: Floats) -> Floats:
        """[pools, workloads] −log z, for the weighted virtual dominant share z."""
        return np.asarray(self._log_money - np.log(placed.sum(axis=0)))

    def loss(self, held: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        """[pools, workloads] the paper's f in scaled units, charge − marginal utility; and that marginal utility."""
        log_marginal = self.market.utility.log_marginal(self.log_bid(held * self.unit))
        marginal = np.where(self.market.usable, np.exp(log_marginal - self.log_scale), 0)
        return (multiplier[:, None] @ self._profile)[:, 0] - marginal, marginal

    def merit(self, held: Floats, multiplier: Floats) -> float:
        """Ψ: half the sum of squares of the Fischer-Burmeister function. It is 0 only at an equilibrium."""
        loss, _ = self.loss(held, multiplier)
        return float(np.square(np.hypot(held, loss) - held - loss).sum() / 2)

    def gradient(self, held: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        """The merit's gradient with respect to `held`, and with respect to the multipliers."""
        loss, marginal = self.loss(held, multiplier)
        norm = np.hypot(held, loss)
        residual = norm - held - loss
        by_loss = residual * (ratio(loss, norm) - 1)
        placed = held * self.unit
        by_total = (by_loss * marginal * self.market.utility.steepness(self.log_bid(placed))).sum(axis=0)
        by_held = residual * (ratio(held, norm) - 1) + by_total / placed.sum(axis=0) * self.unit
        return by_held, (self._profile @ by_loss[:, :, None])[:, :, 0]

    def outcome(self, held: Floats, multiplier: Floats, history: list[float]) -> GameOutcome:
        """A feasible allocation, wherever the algorithm stopped."""
        placed = np.maximum(held, 0) * self.unit
        placed /= np.maximum(self.market.load(placed).max(axis=1, keepdims=True), 1)
        return GameOutcome(placed, np.exp(self.market.utility.log_bid(np.log(multiplier) + self.log_scale)), history)

    def settled(self, held: Floats, multiplier: Floats) -> bool:
        """Whether the certificate's gap is small enough to stop."""
        found = self.outcome(held, multiplier, [])
        return measure(self.market, found.placed, found.price).gap <= GOAL
