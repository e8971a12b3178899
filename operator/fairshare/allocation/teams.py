"""Teams of tenants, and the tree that they form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from fairshare.allocation.arrays import Floats, Ints, Mask, numbers, require, sum_by
from fairshare.errors import InputError

MAX_DEPTH = 16
TOP = -1


@dataclass(frozen=True, eq=False, init=False)
class Teams:
    """A checked, read-only copy. Teams and tenants with one parent are siblings, and share by weight."""

    weight: Floats  # [teams]
    parent: Ints  # [teams] -1 at the top
    of_tenant: Ints  # [tenants] -1 for none

    def __init__(self, weight: ArrayLike, parent: ArrayLike, of_tenant: ArrayLike) -> None:
        weights = numbers("teams.weight", weight, teams=None)
        require("teams.weight", weights, np.isfinite(weights) & (weights > 0), "finite and above 0")
        checked = {
            "weight": weights,
            "parent": _team_indices("teams.parent", parent, len(weights), teams=len(weights)),
            "of_tenant": _team_indices("teams.of_tenant", of_tenant, len(weights), tenants=None),
        }
        for name, array in checked.items():
            array.setflags(write=False)
            object.__setattr__(self, name, array)
        if len(deep := np.flatnonzero(depths(self.parent) >= MAX_DEPTH)):
            raise InputError(f"teams.parent[{deep[0]}] leads into a circle, or through more than {MAX_DEPTH} teams")


def _team_indices(field: str, value: ArrayLike, count: int, **axes: int | None) -> Ints:
    index = numbers(field, value, **axes)
    require(field, index, np.isin(index, np.arange(TOP, count)), f"-1 or the index of one of the {count} teams")
    return index.astype(np.intp)


def depths(parent: Ints) -> Ints:
    """How many ancestors each node has. The count stops at MAX_DEPTH, so that a cycle cannot make it loop."""
    depth, above = np.zeros(len(parent), dtype=np.intp), parent
    for _ in range(MAX_DEPTH):
        if (above == TOP).all():
            break
        depth += above != TOP
        above = np.where(above == TOP, TOP, parent[above])
    return depth


@dataclass(frozen=True, eq=False)
class Tree:
    """Teams and tenants as one tree. The nodes are numbered with the teams first, and then the tenants."""

    teams: int
    weight: Floats  # [nodes]
    parent: Ints  # [nodes] a team, or TOP

    @classmethod
    def of(cls, teams: Teams | None, weight: Floats, tenants: Ints) -> "Tree":
        """The tree of all the teams, and of only the given tenants."""
        if teams is None:
            return cls(0, weight[tenants], np.full(len(tenants), TOP))
        return cls(
            len(teams.weight), np.r_[teams.weight, weight[tenants]], np.r_[teams.parent, teams.of_tenant[tenants]]
        )

    @cached_property
    def depth(self) -> Ints:
        return depths(self.parent)

    @cached_property
    def layers(self) -> list[Ints]:
        """The nodes at each depth below the top."""
        return [np.flatnonzero(self.depth == depth) for depth in range(1, self.depth.max(initial=0) + 1)]

    @cached_property
    def ancestors(self) -> Ints:
        """[depths, tenants] each tenant's ancestor at each depth; from its own depth on, the tenant itself."""
        node = np.arange(self.teams, len(self.weight))
        rows = [node]
        for depth in range(len(self.layers), 0, -1):
            rows.append(node := np.where(self.depth[node] == depth, self.parent[node], node))
        return np.array(rows[::-1])

    @cached_property
    def under(self) -> "csr_array[np.float64]":
        """[nodes, tenants] 1 where the tenant is the node, or lies below it."""
        depth, tenant = np.nonzero(self.depth[self.ancestors] == np.arange(len(self.ancestors))[:, None])
        shape = len(self.weight), len(self.weight) - self.teams
        return csr_array((np.ones(len(tenant)), (self.ancestors[depth, tenant], tenant)), shape)

    @cached_property
    def children(self) -> "csr_array[np.float64]":
        """[teams, nodes] 1 where the node is a child of the team."""
        node = np.flatnonzero(self.parent != TOP)
        return csr_array((np.ones(len(node)), (self.parent[node], node)), (self.teams, len(self.weight)))

    @cached_property
    def lightest(self) -> Floats:
        """[teams] the least weight among its children."""
        lightest, below = np.full(self.teams, np.inf), self.parent != TOP
        np.minimum.at(lightest, self.parent[below], self.weight[below])
        return np.where(np.isfinite(lightest), lightest, 1)

    @cached_property
    def nominal(self) -> Floats:
        """[nodes] its part of the weights at the top, if every tenant wants all that it can get."""
        everyone = np.ones(len(self.weight) - self.teams, dtype=np.bool_)
        return self.handed_down(self.weight, self.fractions(self.weight, everyone)) * self.contains(everyone)

    def above(self, node: int) -> list[int]:
        """The node's team, that team's parent, and so on to the top."""
        parent = int(self.parent[node])
        return [] if parent == TOP else [parent, *self.above(parent)]

    def summed(self, of_tenants: Floats) -> Floats:
        """[nodes, ...] from [tenants, ...]: a team has the sum of all the tenants below it."""
        sums = np.concatenate([np.zeros((self.teams, *of_tenants.shape[1:])), of_tenants])
        for layer in reversed(self.layers):
            np.add.at(sums, self.parent[layer], sums[layer])
        return sums

    def contains(self, tenants: Mask) -> Mask:
        """[nodes] whether the node is one of these tenants, or a team above one."""
        return self.summed(tenants.astype(np.float64)) > 0

    def fractions(self, weight: Floats, among: Mask) -> Floats:
        """[nodes] each node's fraction of what its parent has, if it shares by weight with its siblings.

        Only siblings that contain one of the tenants `among` take a part.
        """
        sharing, family = self.contains(among), self.parent + 1
        return weight / (sum_by(family, weight * sharing, self.teams + 1)[family] + weight * ~sharing)

    def handed_down(self, at_top: Floats, fractions: Floats) -> Floats:
        """[nodes] a top-level node has its entry of `at_top`, and any other node its fraction of its parent's."""
        amounts = at_top.copy()
        for layer in self.layers:
            amounts[layer] = amounts[self.parent[layer]] * fractions[layer]
        return amounts
