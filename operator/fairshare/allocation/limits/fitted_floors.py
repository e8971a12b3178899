"""Floors by linear programming, for minimums that cannot all be met by dividing each by weight."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from fairshare.allocation.arrays import Floats, Ints, max_by, ratio, sum_by
from fairshare.allocation.limits.cover import Cover
from fairshare.allocation.limits.floors import fair_floors
from fairshare.allocation.market import Market

MAX_LEVELS = 30
ROUNDING = 1e-9


def fitted_floors(cover: Cover, wish: Floats, held: Floats, market: Market | None) -> tuple[Floats, Floats]:
    """The floors [pieces] and what they grant [bounds]: lexicographic max-min on the part of each wish that is met.

    Without a market they fit only the maximums, and not the pools, which takes a far smaller programme.
    """
    programme = _Programme(cover, wish, market)
    part, placed = programme.max_min()
    granted = np.zeros(len(wish))
    granted[wish > 0] = wish[wish > 0] * part
    floor = fair_floors(cover, granted, held)
    if market or (cover.use(floor) < granted * (1 - 10 * ROUNDING)).any():
        nearest = programme.nearest(part, floor)
        floor = programme.floors(placed if nearest is None else nearest)
    return floor, np.minimum(granted, cover.use(floor))


class _Programme:
    """The linear programme, with a variable for each piece under a minimum: its floor over its largest useful floor.

    With a market there are also variables that place those tasks in pools: see `_placing`.
    """

    def __init__(self, cover: Cover, wish: Floats, market: Market | None) -> None:
        links, pieces = cover.inside.of(wish > 0), len(cover.workload)
        useful = np.minimum(max_by(links.piece, wish[links.bound] / links.amount, pieces), cover.want[cover.workload])
        self._useful = np.clip(useful, 0, cover.reach)
        piece = np.flatnonzero(self._useful)
        unit, workload, column = self._useful[piece], cover.workload[piece], np.arange(len(piece))
        load = self._unplaced = csr_array((0, len(piece)))
        if market:
            load, self._unplaced = _placing(cover, market, piece, unit)
        variables = load.shape[1]
        self._tasks = csr_array((unit, (piece, column)), (pieces, variables))

        wanted = csr_array((unit / cover.want[workload], (workload, column)), (len(cover.want), variables))
        inside = cover.inside
        use = csr_array((inside.amount, (inside.bound, inside.piece)), (len(wish), pieces)) @ self._tasks
        capped = np.flatnonzero(np.isfinite(cover.maximum) & (cover.maximum > 0))
        limits = vstack([load, wanted, diags_array(1 / cover.maximum[capped]) @ use[capped]], format="csr")
        # Keep only the rows that can bind, since no variable exceeds 1.
        self._limits = limits[np.flatnonzero(limits.sum(axis=1) > 1)]
        self._met = diags_array(1 / wish[wish > 0]) @ use[np.flatnonzero(wish > 0)]
        self._rows = vstack([self._limits, self._unplaced, -self._met], format="csr")
        self._room = np.r_[np.ones(self._limits.shape[0]), np.zeros(self._unplaced.shape[0])]
        self._most = np.where(use[np.flatnonzero(cover.maximum == 0)].sum(axis=0) > 0, 0.0, 1.0)

    def max_min(self) -> tuple[Floats, Floats]:
        """The max-min fair fraction of each wish that can be met, and values of the variables that achieve it."""
        part, rising = np.zeros(self._met.shape[0]), np.ones(self._met.shape[0], dtype=np.bool_)
        placed, limits = np.zeros(len(self._most)), len(self._room)
        for _ in range(MAX_LEVELS):
            level = csr_array(np.r_[np.zeros(limits), rising][:, None])
            rows = hstack([self._rows, level], format="csr")
            room = np.r_[self._room, -part * ~rising * (1 - ROUNDING)]
            found = _minimise(np.r_[np.zeros(len(placed)), -1], rows, room, np.r_[self._most, 1])
            if found is None:
                break
            placed, part[rising], blocking = found[0][:-1], found[0][-1], found[1][limits:] * rising
            rising &= blocking < 1e-6 * blocking.max()
            if found[0][-1] > 1 - ROUNDING or not rising.any():
                break
        return part, placed

    def nearest(self, part: Floats, fair: Floats) -> Floats | None:
        """Variables that meet `part` of each wish, and exceed fair[pieces] as little as possible; None on failure."""
        pieces = np.flatnonzero(self._useful)
        tasks = diags_array(1 / self._useful[pieces]) @ self._tasks[pieces]
        above = vstack([csr_array((self._rows.shape[0], len(pieces))), -eye_array(len(pieces))])
        rows = hstack([vstack([self._rows, tasks]), above], format="csr")
        room = np.r_[self._room, -part * (1 - ROUNDING), ratio(fair, self._useful)[pieces]]
        cost = np.r_[np.zeros(len(self._most)), np.ones(len(pieces))]
        found = _minimise(cost, rows, room, np.r_[self._most, np.full(len(pieces), np.inf)])
        return None if found is None else found[0][: len(self._most)]

    def floors(self, placed: Floats) -> Floats:
        """[pieces] the floors for these variables, scaled down to undo any violation within the solver's tolerance."""
        placed, kinds = np.clip(placed, 0, self._most), self._unplaced
        asked = np.asarray(kinds.maximum(0) @ placed)
        missing = ratio(np.maximum(np.asarray(kinds @ placed), 0), asked)
        placed = placed * (1 - np.asarray((kinds > 0).T @ missing))
        return np.asarray(self._tasks @ placed / np.asarray(self._limits @ placed).max(initial=1))


