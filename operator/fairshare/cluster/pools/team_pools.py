"""The pools that teams own, and those in which room is kept for them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.cluster.named_bounds import Kept, NamedBound, Owner
from fairshare.cluster.objects.accelerators import is_accelerator, is_device
from fairshare.cluster.records import Labels
from fairshare.cluster.snapshot import TeamNode
from fairshare.cluster.teams.named_tree import NamedTree


@dataclass(frozen=True)
class TeamPools:
    """The parts of a `Demand` that decide where a team's room is."""

    resources: list[str]
    capacity: Floats  # [pools, resources]
    asked: Floats  # [workloads, resources] by all the pods that it wants
    eligible: Mask  # [workloads, pools]
    owner: Ints  # [workloads] index of its tenant
    tree: NamedTree
    selected: Mapping[Labels, Mask]
    owned: Mapping[NamedBound, Mask]

    def to_keep_in(self, kept: Kept) -> Ints:
        """The pools to keep the room in, best first: those that the team's pods can use, and others need the least."""
        bound = kept.bound
        if bound.resource not in self.resources:
            return np.zeros(0, dtype=np.intp)
        column, ours = self.resources.index(bound.resource), workloads_under(self.tree, bound.owner, self.owner)
        capacity, asked = self.capacity[:, column], self.asked[:, column]
        pools = self.selected[bound.selector] & (capacity > 0)
        for claim, claimed in self.owned.items():
            if not _related(self.tree, claim.owner, bound.owner):
                pools &= ~claimed
        suits = self.eligible[ours & (asked > 0)].any(axis=0)
        if capacity @ (pools & suits) >= bound.amount:
            pools &= suits
        pressure = (asked * ~ours / np.maximum(self.eligible @ capacity, 1)) @ self.eligible
        # CPU or memory that is kept on a node with accelerators would leave those idle.
        strands = accelerated(self.capacity, self.resources) & (not is_device(bound.resource))
        order = np.lexsort((pressure.round(6), strands, ~suits))
        return order[pools[order]]


def settle_claims(
    bounds: Iterable[NamedBound], teams: Mapping[str, TeamNode], tree: NamedTree, selected: Mapping[Labels, Mask]
) -> dict[NamedBound, Mask]:
    """[pools] what each entry of `owns` gets. The older team wins a pool, unless one is below the other."""
    owned: dict[NamedBound, Mask] = {}
    for claim in sorted((each for each in bounds if each.owned), key=lambda b: (teams[b.owner.name].created, b)):
        pools = selected[claim.selector]
        for earlier, taken in owned.items():
            if pools @ taken and not _related(tree, claim.owner, earlier.owner):
                pools = pools & ~taken
        owned[claim] = pools
    return owned


def _related(tree: NamedTree, one: Owner, other: Owner) -> bool:
    """Whether they are the same team, or one is below the other."""
    first, second = tree.index[one], tree.index[other]
    return first == second or first in tree.above(second) or second in tree.above(first)


def workloads_under(tree: NamedTree, team: Owner, owner: Ints) -> Mask:
    """[workloads] those of the team's namespaces, at any depth. owner[workloads] is each one's tenant."""
    under: Mask = (tree.ancestors == tree.index[team]).any(axis=0)[owner]
    return under


def accelerated(amounts: Floats, resources: list[str]) -> Mask:
    """[rows] those of amounts[rows, resources] that have an accelerator."""
    return np.asarray(amounts[:, [is_accelerator(each) for each in resources]].any(axis=1))


def per_unit(offered: Floats, resources: list[str], resource: str) -> Floats:
    """[resources, places] what is kept with one unit of a resource, on nodes or pools with offered[resources, places].

    A device is of no use alone, so it comes with its part of all else that is there.
    """
    column = resources.index(resource)
    if is_device(resource):
        parts: Floats = offered / np.maximum(offered[column], 1)
        return parts
    return np.outer(np.arange(len(resources)) == column, np.ones(offered.shape[1]))
