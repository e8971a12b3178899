"""What each team and namespace would get if all had unlimited demand, and how much each borrows or lends."""

import numpy as np

from fairshare.allocation.arrays import Ints, sum_by
from fairshare.allocation.teams import TOP, Tree
from fairshare.allocation.water_filling import water_fill
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.shares.limits import capacity_under, pools_under
from fairshare.shares.owned import owned_pools
from fairshare.shares.plan import Plan


def dues(plan: Plan, resource: str, pools: Mask) -> Floats:
    """[owners] of one resource in some pools: by weight at every level, within minimums and maximums.

    An owned pool is due to its lowest owner alone, on top of the rest.
    """
    tree, left = plan.demand.tree, pools
    due = np.zeros(len(tree.names))
    owned = {tree.index[Owner("Team", team)]: its for team, its in owned_pools(plan.demand).items()}
    for team in sorted(owned, reverse=True):  # a team's number is lower than those of the teams below it
        if (its := left & owned[team]).any():
            due, left = due + _divided(plan, resource, its, team), left & ~its
    return due + _divided(plan, resource, left, TOP) if left.any() else due


def _divided(plan: Plan, resource: str, pools: Mask, among: int) -> Floats:
    """[owners] within one team, or all. A bound that counts in other pools too is spread over them by capacity."""
    demand, tree = plan.demand, plan.demand.tree
    capacity = demand.capacity[:, demand.resources.index(resource)] * pools
    least, most = np.zeros(len(tree.names)), np.full(len(tree.names), capacity.sum())
    for bound, outcome in plan.limits.items():
        if bound.resource == resource and (inside := capacity @ pools_under(demand, bound)):
            index, amount = tree.index[bound.owner], bound.amount * inside / capacity_under(demand, bound)
            if bound.side == "maximum":
                most[index] = min(most[index], amount + capacity.sum() - inside)
            else:
                least[index] = max(least[index], amount * (outcome.amount / bound.amount if outcome.shrunk else 1))
    if among != TOP:
        most[tree.teams :] *= (tree.ancestors == among).any(axis=0)
    for level in reversed(_levels(tree)):
        teams = level[level < tree.teams]
        most[teams] = np.minimum(most[teams], sum_by(tree.parent + 1, most, tree.teams + 1)[teams + 1])
        least[teams] = np.maximum(least[teams], sum_by(tree.parent + 1, least, tree.teams + 1)[teams + 1])
        least[level] = np.minimum(least[level], most[level])

    due = np.r_[capacity.sum(), np.zeros(len(tree.names))]  # the whole cluster, and then each owner
    for level in _levels(tree):
        parent = tree.parent[level] + 1
        # Minimums that add up to more than the parent is due shrink in proportion.
        fitting = np.minimum(due / np.maximum(sum_by(parent, least[level], len(due)), 1e-12), 1)
        due[level + 1] = water_fill(due, parent, tree.weight[level], least[level] * fitting[parent], most[level])
    return np.asarray(due[1:])


def loans(tree: Tree, used: Floats, due: Floats) -> tuple[Floats, Floats]:
    """[owners] what each borrows and lends. Siblings lend first, each in proportion to what it leaves unused."""
    borrowed, unused = np.maximum(used - due, 0), np.maximum(due - used, 0)
    lent = np.zeros(len(used))
    for level in _levels(tree):
        parent = tree.parent[level]
        outward = np.append(lent - borrowed, 0)[parent]
        taken, on_offer = (np.bincount(parent + 1, each[level])[parent + 1] for each in (borrowed, unused))
        lent[level] = unused[level] * np.clip((taken + outward) / np.maximum(on_offer, 1e-12), 0, 1)
    return borrowed, lent


def _levels(tree: Tree) -> list[Ints]:
    return [np.flatnonzero(tree.parent == TOP), *tree.layers]
