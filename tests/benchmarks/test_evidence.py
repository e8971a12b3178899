"""The benchmarks behind the evaluation set up and compare what they claim to."""

from collections import Counter

import numpy as np
import pytest

from benchmarks import alibaba_constraints, alibaba_simulated, paper_claim, simulated
from benchmarks.simulated import BASELINE, PLAIN, Interval, Outcome
from fairshare.allocation import Problem, drfh, tsf
from fairshare.simulation.traces.alibaba_trace import Machine, Size, Task


def test_the_simulated_targets_are_judged_by_the_mean_of_the_seeds():
    seeds = [dict.fromkeys(simulated.MECHANISMS, Outcome(96.5, w, 0, 1)) for w in (100, 100, 91)]
    assert [f.met for f in alibaba_simulated.summarize(seeds) if f.met is not None] == [False, True, True, False]


@pytest.mark.parametrize(("gpus", "worst", "wait", "met"), [(98.5, 70, 900, True), (98.4, 69, 901, False)])
def test_with_limits_fairshare_is_judged_beside_the_packing_drf_and_on_its_worst_seed(gpus, worst, wait, met):
    seeds = [{PLAIN: Outcome(gpus, w, 0, wait), BASELINE: Outcome(98.5, 50, 0, 900)} for w in (worst, 116)]
    assert [figure.met for figure in alibaba_simulated.summarize(seeds, limits=True)] == [met] * 4


def test_only_the_chosen_mechanisms_run_and_the_rival_with_backfill_only_with_limits():
    cases, backfill = alibaba_simulated.CASES, alibaba_simulated.BACKFILL
    assert list(alibaba_simulated.mechanisms_for(cases["limits"], [PLAIN, backfill])) == [PLAIN, backfill]
    assert alibaba_simulated.mechanisms_for(cases["120"]) == simulated.MECHANISMS
    alone = [{PLAIN: Outcome(99, 99)}]
    assert [*alibaba_simulated.summarize(alone), *simulated.leads(alone)] == []


def test_an_interval_is_students():
    assert Interval.of([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5), rel=1e-3)
    assert f"{Interval(2, 0.25):+.2f}" == "+2.00 ± 0.25"


@pytest.mark.parametrize(("ours", "verdict"), [((51, 71, 92), "win"), ((49, 69, 88), "tie"), ((45, 65, 84), "loss")])
def test_mechanisms_are_compared_seed_by_seed(ours, verdict):
    theirs = (50, 70, 90) if verdict != "win" else (46, 66, 86)
    seeds = [{PLAIN: Outcome(a, 0), BASELINE: Outcome(b, 0)} for a, b in zip(ours, theirs, strict=True)]
    assert simulated.verdict(simulated.lead(seeds, PLAIN, "gpus")) == verdict


@pytest.mark.parametrize(("uneven", "by_namespace"), [(False, [4, 4, 4, 4]), (True, [8, 8])])
def test_half_of_the_gpu_pods_are_tied_to_models_that_they_fit(uneven, by_namespace):
    machines = [Machine("small", Size(1, 8, 8), "T4"), Machine("large", Size(8, 8, 8), "V100")]
    tasks = [Task(str(n), Size((0, 1, 4)[n % 3], 1, 1), (("T4",), ("V100",))[n % 2], 0, 1) for n in range(48)]
    owners = [f"ns-{n // 12}" for n in range(48)]
    tied = alibaba_constraints.tie(machines, tasks, owners, part=0.5, uneven=uneven, seed=1)
    counted = Counter(owner for task, owner in zip(tied, owners, strict=True) if task.models)
    assert list(counted.values()) == by_namespace
    assert {task.models for task in tied if task.size.gpus == 4} == {(), ("V100",)}
    assert not any(task.models for task in tied if not task.size.gpus)


@pytest.mark.parametrize(
    ("exact", "worth"), [(drfh, paper_claim.dominant_shares), (tsf, paper_claim.task_shares)], ids=["DRFH", "TSF"]
)
def test_the_simpler_forms_of_a_baseline(exact, worth):
    """The first user may only use the small pool, of 2. The second may use the large one, of 10, as well."""
    problem = Problem(capacity=[[2], [10]], demand=[[1], [1]], weight=[1, 1], eligible=np.tri(2, dtype=bool))
    assert exact(problem).sum(axis=1) == pytest.approx([2, 10])
    assert paper_claim.equal_shares(problem, worth(problem)).sum(axis=1) == pytest.approx([2, 2])
    assert paper_claim.greedy(problem, worth(problem)).sum(axis=1) == pytest.approx([12 / 7, 72 / 7])
