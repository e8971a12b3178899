"""Large markets at α = 1 with one shape a tenant, which `solve` gives to the interior-point method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairshare.allocation import Bound, Problem, solve
from fairshare.allocation.market import Market
from fairshare.allocation.newton import equilibrium, interior_point
from fairshare.allocation.newton.normal_equations import NormalEquations, Pairs, Point
from tests.allocation.generators import convex, generic, log_normal
from tests.allocation.oracles import changed, proportionally_fair_totals


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.delattr(equilibrium, "_by_continuation")


def nudged(problem):
    factor = np.r_[np.linspace(0.5, 1.5, 10), np.ones(len(problem.limit) - 10)]
    return changed(problem, limit=problem.limit * factor)


def test_a_step_solves_the_whole_linear_system():
    market, rng = Market.of(log_normal(0, pools=4, workloads=30, gpus=True)), np.random.default_rng(0)
    pairs, workloads = Pairs(market, market.factors), len(market.members)
    pool, workload = np.nonzero(market.usable)
    a = np.zeros((4, 4, pairs.count))
    a[pool, :, np.arange(pairs.count)] = market.usage[pool, :, workload]
    a, e = a[pairs.used], np.eye(workloads)[:, workload]
    primal, dual, aim = rng.uniform(0.1, 1, (3, pairs.count + len(a)))
    (cheapest, slope, missing), room = rng.uniform(0.1, 1, (3, workloads)), rng.normal(size=len(a))

    step = NormalEquations(pairs, Point(primal, dual, cheapest), slope, missing, room, np.float64).solve(aim)

    (placed, spare), (premium, price) = np.split(step.primal, [pairs.count]), np.split(step.dual, [pairs.count])
    assert_allclose(a @ placed + spare, room, atol=1e-9)
    assert_allclose(e @ placed + slope * step.cheapest, missing, atol=1e-9)
    assert_allclose(a.T @ price - e.T @ step.cheapest, premium, atol=1e-9)
    assert_allclose(step.primal + primal / dual * step.dual, aim, atol=1e-9)


@pytest.mark.parametrize("gpus", [False, True])
def test_totals_agree_with_cvxpy(gpus, no_fallback):
    problem = log_normal(1, pools=4, workloads=600, eligible=0.9, gpus=gpus)
    assert solve(problem).tasks.sum(axis=1) == pytest.approx(proportionally_fair_totals(problem), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_totals_agree_with_the_smoothing_method_which_takes_over_after_a_failure(seed, monkeypatch):
    problem = convex(seed)
    with monkeypatch.context() as patch:
        patch.delattr(equilibrium, "_by_continuation")
        direct = solve(problem)
    monkeypatch.setattr(interior_point, "MAX_ITERATIONS", 2)
    rescued = solve(problem)
    assert (direct.certified, rescued.certified) == (True, True)
    assert_allclose(direct.tasks.sum(axis=1), rescued.tasks.sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize("wanted", [0.5, np.inf])
def test_ties_follow_pool_size(wanted, no_fallback):
    """The last workload has a pool to itself, so that there is something to solve even when the others all fit."""
    problem = Problem(
        capacity=[[100], [300], [1]],
        demand=np.ones((301, 1)),
        weight=np.arange(301) % 3 + 1,
        eligible=[[1, 1, 0]] * 300 + [[0, 0, 1]],
        limit=[wanted] * 300 + [np.inf],
    )
    solution = solve(problem)
    assert_allclose(solution.tasks[:300, 1], 3 * solution.tasks[:300, 0], rtol=1e-2)
    assert (solution.price[:2] > 0).all() == (wanted == np.inf)


def test_a_resource_that_is_exactly_enough_costs_next_to_nothing(no_fallback):
    problem = Problem(
        capacity=[[300], [1]],
        demand=np.ones((301, 1)),
        weight=np.ones(301),
        eligible=[[1, 0]] * 300 + [[0, 1]],
        limit=[1] * 300 + [np.inf],
    )
    assert solve(problem).price[0, 0] < 0.01 * 300  # any price up to 300 clears that pool


@pytest.mark.parametrize("problem", [generic(0), log_normal(0, eligible=0.3, gpus=True)])
def test_a_warm_start_saves_iterations_and_splits_ties_alike(problem, no_fallback):
    warm, cold = solve(nudged(problem), start=solve(problem)), solve(nudged(problem))
    assert warm.iterations <= cold.iterations * 0.6
    assert (np.abs(warm.tasks - cold.tasks) <= 0.01 * cold.tasks.sum(axis=1, keepdims=True)).all()


def test_each_method_starts_from_the_others_solution():
    problem = generic(0, pools=6, workloads=300)
    shapes = changed(problem, tenant=np.r_[np.arange(299), 0], weight=problem.weight[:-1])
    for before, after in (problem, shapes), (shapes, problem):
        warm = solve(after, start=solve(before))
        assert warm.certified
        assert_allclose(warm.tasks.sum(axis=1), solve(after).tasks.sum(axis=1), rtol=1e-5)


def test_a_misleading_start_does_no_harm(no_fallback):
    problem = generic(0, pools=6, workloads=300)
    warm = solve(problem, start=solve(log_normal(0, pools=6, workloads=300, eligible=0.5, gpus=True)))
    assert_allclose(warm.tasks.sum(axis=1), solve(problem).tasks.sum(axis=1), rtol=1e-5)


def test_bounds_are_solved_from_its_result():
    problem = generic(0, pools=6, workloads=300)
    tenant = int(solve(problem).tasks.sum(axis=1).argmax())
    solution = solve(changed(problem, bounds=[Bound(0, maximum=1, tenant=tenant)]))
    assert solution.certified
    assert solution.tasks[tenant].sum() * problem.demand[tenant, 0] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("field", ["weight", "limit", "demand"])
@pytest.mark.parametrize("factor", [1e-300, 1e-18, 1e18, 1e300])
def test_extreme_numbers_are_certified(field, factor):
    problem = generic(0, pools=3, workloads=250)
    values = getattr(problem, field).copy()
    values[::2] *= factor
    assert solve(changed(problem, **{field: values})).certified