def _placing(
    cover: Cover, market: Market, piece: Ints, unit: Floats
) -> tuple["csr_array[np.float64]", "csr_array[np.float64]"]:
    """Rows for the load of each resource, and for the tasks of each *kind* that are not placed in any pool.

    Pieces with the same demand and the same pools are one kind, whoever owns them. Each kind has a variable for each of
    its pools, which keeps the programme smaller than one for each piece and pool would.
    """
    alike = np.c_[cover.problem.demand[cover.workload[piece]], cover.pools[piece]]
    _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
    total = sum_by(kind.ravel(), unit, len(first))
    of_kind, pool = np.nonzero(cover.pools[piece[first]])
    workload = cover.workload[piece[first]][of_kind]
    tasks, variables = np.minimum(total[of_kind], cover.alone[workload, pool]), len(piece) + len(pool)
    row = np.r_[kind.ravel(), of_kind]
    unplaced = csr_array((np.r_[unit, -tasks] / total[row], (row, np.arange(variables))), (len(first), variables))

    order = np.argsort(market.members)
    member = order[np.searchsorted(market.members, workload, sorter=order)]
    usage = market.usage[pool, :, member] * (tasks / market.reach[member])[:, None]
    variable, resource = np.nonzero(usage)
    pools, resources = market.usage.shape[:2]
    at = pool[variable] * resources + resource, len(piece) + variable
    return csr_array((usage[variable, resource], at), (pools * resources, variables)), unplaced


def _minimise(cost: Floats, rows: "csr_array[np.float64]", room: Floats, most: Floats) -> tuple[Floats, Floats] | None:
    """Minimise cost @ x for rows @ x ≤ room and 0 ≤ x ≤ most. Returns x and the rows' multipliers, or None."""
    from scipy.optimize import linprog

    ranges = np.c_[np.zeros(len(most)), most]
    for presolve in True, False:  # presolve can wrongly report a programme with no slack as infeasible
        options = {"presolve": presolve, "primal_feasibility_tolerance": ROUNDING}
        found = linprog(cost, rows, room, bounds=ranges, options=options)  # type: ignore[call-overload]
        if found.status == 0:
            return found.x, -found.ineqlin.marginals
    return None
