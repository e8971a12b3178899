"""Each piece's `min_tasks` and `max_tasks`, in a form that the market can solve.

A workload is split into subworkloads, each with a size and pools of its own, and the market takes each as a workload:

1. for each piece, the tasks up to `min_tasks`, which are *forced*: they run at any price;
2. for each piece, the tasks from there up to `max_tasks`;
3. the rest, which may use only pools where no divided maximum applies to them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.limits.pieces import Links, Pieces
from fairshare.allocation.market import Market, Terms
from fairshare.allocation.problem import Problem, changed
from fairshare.allocation.teams import Tree

ROUNDING = 1e-10  # a subworkload below this fraction of its workload is left out


@dataclass(frozen=True, eq=False)
class Subworkloads:
    """Sorted by workload. A workload buys its subworkloads in that order, and gets the forced ones at any price."""

    workload: Ints  # [subworkloads]
    size: Floats  # [subworkloads] in tasks
    forced: Mask  # [subworkloads]
    eligible: Mask  # [subworkloads, pools]

    @classmethod
    def of(cls, pieces: Pieces, divided: Mask, min_tasks: Floats, max_tasks: Floats) -> "Subworkloads":
        """For min_tasks[pieces] and max_tasks[pieces], where divided[bounds] marks the maximums in force.

        A subworkload may use pools beyond its piece's, if it counts towards no further divided maximum there. A
        forced subworkload must also still count towards all its piece's minimums.
        """
        problem, count = pieces.problem, len(pieces)
        allowed = (pieces.alone > 0)[pieces.workload] & ~_any_of(pieces.outside.of(divided), pieces.bound_pools, count)
        counted = ~_any_of(pieces.inside.of(pieces.minimum > 0), ~pieces.bound_pools, count)
        maximums, has_pieces = pieces.inside.of(divided), np.zeros(len(pieces.want), dtype=np.bool_)
        has_pieces[pieces.workload] = True
        is_free = np.bincount(maximums.piece, minlength=count) == 0
        elsewhere = np.where(has_pieces[:, None], False, problem.eligible)
        row, pool = np.nonzero(pieces.pools & is_free[:, None])
        elsewhere[pieces.workload[row], pool] = True

        workload = np.r_[pieces.workload, pieces.workload, np.arange(len(pieces.want))]
        size = np.r_[min_tasks, max_tasks - min_tasks, problem.limit - pieces.by_workload(max_tasks)]
        forced = np.arange(len(size)) < count
        eligible = np.r_[allowed & counted, allowed, elsewhere]
        scale = np.r_[pieces.by_workload(min_tasks)[pieces.workload], pieces.by_workload(max_tasks)[pieces.workload]]
        kept = np.flatnonzero(eligible.any(axis=1) & (size > ROUNDING * np.r_[scale, pieces.by_workload(max_tasks)]))
        # Within a workload, the forced ones come first, and then those with the most pools, since more choice is never
        # dearer. Those that differ only in size are merged.
        keys = np.r_[np.packbits(eligible, axis=1).T, [-eligible.sum(axis=1), ~forced, workload]][:, kept]
        order = np.lexsort(keys)
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        rows = kept[order]
        sizes = np.add.reduceat(size[rows], first) if len(rows) else np.zeros(0)
        return cls(workload[rows[first]], sizes, forced[rows[first]], eligible[rows[first]])

    def same_as(self, other: "Subworkloads") -> bool:
        return (
            np.array_equal(self.workload, other.workload)
            and np.array_equal(self.forced, other.forced)
            and np.array_equal(self.eligible, other.eligible)
            and np.allclose(self.size, other.size, rtol=1e-9, atol=0)
        )

    def where(self, kept: Mask | Ints) -> "Subworkloads":
        return Subworkloads(self.workload[kept], self.size[kept], self.forced[kept], self.eligible[kept])

    def without(self, problem: Problem, used_up: Mask, *, bidding: bool = True) -> "Subworkloads":
        """Drop the unforced subworkloads that need one of used_up[pools, resources] in every pool that they can use.

        No price would free any of those resources, so they would drive it up without bound. The others keep bidding
        for them unless `bidding` is false. Without their bids the minimums would cost nothing, and their owners
        would get them on top of a full share.
        """
        if not used_up.any():
            return self
        lacking = (problem.demand > 0) @ (problem.capacity == 0).T
        usable = self.eligible & ~(shut_out(problem, used_up) | lacking)[self.workload]
        eligible = self.eligible if bidding else np.where(self.forced[:, None], self.eligible, usable)
        return replace(self, eligible=eligible).where(self.forced | usable.any(axis=1))

    def market(self, problem: Problem, reach: Floats, spared: Floats) -> tuple[Problem, Market]:
        """The problem whose workloads are the subworkloads, and its market.

        reach[workloads] is of the whole workloads. spared[tenants] is above 0 where a team pays for minimums.
        """
        demand, tenant = problem.demand[self.workload], problem.tenant[self.workload]
        split = changed(problem, demand=demand, tenant=tenant, eligible=self.eligible, limit=self.size, bounds=())
        market = Market.of(split)
        # One cumulative sum would lose small sizes beside large ones, so add up each workload's sizes separately.
        before = np.zeros(len(self.size))
        rank = np.arange(len(self.size)) - np.searchsorted(self.workload, self.workload)
        for place in range(1, rank.max(initial=0) + 1):
            rows = np.flatnonzero(rank == place)
            before[rows] = before[rows - 1] + self.size[rows - 1]
        members = market.members
        present = np.unique(split.tenant[members])
        terms = Terms(
            tree=market.terms.tree if market.terms else Tree.of(problem.teams, problem.weight, present),
            before=before[members] / market.reach,
            forced=self.forced[members],
            stretch=reach[self.workload[members]] / market.reach,
            dearest=float(market.budget.sum()) if self.forced.any() else np.inf,
            paid=(self.forced & (spared[split.tenant] > 0))[members],
            spared=spared[present],
        )
        return split, replace(market, terms=terms)

    def joined(self, tasks: Floats, workloads: int) -> Floats:
        """[workloads, pools] from tasks[subworkloads, pools]."""
        rows = np.arange(len(self.workload))
        return np.asarray(csr_array((np.ones(len(rows)), (self.workload, rows)), (workloads, len(rows))) @ tasks)


def shut_out(problem: Problem, used_up: Mask) -> Mask:
    """[workloads, pools] whether the workload needs one of used_up[pools, resources] to run in the pool."""
    used_up = used_up | (used_up.any(axis=1) & ~problem.divisible)[:, None]
    return np.asarray((problem.demand > 0).astype(np.float64) @ used_up.T > 0)


def _any_of(links: Links, mask: Mask, pieces: int) -> Mask:
    """[pieces, pools] the union of mask[bounds, pools] over each piece's bounds."""
    linked = csr_array((np.ones(len(links.piece)), (links.piece, links.bound)), (pieces, len(mask)))
    return np.asarray(linked @ mask.astype(np.float64) > 0)
