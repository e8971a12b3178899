"""Minimums that use up a resource, in a cluster with enough pod shapes that its price is nearly undetermined."""

import numpy as np
import pytest

from fairshare.allocation import Bound, solve
from fairshare.allocation.problem import changed
from tests.allocation.generators import cluster


@pytest.mark.parametrize("seed", range(3))
def test_minimums_that_take_a_whole_allocation_are_met_from_a_cold_and_a_warm_start(seed):
    flat = cluster(seed, pools=10, tenants=60, workloads=300, pressure=3)
    other = solve(changed(flat, weight=np.random.default_rng(seed).lognormal(0, 1, 60)))
    cpu = np.bincount(flat.tenant, other.tasks.sum(axis=1) * flat.demand[:, 0])
    problem = changed(flat, bounds=[Bound(0, minimum=cpu[each], tenant=each) for each in np.flatnonzero(cpu)])

    cold = solve(problem)
    warm = solve(problem, start=cold)

    for solution in cold, warm:
        assert solution.certified
        used = np.bincount(flat.tenant, solution.tasks.sum(axis=1) * flat.demand[:, 0])
        assert (used >= cpu * (1 - 1e-5)).all()
    assert warm.iterations < cold.iterations / 2
