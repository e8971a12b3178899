"""Each tenant's budget at given costs: the teams' money, divided down the tree by water-filling."""

import numpy as np

from fairshare.allocation.arrays import Floats, ratio, sum_by
from fairshare.allocation.teams import TOP, Tree
from fairshare.allocation.water_filling import stays_clipped

PLENTY = 1e30  # stands for unlimited money; all the budgets together come to 1


class Allowances:
    """Solves for each team's rate, from the top of the tree down:

        Σ_children clip(weight · rate, least, enough) + regulariser · lightest · rate = the team's money

    `enough` would satisfy a child, and `least` is its minimums plus its spared money. The last term acts as one
    more child that is never satisfied. Without it, the rate would jump when the last real child became satisfied.
    """

    of_tenants: Floats  # [tenants] the money that each has left once its minimums are paid for

    def __init__(self, tree: Tree, enough: Floats, minimums: Floats, spared: Floats, regulariser: float) -> None:
        """Money for [tenants]: what would satisfy each, what its minimums cost, and the least that it has besides."""
        self._tree, teams = tree, tree.teams
        self._modest = enough <= minimums + spared  # [tenants] its minimums and its spared money satisfy it
        least, enough = (np.asarray(tree.under @ each) for each in (np.minimum(minimums + spared, enough), enough))
        self._by_weight = tree.nominal / tree.nominal[tree.parent == TOP].sum()  # [nodes]
        self._satisfied = enough == least
        # [nodes] held at its least, since its weight would bring it less.
        self._raised = np.zeros(len(enough), dtype=np.bool_)
        # [teams] the money for the children that are at neither end of their range, and the sum of their weights.
        self._left, self._weight = np.ones(teams), np.ones(teams)  # for, and of, the children that go by weight
        for layer in tree.layers:
            parent, weight, low, high = tree.parent[layer], tree.weight[layer], least[layer], enough[layer]
            whole = np.maximum(self._by_weight[:teams], least[:teams])
            fixed = satisfied = self._satisfied[layer]
            while True:
                left = np.maximum(whole - sum_by(parent, np.where(satisfied, high, low * fixed), teams), 1e-300)
                sharing = sum_by(parent, weight * ~fixed, teams) + regulariser * tree.lightest
                money = weight * (left / sharing)[parent]
                beyond = np.where(fixed, 0, money - np.minimum(np.maximum(money, low), high))
                if not beyond.any():
                    break
                settled = stays_clipped(beyond, parent, teams)
                fixed, satisfied = fixed | settled, satisfied | (settled & (beyond > 0))
            self._by_weight[layer] = np.minimum(money, PLENTY)
            self._satisfied[layer], self._raised[layer] = satisfied, fixed & ~satisfied
            self._left[parent], self._weight[parent] = left[parent], sharing[parent]
        self.of_tenants = np.maximum(self._by_weight[teams:] - minimums, spared)
        # [nodes] whether its money moves with its parent's rate, or is held at its least.
        self._follows = np.r_[self._by_weight[:teams] > least[:teams], self.of_tenants > spared]

    def rise(self, more_needed: Floats, dearer_minimums: Floats | None, less_regulariser: float = 0.0) -> Floats:
        """[tenants, k] the change of each log allowance, for k changes of `enough` and of `minimums`."""
        tree, teams = self._tree, self._tree.teams
        taken = np.where(self._satisfied[:, None], np.asarray(tree.under @ more_needed), 0)
        if dearer_minimums is not None:
            taken += self._raised[:, None] * (
                tree.under @ np.where(self._modest[:, None], more_needed, dearer_minimums)
            )
        # rate = left / sharing in each team. So, with `rate` here the change of its log:
        #     rate[team] = own[team] + passed_on[team] · rate[parent]
        # `own` comes from what its clipped children take, and from the regulariser. `passed_on` comes from its own
        # money.
        per_left = self._follows[:teams] / self._left
        own = (less_regulariser * tree.lightest / self._weight)[:, None] - (tree.children @ taken) * per_left[:, None]
        passed_on = (self._by_weight[:teams] * per_left)[:, None]
        rate = np.r_[own, np.zeros((1, own.shape[1]))]  # the last row stands for the top
        for layer in tree.layers:
            inner = layer[layer < teams]
            rate[inner] += passed_on[inner] * rate[tree.parent[inner]]
        rise = rate[tree.parent[teams:]]
        if dearer_minimums is not None:
            per_allowance = ratio(self._follows[teams:] * 1.0, self.of_tenants)[:, None]
            rise = (rise * self._by_weight[teams:, None] - dearer_minimums) * per_allowance
        return np.asarray(rise)
