"""How money flows down the tree at given costs: by weight, past those who have all that they want, and to floors."""

import numpy as np

from fairshare.allocation.arrays import Floats, ratio, sum_by
from fairshare.allocation.teams import TOP, Tree
from fairshare.allocation.water_filling import stays_clipped

PLENTY = 1e30  # where all the money there is comes to 1


class Allowances:
    """Each team has one more child, which is never satisfied and weighs `thrift` times its lightest.

    Without it, the allowances would leap when the last real child became satisfied.
    """

    of_tenants: Floats  # what each has left once its floors are paid for

    def __init__(self, tree: Tree, enough: Floats, floors: Floats, spared: Floats, thrift: float) -> None:
        """Money for [tenants]: what would satisfy each, what its floors cost, and the least that it has beside them."""
        self._tree, teams = tree, tree.teams
        self._modest = enough <= floors + spared  # [tenants]
        least, enough = (np.asarray(tree.under @ each) for each in (np.minimum(floors + spared, enough), enough))
        self._by_weight = tree.nominal / tree.nominal[tree.parent == TOP].sum()  # [nodes]
        self._satisfied = enough == least
        self._raised = np.zeros(len(enough), dtype=np.bool_)  # its weight would bring it less than its least
        self._left, self._weight = np.ones(teams), np.ones(teams)  # for, and of, the children that go by weight
        for layer in tree.layers:
            parent, weight, low, high = tree.parent[layer], tree.weight[layer], least[layer], enough[layer]
            whole = np.maximum(self._by_weight[:teams], least[:teams])
            fixed = satisfied = self._satisfied[layer]
            while True:
                left = np.maximum(whole - sum_by(parent, np.where(satisfied, high, low * fixed), teams), 1e-300)
                sharing = sum_by(parent, weight * ~fixed, teams) + thrift * tree.lightest
                money = weight * (left / sharing)[parent]
                beyond = np.where(fixed, 0, money - np.minimum(np.maximum(money, low), high))
                if not beyond.any():
                    break
                settled = stays_clipped(beyond, parent, teams)
                fixed, satisfied = fixed | settled, satisfied | (settled & (beyond > 0))
            self._by_weight[layer] = np.minimum(money, PLENTY)
            self._satisfied[layer], self._raised[layer] = satisfied, fixed & ~satisfied
            self._left[parent], self._weight[parent] = left[parent], sharing[parent]
        self.of_tenants = np.maximum(self._by_weight[teams:] - floors, spared)
        self._follows = np.r_[self._by_weight[:teams] > least[:teams], self.of_tenants > spared]  # its parent's rate

    def rise(self, more_needed: Floats, dearer_floors: Floats | None, less_thrift: float = 0.0) -> Floats:
        """[tenants, k] the change of each log allowance, for k changes of `enough` and of `floors`."""
        tree, teams = self._tree, self._tree.teams
        taken = np.where(self._satisfied[:, None], np.asarray(tree.under @ more_needed), 0)
        if dearer_floors is not None:
            taken += self._raised[:, None] * (tree.under @ np.where(self._modest[:, None], more_needed, dearer_floors))
        per_left = self._follows[:teams] / self._left
        own = (less_thrift * tree.lightest / self._weight)[:, None] - (tree.children @ taken) * per_left[:, None]
        passed_on = (self._by_weight[:teams] * per_left)[:, None]
        rate = np.r_[own, np.zeros((1, own.shape[1]))]  # the last row stands for the top
        for layer in tree.layers:
            inner = layer[layer < teams]
            rate[inner] += passed_on[inner] * rate[tree.parent[inner]]
        rise = rate[tree.parent[teams:]]
        if dearer_floors is not None:
            per_allowance = ratio(self._follows[teams:] * 1.0, self.of_tenants)[:, None]
            rise = (rise * self._by_weight[teams:, None] - dearer_floors) * per_allowance
        return np.asarray(rise)
