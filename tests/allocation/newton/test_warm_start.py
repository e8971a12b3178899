"""`start` saves work, and never changes the answer of a problem that has only one."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairshare.allocation import Problem, solve
from fairshare.allocation.newton import equilibrium
from tests.allocation.generators import cluster, generic
from tests.allocation.oracles import changed


@pytest.mark.parametrize("seed", range(6))
def test_after_rows_come_go_and_move_the_answer_is_the_cold_one(seed):
    before = changed(cluster(seed, pools=6, workloads=120, pressure=2), tenant=None, weight=np.arange(120) % 3 + 1)
    rows = np.r_[np.random.default_rng(seed).permutation(120)[:-2], 7]
    after = changed(
        before, tenant=None, **{key: getattr(before, key)[rows] for key in ("demand", "weight", "eligible", "limit")}
    )
    warm = solve(after, start=solve(before))
    assert warm.certified
    assert_allclose(warm.tasks, solve(after).tasks, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("alpha", [1, 3, np.inf])
def test_a_small_change_takes_few_iterations(alpha):
    before = generic(0, alpha, pools=6, workloads=100)
    cold = solve(before)
    warm = solve(changed(before, limit=before.limit * np.r_[1.01, np.ones(99)]), start=cold)
    assert warm.certified
    assert warm.iterations <= cold.iterations / 2


def test_a_change_to_one_workload_in_a_hundred_takes_a_fifth_of_the_iterations(monkeypatch):
    monkeypatch.setattr(equilibrium, "MANY", np.inf)  # the smoothing method; the other has its own tests
    before = generic(0)
    cold = solve(before)
    warm = solve(changed(before, limit=before.limit * np.r_[np.linspace(0.5, 1.5, 10), np.ones(990)]), start=cold)
    assert warm.certified
    assert warm.iterations <= cold.iterations / 5


def test_a_start_still_saves_iterations_when_many_ties_move():
    before = generic(1, 3)
    after = changed(before, limit=before.limit * np.r_[np.linspace(0.5, 1.5, 10), np.ones(990)])
    cold = solve(before)
    warm = solve(after, start=cold)
    assert warm.certified
    assert warm.iterations < 0.8 * cold.iterations


@pytest.mark.parametrize("seed", range(6))
def test_a_misleading_start_of_the_right_shape_does_no_harm(seed):
    problem = generic(seed, pools=4, workloads=30)
    warm = solve(problem, start=solve(cluster(seed, np.inf, pools=4, pressure=10)))
    assert warm.certified
    assert_allclose(warm.tasks.sum(axis=1), solve(problem).tasks.sum(axis=1), rtol=1e-5)


def test_the_default_solver_does_without_scipy_optimize():
    script = (
        "import sys; from fairshare.allocation import Problem, solve;"
        "assert solve(Problem(capacity=[[1]], demand=[[1]], weight=[1])).certified;"
        "assert 'scipy.optimize' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_price_that_is_no_longer_needed_does_not_linger():
    def wanting(cpus):
        demand, limit = [[1, 0], [0, 1], [0, 1], [0, 1]], [cpus, 90, 90, 90]
        return Problem(capacity=[[90, 0], [0, 90]], demand=demand, weight=[1, 1, 1], tenant=[0, 0, 1, 2], limit=limit)

    solution = None
    for cpus, priced in (91, True), (90, False), (91, True), (10, False):
        solution = solve(wanting(cpus), start=solution)
        assert solution.certified
        assert (solution.price[0, 0] > 0) == priced
        assert_allclose(solution.tasks, solve(wanting(cpus)).tasks, rtol=1e-6)


@pytest.mark.parametrize("seed", [1, 4])
def test_ties_break_the_same_way_after_a_chain_of_changes(seed):
    problem, rng = cluster(seed, pools=5, tenants=6, workloads=25), np.random.default_rng(seed)
    warm = solve(problem)
    for row in rng.integers(0, 25, 8):
        problem = changed(problem, limit=problem.limit + np.eye(25)[row])
        warm = solve(problem, start=warm)
    assert_allclose(warm.tasks, solve(problem).tasks, rtol=1e-4, atol=1e-4)
