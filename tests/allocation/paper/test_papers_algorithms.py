"""PS-MFA and the distributed algorithm."""

import multiprocessing
from contextlib import ExitStack, closing

import numpy as np
import pytest
from numpy import inf
from numpy.testing import assert_allclose

from fairshare.allocation import PoolAgent, Problem, solve
from fairshare.allocation.market import Market
from fairshare.allocation.paper import distributed, ps_mfa
from fairshare.allocation.paper.game import Game
from fairshare.errors import InputError
from tests.allocation.generators import papers
from tests.allocation.oracles import changed, example

both = pytest.mark.parametrize("method", ["ps-mfa", "distributed"])


@both
@pytest.mark.parametrize(
    "problem",
    [
        *(example([1, 0.5, 0], alpha=alpha) for alpha in (0.5, 1, 3, [1, 3])),
        example([0.25, 1, 0]),
        example([1, 0.5, 0], alpha=3, utility_b=1),
        example([1, 0.5, 0], divisible=False),
        *(papers(seed) for seed in (2, 3, 5)),
    ],
)
def test_the_three_solvers_agree(method, problem):
    solution = solve(problem, method=method)
    assert solution.status == "solved"
    assert_allclose(solution.tasks.sum(axis=1), solve(problem).tasks.sum(axis=1), rtol=1e-5)
    assert len(solution.history) == solution.iterations
    assert solution.history[-1] < 1e-10


def test_ps_mfa_lowers_the_merit_at_every_step():
    assert (np.diff(solve(example([1, 0.5, 0], alpha=3), method="ps-mfa").history) < 0).all()


def test_the_gradient_is_the_merits():
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        game = Game(Market.of(papers(1, 3, utility_b=2)), "ps-mfa")
    held, multiplier = rng.random(game.unit.shape) * game.market.usable, rng.random(game.usage.shape[:2])
    by_held, by_multiplier = game.gradient(held, multiplier)
    move, reprice = 1e-6 * held * rng.normal(size=held.shape), 1e-6 * rng.normal(size=multiplier.shape)
    rise = (game.merit(held + move, multiplier + reprice) - game.merit(held - move, multiplier - reprice)) / 2
    assert rise == pytest.approx((by_held * move).sum() + (by_multiplier * reprice).sum(), rel=1e-5)


@both
def test_one_that_stalls_says_so_and_still_fits(method, monkeypatch):
    monkeypatch.setattr(ps_mfa, "MAX_ITERATIONS", 100)
    monkeypatch.setattr(distributed, "MAX_ROUNDS", 20)
    problem = papers(2, alpha=200)
    solution = solve(problem, method=method)
    assert (solution.status, solution.certified) == ("stalled", False)
    assert solution.certificate.excess < 1e-12


@both
@pytest.mark.parametrize(
    ("fields", "message"),
    [({"alpha": inf}, "finite alpha"), ({"limit": [1, inf, inf, inf]}, "unlimited"), ({"tenant": [0, 0, 1, 2]}, "one")],
)
def test_what_the_paper_does_not_define_is_refused(method, fields, message):
    with pytest.raises(InputError, match=f"{method} needs .*{message}"):
        solve(example([1, 0.5, 0], **fields), method=method)


def test_an_unknown_method_and_an_agent_of_two_pools_are_refused():
    with pytest.raises(InputError, match="method must be"):
        solve(papers(0), method="newton")
    with pytest.raises(InputError, match="one pool"):
        PoolAgent(papers(0))


def only(problem, pools):
    own = {name: getattr(problem, name)[pools] for name in ("capacity", "alpha", "utility_a", "utility_b", "divisible")}
    return changed(problem, eligible=problem.eligible[:, pools], **own)


def serve(own_problem, connection):
    agent = PoolAgent(own_problem, step=0.15)
    while (totals := connection.recv()) is not None:
        connection.send(agent.update(totals))


@pytest.mark.slow
def test_agents_in_their_own_processes_converge_on_stale_totals_as_pools_leave_and_join():
    problem = Problem(
        capacity=[[12, 4, 75], [8, 16, 0], [6, 9, 30]],
        demand=[[1, 1, 5], [0.5, 1 / 3, 5], [0.25, 1, 0], [1, 0.5, 0]],
        weight=[1, 2, 1, 1],
        alpha=[1, 3, 3],
    )
    rng, context = np.random.default_rng(0), multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        connections = []
        for pool in range(3):
            ours, theirs = context.Pipe()
            process = context.Process(target=serve, args=(only(problem, [pool]), theirs), daemon=True)
            process.start()
            theirs.close()
            stack.callback(process.join, 10)
            stack.callback(process.terminate)
            connections.append(stack.enter_context(closing(ours)))

        published = [np.zeros(4)] * 4
        for present in [0, 1], [0, 1, 2], [1, 2]:
            for _ in range(500):
                for pool in present:  # each hears totals that are up to three rounds old
                    connections[pool].send(published[-rng.integers(1, 5)])
                tasks = np.transpose([connections[pool].recv() for pool in present])
                assert (tasks.T @ problem.demand <= problem.capacity[present] * (1 + 1e-9)).all()
                published.append(tasks.sum(axis=1))
            assert_allclose(published[-1], solve(only(problem, present)).tasks.sum(axis=1), rtol=1e-4)


@pytest.mark.parametrize("difference", [0.01, 0.002])
def test_distributed_needs_rounds_in_inverse_proportion_to_a_near_tie(difference):
    problem = Problem(capacity=[[1, 9], [1, 1 - difference]], demand=[[1, 0], [1, 1]], weight=[1, 1], alpha=3)
    solution = solve(problem, method="distributed")
    assert solution.certified
    assert 1 < solution.iterations * difference < 2
