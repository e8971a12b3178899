"""What a market's result shows of each piece: how much it holds, and whether its ceiling holds it back."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, max_by, min_by, ratio
from fairshare.allocation.cover import Cover

CLEARLY = 1e-5


@dataclass(frozen=True)
class Claims:
    held: Floats  # [pieces] tasks
    keen: Mask  # [pieces] would take more at its cost
    leaving: Mask  # [pieces] its workload would rather have these tasks in a keen piece

    @classmethod
    def of(cls, cover: Cover, floor: Floats, bought: Floats, cost: Floats, affordable: Floats) -> "Claims":
        """Each is for [pieces]: tasks by floor and beyond, a reach's cost, and the workload's total at that cost."""
        workload, workloads, held = cover.workload, len(cover.want), floor + bought
        total = cover.by_workload(held)[workload]
        hungry = total < np.minimum(affordable, cover.want[workload]) * (1 - CLEARLY)
        dearest = max_by(workload, np.where(bought > CLEARLY * total, cost, 0), workloads)[workload]
        keen = (hungry | (cost < dearest * (1 - CLEARLY))) & (held < cover.reach * (1 - CLEARLY))
        best = min_by(workload, np.where(keen, cost, np.inf), workloads)[workload]
        return cls(held, keen, (bought > 0) & (best < cost * (1 - CLEARLY)))

    def withheld(self, cover: Cover, divided: Mask, use: Floats) -> float:
        """The largest part of its maximums that lies unused while a piece would take more."""
        links = cover.inside.of(divided)
        room = min_by(links.piece, ratio(cover.maximum - use, cover.maximum)[links.bound], len(self.keen))
        return float(room[self.keen & np.isfinite(room)].max(initial=0))
