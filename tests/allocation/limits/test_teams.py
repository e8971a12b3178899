"""Known answers with teams, minimums and maximums."""

import numpy as np
import pytest

from fairshare.allocation import Bound, Problem, Teams, certify, solve

INF = np.inf
A100, H100, EITHER = [True, False], [False, True], [True, True]
X_AND_Y = Teams([1, 1], [-1, -1], [0, 0, 0, 1])
PAIR_AND_ONE = Teams([1, 1], [-1, -1], [0, 0, 1])


@pytest.fixture(params=[0.5, 1, 3, INF])
def shares(request):
    def shares(capacity, weight, **fields):
        """One resource, of which every task needs 1, unless the fields say otherwise."""
        plain = {"capacity": np.c_[capacity], "demand": np.ones((len(fields.get("tenant", weight)), 1))}
        problem = Problem(**(plain | fields), weight=weight, alpha=request.param)
        solution = solve(problem)
        assert solution.certified
        assert certify(problem, solution.tasks, solution.price, solution.division).certified
        return solution

    return shares


def totals(solution):
    return pytest.approx(solution.tasks.sum(axis=1).tolist(), abs=1e-5)


def test_49_a_team_of_three_gets_as_much_as_a_team_of_one(shares):
    assert totals(shares([12], [1] * 4, teams=X_AND_Y)) == [2, 2, 2, 6]


def test_50_what_a_tenant_leaves_goes_to_its_team(shares):
    assert totals(shares([12], [1] * 4, teams=X_AND_Y, limit=[1, INF, INF, INF])) == [1, 2.5, 2.5, 6]


def test_51_teams_follow_placement(shares):
    solution = shares([4, 4], [1] * 3, teams=Teams([1, 1], [-1, -1], [0, 0, 1]), eligible=[A100, EITHER, H100])
    assert solution.tasks == pytest.approx(np.array([[2, 0], [2, 0], [0, 4]]), abs=1e-5)


@pytest.mark.parametrize(("wanted", "expected", "binding"), [(INF, [6, 2], -1), (0, [0, 8], 0), (4, [4, 4], -1)])
def test_52_a_minimum_holds_as_far_as_it_is_wanted(shares, wanted, expected, binding):
    solution = shares([8], [1, 3], limit=[wanted, INF], bounds=[Bound(0, minimum=6, tenant=0)])
    assert totals(solution) == expected
    assert (solution.granted[0], solution.shrunk[0], solution.binding[0]) == (expected[0], False, binding)


def test_53_a_maximum_on_one_kind_of_node_holds_on_an_idle_cluster(shares):
    solution = shares([4, 4], [1], teams=Teams([1], [-1], [0]), bounds=[Bound(0, maximum=1, team=0, pools=H100)])
    assert solution.tasks[0] == pytest.approx([4, 1], abs=1e-5)
    assert solution.binding.tolist() == [1]


@pytest.mark.parametrize(("minimums", "expected"), [([6, 6], [4, 4, 0]), ([10, 6], [5, 3, 0])])
def test_54_minimums_shrink_in_proportion(shares, minimums, expected):
    solution = shares([8], [1, 3, 9], bounds=[Bound(0, minimum=each, tenant=n) for n, each in enumerate(minimums)])
    assert totals(solution) == expected
    assert solution.granted == pytest.approx(expected[:2])
    assert solution.shrunk.all()


def test_what_a_maximum_frees_goes_to_the_team(shares):
    assert totals(shares([12], [1] * 4, teams=X_AND_Y, bounds=[Bound(0, maximum=1, tenant=0)])) == [1, 2.5, 2.5, 6]


def test_a_teams_maximum_is_shared_by_weight(shares):
    solution = shares([12], [1, 1, 2, 1], teams=X_AND_Y, limit=[0.4, 9, 9, 9], bounds=[Bound(0, maximum=4, team=0)])
    assert totals(solution) == [0.4, 1.2, 2.4, 8]


def test_a_teams_minimum_is_shared_by_weight(shares):
    assert totals(shares([12], [1, 1, 3, 1], teams=X_AND_Y, bounds=[Bound(0, minimum=10, team=0)])) == [2, 2, 6, 2]


@pytest.mark.parametrize(
    ("minimum", "expected"), [(2, [3, 3, 6]), (5, [5, 1, 6]), (6, [6, 0, 6]), (8, [8, 0, 4]), (12, [12, 0, 0])]
)
def test_a_members_minimum_comes_out_of_its_teams_share_while_it_fits(shares, minimum, expected):
    assert totals(shares([12], [1] * 3, teams=PAIR_AND_ONE, bounds=[Bound(0, minimum=minimum, tenant=0)])) == expected


