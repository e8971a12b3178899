"""Whether the tasks within minimums fit the pools when nothing else runs, and which resources they use up."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from fairshare.allocation.arrays import Floats, Mask, ratio
from fairshare.allocation.limits.linear import FEASIBLE, PoolRows, load_of, minimise
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.limits.subworkloads import Subworkloads

MARGIN = 1e-5  # a resource counts as used up if less than this fraction of it is left


@dataclass(frozen=True)
class Placement:
    forced: Subworkloads
    tasks: Floats  # [forced subworkloads, pools]
    used_up: Mask  # [pools, resources] however the tasks are placed, so that no price would free any
    tight: bool  # they do not fit if each is split over its pools in proportion to what it could run there
    fits: bool

    @classmethod
    def of(cls, pieces: Pieces, forced: Subworkloads) -> "Placement":
        """If they are tight, a linear programme tries to leave MARGIN of every resource free:

            minimise Σ (taken + 1000 · beyond)
            load @ y ≤ 1 − MARGIN + taken + beyond        placed @ y ≥ 1        0 ≤ taken ≤ MARGIN

        They fit if they need nothing `beyond` the capacities. A resource is used up if its row has a multiplier, so
        that more of it would leave more of some margin free.
        """
        problem, room = pieces.problem, pieces.alone[forced.workload] * forced.eligible
        spread = room * (forced.size / room.sum(axis=1))[:, None]
        load = ratio(spread.T @ problem.demand[forced.workload], problem.capacity)
        none = np.zeros(load.shape, dtype=np.bool_)
        if not len(spread) or (problem.divisible.all() and load.max() < 1 - MARGIN):
            return cls(forced, spread, none, tight=False, fits=True)

        pools = PoolRows(pieces, forced.workload, room > 0, forced.size)
        (kinds, variables), each = pools.placed.shape, eye_array(load.size)
        rows = block_array([[pools.load, -each, -each], [-pools.placed, None, None]], format="csr", dtype=np.float64)
        counts = [variables, load.size, load.size]
        # The costs are large so that the multipliers stay well above the solver's tolerance.
        cost, most = np.repeat([0, 1e3, 1e6], counts), np.repeat([2, MARGIN, np.inf], counts)
        found = minimise(cost, rows, np.r_[np.full(load.size, 1 - MARGIN), -np.ones(kinds)], 0 * cost, most)
        if found is None:
            return cls(forced, spread, none, tight=True, fits=False)
        (y, _, beyond), used_up = np.split(found[0], np.cumsum(counts[:2])), found[1][: load.size] > 1e-6
        in_pools = csr_array((y, (np.arange(variables), pools.pool)), (variables, len(load)))
        tasks = (pools.placed @ in_pools).toarray()[pools.kind] * forced.size[:, None]
        return cls(forced, tasks, used_up.reshape(load.shape), tight=True, fits=beyond.max() <= FEASIBLE)


def pinned(pieces: Pieces, subworkloads: Subworkloads, tasks: Floats) -> tuple[Subworkloads, Mask]:
    """Fix the forced subworkloads to the pools in tasks[forced subworkloads, pools], by one subworkload for each pool.

    Also returns the resources [pools, resources] that they use up there.
    """
    forced, others = subworkloads.where(subworkloads.forced), subworkloads.where(~subworkloads.forced)
    row, pool = np.nonzero(tasks)
    size = tasks[row, pool] * np.minimum(ratio(forced.size, tasks.sum(axis=1)), 1)[row]
    load: Floats = load_of(pieces, forced.workload[row], pool, size).sum(axis=1).reshape(pieces.problem.capacity.shape)
    workload = np.r_[forced.workload[row], others.workload]
    held = Subworkloads(
        workload=workload,
        size=np.r_[size / load.max(axis=1, initial=1)[pool], others.size],
        forced=np.arange(len(workload)) < len(row),
        eligible=np.r_[pool[:, None] == np.arange(len(load)), others.eligible],
    )
    return held.where(np.argsort(workload, kind="stable")), load > 1 - MARGIN
