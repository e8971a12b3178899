"""How money flows down the tree at given costs: by weight, and past those who have all that they want."""

import numpy as np

from fairshare.allocation.arrays import Floats, sum_by
from fairshare.allocation.teams import TOP, Tree

PLENTY = 1e30  # where all the money there is comes to 1


class Allowances:
    """Each team has one more child, which is never satisfied and weighs `thrift` times its lightest.

    Without it, the allowances would leap when the last real child became satisfied.
    """

    def __init__(self, tree: Tree, enough: Floats, thrift: float) -> None:
        """enough[tenants] is the money that would satisfy each."""
        self._tree, teams = tree, tree.teams
        enough = np.asarray(tree.under @ enough)
        self._money = tree.nominal / tree.nominal[tree.parent == TOP].sum()  # [nodes]
        self._satisfied = np.zeros(len(enough), dtype=np.bool_)
        self._left, self._weight = np.ones(teams), np.ones(teams)  # for, and of, the children that want more
        for layer in tree.layers:
            parent, weight, needed = tree.parent[layer], tree.weight[layer], enough[layer]
            satisfied = needed == 0
            while True:
                left = np.maximum(self._money[:teams] - sum_by(parent, np.where(satisfied, needed, 0), teams), 1e-300)
                sharing = sum_by(parent, weight * ~satisfied, teams) + thrift * tree.lightest
                money = weight * (left / sharing)[parent]
                more = ~satisfied & (money >= needed)
                if not more.any():
                    break
                satisfied |= more
            self._money[layer], self._satisfied[layer] = np.minimum(money, PLENTY), satisfied
            self._left[parent], self._weight[parent] = left[parent], sharing[parent]

    @property
    def of_tenants(self) -> Floats:
        return np.asarray(self._money[self._tree.teams :])

    def rise(self, more_needed: Floats, less_thrift: float = 0.0) -> Floats:
        """[tenants, k] the change of each log allowance, for k changes of `enough`."""
        tree, teams = self._tree, self._tree.teams
        taken = tree.children @ np.where(self._satisfied[:, None], np.asarray(tree.under @ more_needed), 0)
        own = (less_thrift * tree.lightest / self._weight)[:, None] - taken / self._left[:, None]
        passed_on = (self._money[:teams] / self._left)[:, None]
        rate = np.r_[own, np.zeros((1, own.shape[1]))]  # the last row stands for the top
        for layer in tree.layers:
            inner = layer[layer < teams]
            rate[inner] += passed_on[inner] * rate[tree.parent[inner]]
        return np.asarray(rate[tree.parent[teams:]])