@pytest.mark.parametrize(("minimum", "expected"), [(3, [3, 1, 4, 8]), (6, [6, 0, 2, 8]), (10, [10, 0, 0, 6])])
def test_a_minimum_takes_from_the_nearest_in_the_tree_first(shares, minimum, expected):
    teams = Teams([1, 1], [-1, 0], [1, 1, 0, -1])
    assert totals(shares([16], [1] * 4, teams=teams, bounds=[Bound(0, minimum=minimum, tenant=0)])) == expected


@pytest.mark.parametrize("may_use", [[EITHER, EITHER], [H100, EITHER], [H100, A100]])
def test_a_members_minimum_on_some_nodes_comes_out_of_its_teams_share(shares, may_use):
    fields = {"eligible": [*may_use, EITHER], "bounds": [Bound(0, minimum=3, tenant=0, pools=H100)]}
    assert totals(shares([4, 4], [1] * 3, teams=PAIR_AND_ONE, **fields)) == [3, 1, 4]


def test_a_member_whose_team_has_no_share_left_still_gets_what_nobody_else_can_use(shares):
    fields = {"eligible": [H100, EITHER, H100], "bounds": [Bound(0, minimum=7, tenant=0)]}
    assert totals(shares([2, 8], [1] * 3, teams=PAIR_AND_ONE, **fields)) == [7, 2, 1]


@pytest.mark.parametrize("owner_of_cpu_pods", [0, 1])
def test_a_gpu_minimum_beyond_the_teams_share_leaves_the_team_its_cpus(shares, owner_of_cpu_pods):
    fields = {"tenant": [0, owner_of_cpu_pods, 2, 3], "demand": [[0, 1], [1, 0]] * 2}
    teams, bounds = Teams([1, 1], [-1, -1], [0, 0, 1, 1]), [Bound(1, minimum=7, tenant=0)]
    assert totals(shares([[100, 0], [0, 8]], [1] * 4, teams=teams, bounds=bounds, **fields)) == [7, 50, 1, 50]


def test_a_cpu_minimum_beyond_the_teams_share_leaves_the_team_its_gpus(shares):
    fields = {"demand": [[1, 0], [1, 1]] * 2, "eligible": [[True, False], [False, True]] * 2}
    teams, bounds = Teams([1, 1], [-1, -1], [0, 0, 1, 1]), [Bound(0, minimum=90, tenant=0)]
    assert totals(shares([[100, 0], [64, 8]], [1] * 4, teams=teams, bounds=bounds, **fields)) == [90, 4, 10, 4]


def test_idle_shares_climb_the_tree_one_level_at_a_time(shares):
    teams = Teams([1, 1, 1], [-1, 0, 0], [1, 1, 2, -1])
    assert totals(shares([16], [1] * 4, teams=teams, limit=[1, INF, INF, INF])) == [1, 3, 4, 8]
    assert totals(shares([16], [1] * 4, teams=teams, limit=[1, 1, INF, INF])) == [1, 1, 6, 8]
    assert totals(shares([16], [1] * 4, teams=teams, limit=[1, 1, 1, INF])) == [1, 1, 1, 13]


def test_a_maximum_beats_a_minimum(shares):
    bounds = [Bound(0, minimum=5, tenant=0), Bound(0, maximum=3, team=0)]
    solution = shares([12], [1] * 4, teams=X_AND_Y, bounds=bounds)
    assert totals(solution) == [3, 0, 0, 9]
    assert (solution.granted[0], solution.shrunk[0]) == (3, False)


def test_minimums_under_one_maximum_shrink_in_proportion(shares):
    bounds = [Bound(0, minimum=6, tenant=0), Bound(0, minimum=2, tenant=1), Bound(0, maximum=6, team=0)]
    solution = shares([12], [1] * 4, teams=X_AND_Y, bounds=bounds)
    assert totals(solution) == [4.5, 1.5, 0, 6]
    assert solution.shrunk.tolist() == [True, True, False]


def test_a_minimum_is_met_where_it_harms_least(shares):
    solution = shares([4, 4], [1, 9], eligible=[EITHER, H100], bounds=[Bound(0, minimum=5, tenant=0)])
    assert solution.tasks == pytest.approx(np.array([[4, 1], [0, 3]]), abs=1e-5)


@pytest.mark.parametrize("minimum", [3.99, 3.99999, 4, 5])
@pytest.mark.parametrize("others_may_use", [EITHER, A100])
def test_a_minimum_that_takes_a_whole_pool_still_counts_towards_the_share(shares, minimum, others_may_use):
    bounds = [Bound(0, minimum=minimum, tenant=0, pools=H100)]
    assert totals(shares([4, 4], [1, 1], eligible=[EITHER, others_may_use], bounds=bounds)) == [4, 4]


