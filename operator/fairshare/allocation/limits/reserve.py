"""What the floors take of the pools, when they have the cluster to themselves."""

from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, ratio
from fairshare.allocation.limits.tranches import Tranches
from fairshare.allocation.market import Market
from fairshare.allocation.newton.equilibrium import find_equilibrium
from fairshare.allocation.problem import Problem

MARGIN = 1e-5  # if the floors leave less than this fraction of a resource, it is *closed*: used up by them


@dataclass(frozen=True)
class Reserve:
    forced: Tranches
    tasks: Floats  # [forced tranches, pools]
    closed: Mask  # [pools, resources] the floors use it up however they are placed, so no price would free any
    ample: bool  # the floors fit with room to spare
    iterations: int  # 0 if they fit in proportion to pool size

    @classmethod
    def of(cls, problem: Problem, tranches: Tranches, alone: Floats) -> "Reserve":
        """The closed resources are those that slightly larger floors would put a price on.

        alone[workloads, pools] is the tasks that each could run with the pool to itself.
        """
        forced = tranches.where(tranches.forced)
        room = alone[forced.workload] * forced.eligible
        reach = room.sum(axis=1)
        spread = room * (forced.size / reach)[:, None]
        load = ratio(spread.T @ problem.demand[forced.workload], problem.capacity)
        if problem.divisible.all() and load.max(initial=0) < 1 - MARGIN:
            return cls(forced, spread, np.zeros(load.shape, dtype=np.bool_), True, 0)
        larger = Problem(
            capacity=problem.capacity,
            demand=problem.demand[forced.workload],
            weight=forced.size / reach,
            eligible=forced.eligible,
            limit=forced.size * (1 + MARGIN),
            divisible=problem.divisible,
        )
        found, iterations, _ = find_equilibrium(larger, Market.of(larger), None)
        closed = found.price > 0
        return cls(forced, found.tasks, closed, found.certificate.certified and not closed.any(), iterations)


def pinned(problem: Problem, tranches: Tranches, tasks: Floats) -> tuple[Tranches, Mask]:
    """Fix the forced tranches to the pools in tasks[forced tranches, pools]. Also returns the resources they use up."""
    forced, others = tranches.where(tranches.forced), tranches.where(~tranches.forced)
    split = forced.as_workloads(problem)
    market = Market.of(split)
    tasks = tasks * np.minimum(ratio(forced.size, tasks.sum(axis=1)), 1)[:, None]
    load = market.load(tasks[market.members].T / market.reach)
    tasks /= load.max(axis=1, initial=1)
    row, pool = np.nonzero(tasks)
    workload = np.r_[forced.workload[row], others.workload]
    held = Tranches(
        workload=workload,
        size=np.r_[tasks[row, pool], others.size],
        forced=np.arange(len(workload)) < len(row),
        eligible=np.r_[pool[:, None] == np.arange(tasks.shape[1]), others.eligible],
    )
    return held.where(np.argsort(workload, kind="stable")), load > 1 - MARGIN
