"""The solver's tree of teams and tenants, with the names and the past use of the cluster's Teams and namespaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.teams import TOP, Tree
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.snapshot import TeamNode, Tenant

_LEAST_FACTOR = 1e-3  # past use never lowers a weight to less than this fraction of it


@dataclass(frozen=True, eq=False)
class NamedTree(Tree):
    """Each team is numbered directly before the teams below it. `weight` is as it was set."""

    names: list[str]  # [nodes]
    past: Floats  # [nodes] the fraction of the cluster that it has recently used

    @cached_property
    def owners(self) -> list[Owner]:
        return [Owner("Team" if index < self.teams else "Namespace", name) for index, name in enumerate(self.names)]

    @cached_property
    def index(self) -> dict[Owner, int]:
        return {owner: index for index, owner in enumerate(self.owners)}

    @cached_property
    def effective(self) -> Floats:
        """[nodes] the weights, lowered for recent usage.

        An owner that has used exactly the fraction of the cluster that its weight entitles it to keeps half of its
        weight.
        """
        due = self.parts(self.weight)
        return self.weight * np.maximum(due / (due + self.past), _LEAST_FACTOR)

    def parts(self, weight: Floats, among: Mask | None = None) -> Floats:
        """[nodes] each node's fraction of the cluster, when the tenants `among`, or else all, split it by weight."""
        everyone = np.ones(len(self.names) - self.teams, dtype=np.bool_)
        fractions = self.fractions(weight, everyone if among is None else among)
        return self.handed_down(fractions, fractions)


def named_tree(teams: Mapping[str, TeamNode], tenants: Sequence[Tenant], past: Mapping[Owner, float]) -> NamedTree:
    def path(team: TeamNode) -> tuple[str, ...]:
        return (*path(teams[team.parent]), team.name) if team.parent else (team.name,)

    ordered = sorted(teams.values(), key=path)
    number: dict[str | None, int] = {None: TOP, **{team.name: index for index, team in enumerate(ordered)}}
    parent = np.array([*(number[t.parent] for t in ordered), *(number[t.team] for t in tenants)], dtype=np.intp)
    used = np.zeros(len(parent))
    if past:
        used[: len(teams)] = [past.get(Owner("Team", team.name), 0) for team in ordered]
        used[len(teams) :] = [past.get(Owner("Namespace", tenant.name), 0) for tenant in tenants]
    nodes: list[TeamNode | Tenant] = [*ordered, *tenants]
    weight = np.array([each.weight for each in nodes], dtype=float)
    return NamedTree(len(teams), weight, parent, [each.name for each in nodes], used)
