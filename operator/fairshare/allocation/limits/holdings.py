"""What a market's result shows of each piece: how much it holds, and whether its ceiling holds it back."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, max_by, min_by, ratio
from fairshare.allocation.limits.cover import Cover

CLEARLY = 1e-5  # relative differences below this are taken as the solver's error
OVERSHOOT = 1.05  # extrapolate slightly too far, since falling short would leave room unused


@dataclass(frozen=True)
class Claims:
    held: Floats  # [pieces] tasks
    keen: Mask  # [pieces] its workload would buy more tasks here at the present cost
    asked: Floats  # [pieces] the tasks that it would hold without a ceiling, at its tenant's present level
    leaving: Mask  # [pieces] its workload would move these tasks to a cheaper piece that is keen

    @classmethod
    def of(cls, cover: Cover, floor: Floats, bought: Floats, cost: Floats, affordable: Floats) -> "Claims":
        """The claims that a market's result implies. All the arrays are [pieces].

        `floor` is the forced tasks and `bought` the rest. `cost` is that of a reach in the piece's cheapest pool, and
        `affordable` is the total of tasks that the piece's workload would buy at that cost.
        """
        workload, workloads, held = cover.workload, len(cover.want), floor + bought
        total = cover.by_workload(held)[workload]
        hungry = total < np.minimum(affordable, cover.want[workload]) * (1 - CLEARLY)
        dearest = max_by(workload, np.where(bought > CLEARLY * total, cost, 0), workloads)[workload]
        keen = (hungry | (cost < dearest * (1 - CLEARLY))) & (held < cover.reach * (1 - CLEARLY))
        best = min_by(workload, np.where(keen, cost, np.inf), workloads)[workload]
        asked = np.where(hungry & keen, np.minimum(held + affordable - total, cover.reach), held)
        return cls(held, keen, asked, (bought > 0) & (best < cost * (1 - CLEARLY)))

    def withheld(self, cover: Cover, divided: Mask, use: Floats) -> Floats:
        """[bounds] the part of each maximum that lies unused while a piece under it could take more, and would."""
        links = cover.inside.of(divided)
        room = min_by(links.piece, ratio(cover.maximum - use, cover.maximum)[links.bound], len(self.keen))
        return np.maximum(max_by(links.bound, (room * self.keen)[links.piece], len(use)), 0)

    def ahead(self, cover: Cover, floor: Floats, before: "Claims", kept: Floats) -> "Claims":
        """The claims, with each shrinking piece extrapolated to where further rounds would take it.

        When one piece takes freed room, it spends money that another piece then lacks. That one shrinks, which frees
        more room, and so on. If each round's unused room is kept[bounds] times the last one's, the shrinking still to
        come is a geometric series: the last round's, times kept / (1 − kept).
        """
        kept = np.maximum(max_by(cover.inside.piece, np.where(kept < 1, kept, 0)[cover.inside.bound], len(floor)), 0)
        to_come = np.maximum(before.held - self.held, 0) * ~self.keen * OVERSHOOT * kept / np.maximum(1 - kept, 0.05)
        held = np.maximum(self.held - to_come, floor)
        return replace(self, held=held, asked=np.where(self.keen, self.asked, held))
