"""DRF, DRFH, TSF and the uniform split."""

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

from fairshare.allocation import Problem, drf, drfh, tsf, uniform, violations
from tests.allocation.generators import cluster, lopsided, papers, tied
from tests.allocation.oracles import changed, example, max_min_totals, tasks_alone

every_baseline = pytest.mark.parametrize("baseline", [drf, drfh, tsf, uniform])


@pytest.mark.parametrize(
    ("baseline", "totals"),
    [(drfh, [3, 3, 8, 8]), (tsf, [5 / 3, 5, 25 / 3, 25 / 3]), (drf, [1, 3, 9, 9]), (uniform, [1, 3, 5, 5])],
)
def test_the_papers_example(baseline, totals):
    assert_allclose(baseline(example([0.25, 1, 0])).sum(axis=1), totals)


@pytest.mark.parametrize("baseline", [drf, drfh, tsf])
def test_on_one_server_each_is_drf(baseline):
    assert_allclose(baseline(Problem(capacity=[[9, 18]], demand=[[1, 4], [3, 1]], weight=[1, 1])), [[3], [2]])


@pytest.mark.parametrize("baseline", [drf, drfh, tsf])
def test_shapes_share_their_tenants_weight_and_leave_what_they_do_not_need(baseline):
    problem = Problem(capacity=[[90]], demand=[[1]] * 4, weight=[2, 1], tenant=[0, 0, 0, 1], limit=[10, inf, inf, inf])
    assert_allclose(baseline(problem).ravel(), [10, 25, 25, 30])


@pytest.mark.parametrize("seed", range(8))
def test_drfh_and_tsf_are_lexicographic_max_min(seed):
    problem = papers(seed)
    problem = changed(problem, limit=np.random.default_rng(seed).choice([2, 10, inf], len(problem.demand)))
    dominant = (problem.demand / problem.capacity.sum(axis=0)).max(axis=1)
    anywhere = tasks_alone(changed(problem, eligible=None)).sum(axis=1)
    assert_allclose(drfh(problem).sum(axis=1), max_min_totals(problem, dominant), rtol=1e-4)
    assert_allclose(tsf(problem).sum(axis=1), max_min_totals(problem, 1 / anywhere), rtol=1e-4)


@every_baseline
@pytest.mark.parametrize("kind", [tied, cluster, lopsided])
def test_always_feasible(baseline, kind):
    for seed in range(6):
        problem = kind(seed)
        found = violations(problem, baseline(problem))
        assert found.feasibility < 1e-7, seed
        if baseline in (drfh, tsf) and kind is not lopsided:
            assert found.pareto_optimality < 1e-4, seed


@every_baseline
@pytest.mark.parametrize("shape", [(0, 0, 0), (0, 2, 2), (2, 2, 0), (2, 2, 2)])
def test_nothing_to_share_is_an_answer(baseline, shape):
    pools, resources, workloads = shape
    capacity, demand = np.zeros((pools, resources)), np.ones((workloads, resources))
    tasks = baseline(Problem(capacity=capacity, demand=demand, weight=np.ones(workloads)))
    assert tasks.shape == (workloads, pools)
    assert not tasks.any()
