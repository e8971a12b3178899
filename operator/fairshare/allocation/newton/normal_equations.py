"""The linear system of one interior-point step, reduced to the prices and factored.

interior_point.py defines the unknowns, and the matrices A and E. The system is

    A @ Δplaced + Δspare = room                  capacities
    E @ Δplaced + slope · Δcheapest = missing    totals
    Δpremium = Aᵀ @ Δprice − Eᵀ @ Δcheapest      costs
    Δprimal + ratio · Δdual = aim                complementarity, with ratio = primal / dual

Each equation but the first concerns one pair or one workload, so all unknowns but Δprice are cheap to eliminate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from fairshare.allocation.arrays import Floats, min_by, sum_by
from fairshare.allocation.market import Factors, Market

# Where several sets of prices clear the market, the matrix is singular but for its rounding error. So its diagonal is
# made larger by this fraction.
REGULARISATION = 1e-14


class Pairs:
    """The pairs of a workload and a pool that it can use, and the products with A and E."""

    def __init__(self, market: Market, factors: Factors) -> None:
        usable = market.usable
        self.factors, self._index = factors, np.flatnonzero(usable)
        self.count, self._workloads = len(self._index), usable.shape[1]
        # A has a row for each resource of each pool that some pair uses.
        self.used = market.load(market.portion) > 0  # [pools, resources]
        self.pool, self.resource = np.nonzero(self.used)  # [rows]
        self.same_pool = self.pool[:, None] == self.pool
        self.workload = self._index % self._workloads
        self.with_choice = np.flatnonzero(usable.sum(axis=0) > 1)  # the workloads that can use several pools
        self._dense = np.zeros(usable.shape)

    def of(self, dense: Floats) -> Floats:
        """[pairs] from [pools, workloads]."""
        return np.asarray(dense.take(self._index))

    def dense(self, values: Floats) -> Floats:
        """[pools, workloads] from [pairs]. The next call overwrites the result."""
        self._dense.ravel()[self._index] = values
        return self._dense

    def by_pool(self, price: Floats) -> Floats:
        """[pools, resources] from [rows]."""
        result = np.zeros(self.used.shape)
        result[self.used] = price
        return result

    def load(self, placed: Floats) -> Floats:
        """A @ placed"""
        return self.factors.load(self.dense(placed))[self.used]

    def cost(self, price: Floats) -> Floats:
        """Aᵀ @ price"""
        return self.of(self.factors.charge(self.by_pool(price)))

    def total(self, values: Floats) -> Floats:
        """E @ values: the sum over each workload's pairs."""
        return sum_by(self.workload, values, self._workloads)

    def least(self, values: Floats) -> Floats:
        """The minimum over each workload's pairs."""
        return min_by(self.workload, values, self._workloads)

    def each(self, values: Floats) -> Floats:
        """Eᵀ @ values: each workload's value, for each of its pairs."""
        return np.asarray(values.take(self.workload))


class Point(NamedTuple):
    """The unknowns, or a step in them."""

    primal: Floats  # placed[pairs], then spare[rows]
    dual: Floats  # premium[pairs], then price[rows]
    cheapest: Floats  # [workloads]


class NormalEquations:
    def __init__(
        self, pairs: Pairs, point: Point, slope: Floats, missing: Floats, room: Floats, precision: DTypeLike
    ) -> None:
        self._pairs, self._missing, self._room = pairs, missing, room
        self._ratio = point.primal / point.dual
        ratio, factors = self._ratio[: pairs.count], pairs.factors
        pool, resource, resources = pairs.pool, pairs.resource, len(factors.need)
        # With D = diag(ratio[pairs]), eliminating the pairs and then the workloads leaves the Schur complement
        #     matrix = A D Aᵀ − (A D Eᵀ) diag(1 / pivot) (A D Eᵀ)ᵀ + diag(spare / price),  pivot = E @ ratio + slope
        # The first two terms grow as 1/μ and nearly cancel. So they are summed as the Laplacian of a graph of the
        # pools, whose weights are blocks of [resources, resources]. A's factor `per_need` is left out until the end.
        #     links[p, q] = Σ_w ratio[p, w] · ratio[q, w] / pivot[w] · need[w] need[w]ᵀ
        #     block[p, q] = −links[p, q]
        #     block[p, p] = Σ_{q ≠ p} links[p, q] + Σ_w ratio[p, w] · slope[w] / pivot[w] · need[w] need[w]ᵀ
        self._pivot = pairs.total(ratio) + slope
        root = np.sqrt(self._pivot)
        dense = pairs.dense(ratio / pairs.each(root))
        linking, need = (each.take(pairs.with_choice, axis=1).astype(precision) for each in (dense, factors.need))
        rows = linking[pool]
        rows *= need[resource]
        links = (rows @ rows.T).astype(np.float64)
        links[pairs.same_pool] = 0
        own = links @ np.eye(resources)[resource]  # [rows, resources] the blocks on the diagonal
        own += (dense * (slope / root) @ factors.pairs).reshape(-1, resources, resources)[pool, resource]
        matrix = np.where(pairs.same_pool, own[:, resource], -links)
        per_need = factors.per_need[pairs.used]
        matrix *= per_need[:, None] * per_need
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + REGULARISATION) + self._ratio[pairs.count :])
        # The matrix is positive definite, but rounding can spoil that near the end, so LU is safer than Cholesky.
        self._factors = lapack.dgetrf(matrix)[:2]

    def solve(self, aim: Floats) -> Point:
        pairs, count, ratio = self._pairs, self._pairs.count, self._ratio[: self._pairs.count]
        # At fixed prices, the step would be
        #     Δcheapest = (missing − E @ aim) / pivot
        #     Δplaced   = aim + D Eᵀ Δcheapest
        cheapest = (self._missing - pairs.total(aim[:count])) / self._pivot
        placed = aim[:count] + ratio * pairs.each(cheapest)
        # The prices remove the overload that this would cause:
        #     matrix @ Δprice = A @ Δplaced + aim[rows] − room
        price = lapack.dgetrs(*self._factors, pairs.load(placed) + aim[count:] - self._room)[0]
        # Substitute back:
        #     Δcheapest += E D Aᵀ Δprice / pivot
        cost = pairs.cost(price)
        cheapest += pairs.total(ratio * cost) / self._pivot
        dual = np.concatenate([cost - pairs.each(cheapest), price])
        return Point(aim - self._ratio * dual, dual, cheapest)