def test_a_minimum_moves_to_other_workloads_before_any_shrinks(shares):
    bounds = [Bound(0, minimum=4, tenant=0), Bound(0, minimum=4, tenant=1)]
    solution = shares([4, 4], [1, 1, 9], tenant=[0, 0, 1, 2], eligible=[A100, H100, H100, EITHER], bounds=bounds)
    assert totals(solution) == [4, 0, 4, 0]
    assert not solution.shrunk.any()


def test_a_maximum_for_each_kind_of_node(shares):
    bounds = [Bound(0, maximum=3, tenant=0, pools=A100), Bound(0, maximum=1, tenant=0, pools=H100)]
    assert shares([4, 4], [1], bounds=bounds).tasks[0] == pytest.approx([3, 1], abs=1e-5)
    assert totals(shares([4, 4], [1], limit=[3.5], bounds=bounds)) == [3.5]


def test_maximums_of_two_resources_are_both_used(shares):
    bounds = [Bound(0, maximum=9, tenant=0), Bound(1, maximum=9, tenant=0)]
    solution = shares([[99, 99]], [1], tenant=[0, 0], demand=[[1, 2], [2, 1]], bounds=bounds)
    assert totals(solution) == [3, 3]


def test_pods_that_a_maximum_stops_do_not_drain_their_tenants_budget(shares):
    fields = {"tenant": [0, 0, 1], "demand": [[0, 1], [1, 0], [1, 0]], "bounds": [Bound(1, maximum=1, tenant=0)]}
    assert totals(shares([[100, 0], [0, 1000]], [1, 1], **fields)) == [1, 50, 50]


@pytest.mark.parametrize("guaranteed", [999, 999.9999, 1000])
def test_pods_that_others_minimums_stop_leave_their_tenant_money_for_the_rest(shares, guaranteed):
    fields = {"tenant": [0, 0, 1, 2], "demand": [[0, 1], [1, 0], [1, 0], [0, 1]]}
    solution = shares([[100, 0], [0, 1000]], [1, 1, 1], **fields, bounds=[Bound(1, minimum=guaranteed, tenant=2)])
    assert solution.tasks[1].sum() > 25


def test_many_minimums_that_each_stop_at_their_own_part_do_not_hold_back_the_rest():
    """The GPUs meet half of each GPU minimum. That holds each tenant's CPU minimum at a different part."""
    count = 100
    cpu_part = np.linspace(0.55, 0.95, count)
    bounds = [Bound(1, minimum=2, tenant=each) for each in range(count)]
    bounds += [Bound(0, minimum=1 / part, tenant=each) for each, part in enumerate(cpu_part)]
    bounds += [Bound(0, minimum=700, tenant=count)]
    demand = [[1, 1]] * count + [[1, 0]] * 2
    solution = solve(Problem(capacity=[[1000, count]], demand=demand, weight=[1] * (count + 2), bounds=bounds))
    assert solution.certified
    assert totals(solution) == [1] * count + [700, 200]
    assert solution.shrunk.tolist() == [True] * 2 * count + [False]


def test_minimums_under_many_separate_maximums_each_shrink_only_as_far_as_their_own_requires():
    count = 50
    maximum = np.linspace(2, 7, count)
    bounds = [Bound(0, minimum=(6, 2)[each % 2], tenant=each) for each in range(2 * count)]
    bounds += [Bound(0, maximum=amount, team=each) for each, amount in enumerate(maximum)]
    teams = Teams([1] * count, [-1] * count, np.repeat(range(count), 2))
    demand = np.ones((2 * count, 1))
    solution = solve(Problem(capacity=[[1000]], demand=demand, weight=[1] * 2 * count, teams=teams, bounds=bounds))
    assert solution.certified
    wanted = np.minimum([6, 2], maximum[:, None])
    assert totals(solution) == (wanted * (maximum / wanted.sum(axis=1))[:, None]).ravel().tolist()


def test_a_minimum_that_uses_up_two_resources_at_once_leaves_none_of_either(shares):
    fields = {"demand": [[1, 1], [1, 0], [0, 1]], "bounds": [Bound(0, minimum=4, tenant=0)]}
    assert totals(shares([[4, 4]], [1, 1, 1], **fields)) == [4, 0, 0]


def test_a_minimum_that_a_larger_one_already_meets_does_not_shrink_with_it(shares):
    solution = shares([4], [1], bounds=[Bound(0, minimum=8, tenant=0), Bound(0, minimum=3, tenant=0)])
    assert solution.granted == pytest.approx([4, 3])
    assert solution.shrunk.tolist() == [True, False]
