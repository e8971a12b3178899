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
        """The pools to keep the room in, best first.

        Those that the team's pods can use come first. Of those, the ones it owns do, and then those least in demand.
        """
        bound = kept.bound
        if bound.resource not in self.resources:
            return np.zeros(0, dtype=np.intp)
        column, ours = self.resources.index(bound.resource), workloads_under(self.tree, bound.owner, self.owner)
        capacity, asked = self.capacity[:, column], self.asked[:, column]
        pools = self.selected[bound.selector] & (capacity > 0)
        own = np.zeros(len(pools), dtype=bool)
        for claim, claimed in self.owned.items():
            if _related(self.tree, claim.owner, bound.owner):
                own |= claimed
            else:
                pools &= ~claimed
        suits = self.eligible[ours & (asked > 0)].any(axis=0)
        if capacity @ (pools & suits) >= bound.amount:
            pools &= suits
        pressure = (asked * ~ours / np.maximum(self.eligible @ capacity, 1)) @ self.eligible
        # CPU or memory that is kept on a node with accelerators would leave those idle.
        strands = accelerated(self.capacity, self.resources) & (not is_device(bound.resource))
        order = np.lexsort((pressure.round(6), ~own, strands, ~suits))
        return order[pools[order]]

    def left_idle(self, kept: Mapping[Kept, Ints]) -> Floats:
        """[pools, resources] what teams neither lend nor ask for. `kept` has the pools from `to_keep_in`, in turn."""
        by_team: list[tuple[Mask, Floats]] = []  # a team's tenants, and what it leaves idle
        idle = np.zeros(self.capacity.shape)
        for bound, pools in ((each.bound, pools) for each, pools in kept.items() if len(pools) and not each.lend):
            column, counts = self.resources.index(bound.resource), self.selected[bound.selector]
            tenants = workloads_under(self.tree, bound.owner, np.arange(self.tree.ancestors.shape[1]))
            asked = (tenants[self.owner] & (self.eligible @ counts) & (self.asked[:, column] > 0)) @ self.asked
            already = sum(amounts[:, column] @ counts for its, amounts in by_team if (its <= tenants).all())
            room = np.maximum(self.capacity - idle, 0)[pools]
            ahead = room[:, column].cumsum() - room[:, column]
            units = np.clip(bound.amount - asked[column] - already - ahead, 0, room[:, column])
            amounts = np.minimum((per_unit(self.capacity[pools].T, self.resources, bound.resource) * units).T, room)
            # The pods that the team does ask for may need more than their devices' part of the CPU or memory.
            amounts *= np.clip((room.sum(axis=0) - asked) / np.maximum(amounts.sum(axis=0), 1e-9), 0, 1)
            by_team.append((tenants, np.zeros(idle.shape)))
            by_team[-1][1][pools] = amounts
            idle[pools] += amounts
        return idle


def settle_claims(
    bounds: Iterable[NamedBound], teams: Mapping[str, TeamNode], tree: NamedTree, selected: Mapping[Labels, Mask]
) -> dict[NamedBound, Mask]:
    """[pools] what each entry of `owns` gets. The older team wins a pool, unless one is below the other."""
    claims = sorted((each for each in bounds if each.owned), key=lambda b: (teams[b.owner.name].created, b))
    return settle_in_order(claims, tree, selected)


def settle_in_order(
    claims: Iterable[NamedBound], tree: NamedTree, selected: Mapping[Labels, Mask]
) -> dict[NamedBound, Mask]:
    """As `settle_claims`, for claims that are in the order of its result. The masks may be of pools or of nodes."""
    owned: dict[NamedBound, Mask] = {}
    for claim in claims:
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
