"""Floors and ceilings in a form that the market can solve.

Each workload's tasks are split into *tranches*, each with a size and pools of its own, and the market treats each
tranche as a workload. Floors become forced tranches. The room from a floor up to its ceiling becomes an ordinary one,
and so do the remaining tasks, which may use only pools where no divided maximum applies to them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.limits.cover import Cover, Links
from fairshare.allocation.market import Market, Terms
from fairshare.allocation.problem import Problem, changed
from fairshare.allocation.teams import Tree

NOTHING = 1e-10


@dataclass(frozen=True, eq=False)
class Tranches:
    """Sorted by workload. A workload buys its tranches in that order, and gets the forced ones at any price."""

    workload: Ints  # [tranches]
    size: Floats  # [tranches] in tasks
    forced: Mask  # [tranches]
    eligible: Mask  # [tranches, pools]

    @classmethod
    def of(cls, cover: Cover, divided: Mask, floor: Floats, ceiling: Floats) -> "Tranches":
        """The tranches for floor[pieces] and ceiling[pieces], where divided[bounds] marks the maximums in force.

        A tranche may use pools beyond its piece's, provided that it counts towards no further divided maximum there. A
        forced tranche must also still count towards all its piece's minimums.
        """
        problem, pieces = cover.problem, len(cover.workload)
        allowed = (cover.alone > 0)[cover.workload] & ~_any_of(cover.outside.of(divided), cover.mask, pieces)
        counted = ~_any_of(cover.inside.of(cover.minimum > 0), ~cover.mask, pieces)
        caps, is_covered = cover.inside.of(divided), np.zeros(len(cover.want), dtype=np.bool_)
        is_covered[cover.workload] = True
        is_free = np.bincount(caps.piece, minlength=pieces) == 0
        elsewhere = np.where(is_covered[:, None], False, problem.eligible)
        row, pool = np.nonzero(cover.pools & is_free[:, None])
        elsewhere[cover.workload[row], pool] = True

        workload = np.r_[cover.workload, cover.workload, np.arange(len(cover.want))]
        size = np.r_[floor, ceiling - floor, problem.limit - cover.by_workload(ceiling)]
        forced = np.arange(len(size)) < pieces
        eligible = np.r_[allowed & counted, allowed, elsewhere]
        scale = np.r_[cover.by_workload(floor)[cover.workload], cover.by_workload(ceiling)[cover.workload]]
        kept = np.flatnonzero(eligible.any(axis=1) & (size > NOTHING * np.r_[scale, cover.by_workload(ceiling)]))
        # Within a workload, forced tranches come first, and then those with the most pools, since more choice is never
        # dearer. Tranches of the same workload, kind and pools are merged.
        keys = np.r_[np.packbits(eligible, axis=1).T, [-eligible.sum(axis=1), ~forced, workload]][:, kept]
        order = np.lexsort(keys)
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        rows = kept[order]
        sizes = np.add.reduceat(size[rows], first) if len(rows) else np.zeros(0)
        return cls(workload[rows[first]], sizes, forced[rows[first]], eligible[rows[first]])

    def same_as(self, other: "Tranches") -> bool:
        return (
            np.array_equal(self.workload, other.workload)
            and np.array_equal(self.forced, other.forced)
            and np.array_equal(self.eligible, other.eligible)
            and np.allclose(self.size, other.size, rtol=1e-9, atol=0)
        )

    def where(self, kept: Mask | Ints) -> "Tranches":
        return Tranches(self.workload[kept], self.size[kept], self.forced[kept], self.eligible[kept])

    def without(self, problem: Problem, closed: Mask, *, bidding: bool = True) -> "Tranches":
        """Drop the unforced tranches that need one of closed[pools, resources] in every pool that they can use.

        The floors use up the closed resources, so those tranches would drive the price up without bound. The others
        keep bidding for closed resources unless `bidding` is false. Without their bids the floors would cost nothing,
        and their owners would get them on top of a full share.
        """
        if not closed.any():
            return self
        lacking = (problem.demand > 0) @ (problem.capacity == 0).T
        usable = self.eligible & ~(shut_out(problem, closed) | lacking)[self.workload]
        eligible = self.eligible if bidding else np.where(self.forced[:, None], self.eligible, usable)
        return replace(self, eligible=eligible).where(self.forced | usable.any(axis=1))

    def as_workloads(self, problem: Problem) -> Problem:
        demand, tenant = problem.demand[self.workload], problem.tenant[self.workload]
        return changed(problem, demand=demand, tenant=tenant, eligible=self.eligible, limit=self.size, bounds=())

    def market(self, problem: Problem, reach: Floats, spared: Floats) -> tuple[Problem, Market]:
        """The problem whose workloads are the tranches, and its market.

        reach[workloads] is of the whole workloads. spared[tenants] is above 0 where a team pays for floors.
        """
        split = self.as_workloads(problem)
        market = Market.of(split)
        before, rank = (
            np.zeros(len(self.size)),
            np.arange(len(self.size)) - np.searchsorted(self.workload, self.workload),
        )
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
        """[workloads, pools] from tasks[tranches, pools]."""
        rows = np.arange(len(self.workload))
        return np.asarray(csr_array((np.ones(len(rows)), (self.workload, rows)), (workloads, len(rows))) @ tasks)


def shut_out(problem: Problem, closed: Mask) -> Mask:
    """[workloads, pools] whether the workload needs one of closed[pools, resources] to run in the pool."""
    closed = closed | (closed.any(axis=1) & ~problem.divisible)[:, None]
    return np.asarray((problem.demand > 0).astype(np.float64) @ closed.T > 0)


def _any_of(links: Links, mask: Mask, pieces: int) -> Mask:
    """[pieces, pools] the union of mask[bounds, pools] over each piece's bounds."""
    linked = csr_array((np.ones(len(links.piece)), (links.piece, links.bound)), (pieces, len(mask)))
    return np.asarray(linked @ mask.astype(np.float64) > 0)
