"""Water-filling down the tree: a bound's amount goes by weight to its owner's children, and so on to pieces."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, sum_by
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.water_filling import water_fill


class TreeFilling:
    """Divides all the chosen bounds at once, but independently: no bound's division takes account of another's."""

    def __init__(self, pieces: Pieces, bounds: Mask, *, by_reach: bool = False) -> None:
        """A tenant's workloads get equal amounts of the resource, or `by_reach` equal parts of their reaches."""
        self._pieces, tree = pieces, pieces.tree
        self.links = links = pieces.inside.of(bounds)
        workload = pieces.workload[links.piece]
        _, first, group = np.unique(links.bound * len(pieces.want) + workload, return_index=True, return_inverse=True)
        self._workload, self._amount, bound = workload[first], links.amount[first], links.bound[first]
        # The tiers are pieces, workloads, tenants, and teams from the deepest up. Each holds, for each of its members,
        # the group in the next tier that the member belongs to, and its weight in that group.
        self._tiers = [(group, pieces.reach[links.piece])]
        tenant = pieces.problem.tenant[self._workload]
        weight = sum_by(group, pieces.reach[links.piece] * links.amount, 0) if by_reach else np.ones(len(first))
        for depth, ancestor in reversed(list(enumerate(tree.ancestors))):
            owner = pieces.owner[bound]
            node = np.where(tree.depth[owner] >= depth, owner, ancestor[tenant])
            _, first, group = np.unique(bound * len(tree.weight) + node, return_index=True, return_inverse=True)
            self._tiers.append((group, weight))
            bound, tenant, weight = bound[first], tenant[first], tree.weight[node[first]]
        self._bound = bound

    def divide(self, amount: Floats, held: Floats, asked: Floats, want: Floats) -> Floats:
        """[links] the tasks that each piece gets from amount[bounds].

        A piece gets at least held[pieces], and beyond that no more than asked[pieces]. A workload's pieces together are
        not raised above want[workloads].
        """
        links = self.links
        # Going up, sum the least and the most that each group can take. Going down, fill each group between those.
        ranges = [(held[links.piece] * links.amount, np.maximum(asked, held)[links.piece] * links.amount)]
        for group, _ in self._tiers:
            least, most = (sum_by(group, each, 0) for each in ranges[-1])
            if len(ranges) == 1:
                spare = np.maximum(want - self._pieces.by_workload(held), 0)
                most = np.minimum(most, least + spare[self._workload] * self._amount)
            ranges.append((least, most))
        share = np.clip(amount[self._bound], *ranges.pop())
        for (group, weight), (least, most) in zip(reversed(self._tiers), reversed(ranges), strict=True):
            share = share[group] if len(share) == len(group) else water_fill(share, group, weight, least, most)
        return np.maximum(share / links.amount, held[links.piece])
