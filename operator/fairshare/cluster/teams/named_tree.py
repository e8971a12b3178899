"""The solver's tree of teams and tenants, with the names and the past use of the cluster's Teams and namespaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.teams import TOP, Tree
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.snapshot import TeamNode, Tenant
from fairshare.cluster.teams.users import is_user

_LEAST_FACTOR = 1e-3  # past use never lowers a weight to less than this fraction of it


@dataclass(frozen=True, eq=False)
class NamedTree(Tree):
    """Each team is numbered directly before the teams below it. `weight` is as it was set."""

    names: list[str]  # [nodes]
    past: Floats  # [nodes] the fraction of the cluster that it has recently used
    divided: int = 0  # how many of the last teams are really namespaces, whose tenants are their users

    @cached_property
    def owners(self) -> list[Owner]:
        teams, others = self.names[: self.teams - self.divided], self.names[self.teams - self.divided :]
        return [*(Owner("Team", name) for name in teams), *map(owner_named, others)]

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


def owner_named(tenant: str) -> Owner:
    return Owner("User" if is_user(tenant) else "Namespace", tenant)


def with_users(tree: NamedTree, namespaces: Sequence[Tenant], past: Mapping[Owner, float]) -> NamedTree:
    """The tree in which a namespace that has users is a team, with those as its tenants."""
    divided = [node for node, namespace in enumerate(namespaces, tree.teams) if namespace.users]
    number = {node: place for place, node in enumerate(divided, tree.teams)}

    def unchanged(node: int) -> tuple[str, float, int, float]:
        return tree.names[node], tree.weight[node], tree.parent[node], tree.past[node]

    nodes = [unchanged(node) for node in (*range(tree.teams), *divided)]
    for node, namespace in enumerate(namespaces, tree.teams):
        users = [(u.name, u.weight, number[node], past.get(Owner("User", u.name), 0)) for u in namespace.users]
        nodes += users or [unchanged(node)]
    names, weight, parent, used = zip(*nodes, strict=True)
    arrays = np.array(weight, dtype=float), np.array(parent, dtype=np.intp)
    return NamedTree(tree.teams + len(divided), *arrays, list(names), np.array(used, dtype=float), len(divided))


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
