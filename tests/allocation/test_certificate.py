"""Each way of being wrong is caught, by the condition that it breaks."""

import numpy as np
import pytest

from fairshare.allocation import Problem, certify, solve
from fairshare.allocation.newton import path

ONE_POOL = {"capacity": [[8]], "demand": [[1], [1]], "weight": [1, 1]}
TWO_POOLS = ONE_POOL | {"capacity": [[4], [4]]}


def test_an_equilibrium_has_no_gap():
    assert certify(Problem(**ONE_POOL), [[4], [4]], [[2]]).gap == 0


@pytest.mark.parametrize(
    ("fields", "tasks", "price", "condition", "size"),
    [
        (ONE_POOL, [[5], [5]], [[1.6]], "excess", 0.25),
        (ONE_POOL | {"limit": [3.2, 9]}, [[4], [4]], [[2]], "excess", 0.25),
        (TWO_POOLS | {"eligible": [[1, 1], [0, 1]]}, [[2, 2], [2, 2]], [[1], [1]], "excess", 1),
        (ONE_POOL | {"capacity": [[0]]}, [[1], [0]], [[0]], "excess", 1),
        (ONE_POOL | {"limit": [0, 9]}, [[1], [7]], [[8 / 7]], "excess", 1),
        (ONE_POOL, [[3], [3]], [[8 / 3]], "idle", 0.25),
        (TWO_POOLS, [[2, 2], [2, 2]], [[1], [1.25]], "misplaced", 0.2),
        (ONE_POOL, [[5], [3]], [[2]], "budget", 0.25),
        (ONE_POOL, [[4], [4]], [[0]], "budget", 1),
        (ONE_POOL, [[0], [0]], [[0]], "budget", 1),
        (ONE_POOL | {"weight": [1], "tenant": [0, 0]}, [[5], [3]], [[1]], "balance", 0.4),
    ],
)
def test_a_wrong_answer_is_refused(fields, tasks, price, condition, size):
    certificate = certify(Problem(**fields), tasks, price)
    assert not certificate.certified
    assert getattr(certificate, condition) == pytest.approx(size)


def test_the_equilibrium_of_another_alpha_is_refused():
    fields = {"capacity": [[8, 16]], "demand": [[0.25, 1], [1, 0.5]], "weight": [1, 1]}
    solution = solve(Problem(**fields, alpha=1))
    assert certify(Problem(**fields, alpha=3), solution.tasks, solution.price).gap > 0.01


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(path, "MAX_STAGES", 1)
    solution = solve(Problem(**ONE_POOL))
    assert (solution.status, solution.certified) == ("uncertified", False)


@pytest.mark.parametrize(
    "extreme",
    [
        {"alpha": 1e-9},
        {"weight": [1e308, 1e308]},
        {"weight": [1e-300, 1e300]},
        {"capacity": [[1e300]], "demand": [[1e-300], [1]]},
        {"capacity": [[1e-300]], "demand": [[1e300], [1]]},
        {"limit": [1e-320, 9]},
    ],
)
def test_numbers_out_of_range_give_a_status_and_no_exception(extreme):
    problem = Problem(**(ONE_POOL | extreme))
    solution = solve(problem)
    assert np.isfinite(solution.tasks).all()
    assert 0 <= solution.gap <= 1
    if solution.certified:
        assert solution.tasks.T @ problem.demand == pytest.approx(problem.capacity, rel=1e-6, abs=0)
