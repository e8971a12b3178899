"""The linear programmes behind the max-min baselines and the Pareto check, which SciPy's HiGHS solves."""

import numpy as np

from fairshare.allocation.arrays import Floats, Ints
from fairshare.allocation.market import Market
from fairshare.errors import FairshareError


def advance(market: Market, held: Floats, wanted: Floats) -> tuple[float, Floats, Floats]:
    """How much of the way from held to wanted fits, a placement of it, and the cost of a reach at the dual prices."""
    room = np.ones(market.usage.shape[:2])
    progress, placed, price = _furthest(market, held, wanted, np.zeros(len(held), dtype=np.intp), room)
    cost = np.where(market.usable, (price[:, None] @ market.usage)[:, 0], np.inf).min(axis=0)
    return float(progress[0]), placed, cost


def possible_gain(market: Market, placed: Floats) -> Floats:
    """[workloads] what could be added to the totals without reducing any. No total above 0 is more than doubled."""
    placed = placed * market.usable
    held = placed.sum(axis=0)
    wanted = np.maximum(np.minimum(np.where(held > 0, 2 * held, 1), market.limit), held)
    progress, _, _ = _furthest(market, held, wanted, np.arange(len(held)), np.maximum(market.load(placed), 1))
    return np.asarray(progress * (wanted - held))


def _furthest(market: Market, held: Floats, wanted: Floats, group: Ints, room: Floats) -> tuple[Floats, Floats, Floats]:
    """Maximise the sum of the groups' progress from held to wanted. Returns it, the placement and the dual prices."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    pools, resources, workloads = market.usage.shape
    pool, workload = np.nonzero(market.usable)
    pairs, groups = len(pool), int(group.max()) + 1
    # Each workload is counted in units of its own total, so that small ones are not lost in the solver's tolerance.
    unit = np.maximum(np.where(held > 0, held, wanted), 1e-300)
    usage = market.usage[pool, :, workload] * unit[workload, None]
    rows = (pool[:, None] * resources + np.arange(resources)).ravel()
    capacity = coo_array(
        (usage.ravel(), (rows, np.repeat(np.arange(pairs), resources))), shape=(pools * resources, pairs + groups)
    )
    cells = np.r_[workload, np.arange(workloads)], np.r_[np.arange(pairs), pairs + group]
    totals = coo_array((np.r_[np.ones(pairs), (held - wanted) / unit], cells), shape=(workloads, pairs + groups))
    # `held` fills some resource exactly, and rounding can make that infeasible. So retry with a little more room.
    for allowance in (0, 1e-9, 1e-7, 1e-5):
        result = linprog(  # type: ignore[call-overload]  # the stubs know no sparse matrices
            np.r_[np.zeros(pairs), -np.ones(groups)],
            A_ub=capacity,
            b_ub=room.ravel() + allowance,
            A_eq=totals,
            b_eq=held / unit,
            bounds=np.array([(0, np.inf)] * pairs + [(0, 1)] * groups),
            options={"presolve": False},
        )
        if result.x is not None and result.success:
            placed = np.zeros(market.usable.shape)
            placed[pool, workload] = np.maximum(result.x[:pairs], 0) * unit[workload]
            price = np.maximum(-np.reshape(result.ineqlin.marginals, (pools, resources)), 0)
            return result.x[pairs:].clip(0, 1), placed, price
    raise FairshareError(f"a linear programme was not solved: {result.message}")
