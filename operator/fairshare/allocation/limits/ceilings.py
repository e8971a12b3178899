"""Divide maximums into a ceiling for each piece, so that no market can exceed them."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, min_by, ratio
from fairshare.allocation.limits.cascade import Cascade
from fairshare.allocation.limits.cover import Cover
from fairshare.allocation.limits.holdings import Claims

MAX_POURS = 40  # the most passes that `fill` makes
PLAIN_POURS = 5  # after this many, it divides only the room that is left, and not the whole maximums
NOTHING = 1e-10


def ceilings(cover: Cover, divided: Mask, floor: Floats, claims: Claims) -> Floats:
    """[pieces] the ceilings, in tasks.

    They start at the floors. The room under the maximums goes first to the tasks that pieces already hold, then to the
    *keen* pieces, which would buy more, and last to any piece.
    """
    cascade = Cascade(cover, divided)
    keen = np.where(claims.keen, cover.reach, 0)
    turns = [(claims.held * ~claims.leaving, cover.want)]
    if claims.leaving.any():
        as_before = cover.by_workload(claims.held)
        turns += [(np.where(np.isin(cover.workload, cover.workload[claims.leaving]), keen, 0), as_before)]
        turns += [(claims.held, as_before)]
    ceiling = floor
    for claim, want in [*turns, (claims.asked, cover.want), (keen, cover.want), (cover.reach, cover.want)]:
        ceiling = fill(cover, cascade, ceiling, claim, want)
    return ceiling


def fill(cover: Cover, cascade: Cascade, held: Floats, claim: Floats, want: Floats) -> Floats:
    """Raise held[pieces] until each has its claim, its workload has all it wants, or one of its maximums is used up."""
    links, pieces = cascade.links, len(held)
    for pours in range(MAX_POURS):
        room, spare = cover.maximum - cover.use(held), np.maximum(want - cover.by_workload(held), 0)
        least_room = min_by(links.piece, ratio(room, cover.maximum)[links.bound], pieces)
        has_room = np.isfinite(least_room) & (least_room > NOTHING)
        rising = has_room & (held < claim * (1 - NOTHING)) & (spare > NOTHING * want)[cover.workload]
        if not rising.any():
            break
        if pours < PLAIN_POURS:
            offered = min_by(links.piece, cascade.divide(cover.maximum, held, claim * rising, want), pieces)
            more = np.where(rising, offered - held, 0)
        else:  # two maximums can each be reserving room for pieces that the other one blocks
            offered = cascade.divide(np.maximum(room, 0), np.zeros(pieces), (claim - held) * rising, spare)
            more = np.where(rising, min_by(links.piece, offered, pieces), 0)
            stretch = min_by(links.piece, ratio(room, cover.use(more))[links.bound], pieces)
            more = np.where(rising, np.minimum(more * np.maximum(stretch, 1), claim - held), 0)
        held = held + more * np.minimum(ratio(spare, cover.by_workload(more)), 1)[cover.workload]
    return held
