"""What the linear programmes for minimums have in common: the rows that put tasks in pools, and the call of HiGHS."""

from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints, Mask, ratio, sum_by
from fairshare.allocation.limits.pieces import Pieces

Matrix: TypeAlias = "csr_array[np.float64]"

FEASIBLE = 1e-9  # HiGHS may violate a row by this much


class PoolRows:
    """The rows that place tasks[n] of workload[n] in pools[n, pools]:

        load @ y ≤ 1        asked @ x ≤ placed @ y

    x[n] is the fraction of the tasks that must run. Tasks with the same demand and the same pools are one *kind*,
    whoever owns them, and y has a variable for each kind and each of its pools. In a cluster that is far fewer than one
    for each workload and pool. y = 1 is all of the kind's tasks, or as many as the pool holds.
    """

    load: Matrix  # [pools × resources, y]
    asked: Matrix  # [kinds, x] as a fraction of the kind's tasks
    placed: Matrix  # [kinds, y] likewise
    kind: Ints  # [x]
    pool: Ints  # [y]

    def __init__(self, pieces: Pieces, workload: Ints, pools: Mask, tasks: Floats) -> None:
        alike = np.c_[pieces.problem.demand[workload], np.packbits(pools, axis=1)]
        _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        self.kind = kind = kind.ravel()
        total = sum_by(kind, tasks, len(first))
        of_kind, self.pool = np.nonzero(pools[first])
        sample = workload[first][of_kind]
        unit = np.minimum(total[of_kind], pieces.alone[sample, self.pool])
        self.asked = csr_array((tasks / total[kind], (kind, np.arange(len(kind)))), (len(first), len(kind)))
        self.placed = csr_array((unit / total[of_kind], (of_kind, np.arange(len(unit)))), (len(first), len(unit)))
        self.load = load_of(pieces, sample, self.pool, unit)


def load_of(pieces: Pieces, workload: Ints, pool: Ints, tasks: Floats) -> Matrix:
    """[pools × resources, n] the fraction of each resource that tasks[n] of workload[n] take in pool[n]."""
    problem = pieces.problem
    fraction = ratio(problem.demand[workload], problem.capacity[pool])
    # Workloads take turns on an indivisible pool, so its only resource is time. As in Market, that is resource 0.
    turns = ~problem.divisible[pool]
    fraction[turns] = fraction[turns].max(axis=1, keepdims=True) * (np.arange(fraction.shape[1]) == 0)
    column, resource = np.nonzero(fraction)
    cells = pool[column] * fraction.shape[1] + resource, column
    return csr_array((fraction[column, resource] * tasks[column], cells), (problem.capacity.size, len(pool)))


def minimise(cost: Floats, rows: Matrix, room: Floats, least: Floats, most: Floats) -> tuple[Floats, Floats] | None:
    """Minimise cost @ x for rows @ x ≤ room and least ≤ x ≤ most. Returns x and the rows' multipliers, or None."""
    from scipy.optimize import linprog

    # Presolve can wrongly report a programme with no slack as infeasible.
    options = {"presolve": False, "primal_feasibility_tolerance": FEASIBLE}
    found = linprog(cost, rows, room, bounds=np.c_[least, most], options=options)  # type: ignore[call-overload]
    return (np.clip(found.x, least, most), -found.ineqlin.marginals) if found.status == 0 else None
