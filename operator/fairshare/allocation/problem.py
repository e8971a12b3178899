"""What is to be shared, and among whom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairshare.allocation.arrays import Floats, Ints, Mask, amounts, flags, numbers, require
from fairshare.allocation.bounds import Bound, checked
from fairshare.allocation.teams import Teams
from fairshare.errors import InputError


class Problem:
    """A checked, read-only copy of the input, with defaults filled in. Each resource may be in any unit."""

    capacity: Floats  # [pools, resources] a pool's total
    demand: Floats  # [workloads, resources] what one task needs
    weight: Floats  # [tenants]
    tenant: Ints  # [workloads] whose it is; by default each workload is a tenant
    eligible: Mask  # [workloads, pools] where it may run; by default anywhere
    limit: Floats  # [workloads] tasks wanted; by default inf
    alpha: Floats  # [pools]
    utility_a: Floats  # [pools] A and B of the marginal utility (A/z)^α + B/z
    utility_b: Floats  # [pools]
    divisible: Mask  # [pools] if not, workloads take turns on the whole pool
    teams: Teams | None
    bounds: tuple[Bound, ...]

    def __init__(
        self,
        *,
        capacity: ArrayLike,
        demand: ArrayLike,
        weight: ArrayLike,
        tenant: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        limit: ArrayLike | None = None,
        alpha: ArrayLike = 1.0,
        utility_a: ArrayLike = 1.0,
        utility_b: ArrayLike = 0.0,
        divisible: ArrayLike = True,
        teams: Teams | None = None,
        bounds: Sequence[Bound] = (),
    ) -> None:
        self.capacity = amounts("capacity", capacity, pools=None, resources=None)
        pools, resources = self.capacity.shape
        self.demand = amounts("demand", demand, workloads=None, resources=resources if pools else None)
        workloads, resources = self.demand.shape
        self.capacity = self.capacity.reshape(pools, resources)

        self.weight = numbers("weight", weight, tenants=workloads if tenant is None else None)
        require("weight", self.weight, np.isfinite(self.weight) & (self.weight > 0), "finite and above 0")
        self.tenant = _tenant(tenant, workloads, len(self.weight))
        self.eligible = _eligible(eligible, workloads, pools)
        self.limit = np.full(workloads, np.inf) if limit is None else numbers("limit", limit, workloads=workloads)
        require("limit", self.limit, self.limit >= 0, "at least 0")
        self.alpha = _alpha(alpha, pools)
        self.utility_a = amounts("utility_a", _for_each(utility_a, pools), pools=pools)
        self.utility_b = amounts("utility_b", _for_each(utility_b, pools), pools=pools)
        require("utility_a", self.utility_a, self.utility_a + self.utility_b > 0, "above 0 where utility_b is 0")
        require("utility_b", self.utility_b, np.isfinite(self.alpha) | (self.utility_b == 0), "0 where alpha is inf")
        self.divisible = flags("divisible", _for_each(divisible, pools), pools=pools)

        endless = ~self.demand.any(axis=1) & np.isinf(self.limit) & self.eligible.any(axis=1)
        if endless.any():
            raise InputError(f"demand[{endless.argmax()}] is all zero, so that workload needs a finite limit")
        for array in vars(self).values():
            array.setflags(write=False)

        tenants = len(self.weight)
        if teams is not None and not isinstance(teams, Teams):
            raise InputError(f"teams must be a Teams, not {type(teams).__name__}")
        if teams and len(teams.of_tenant) != tenants:
            raise InputError(f"teams.of_tenant must have shape [{tenants} tenants], not [{len(teams.of_tenant)}]")
        self.teams = teams
        count = len(teams.weight) if teams else 0
        self.bounds = checked(bounds, pools=pools, resources=resources, tenants=tenants, teams=count)

    def __repr__(self) -> str:
        pools, resources = self.capacity.shape
        return (
            f"<Problem: {pools} pools, {resources} resources, {len(self.weight)} tenants, {len(self.demand)} workloads>"
        )


def changed(problem: Problem, **fields: Any) -> Problem:
    return Problem(**(vars(problem) | fields))


def require_flat(problem: Problem, mechanism: str) -> None:
    if problem.bounds or (problem.teams and len(problem.teams.weight)):
        raise InputError(f"{mechanism} takes no teams, minimums or maximums; the default mechanism and solver do")


def _tenant(value: ArrayLike | None, workloads: int, tenants: int) -> Ints:
    if value is None:
        return np.arange(workloads)
    index = numbers("tenant", value, workloads=workloads)
    require("tenant", index, np.isin(index, np.arange(tenants)), f"the index of one of the {tenants} weights")
    return index.astype(np.intp)


def _eligible(value: ArrayLike | None, workloads: int, pools: int) -> Mask:
    if value is None:
        return np.ones((workloads, pools), dtype=np.bool_)
    return flags("eligible", value, workloads=workloads, pools=pools)


def _for_each(value: ArrayLike, pools: int) -> ArrayLike:
    return np.full(pools, value) if np.isscalar(value) or getattr(value, "shape", None) == () else value


def _alpha(value: ArrayLike, pools: int) -> Floats:
    if np.isscalar(value) or getattr(value, "shape", None) == ():
        if isinstance(value, str | bytes | complex) or not float(np.asarray(value)) > 0:
            raise InputError(f"alpha must be a number above 0, not {value!r}")
        return np.full(pools, value, dtype=np.float64)
    alpha = numbers("alpha", value, pools=pools)
    require("alpha", alpha, alpha > 0, "above 0")
    return alpha
