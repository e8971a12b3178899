"""The linear programme for minimums that cannot all be met by dividing each by weight."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from fairshare.allocation.arrays import Floats, Mask, max_by, ratio, sum_by
from fairshare.allocation.limits.linear import FEASIBLE, PoolRows, minimise
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.water_filling import water_fill

MAX_LEVELS = 30
MAX_CUTS = 10  # for one level
REACHED = 1 - 1e-8  # a minimum with this fraction of its goal has reached it
ZERO = 1e-8  # a smaller multiplier or reduced cost is rounding error


@dataclass
class _Progress:
    """How far `max_min` has come."""

    x: Floats  # [variables] feasible, and meets `part`
    part: Floats  # [minimums] the fraction of each that is met
    # What cannot change without taking from a minimum that has stopped rising, by complementary slackness.
    fixed: Mask  # [variables]
    tight: Mask  # [rows]


class Programme:
    """The constraints on `min_tasks`. Each piece under a minimum has a variable: its tasks over the most it may need.

    met @ x ≥ part        the fraction of each wanted minimum that is met
    limits @ x ≤ 1        workloads' limits, maximums, and with `in_pools` the pools' capacities
    unplaced @ x ≤ 0      with `in_pools`, further variables place the tasks in pools: see PoolRows
    """

    def __init__(self, pieces: Pieces, wanted: Floats, *, in_pools: bool) -> None:
        self._pieces, self._wanted, self._minimums = pieces, wanted, np.flatnonzero(wanted > 0)
        links, tree = pieces.inside.of(wanted > 0), pieces.tree
        needed = max_by(links.piece, wanted[links.bound] / links.amount, len(pieces))
        needed = np.clip(np.minimum(needed, pieces.want[pieces.workload]), 0, pieces.reach)
        self._piece = piece = np.flatnonzero(needed)
        self._unit = unit = needed[piece]
        workload, column = pieces.workload[piece], np.arange(len(piece))

        load = self._unplaced = csr_array((0, len(piece)))
        if in_pools:
            pools = PoolRows(pieces, workload, pieces.pools[piece], unit)
            load = hstack([csr_array((pools.load.shape[0], len(piece))), pools.load], format="csr")
            self._unplaced = hstack([pools.asked, -pools.placed], format="csr")
        variables, inside = load.shape[1], pieces.inside
        use = csr_array((inside.amount, (inside.bound, inside.piece)), (len(wanted), len(pieces)))
        use = use @ csr_array((unit, (piece, column)), (len(pieces), variables))
        of_limit = csr_array((unit / pieces.want[workload], (workload, column)), (len(pieces.want), variables))
        capped = np.flatnonzero(np.isfinite(pieces.maximum) & (pieces.maximum > 0))
        limits = vstack([of_limit, diags_array(1 / pieces.maximum[capped]) @ use[capped], load], format="csr")
        self._most = np.where(use[np.flatnonzero(pieces.maximum == 0)].sum(axis=0) > 0, 0.0, 1.0)
        self._most[len(piece) :] = 2  # 1 is enough, but could take the multiplier that belongs to a full pool's row
        can_bind = np.flatnonzero(limits @ self._most > 1)
        self._limits = limits[can_bind]
        self._met = diags_array(1 / wanted[self._minimums]) @ use[self._minimums]
        self._rows = vstack([-self._met, self._limits, self._unplaced], format="csr")

        # [rows] how deep the owner of each row lies in the tree. The pools belong to nobody, and get -1.
        depth = tree.depth[np.r_[tree.teams + pieces.problem.tenant, pieces.owner[capped]]]
        depth = np.r_[depth, np.full(load.shape[0], -1)][can_bind]
        self._depth = np.r_[tree.depth[pieces.owner[self._minimums]], depth, np.full(self._unplaced.shape[0], -1)]
        # [variables] and [rows]: groups that share no constraint. Only the pools link two teams or tenants at the top.
        root = np.unique(tree.ancestors[0, pieces.problem.tenant[workload]], return_inverse=True)[1]
        self._group = np.zeros(variables, dtype=np.intp) if in_pools else root
        self._row_group = self._group[self._rows.indices[self._rows.indptr[:-1]]]

    def nearest(self, amount: Floats, tasks: Floats) -> Floats | None:
        """[pieces] tasks that meet amount[bounds], and exceed tasks[pieces] as little as possible. None if none do."""
        count, variables, part = len(self._piece), len(self._most), ratio(amount, self._wanted)[self._minimums]
        start = np.minimum(np.r_[tasks[self._piece] / self._unit, np.zeros(variables - count)], self._most)
        # x = start − less + more, and only a piece's `more` has a cost.
        rows = hstack([-self._rows[:, :count], self._rows], format="csr")
        room = self._room(part) - self._rows @ start
        cost = np.r_[np.zeros(count), np.ones(count), np.zeros(variables - count)]
        found = minimise(cost, rows, room, 0 * cost, np.r_[start[:count], self._most - start])
        if found is None:
            return None
        start[:count] -= found[0][:count]
        x = self._feasible(start + found[0][count:])
        # Tasks that moved may also count towards other minimums, so scale down each piece that none needs in full.
        needed = diags_array(np.minimum(ratio(part, np.asarray(self._met @ x)), 1)) @ (self._met > 0)
        return self._tasks(x * needed.max(axis=0).toarray().ravel())

    def max_min(self, amount: Floats) -> tuple[Floats, Floats]:
        """The amounts [bounds] whose least fraction met is the largest, then the next; and tasks [pieces] for them.

        amount[bounds] is that result under fewer constraints. All fractions rise to one level, those that can rise no
        further stop, and the rest go on. A level usually limits others too: when GPUs run out, each tenant whose CPU
        minimum needs its GPU pods is held at a fraction of its own. Finding those a level at a time would take a
        programme for each tenant, so `_most_alone` finds them all at once.
        """
        (rows, variables), most = self._rows.shape, ratio(amount, self._wanted)[self._minimums]
        at = _Progress(np.zeros(variables), 0 * most, np.zeros(variables, np.bool_), np.zeros(rows, np.bool_))
        rising = np.ones(len(most), dtype=np.bool_)
        for _ in range(MAX_LEVELS):
            stopped = self._rise(at, np.where(rising, np.maximum(most, at.part), at.part))
            rising &= ~stopped & (at.part < most * REACHED)
            if not rising.any():
                break
            most = self._most_alone(at, rising)
        granted = np.zeros(len(amount))
        granted[self._minimums] = self._wanted[self._minimums] * at.part
        return granted, self._tasks(at.x)

    def _rise(self, at: _Progress, goal: Floats) -> Mask:
        """Raise the fractions to min(goal, level), at the highest level that fits. Returns the minimums that block it.

        A programme moves them in a straight line towards their goals. If it stops short, its multipliers give a cutting
        plane: no x has a larger multiplier @ met. The level is lowered onto that plane, and tried again.
        """
        count, groups = len(goal), int(self._group.max()) + 1
        group, cut = self._row_group[:count], np.zeros(len(self._row_group))
        # The multipliers of a group add up to about its cost, and this keeps them well above the solver's tolerance.
        cost = np.r_[np.zeros(len(at.x)), np.full(groups, -float(count))]
        start, room = at.part, np.maximum(self._room(at.part), np.asarray(self._rows @ at.x))
        for _ in range(MAX_CUTS):
            way = csr_array((goal - start, (np.arange(count), group)), (len(room), groups))
            rows = hstack([self._rows, way], format="csr")
            found = minimise(cost, rows, room, 0 * cost, np.r_[self._most, np.ones(groups)])
            if found is None:
                return np.ones(count, dtype=np.bool_)
            at.x = self._feasible(found[0][:-groups])
            at.part = start + found[0][-groups:][group] * (goal - start)
            short = np.bincount(group, at.part < goal * REACHED, groups) > 0
            cut = np.where(short[self._row_group], np.maximum(found[1], 0), cut)
            weight = cut[:count] * short[group] * (goal > start)
            share = water_fill(sum_by(group, weight * at.part, groups), group, weight, weight * start, weight * goal)
            level = np.where(short, max_by(group, ratio(share, weight), groups), np.inf)
            goal = np.clip(level[group], start, goal)
            if (at.part >= goal * REACHED).all():
                at.part = np.minimum(at.part, goal)
                at.fixed |= np.abs(np.asarray(cut @ self._rows)) > ZERO
                at.tight |= cut > ZERO
                break
        blocking = cut[:count] * (goal > start)
        return np.asarray(cut[:count] > 1e-6 * max_by(group, blocking, groups)[group])

    def _most_alone(self, at: _Progress, rising: Mask) -> Floats:
        """[minimums] for each rising one, the most that it could reach if only its owner's own rows held it back.

        One programme finds them all, with a separate copy of the owner's variables and rows for each minimum.
        """
        pieces, chosen = self._pieces, np.flatnonzero(rising)
        # A piece is as good as fixed if no pool may take any of its kind.
        no_pool = (self._unplaced < 0) @ np.where(at.fixed, at.x, 1) < FEASIBLE  # [kinds]
        free = np.flatnonzero((~at.fixed & ~((self._unplaced > 0).T @ no_pool))[: len(self._piece)])
        tenant = pieces.problem.tenant[pieces.workload[self._piece[free]]]
        copy, column = pieces.tree.under[pieces.owner[self._minimums[chosen]]][:, tenant].nonzero()
        minimum, variable = chosen[copy], free[column]
        met = np.asarray(self._met @ at.x).clip(max=1)
        if not len(variable):
            return met
        cells = self._rows[:, variable].tocoo()
        row, column = np.array(cells.coords, dtype=np.intp)
        owned = self._depth[row] >= self._depth[minimum[column]]
        gain = sum_by(column, -cells.data * (row == minimum[column]), len(variable))
        copies, copied = np.unique(minimum[column[owned]] * len(self._depth) + row[owned], return_inverse=True)
        rows = csr_array((cells.data[owned], (copied, column[owned])), (len(copies), len(variable)))

        # The variables are changes from the present x. A tight row may change in neither direction.
        source = copies % len(self._depth)
        slack = (np.maximum(self._room(at.part) - self._rows @ at.x, 0) * ~at.tight)[source]
        tight = np.flatnonzero(at.tight[source])
        rows, room = vstack([rows, -rows[tight]], format="csr"), np.r_[slack, np.zeros(len(tight))]
        found = minimise(-gain, rows, room, -at.x[variable], (self._most - at.x)[variable])
        if found is None:
            return np.ones(len(rising))
        return np.asarray(np.minimum(met + sum_by(minimum, gain * found[0], len(rising)), 1))

    def _room(self, part: Floats) -> Floats:
        """[rows] the right-hand sides, for meeting part[minimums]."""
        limits, kinds = self._limits.shape[0], self._unplaced.shape[0]
        return np.concatenate([-part * (1 - FEASIBLE), np.ones(limits), np.zeros(kinds)])

    def _feasible(self, x: Floats) -> Floats:
        """Scale x down, to undo any violation within the solver's tolerance."""
        kinds = self._unplaced
        missing = ratio(np.maximum(np.asarray(kinds @ x), 0), np.asarray(kinds.maximum(0) @ x))
        x = x * (1 - np.asarray((kinds > 0).T @ missing))
        return np.asarray(x / np.asarray(self._limits @ x).max(initial=1))

    def _tasks(self, x: Floats) -> Floats:
        return sum_by(self._piece, x[: len(self._piece)] * self._unit, len(self._pieces))
