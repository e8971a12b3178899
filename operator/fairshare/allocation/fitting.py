"""Floors by linear programming, for minimums that cannot all be met by dividing each by weight."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from fairshare.allocation.arrays import Floats, Ints, max_by, ratio
from fairshare.allocation.cover import Cover
from fairshare.allocation.floors import fair_floors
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
    nearest = programme.nearest(part, fair_floors(cover, granted, held))
    floor = programme.floors(placed if nearest is None else nearest)
    return floor, np.minimum(granted, cover.use(floor))


class _Programme:
    """A variable for each piece under a minimum, or each of its pools, in units of the most that can be of use."""

    def __init__(self, cover: Cover, wish: Floats, market: Market | None) -> None:
        links, pieces = cover.inside.of(wish > 0), len(cover.workload)
        useful = np.minimum(max_by(links.piece, wish[links.bound] / links.amount, pieces), cover.want[cover.workload])
        self._useful = np.maximum(useful, 0)
        if market:
            piece, pool = np.nonzero(cover.pools & (useful > 0)[:, None])
            unit = np.minimum(useful[piece], cover.alone[cover.workload[piece], pool])
            load = _load(market, cover.workload[piece], pool, unit)
        else:
            piece = np.flatnonzero(useful > 0)
            unit, load = np.minimum(useful, cover.reach)[piece], csr_array((0, len(piece)))
        workload, column = cover.workload[piece], np.arange(len(piece))
        self._tasks = csr_array((unit, (piece, column)), (pieces, len(piece)))

        wanted = csr_array((unit / cover.want[workload], (workload, column)), (len(cover.want), len(piece)))
        inside = cover.inside
        use = csr_array((inside.amount, (inside.bound, inside.piece)), (len(wish), pieces)) @ self._tasks
        capped = np.flatnonzero(np.isfinite(cover.maximum) & (cover.maximum > 0))
        limits = vstack([load, wanted, diags_array(1 / cover.maximum[capped]) @ use[capped]], format="csr")
        self._limits = limits[np.flatnonzero(limits.sum(axis=1) > 1)]  # each at most 1
        self._met = diags_array(1 / wish[wish > 0]) @ use[np.flatnonzero(wish > 0)]
        self._most = np.where(use[np.flatnonzero(cover.maximum == 0)].sum(axis=0) > 0, 0.0, 1.0)

    def max_min(self) -> tuple[Floats, Floats]:
        """The part of each wish, and variables that meet them."""
        part, rising = np.zeros(self._met.shape[0]), np.ones(self._met.shape[0], dtype=np.bool_)
        placed, limits = np.zeros(len(self._most)), self._limits.shape[0]
        for _ in range(MAX_LEVELS):
            level = csr_array(np.r_[np.zeros(limits), rising][:, None])
            rows = hstack([vstack([self._limits, -self._met]), level], format="csr")
            room = np.r_[np.ones(limits), -part * ~rising * (1 - ROUNDING)]
            found = _minimise(np.r_[np.zeros(len(placed)), -1], rows, room, np.r_[self._most, 1])
            if found is None:
                break
            placed, part[rising], blocking = found[0][:-1], found[0][-1], found[1][limits:] * rising
            rising &= blocking < 1e-6 * blocking.max()
            if found[0][-1] > 1 - ROUNDING or not rising.any():
                break
        return part, placed

    def nearest(self, part: Floats, fair: Floats) -> Floats | None:
        """Variables that meet those parts, with as few tasks above the fair floors as can be."""
        pieces = np.flatnonzero(self._useful)
        tasks = diags_array(1 / self._useful[pieces]) @ self._tasks[pieces]
        fixed = vstack([self._limits, -self._met])
        above = vstack([csr_array((fixed.shape[0], len(pieces))), -eye_array(len(pieces))])
        rows = hstack([vstack([fixed, tasks]), above], format="csr")
        room = np.r_[np.ones(self._limits.shape[0]), -part * (1 - ROUNDING), ratio(fair, self._useful)[pieces]]
        cost = np.r_[np.zeros(len(self._most)), np.ones(len(pieces))]
        found = _minimise(cost, rows, room, np.r_[self._most, np.full(len(pieces), np.inf)])
        return None if found is None else found[0][: len(self._most)]

    def floors(self, placed: Floats) -> Floats:
        placed = np.clip(placed, 0, self._most)
        return np.asarray(self._tasks @ placed / np.asarray(self._limits @ placed).max(initial=1))


def _load(market: Market, workload: Ints, pool: Ints, tasks: Floats) -> "csr_array[np.float64]":
    """[pools × resources, variables] the fraction that each variable's tasks take."""
    order = np.argsort(market.members)
    member = order[np.searchsorted(market.members, workload, sorter=order)]
    usage = market.usage[pool, :, member] * (tasks / market.reach[member])[:, None]
    variable, resource = np.nonzero(usage)
    pools, resources = market.usage.shape[:2]
    at = pool[variable] * resources + resource, variable
    return csr_array((usage[variable, resource], at), (pools * resources, len(pool)))


def _minimise(cost: Floats, rows: "csr_array[np.float64]", room: Floats, most: Floats) -> tuple[Floats, Floats] | None:
    """The variables, and the rows' multipliers."""
    from scipy.optimize import linprog

    ranges = np.c_[np.zeros(len(most)), most]
    for presolve in True, False:  # it can call a programme with no slack infeasible
        options = {"presolve": presolve, "primal_feasibility_tolerance": ROUNDING}
        found = linprog(cost, rows, room, bounds=ranges, options=options)  # type: ignore[call-overload]
        if found.status == 0:
            return found.x, -found.ineqlin.marginals
    return None
