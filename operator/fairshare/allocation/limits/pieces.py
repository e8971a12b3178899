"""Which tasks count towards which bounds."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints, Mask, min_by, sum_by
from fairshare.allocation.market import Market
from fairshare.allocation.problem import Problem
from fairshare.allocation.teams import Tree


@dataclass(frozen=True)
class Links:
    """Pairs of a bound and a piece."""

    bound: Ints
    piece: Ints
    amount: Floats  # of the bound's resource, in one task

    def of(self, bounds: Mask) -> "Links":
        return self.where(bounds[self.bound])

    def where(self, kept: Mask) -> "Links":
        return Links(self.bound[kept], self.piece[kept], self.amount[kept])


class Pieces:
    """A piece is a workload in those of its pools that lie under the same bounds. One under no bound has none."""

    owner: Ints  # [bounds] a node of the tree
    resource: Ints  # [bounds]
    minimum: Floats  # [bounds]
    maximum: Floats  # [bounds]
    bound_pools: Mask  # [bounds, pools]
    alone: Floats  # [workloads, pools] tasks with the pool to itself
    want: Floats  # [workloads] its limit, or its reach if that is less
    workload: Ints  # [pieces] ascending
    pools: Mask  # [pieces, pools]
    reach: Floats  # [pieces] `alone`, summed over its pools
    inside: Links  # the piece counts towards the bound
    outside: Links  # the bound applies to the piece's workload, but only in pools other than the piece's

    def __init__(self, problem: Problem, market: Market) -> None:
        self.problem, bounds = problem, problem.bounds
        workloads, pools = problem.eligible.shape
        self.tree = tree = Tree.of(problem.teams, problem.weight, np.arange(len(problem.weight)))
        self.owner = np.array([tree.teams + each.tenant if each.tenant is not None else each.team for each in bounds])
        self.resource = np.array([each.resource for each in bounds], dtype=np.intp)
        self.minimum, self.maximum = np.array([(each.minimum, each.maximum) for each in bounds], dtype=np.float64).T
        everywhere = np.ones(pools, dtype=np.bool_)
        self.bound_pools = np.array([everywhere if each.pools is None else each.pools for each in bounds])
        self.alone = np.zeros((workloads, pools))
        self.alone[market.members] = (market.portion * market.reach).T
        self.want = np.minimum(problem.limit, self.alone.sum(axis=1))

        members = market.members
        owns = csr_array((np.ones(len(members)), (problem.tenant[members], members)), (len(problem.weight), workloads))
        bound, workload = (tree.under[self.owner] @ owns).nonzero()
        needed = problem.demand[workload, self.resource[bound]] > 0
        applies = csr_array((np.ones(needed.sum()), (workload[needed], bound[needed])), (workloads, len(bounds)))
        self._split(applies)
        piece, bound = applies[self.workload].nonzero()
        amount = problem.demand[self.workload[piece], self.resource[bound]]
        links = Links(bound.astype(np.intp), piece.astype(np.intp), amount)
        counts = np.asarray((self.bound_pools[bound] & self.pools[piece]).any(axis=1))
        self.inside, self.outside = links.where(counts), links.where(~counts)

    def _split(self, applies: "csr_array[np.float64]") -> None:
        """Split each workload into pieces, by the pools of the bounds in applies[workloads, bounds]."""
        bounded = np.flatnonzero(np.diff(applies.indptr))
        rows = applies[bounded]
        # [workloads, pools] pools under the same bounds have the same label: the index of the first of them. Each
        # distinct set of pools in a bound splits every label in two, for the workloads that the bound applies to.
        label = np.zeros((len(bounded), self.bound_pools.shape[1]), dtype=np.intp)
        for mask in np.unique(self.bound_pools[~self.bound_pools.all(axis=1)], axis=0):
            cut = np.flatnonzero(rows @ (self.bound_pools == mask).all(axis=1).astype(np.float64))
            halves = 2 * label[cut] + mask + 2 * len(mask) * np.arange(len(cut))[:, None]
            _, first, half = np.unique(halves, return_index=True, return_inverse=True)
            label[cut] = first[half].reshape(halves.shape) % len(mask)
        usable = self.alone[bounded] > 0
        exists = np.zeros(label.shape, dtype=np.bool_)
        exists[np.nonzero(usable)[0], label[usable]] = True
        row, name = np.nonzero(exists)
        self.workload, self.pools = bounded[row], usable[row] & (label[row] == name[:, None])
        self.reach = self.in_pieces(self.alone)

    def in_pieces(self, tasks: Floats) -> Floats:
        """[pieces] from tasks[workloads, pools]."""
        return np.asarray(np.einsum("kp,kp->k", tasks.take(self.workload, axis=0), self.pools))

    def __len__(self) -> int:
        return len(self.workload)

    def by_workload(self, held: Floats) -> Floats:
        """[workloads] the sums of held[pieces]."""
        return sum_by(self.workload, held, len(self.want))

    def use(self, held: Floats) -> Floats:
        """[bounds] how much of each bound's resource is counted against it, when the pieces hold these tasks."""
        return sum_by(self.inside.bound, held[self.inside.piece] * self.inside.amount, len(self.owner))

    def wanted_minimums(self) -> Floats:
        """[bounds] each minimum, as far as its owner wants it and any one maximum allows it."""
        maximums, links = self.inside.of(np.isfinite(self.maximum)), self.inside.of(self.minimum > 0)
        allowed = min_by(maximums.piece, self.maximum[maximums.bound] / maximums.amount, len(self))
        pairs, first, pair = np.unique(
            links.bound * len(self.want) + self.workload[links.piece], return_index=True, return_inverse=True
        )
        tasks = np.minimum(sum_by(pair, allowed[links.piece], len(pairs)), self.problem.limit[pairs % len(self.want)])
        wanted = np.minimum(self.minimum, sum_by(links.bound[first], tasks * links.amount[first], len(self.owner)))

        # A minimum is also capped by any maximum of the same resource that applies to all of its pieces.
        shape = len(self.owner), len(self)
        of_minimum, of_maximum = (
            csr_array((np.ones(len(each.bound)), (each.bound, each.piece)), shape) for each in (links, maximums)
        )
        shared = (of_minimum @ of_maximum.T).tocoo()
        low, high = shared.coords
        whole = (shared.data == np.diff(of_minimum.indptr)[low]) & (self.resource[low] == self.resource[high])
        return np.minimum(wanted, min_by(low[whole].astype(np.intp), self.maximum[high[whole]], len(wanted)))
