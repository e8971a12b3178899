"""The tree of teams and namespaces, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.snapshot import Branch, Tenant

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]

TOP = -1
_LEAST_FACTOR = 1e-3


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The tree of owners. Teams come first, each directly before its descendant teams, and then the namespaces."""

    names: list[str]  # [owners]
    teams: int
    parent: Indexes  # [owners] the index of the parent team, or TOP
    depth: Indexes  # [owners] 0 at the top
    weight: Floats  # [owners] as it was set
    past: Floats  # [owners] the fraction of the cluster that it has recently used

    @cached_property
    def owners(self) -> list[Owner]:
        return [Owner("Team" if index < self.teams else "Namespace", name) for index, name in enumerate(self.names)]

    @cached_property
    def index(self) -> dict[Owner, int]:
        return {owner: index for index, owner in enumerate(self.owners)}

    @cached_property
    def levels(self) -> list[Indexes]:
        """The owners at each depth, from the top."""
        return [np.flatnonzero(self.depth == depth) for depth in range(self.depth.max(initial=-1) + 1)]

    @cached_property
    def effective(self) -> Floats:
        """[owners] the weights, lowered for recent usage.

        An owner that has used exactly the fraction of the cluster that its weight entitles it to keeps half of its
        weight.
        """
        due = self.parts(self.weight)
        effective: Floats = self.weight * np.maximum(due / (due + self.past), _LEAST_FACTOR)
        return effective

    def above(self, index: int) -> list[int]:
        """An owner's team, that one's parent, and so on to the top."""
        parent = int(self.parent[index])
        return [] if parent == TOP else [parent, *self.above(parent)]

    def summed(self, of_tenants: Floats) -> Floats:
        """[owners, ...] from [tenants, ...]: a team has the sum of all below it."""
        sums = np.concatenate([np.zeros((self.teams, *of_tenants.shape[1:])), of_tenants])
        for level in reversed(self.levels[1:]):
            np.add.at(sums, self.parent[level], sums[level])
        return sums

    def parts(self, weight: Floats, among: NDArray[np.bool_] | None = None) -> Floats:
        """[owners] each owner's fraction of the cluster, when it is split by weight at every level of the tree.

        An owner shares only with siblings that are, or contain, one of the tenants `among` (by default, any tenant).
        """
        return self._handed_down(weight / self._beside(weight, among), weight, among)

    def flattened(self, among: NDArray[np.bool_]) -> Floats:
        """[tenants] weights that would give each tenant the same fraction if there were no teams."""
        return self._handed_down(self.effective.copy(), self.effective, among)[self.teams :]

    def _handed_down(self, amounts: Floats, weight: Floats, among: NDArray[np.bool_] | None) -> Floats:
        fraction = weight / self._beside(weight, among)
        for level in self.levels[1:]:
            amounts[level] = fraction[level] * amounts[self.parent[level]]
        return amounts

    def _beside(self, weight: Floats, among: NDArray[np.bool_] | None) -> Floats:
        """[owners] each owner's weight, plus that of its siblings that are or contain a tenant in `among`."""
        tenants = np.ones(len(self.names) - self.teams) if among is None else among.astype(float)
        counted = weight * (self.summed(tenants) > 0)
        siblings = np.bincount(self.parent + 1, counted, minlength=1)[self.parent + 1] - counted
        together: Floats = np.maximum(siblings, 0) + weight
        return together


def hierarchy_of(teams: Mapping[str, Branch], tenants: Sequence[Tenant], past: Mapping[Owner, float]) -> Hierarchy:
    def path(team: Branch) -> tuple[str, ...]:
        return (*path(teams[team.parent]), team.name) if team.parent else (team.name,)

    paths = sorted(map(path, teams.values()))
    branches = [teams[each[-1]] for each in paths]
    number: dict[str | None, int] = {None: TOP, **{team.name: index for index, team in enumerate(branches)}}
    parent = np.array([*(number[t.parent] for t in branches), *(number[t.team] for t in tenants)], dtype=np.intp)
    depth_below = np.array([*map(len, paths), 0], dtype=np.intp)
    used = np.zeros(len(parent))
    if past:
        used[: len(branches)] = [past.get(Owner("Team", team.name), 0) for team in branches]
        used[len(branches) :] = [past.get(Owner("Namespace", tenant.name), 0) for tenant in tenants]
    everyone: list[Branch | Tenant] = [*branches, *tenants]
    weight = np.array([each.weight for each in everyone], dtype=float)
    return Hierarchy([each.name for each in everyone], len(branches), parent, depth_below[parent], weight, used)
