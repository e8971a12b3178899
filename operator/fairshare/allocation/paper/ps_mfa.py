"""PS-MFA, the paper's Algorithm I: projected descent on the merit function."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, ratio
from fairshare.allocation.market import Market
from fairshare.allocation.paper.game import Game, GameOutcome

MAX_ITERATIONS = 10_000
SATURATED = 1 - 1e-10
CHECK_EVERY = 20


def ps_mfa(market: Market) -> GameOutcome:
    game = Game(market, "ps-mfa")
    held, multiplier = market.usable.astype(np.float64), np.zeros(market.usage.shape[:2])
    merit, length = game.merit(held, multiplier), 1.0
    history: list[float] = []
    last: tuple[Floats, Floats] | None = None
    while len(history) < MAX_ITERATIONS and np.isfinite(merit):
        load = market.load(held * game.unit)
        saturated = load >= SATURATED
        move, reprice = _direction(game, held, multiplier, saturated)
        direction = np.r_[move.ravel(), reprice.ravel()]
        if last is not None:
            # The paper leaves the step size open. Barzilai and Borwein's two estimates follow the curvature.
            taken, turned = last[0], last[1] - direction
            if (bend := taken @ turned) > 0:
                length = bend / (turned @ turned) if len(history) % 3 else (taken @ taken) / bend
            else:
                length *= 2
        filling = market.load(move * game.unit)
        length = min(
            length,
            ratio(1 - load, filling)[~saturated & (filling > 0)].min(initial=np.inf),
            ratio(multiplier, -reprice)[reprice < 0].min(initial=np.inf),
        )
        for _ in range(60):
            tried = (
                held + length * move,
                np.where(multiplier > -length * reprice * (1 + 1e-12), multiplier + length * reprice, 0),
            )
            if (lower := game.merit(*tried)) < merit:
                break
            length /= 2
        else:
            break
        (held, multiplier), merit, last = tried, lower, (length * direction, direction)
        history.append(merit)
        if len(history) % CHECK_EVERY == 0 and game.settled(held, multiplier):
            break
    return game.outcome(held, multiplier, history)


def _direction(game: Game, held: Floats, multiplier: Floats, saturated: Mask) -> tuple[Floats, Floats]:
    """The descent direction for `held` and the multipliers: steps 1 and 2 of the paper's algorithm.

    It is projected so that no saturated resource's load rises, and the load of one with a multiplier stays the same.
    """
    from scipy.optimize import nnls

    by_held, by_multiplier = game.gradient(held, multiplier)
    move = -by_held
    pressure = (game.usage @ move[:, :, None])[:, :, 0]  # the paper's β
    for pool in np.flatnonzero(saturated.any(axis=1) & np.isfinite(move).all(axis=1)):
        priced, unpriced = (
            game.usage[pool, multiplier[pool] > 0],
            game.usage[pool, saturated[pool] & (multiplier[pool] == 0)],
        )
        if len(priced):
            inverse = np.linalg.pinv(priced, rcond=1e-10)
            move[pool] -= inverse @ (priced @ move[pool])
            rest = unpriced - unpriced @ inverse @ priced
            unpriced = rest[np.abs(rest).max(axis=1) > 1e-10 * unpriced.max(axis=1)]
        if len(unpriced):
            move[pool] -= nnls(unpriced.T, move[pool])[0] @ unpriced
    reprice = pressure * (pressure * by_multiplier <= 0) - by_multiplier
    return move, np.where(multiplier > 0, reprice, np.maximum(reprice, 0) * saturated)
