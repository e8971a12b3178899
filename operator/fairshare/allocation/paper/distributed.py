"""The paper's distributed algorithm: each pool moves its own tasks along its own marginal utilities."""

import numpy as np
from numpy.typing import ArrayLike

from fairshare.allocation.arrays import Floats, amounts, ratio
from fairshare.allocation.market import Market
from fairshare.allocation.paper.game import Game, GameOutcome
from fairshare.allocation.problem import Problem, require_flat
from fairshare.allocation.utility import Utility
from fairshare.errors import InputError

MAX_ROUNDS = 3_000
CHECK_EVERY = 10
LEAST_LOG_MARGINAL = -60.0  # relative to the pool's highest marginal utility, so that none underflows to 0


class PoolAgent:
    """One pool's side of the algorithm. Its problem has only that pool, and an update needs only workloads' totals."""

    def __init__(self, problem: Problem, *, step: float = 0.5) -> None:
        if len(problem.capacity) != 1:
            raise InputError(f"an agent's problem must have one pool, not {len(problem.capacity)}")
        if not 0 < step <= 1:
            raise InputError(f"step must be above 0 and at most 1, not {step!r}")
        require_flat(problem, "distributed")
        self._market, self._workloads = Market.of(problem), len(problem.demand)
        with np.errstate(all="ignore"):
            Game(self._market, "distributed")  # refuses a problem outside the paper's model
        self._pool = _Pool(self._market.usage[0], self._market.budget, self._market.utility, step)

    @property
    def tasks(self) -> Floats:
        """[workloads] what runs here. It always fits the pool."""
        tasks = np.zeros(self._workloads)
        tasks[self._market.members] = self._pool.share * self._market.reach
        return tasks

    def update(self, totals: ArrayLike) -> Floats:
        """Take one step, given totals[workloads] over all pools, this one included. Returns the new `tasks`."""
        given = amounts("totals", totals, workloads=self._workloads)
        with np.errstate(all="ignore"):
            self._pool.update(given[self._market.members] / self._market.reach)
        return self.tasks


class _Pool:
    """Counts each of its users in shares: fractions of what the user could run with the pool to itself."""

    def __init__(self, profile: Floats, weight: Floats, utility: Utility, step: float) -> None:
        self._profile, self._weight, self._utility, self._step = profile, weight, utility, step
        self._even = ratio(weight, weight.sum(keepdims=True))
        self.share = self._even
        self.log_multiplier = np.full(len(profile), -np.inf)

    def update(self, virtual_share: Floats) -> None:
        if not len(self.share):
            return
        virtual_share = np.maximum(virtual_share, self.share)  # a stale total may not count what runs here yet
        virtual_share = np.where(virtual_share > 0, virtual_share, self._even / 100)
        log_bid = np.log(self._weight / virtual_share)[None]
        log_marginal = self._utility.log_marginal(log_bid)[0]
        scale = log_marginal.max()
        marginal = np.exp(np.maximum(log_marginal - scale, LEAST_LOG_MARGINAL))
        # The paper's step size κ, for each user: `step` times about the Newton step that would make its marginal
        # utility equal its charge.
        gain = self._step * virtual_share / np.maximum(self._utility.steepness(log_bid)[0], 1) / marginal
        last = np.exp(np.minimum(self.log_multiplier - scale, 5))
        share, multiplier = _fit(self._profile, self.share + gain * marginal, gain, last)
        if np.isfinite(share).all():
            self.share = share / max((self._profile @ share).max(), 1)
            self.log_multiplier = np.log(multiplier) + scale


def _fit(profile: Floats, wanted: Floats, gain: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
    """The shares max(wanted − gain · charge, 0), and the multipliers at which they just fit the pool.

    This is the paper's penalty in the limit ε → 0. It is solved by a projected Newton method on the dual.
    """
    from scipy.optimize import nnls

    def shares(at: Floats) -> Floats:
        return np.maximum(wanted - gain * (at @ profile), 0)

    def dual(at: Floats) -> float:
        return float((shares(at) ** 2 / gain).sum() / 2 + at.sum())

    for _ in range(30):
        share = shares(multiplier)
        over = profile @ share - 1
        if not np.where(multiplier > 0, np.abs(over), over).max() > 1e-12:
            break
        curvature = (profile * (gain * (share > 0))) @ profile.T
        size = np.sqrt(np.maximum(curvature.diagonal(), gain.min() * 1e-6))
        if not np.isfinite(size).all():
            break
        root = np.linalg.cholesky(curvature / size / size[:, None] + 1e-10 * np.eye(len(size))).T
        step = nnls(root, root @ (multiplier * size) + np.linalg.solve(root.T, over / size))[0] / size - multiplier
        allowed = dual(multiplier) * (1 + 1e-14)
        for _ in range(60):
            if dual(multiplier + step) <= allowed:
                break
            step /= 2
        multiplier = np.maximum(multiplier + step, 0)
    return shares(multiplier), multiplier


def take_turns(market: Market) -> GameOutcome:
    """All the pools in one process. A round gives each one turn, with fresh totals."""
    game = Game(market, "distributed")
    pools = [
        _Pool(
            (market.usage[index] * market.portion[index])[:, users],
            market.budget[users],
            market.utility.in_pools(np.array([index])),
            step=1.0,
        )
        for index, users in enumerate(market.usable)
    ]
    placed = game.unit.copy()
    history: list[float] = []
    while True:
        for pool, row, portion, users in zip(pools, placed, market.portion, market.usable, strict=True):
            pool.update(placed.sum(axis=0)[users] / portion[users])
            row[users] = pool.share * portion[users]
        state = ratio(placed, game.unit), np.exp(np.array([pool.log_multiplier for pool in pools]) - game.log_scale)
        history.append(game.merit(*state))
        if len(history) >= MAX_ROUNDS or (len(history) % CHECK_EVERY == 0 and game.settled(*state)):
            return game.outcome(*state, history)
