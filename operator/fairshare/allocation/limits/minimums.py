"""Divide minimums into `min_tasks` for each piece: by weight if that fits, and otherwise as nearly so as possible."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.limits.fitting import Programme
from fairshare.allocation.limits.maximums import ROUNDING, raise_within_maximums
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.limits.tree_filling import TreeFilling

SHORT = 1e-8  # a minimum that is missed by a larger fraction is not met


def within_maximums(pieces: Pieces, wanted: Floats, held: Floats) -> tuple[Floats, Floats]:
    """`min_tasks` for the minimums wanted[bounds], and the amounts [bounds] that they grant, whatever the pools hold.

    held[pieces] are the tasks of the market without bounds.
    """
    min_tasks = _by_weight(pieces, wanted, held)
    short = pieces.use(min_tasks) < wanted * (1 - SHORT)
    if not short.any():
        return min_tasks, wanted
    # No bound spans two teams or tenants at the top, so the programme needs only those in which a minimum falls short.
    root = pieces.tree.ancestors[0, pieces.problem.tenant[pieces.workload]]
    affected = np.isin(root, root[pieces.inside.of(short).piece])
    bounds = np.isin(np.arange(len(wanted)), pieces.inside.bound[affected[pieces.inside.piece]])
    programme = Programme(pieces, wanted * bounds, in_pools=False)
    granted, feasible = programme.max_min(wanted)
    fitted = _by_weight(pieces, granted, held)
    if (pieces.use(fitted) < granted * (1 - SHORT)).any():
        nearest = programme.nearest(granted, fitted)
        fitted = feasible if nearest is None else nearest
    granted = np.minimum(granted, pieces.use(fitted))
    return np.where(affected, fitted, min_tasks), np.where(bounds, granted, wanted)


def within_pools(
    pieces: Pieces, wanted: Floats, held: Floats, min_tasks: Floats, granted: Floats
) -> tuple[Floats, Floats]:
    """Mend a result of `within_maximums` that does not fit the pools. Tasks move before any minimum shrinks."""
    programme = Programme(pieces, wanted, in_pools=True)
    fitted = programme.nearest(granted, min_tasks)
    if fitted is None:
        granted, feasible = programme.max_min(granted)
        nearest = programme.nearest(granted, _by_weight(pieces, granted, held))
        fitted = feasible if nearest is None else nearest
    return fitted, np.minimum(granted, pieces.use(fitted))


def _by_weight(pieces: Pieces, amount: Floats, held: Floats) -> Floats:
    """[pieces] tasks that add up to amount[bounds] as far as the maximums allow, taken first from held[pieces].

    Minimums that are deeper in the tree, or apply to fewer tasks, go first, since their tasks count towards the others.
    """
    tasks, waiting = np.zeros(len(pieces)), np.flatnonzero(amount > 0)
    breadth = sum_by(pieces.inside.bound, pieces.reach[pieces.inside.piece], len(amount))
    waiting = waiting[np.argsort(breadth[waiting], kind="stable")]
    while len(waiting):
        # A turn takes one minimum of each owner at one depth. Those share no piece, so they can be divided together.
        depth = pieces.tree.depth[pieces.owner[waiting]]
        deepest = waiting[depth == depth.max()]
        turn = np.zeros(len(amount), dtype=np.bool_)
        turn[deepest[np.unique(pieces.owner[deepest], return_index=True)[1]]] = True
        filling = TreeFilling(pieces, turn, by_reach=True)
        # First divide only as much as the owner holds in all, and then the whole amount. If deeper minimums gave some
        # pieces more than they hold, the first pass therefore gives the other pieces less than they hold.
        for part, asked in (np.minimum(amount, pieces.use(held)), held), (amount, pieces.reach):
            if (pieces.use(tasks) < part * (1 - ROUNDING))[turn].any():
                tasks = _raised(pieces, filling, part, tasks, asked)
        waiting = waiting[~turn[waiting]]
    return tasks


def _raised(pieces: Pieces, filling: TreeFilling, amount: Floats, tasks: Floats, asked: Floats) -> Floats:
    """Raise tasks[pieces] to amount[bounds]. What a maximum denies to some pieces is divided again among the others."""
    stopped = np.zeros(len(pieces), dtype=np.bool_)
    while True:
        raised = tasks.copy()
        raised[filling.links.piece] = filling.divide(amount, tasks, asked, pieces.want)
        exceeded = pieces.use(raised) > pieces.maximum * (1 + ROUNDING)
        if not exceeded.any():
            return raised
        allowed = raise_within_maximums(pieces, TreeFilling(pieces, exceeded), tasks, raised, pieces.want)
        cut = np.where(_under(pieces, exceeded), allowed, raised)
        newly = _under(pieces, exceeded & (pieces.use(cut) >= pieces.maximum * (1 - 1e-6))) & ~stopped
        if not newly.any():
            return cut
        stopped |= newly
        tasks, asked = np.where(stopped, cut, tasks), np.where(stopped, cut, asked)


def _under(pieces: Pieces, bounds: Mask) -> Mask:
    """[pieces] those that count towards any of the bounds."""
    return np.bincount(pieces.inside.of(bounds).piece, minlength=len(pieces)) > 0
