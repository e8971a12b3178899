"""Divide minimums into a floor for each piece, by weight and within the maximums. The floors may not fit the pools."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.limits.cascade import Cascade
from fairshare.allocation.limits.ceilings import fill
from fairshare.allocation.limits.cover import Cover

ROUNDING = 1e-10


def fair_floors(cover: Cover, amount: Floats, held: Floats) -> Floats:
    """[pieces] floors that add up to amount[bounds], taken first from the tasks in held[pieces].

    Minimums that are deeper in the tree, or cover fewer tasks, go first, since their floors count towards the others.
    """
    floor, waiting = np.zeros(len(held)), np.flatnonzero(amount > 0)
    breadth = sum_by(cover.inside.bound, cover.reach[cover.inside.piece], len(amount))
    waiting = waiting[np.argsort(breadth[waiting], kind="stable")]
    while len(waiting):
        depth = cover.tree.depth[cover.owner[waiting]]
        deepest = waiting[depth == depth.max()]
        turn = np.zeros(len(amount), dtype=np.bool_)
        turn[deepest[np.unique(cover.owner[deepest], return_index=True)[1]]] = True
        cascade = Cascade(cover, turn, by_reach=True)
        # First divide only as much as the owner holds in all, and then the whole amount. If deeper floors exceed what
        # their pieces hold, the first pass therefore gives the other pieces less than they hold.
        for part, claim in (np.minimum(amount, cover.use(held)), held), (amount, cover.reach):
            if (cover.use(floor) < part * (1 - ROUNDING))[turn].any():
                floor = _raised(cover, cascade, part, floor, claim)
        waiting = waiting[~turn[waiting]]
    return floor


def _raised(cover: Cover, cascade: Cascade, amount: Floats, floor: Floats, claim: Floats) -> Floats:
    """Raise the floors to amount[bounds]. What a maximum denies to some pieces is divided again among the others."""
    stopped = np.zeros(len(floor), dtype=np.bool_)
    while True:
        raised = floor.copy()
        raised[cascade.links.piece] = cascade.divide(amount, floor, claim, cover.want)
        exceeded = cover.use(raised) > cover.maximum * (1 + ROUNDING)
        if not exceeded.any():
            return raised
        cut = np.where(
            _under(cover, exceeded), fill(cover, Cascade(cover, exceeded), floor, raised, cover.want), raised
        )
        newly = _under(cover, exceeded & (cover.use(cut) >= cover.maximum * (1 - 1e-6))) & ~stopped
        if not newly.any():
            return cut
        stopped |= newly
        floor, claim = np.where(stopped, cut, floor), np.where(stopped, cut, claim)


def _under(cover: Cover, bounds: Mask) -> Mask:
    return np.bincount(cover.inside.of(bounds).piece, minlength=len(cover.workload)) > 0
