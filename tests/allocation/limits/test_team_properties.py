"""What holds with teams and bounds, on seeded problems and against independent solvers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from fairshare.allocation import Bound, Problem, Teams, certify, solve, violations
from fairshare.errors import InputError
from tests.allocation.generators import cluster, in_teams, organised, papers, tied, with_bounds
from tests.allocation.oracles import changed, tasks_alone
from tests.allocation.team_oracles import (
    could_be_granted,
    counted,
    down_the_tree,
    tenants_of,
    totals_by_cvxpy,
    uses,
    water_fill,
    within_bounds,
)

pytestmark = pytest.mark.slow

ALPHAS = (0.5, 1, 3, 10, 100, np.inf, 1)
SEEDS = range(12)


def totals(problem, **options):
    solution = solve(problem, **options)
    assert solution.certified
    return solution.tasks.sum(axis=1)


def capped(seed, alpha=1):
    problem, rng = papers(seed, alpha), np.random.default_rng(seed)
    limit = np.where(np.arange(len(problem.weight)) % 2, np.inf, rng.uniform(1, 15, len(problem.weight)))
    return in_teams(changed(problem, limit=limit), seed)


def one_resource(seed):
    rng = np.random.default_rng(seed)
    fields = {"weight": rng.choice([1, 2, 3], 9), "limit": rng.choice([1, 3, 8, 20, 200], 9)}
    return Problem(capacity=[[64]], demand=np.ones((9, 1)), alpha=ALPHAS[seed % 7], **fields)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_tree_agrees_with_cvxpy(seed):
    assert totals(capped(seed)) == pytest.approx(totals_by_cvxpy(capped(seed)), rel=2e-4)


@pytest.mark.parametrize("seed", range(30))
def test_one_resource_is_water_filled_down_the_tree_within_the_maximums(seed):
    problem = with_bounds(in_teams(one_resource(seed), seed), seed, minimums=False)
    enough, of_team = problem.limit.copy(), {}
    for bound in (each for each in problem.bounds if each.pools is None or each.pools[0]):
        if bound.team is None:
            enough[bound.tenant] = min(enough[bound.tenant], bound.maximum)
        else:
            of_team[bound.team] = min(of_team.get(bound.team, np.inf), bound.maximum)
    assert totals(problem) == pytest.approx(down_the_tree(problem, 64, enough, most_of_team=of_team), abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_resource_is_water_filled_above_the_minimums(seed):
    problem, least = one_resource(seed), np.random.default_rng(seed).choice([0, 0, 5, 15, 25], 9)
    bounds = [Bound(0, minimum=each, tenant=tenant) for tenant, each in enumerate(least)]
    least = np.minimum(least, problem.limit)
    least *= min(1, 64 / least.sum())
    expected = water_fill(64, problem.weight, least, problem.limit)[0]
    assert totals(changed(problem, bounds=bounds)) == pytest.approx(expected, abs=1e-4)


def with_minimums_that_fit(seed):
    """One resource and a tree, with minimums at any depth. Odd seeds have a maximum too."""
    rng, problem = np.random.default_rng([seed, 3]), in_teams(one_resource(seed), seed)
    owners = [{"tenant": each} for each in range(9)] + [{"team": each} for each in range(len(problem.teams.weight))]
    while True:
        bounds = [Bound(0, minimum=rng.choice([4, 9, 17, 30]), **owner) for owner in rng.choice(owners, 4)]
        bounds += [Bound(0, maximum=rng.choice([5, 12, 25]), **owner) for owner in rng.choice(owners, seed % 2)]
        with suppress(OverflowError):
            return changed(problem, bounds=bounds), within_bounds(changed(problem, bounds=bounds), 64)


@pytest.mark.parametrize("seed", range(60))
def test_one_resource_is_water_filled_down_the_tree_above_the_minimums(seed):
    problem, expected = with_minimums_that_fit(seed)
    assert totals(problem) == pytest.approx(expected, abs=1e-4 if seed % 2 == 0 else 1e-2)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_members_minimum_that_fits_is_as_good_as_a_larger_weight_in_its_team(seed):
    """With several resources and pools. The market for the larger weight has no bounds, and cvxpy solves it."""
    flat = papers(seed)
    # Without placement rules, the member has no pools to itself, where a minimum would fit at any price.
    flat, count = changed(flat, eligible=None), len(flat.weight)
    problem = changed(flat, teams=Teams([3], [-1], [0, 0, *[-1] * (count - 2)]))
    expected = totals_by_cvxpy(changed(problem, weight=flat.weight * np.r_[3, np.ones(count - 1)]))
    resource = flat.demand[0].argmax()
    bounds = [Bound(resource, minimum=expected[0] * flat.demand[0, resource], tenant=0)]
    assert totals(problem)[0] < expected[0]
    assert totals(changed(problem, bounds=bounds)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("seed", range(42))
def test_bounds_hold_and_nothing_is_left_that_a_workload_could_take(seed):
    problem = organised(seed, ALPHAS[seed % 7])
    solution = solve(problem)
    tasks, most = solution.tasks, np.array([bound.maximum for bound in problem.bounds])
    assert certify(problem, tasks, solution.price, solution.division).certified
    use = uses(problem, tasks)
    assert (use <= most * (1 + 1e-6)).all()
    assert (use >= solution.granted * (1 - 1e-6)).all()

    full = tasks.T @ problem.demand >= problem.capacity * (1 - 2e-5)
    stopped = (problem.demand > 0) @ full.T | (tasks_alone(problem) == 0)
    for bound, used in zip(problem.bounds, use, strict=True):
        stopped |= (counted(problem, bound) > 0) & (used >= bound.maximum * (1 - 2e-4))
    assert stopped[tasks.sum(axis=1) < problem.limit * (1 - 1e-4)].all()


def with_few_minimums(seed):
    return with_bounds(in_teams(papers(seed), seed), seed, maximums=False)


def with_two_minimums_each(seed):
    """For eight tenants and their teams, with one scarce resource that only some workloads need."""
    rng = np.random.default_rng([seed, 4])
    demand = rng.integers([1, 0], [5, 2], (20, 2))
    fields = {"tenant": np.arange(20) % 8, "eligible": rng.random((20, 3)) < 0.7, "limit": rng.integers(2, 12, 20)}
    problem = in_teams(Problem(capacity=[[60, 0], [40, 8], [30, 4]], demand=demand, weight=[1] * 8, **fields), seed)
    owners = [{"tenant": each} for each in range(8)] + [{"team": each} for each in range(len(problem.teams.weight))]
    bounds = [Bound(resource, **owner) for resource in (0, 1) for owner in owners]
    # No minimum exceeds what its owner wants, since the part that is met is counted from the smaller of the two.
    runnable = problem.limit * tasks_alone(problem).any(axis=1)
    wanted = [counted(problem, bound)[:, 0] @ runnable for bound in bounds]
    minimums = wanted * rng.uniform(0.2, 1, len(bounds))
    return changed(problem, bounds=[replace(bound, minimum=each) for bound, each in zip(bounds, minimums, strict=True)])


@pytest.mark.parametrize(
    ("make", "seed"),
    [*((with_few_minimums, seed) for seed in range(25)), *((with_two_minimums_each, seed) for seed in range(6))],
)
def test_a_minimum_is_cut_only_if_more_would_cost_one_that_has_no_greater_part(make, seed):
    problem = make(seed)
    solution = solve(problem)
    part = solution.granted / np.array([bound.minimum or np.inf for bound in problem.bounds])
    for index in np.flatnonzero([bound.minimum > 0 for bound in problem.bounds] & (part < 1 - 1e-6)):
        most = could_be_granted(problem, solution.granted * (part <= part[index] * (1 + 1e-6)), index)
        assert most == pytest.approx(solution.granted[index], rel=1e-4)
        assert solution.shrunk[index] == (most > 0)
    assert not solution.shrunk[part > 1 - 1e-7].any()


@pytest.mark.parametrize("seed", SEEDS)
def test_more_tenants_gain_a_team_nothing(seed):
    whole = capped(seed, ALPHAS[seed % 7])
    count, teams = len(whole.weight), whole.teams
    tree = [*teams.weight, 2], [*teams.parent, teams.of_tenant[0]]
    whole = changed(whole, teams=Teams(*tree, [len(teams.weight), *teams.of_tenant[1:]]))
    rows = np.r_[np.arange(count), 0, 0]
    fields = {name: getattr(whole, name)[rows] for name in ("demand", "eligible", "weight")}
    limit = whole.limit[rows] / np.where(rows == 0, 3, 1)
    split = changed(whole, **fields, limit=limit, tenant=None, teams=Teams(*tree, whole.teams.of_tenant[rows]))
    assert np.bincount(rows, totals(split)) == pytest.approx(totals(whole), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_tenant_has_its_part_down_the_tree_and_envies_no_sibling(seed):
    problem = capped(seed, (1, 3, np.inf)[seed % 3])
    tasks, alone = solve(problem).tasks, tasks_alone(problem)
    total = tasks.sum(axis=1) * (1 + 1e-5)
    part = down_the_tree(problem, 1, np.full(len(total), np.inf))
    assert (total >= np.minimum(part * alone.sum(axis=1), problem.limit)).all()
    for one, other in np.argwhere(problem.teams.of_tenant[:, None] == problem.teams.of_tenant):
        instead = (problem.demand[other] / problem.demand[one]).min() * tasks[other, alone[one] > 0].sum()
        assert total[one] >= min(instead * problem.weight[one] / problem.weight[other], problem.limit[one])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tree_is_pareto_optimal_at_alpha_1(seed):
    problem = in_teams(tied(seed), seed)
    assert violations(problem, solve(problem).tasks).pareto_optimality < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_bounds_that_hold_anyway_and_teams_of_one_change_nothing(seed):
    flat = cluster(seed)
    tasks, count = solve(flat).tasks, len(flat.weight)
    use = np.bincount(flat.tenant, tasks.sum(axis=1) * flat.demand[:, 0], count)
    bounds = [Bound(0, minimum=0.99 * each, maximum=1.01 * each, tenant=index) for index, each in enumerate(use)]
    assert np.array_equal(solve(changed(flat, bounds=bounds)).tasks, tasks)
    wrapped = changed(flat, weight=np.ones(count), teams=Teams(flat.weight, [-1] * count, range(count)))
    assert totals(wrapped) == pytest.approx(tasks.sum(axis=1), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_start_survives_any_change_of_teams_and_bounds(seed):
    flat, start = papers(seed), None
    for problem in flat, with_bounds(in_teams(flat, 1), 1), with_bounds(in_teams(flat, 2), 2), in_teams(flat, 3), flat:
        start = solve(problem, start=start)
        assert start.certified
        assert start.tasks.sum(axis=1) == pytest.approx(totals(problem), rel=1e-3, abs=1e-5)


def test_a_start_saves_iterations_with_bounds():
    problem = in_teams(cluster(1, pools=6, tenants=30, workloads=100, pressure=3), 1)
    team = max(range(len(problem.teams.weight)), key=lambda each: len(tenants_of(problem, "team", each)))
    use = uses(changed(problem, bounds=[Bound(0, team=team)]), solve(problem).tasks)[0]
    problem = changed(problem, bounds=[Bound(0, maximum=use / 2, team=team)])
    cold = solve(problem)
    warm = solve(changed(problem, weight=problem.weight * np.r_[1.001, np.ones(29)]), start=cold)
    assert warm.certified
    assert warm.iterations < cold.iterations / 2


@pytest.mark.parametrize(
    ("tasks", "price", "bounds", "condition"),
    [
        ([3, 3, 3, 3], 2, [], "budget"),  # as if there were no teams
        ([1, 2, 3, 6], 2, [], "budget"),  # siblings apart
        ([2, 2, 2, 6], 2, [Bound(0, maximum=5, team=0)], "excess"),
        ([2, 2, 2, 6], 2, [Bound(0, minimum=7, team=1)], "unmet"),
    ],
)
def test_the_certificate_refuses(tasks, price, bounds, condition):
    problem = Problem(capacity=[[12]], demand=[[1]] * 4, weight=[1] * 4, teams=Teams([1, 1], [-1, -1], [0, 0, 0, 1]))
    assert certify(problem, np.c_[[2, 2, 2, 6]], [[2]]).certified
    assert getattr(certify(changed(problem, bounds=bounds), np.c_[tasks], [[price]]), condition) > 0.1


@pytest.mark.parametrize(("mate", "other"), [(7 / 3, 14 / 3), (0.5, 6.5)])
def test_the_certificate_refuses_a_minimum_that_its_team_does_not_pay_for_exactly(mate, other):
    tree = {"teams": Teams([1, 1], [-1, -1], [0, 0, 1]), "bounds": [Bound(0, minimum=5, tenant=0)]}
    problem = Problem(capacity=[[12]], demand=[[1]] * 3, weight=[1] * 3, **tree)
    division = replace(solve(problem).division, tasks=np.c_[[5, 0, mate, other]])
    assert certify(problem, np.c_[[5, mate, other]], [[12 / other]], division).budget > 0.1


def test_the_certificate_refuses_tasks_that_are_not_the_divisions():
    problem = Problem(capacity=[[12]], demand=[[1]] * 3, weight=[1] * 3, bounds=[Bound(0, minimum=8, tenant=0)])
    solution = solve(problem)
    assert not certify(problem, [[8], [1], [3]], solution.price, solution.division).certified
    unfair = replace(solution.division, tasks=solution.division.tasks * np.c_[[1, 1, 0.5, 1.5]])
    assert certify(problem, [[8], [1], [3]], solution.price, unfair).budget > 0.1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (lambda: {"teams": Teams([1, 1], [1, 0], [0])}, "circle"),
        (lambda: {"teams": Teams([1], [3], [0])}, r"teams.parent\[0\] must be -1 or"),
        (lambda: {"teams": Teams([0], [-1], [0])}, r"teams.weight\[0\]"),
        (lambda: {"teams": Teams([1], [-1], [0, 0])}, "teams.of_tenant must have shape"),
        (lambda: {"bounds": [Bound(0)]}, "either a tenant or a team"),
        (lambda: {"bounds": [Bound(0, team=0)]}, r"bounds\[0\].team"),
        (lambda: {"bounds": [Bound(1, tenant=0)]}, r"bounds\[0\].resource"),
        (lambda: {"bounds": [Bound(0, minimum=np.nan, tenant=0)]}, r"bounds\[0\].minimum"),
        (lambda: {"bounds": [Bound(0, maximum=-1, tenant=0)]}, r"bounds\[0\].maximum"),
        (lambda: {"bounds": [Bound(0, tenant=0, pools=[True, True])]}, r"bounds\[0\].pools must have shape"),
    ],
)
def test_bad_teams_and_bounds_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        Problem(capacity=[[1]], demand=[[1]], weight=[1], **fields())


@pytest.mark.parametrize("capacity", [np.zeros((0, 1)), [[0]], [[4]]])
@pytest.mark.parametrize("demand", [np.zeros((0, 1)), [[0]], [[1]]])
@pytest.mark.parametrize("amounts", [{"minimum": 2}, {"maximum": 0}])
def test_bounds_with_next_to_nothing_to_share(capacity, demand, amounts):
    rows = {"tenant": [0] * len(demand), "limit": [3] * len(demand)}
    tree = {"teams": Teams([1, 1], [-1, 0], [1]), "bounds": [Bound(0, team=0, **amounts)]}
    problem = Problem(capacity=capacity, demand=demand, weight=[1], **rows, **tree)
    solution = solve(problem)
    assert solution.certified
    assert uses(problem, solution.tasks)[0] <= problem.bounds[0].maximum
