import random
from collections import Counter

import pytest
from scipy.optimize import linprog

from benchmarks.beside_kueue import workload
from benchmarks.beside_kueue.__main__ import targets
from benchmarks.beside_kueue.measures import Stay, fair_division, measure, misallocated
from benchmarks.beside_kueue.workload import Job

EITHER, NEW = frozenset({"old", "new"}), frozenset({"new"})


def test_a_seed_gives_one_workload_that_overloads_the_cluster():
    jobs = workload.draw(7)
    assert jobs == workload.draw(7) != workload.draw(8)
    assert (len(jobs), len(workload.nodes())) == (102, 12)
    assert all(job.gpus <= workload.GPUS_ON_A_NODE[model] for job in jobs for model in job.models)
    assert sum(job.pods * job.gpus * job.runs for job in jobs) > sum(workload.CAPACITY.values()) * workload.SECONDS


@pytest.mark.parametrize(
    ("demand", "shares"),
    [
        ({("a", EITHER): 20, ("b", EITHER): 20}, {"a": 2, "b": 6}),
        ({("a", EITHER): 20, ("b", EITHER): 3}, {"a": 5, "b": 3}),
        ({("a", EITHER): 20, ("b", NEW): 20}, {"a": 4, "b": 4}),
        ({("a", NEW): 20, ("b", NEW): 20}, {"a": 1, "b": 3}),
        ({("a", NEW): 1}, {"a": 1, "b": 0}),
    ],
)
def test_what_is_due_follows_weights_demand_and_models(demand, shares):
    assert fair_division(demand, {"old": 4, "new": 4}, {"a": 1, "b": 3}) == pytest.approx(shares)


@pytest.mark.parametrize("seed", range(20))
def test_the_division_uses_as_many_gpus_as_any_placement_could(seed):
    rng, capacity = random.Random(seed), workload.CAPACITY
    demand = Counter()
    for job in rng.sample(workload.draw(seed), rng.randint(5, 60)):
        demand[job.namespace, job.models] += job.pods * job.gpus
    routes = [(key, model) for key in demand for model in key[1]]
    rows = [[limited in route for route in routes] for limited in (*demand, *capacity)]
    most = -linprog([-1] * len(routes), rows, [*demand.values(), *capacity.values()]).fun
    assert sum(fair_division(demand, capacity, workload.WEIGHTS).values()) == pytest.approx(most)


def test_misallocation_compares_parts_so_idle_gpus_do_not_count():
    assert misallocated(Counter(a=1, b=3), Counter(a=2, b=6)) == 0
    assert misallocated(Counter(a=4), Counter(a=2, b=6)) == 0.75


def test_the_figures_of_a_run_worked_out_by_hand():
    jobs = [Job("one", "team-a", 1, 1, None, 0, 10), Job("four", "team-b", 1, 4, None, 0, 50)]
    jobs.append(Job("never", "team-c", 1, 8, None, 90, 50))
    stays = [Stay("one", "n", 1, 4, "evicted"), Stay("one", "n", 6, 16, "finished")]
    stays.append(Stay("four", "n", 50, 100, "running"))
    used = 3 + 10 + 200
    assert measure(jobs, stays, 100) == pytest.approx(
        {
            "in use": used / 80,
            "with handovers": (used + 2) / 80,
            "lost": 3 / 80,
            "misallocated": 100 * (80 / (16 + 400 + 80)),
            "evictions": 1,
            "wait 1-2": 3,
            "wait 4": 50,
            "wait 8": 10,
        }
    )


def test_each_target_is_the_best_that_any_kueue_of_the_same_kind_did():
    rows = {"fairshare": (90, 5, 4), "kueue": (91, 9, 5), "kueue-quotas": (80, 6, 3), "kueue-evicting": (99, 0, 1)}
    means = {name: dict(zip(("in use", "misallocated", "controller CPU"), r, strict=True)) for name, r in rows.items()}
    assert [(each.baseline, each.met) for each in targets(means)] == [(91, False), (6, True), (3, False)]
