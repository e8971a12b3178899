"""Seeded problems: always certified, and indifferent to how the problem is written down."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fairshare.allocation import Problem, certify, solve
from tests.allocation.generators import cluster, lopsided, tied, varied
from tests.allocation.oracles import changed, proportionally_fair_totals


@pytest.mark.parametrize("alpha", [0.5, 1, 3, 10, 100, np.inf])
@pytest.mark.parametrize("kind", [tied, cluster, lopsided])
@pytest.mark.slow
def test_every_problem_is_certified_and_feasible(kind, alpha):
    for seed in range(100, 112):
        problem = kind(seed, alpha)
        solution = solve(problem)
        assert solution.certified, seed
        assert solution.certificate == certify(problem, solution.tasks, solution.price)
        used = solution.tasks.T @ problem.demand
        assert (used <= problem.capacity * (1 + 1e-6)).all()
        assert (solution.tasks.sum(axis=1) <= problem.limit * (1 + 1e-12)).all()
        assert not solution.tasks[~problem.eligible].any()
        assert not solution.price[used < problem.capacity * (1 - 1e-6)].any()


@pytest.mark.parametrize(
    ("seed", "alpha"), [(242, 3), (258, 3), (43, 100), (7, np.inf), (24, 1), (59, 1), (315, 10), (691, 1), (2728, 100)]
)
def test_paths_that_fold_back_and_prices_far_apart(seed, alpha):
    assert solve(cluster(seed, alpha)).certified


@pytest.mark.parametrize(("seed", "pressure"), [(24, 5), (31, 2)])
def test_dear_gpus_beside_nearly_free_cpus_take_few_iterations(seed, pressure):
    solution = solve(cluster(seed, pools=14, tenants=140, workloads=700, pressure=pressure))
    prices = solution.price[solution.price > 0]
    assert prices.max() > 1e8 * prices.min()
    assert solution.certified
    assert solution.iterations < 180


@pytest.mark.parametrize("seed", [7, 10, 13])
def test_a_huge_finite_alpha_is_certified(seed):
    assert solve(cluster(seed, 1e6)).certified


def test_many_shapes_a_tenant():
    assert solve(cluster(0, pools=8, tenants=3, workloads=400, pressure=2)).certified


@pytest.mark.parametrize("seed", range(6))
def test_alpha_1_agrees_with_a_convex_solver(seed):
    problem = changed(cluster(seed, workloads=12, pressure=5), tenant=None, weight=np.arange(12) % 3 + 1)
    assert_allclose(solve(problem).tasks.sum(axis=1), proportionally_fair_totals(problem), rtol=1e-3)


@pytest.mark.parametrize("kind", [tied, cluster])
@pytest.mark.parametrize(("seed", "alpha"), [*((seed, 1) for seed in [*range(12), 19]), (1, np.inf), (2, np.inf)])
def test_units_and_order_do_not_matter(kind, seed, alpha):
    problem, rng = kind(seed, alpha), np.random.default_rng(seed)
    rows, pools, resources = map(rng.permutation, (len(problem.demand), *problem.capacity.shape))
    unit = 10 ** rng.uniform(-6, 6, len(resources))
    rewritten = Problem(
        capacity=problem.capacity[pools][:, resources] * unit,
        demand=problem.demand[rows][:, resources] * unit,
        weight=problem.weight * 1234.5,
        tenant=problem.tenant[rows],
        eligible=problem.eligible[rows][:, pools],
        limit=problem.limit[rows],
        alpha=alpha,
    )
    expected = solve(problem).tasks[rows][:, pools]
    assert (np.abs(solve(rewritten).tasks - expected) <= 2e-5 * expected.sum(axis=1, keepdims=True)).all()


def test_a_hint_from_another_problem_changes_nothing():
    problem = cluster(1, pressure=10)
    assert_array_equal(solve(problem, start=solve(tied(0))).tasks, solve(problem).tasks)


@pytest.mark.parametrize("seed", range(18))
def test_pools_of_every_kind_together_are_certified(seed):
    assert solve(varied(seed)).certified


@pytest.mark.parametrize("seed", range(12))
def test_a_tiny_change_does_not_reshuffle_the_split(seed):
    problem, rng = cluster(seed), np.random.default_rng(seed)
    nudged = changed(
        problem,
        weight=problem.weight * rng.uniform(1, 1.00001, len(problem.weight)),
        limit=problem.limit * rng.uniform(1, 1.00001, len(problem.limit)),
    )
    tasks = solve(problem).tasks
    assert (np.abs(solve(nudged).tasks - tasks) <= 0.01 * tasks.sum(axis=1, keepdims=True)).all()
