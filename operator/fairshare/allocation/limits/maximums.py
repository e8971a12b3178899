"""Divide maximums into `max_tasks` for each piece, so that no market can exceed them, and little room stays unused."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, max_by, min_by, ratio
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.limits.tree_filling import TreeFilling

MAX_PASSES = 40  # of `raise_within_maximums`
WHOLE_PASSES = 5  # these divide the whole maximums; later passes divide only the room that is left
ROUNDING = 1e-10
SOLVER_ERROR = 1e-5  # a smaller relative difference in a market's result means nothing
OVERSHOOT = 1.05  # extrapolate slightly too far, since falling short would leave room unused


@dataclass(frozen=True)
class Wants:
    """What a market's result shows of each piece: how much it holds, and whether `max_tasks` holds it back."""

    held: Floats  # [pieces] tasks
    wants_more: Mask  # [pieces] its workload would buy more tasks here at the present cost
    would_buy: Floats  # [pieces] the tasks that it would hold without maximums, at its tenant's present level
    leaving: Mask  # [pieces] its workload would move these tasks to a cheaper piece that wants more

    @classmethod
    def of(cls, pieces: Pieces, min_tasks: Floats, bought: Floats, cost: Floats, affordable: Floats) -> "Wants":
        """All the arrays are [pieces].

        `bought` is the tasks beyond `min_tasks`. `cost` is that of a reach in the piece's cheapest pool, and
        `affordable` is the total of tasks that the piece's workload would buy at that cost.
        """
        workload, workloads, held = pieces.workload, len(pieces.want), min_tasks + bought
        total = pieces.by_workload(held)[workload]
        unsatisfied = total < np.minimum(affordable, pieces.want[workload]) * (1 - SOLVER_ERROR)
        dearest = max_by(workload, np.where(bought > SOLVER_ERROR * total, cost, 0), workloads)[workload]
        more = (unsatisfied | (cost < dearest * (1 - SOLVER_ERROR))) & (held < pieces.reach * (1 - SOLVER_ERROR))
        cheapest = min_by(workload, np.where(more, cost, np.inf), workloads)[workload]
        would_buy = np.where(unsatisfied & more, np.minimum(held + affordable - total, pieces.reach), held)
        return cls(held, more, would_buy, (bought > 0) & (cheapest < cost * (1 - SOLVER_ERROR)))

    def withheld(self, pieces: Pieces, divided: Mask, use: Floats) -> Floats:
        """[bounds] the part of each maximum that lies unused while a piece under it could take more, and would."""
        links = pieces.inside.of(divided)
        room = min_by(links.piece, ratio(pieces.maximum - use, pieces.maximum)[links.bound], len(pieces))
        return np.maximum(max_by(links.bound, (room * self.wants_more)[links.piece], len(use)), 0)

    def extrapolated(self, pieces: Pieces, min_tasks: Floats, before: "Wants", kept: Floats) -> "Wants":
        """With each piece that is shrinking set to where further rounds would take it.

        When one piece takes freed room, it spends money that another piece then lacks. That one shrinks, which frees
        more room, and so on. If each round's unused room is kept[bounds] times the last one's, the shrinking still to
        come is a geometric series: the last round's, times kept / (1 − kept).
        """
        links = pieces.inside
        kept = np.maximum(max_by(links.piece, np.where(kept < 1, kept, 0)[links.bound], len(pieces)), 0)
        shrinking = np.maximum(before.held - self.held, 0) * ~self.wants_more
        held = np.maximum(self.held - shrinking * OVERSHOOT * kept / np.maximum(1 - kept, 0.05), min_tasks)
        return replace(self, held=held, would_buy=np.where(self.wants_more, self.would_buy, held))


def divide_maximums(pieces: Pieces, divided: Mask, min_tasks: Floats, wants: Wants) -> Floats:
    """[pieces] `max_tasks`, for the maximums in divided[bounds].

    They start at `min_tasks`. The room under the maximums goes first to the tasks that pieces already hold, then to
    the pieces that would buy more, and last to any piece.
    """
    filling, more = TreeFilling(pieces, divided), np.where(wants.wants_more, pieces.reach, 0)
    # Each turn has what the pieces ask for, and what their workloads may have in all.
    turns = [(wants.held * ~wants.leaving, pieces.want)]
    if wants.leaving.any():  # tasks move to their cheaper piece if it has room, and otherwise stay where they are
        moving, as_before = np.isin(pieces.workload, pieces.workload[wants.leaving]), pieces.by_workload(wants.held)
        turns += [(more * moving, as_before), (wants.held, as_before)]
    turns += [(wants.would_buy, pieces.want), (more, pieces.want), (pieces.reach, pieces.want)]
    max_tasks = min_tasks
    for asked, want in turns:
        max_tasks = raise_within_maximums(pieces, filling, max_tasks, asked, want)
    return max_tasks


def raise_within_maximums(pieces: Pieces, filling: TreeFilling, held: Floats, asked: Floats, want: Floats) -> Floats:
    """Raise held[pieces] until each has asked[pieces], its workload has want[workloads], or a maximum stops it.

    Each maximum is divided by itself, and a piece takes the least that its maximums offer. That leaves room under the
    others, which the next pass divides.
    """
    links, count = filling.links, len(pieces)
    for passes in range(MAX_PASSES):
        room, spare = pieces.maximum - pieces.use(held), np.maximum(want - pieces.by_workload(held), 0)
        least_room = min_by(links.piece, ratio(room, pieces.maximum)[links.bound], count)
        has_room = np.isfinite(least_room) & (least_room > ROUNDING)
        rising = has_room & (held < asked * (1 - ROUNDING)) & (spare > ROUNDING * want)[pieces.workload]
        if not rising.any():
            break
        if passes < WHOLE_PASSES:
            offered = min_by(links.piece, filling.divide(pieces.maximum, held, asked * rising, want), count)
            more = np.where(rising, offered - held, 0)
        else:  # two maximums can each keep offering room to pieces that the other one blocks
            offered = filling.divide(np.maximum(room, 0), np.zeros(count), (asked - held) * rising, spare)
            more = np.where(rising, min_by(links.piece, offered, count), 0)
            stretch = min_by(links.piece, ratio(room, pieces.use(more))[links.bound], count)
            more = np.where(rising, np.minimum(more * np.maximum(stretch, 1), asked - held), 0)
        held = held + more * np.minimum(ratio(spare, pieces.by_workload(more)), 1)[pieces.workload]
    return held
