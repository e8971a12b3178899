"""Does PS-DSF use more of a cluster than DRFH and TSF, as the paper says? It depends on how those two are computed.

Every user wants without limit, so no server idles for lack of work. A seed draws where users may run, and which run.
"""

import argparse
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from threadpoolctl import threadpool_limits

from benchmarks.flags import positive
from benchmarks.simulated import Interval, verdict
from fairshare.allocation import drfh, solve, tsf
from fairshare.allocation.arrays import ratio
from fairshare.allocation.problem import changed
from fairshare.errors import InputError
from fairshare.simulation.paper import divisible, google
from fairshare.simulation.traces import bitbrains_trace, google_trace


def dominant_shares(problem):
    """[users] what one task counts for under DRFH."""
    return (problem.demand / problem.capacity.sum(axis=0)).max(axis=1)


def task_shares(problem):
    """[users] what one task counts for under TSF."""
    return 1 / (1 / (problem.demand[:, None] / problem.capacity).max(axis=2)).sum(axis=1)


def equal_shares(problem, worth):
    """One linear programme: the highest share that all can have. All stop when the first must."""
    (users, pools), (user, pool) = problem.eligible.shape, np.nonzero(problem.eligible)
    pairs, resources = len(user), problem.capacity.shape[1]
    usage = np.zeros((pools, resources, pairs + 1))
    usage[pool, :, np.arange(pairs)] = problem.demand[user] / worth[user, None] / problem.capacity[pool] / users
    totals = sparse.hstack([sparse.coo_array((np.ones(pairs), (user, np.arange(pairs)))), -np.ones((users, 1))])
    rows = usage.reshape(-1, pairs + 1)
    best = linprog(np.r_[np.zeros(pairs), -1], rows, np.ones(len(rows)), totals, np.zeros(users))
    tasks = np.zeros((users, pools))
    tasks[user, pool] = best.x[:pairs] / worth[user] / users
    return tasks


def greedy(problem, worth):
    """Shares rise together, each spread over the pools that have room for it. What is placed is never moved."""
    tasks, rising = np.zeros(problem.eligible.shape), problem.eligible.copy()
    alone = 1 / (problem.demand[:, None] / problem.capacity).max(axis=2)
    while rising.any():
        rate = ratio(alone * rising, (alone * rising).sum(axis=1, keepdims=True)) / worth[:, None]
        speed, left = divisible.utilization(problem, rate), 1 - divisible.utilization(problem, tasks)
        to_full = np.where(speed > 0, ratio(np.maximum(left, 0), speed), np.inf)
        tasks += to_full.min() * rate
        rising &= ~((problem.demand[:, None] > 0) & (to_full <= to_full.min() * (1 + 1e-12))).any(axis=2)
    return tasks


RIVALS = {
    "DRFH, exact": drfh,
    "TSF, exact": tsf,
    "DRFH, equal shares": lambda problem: equal_shares(problem, dominant_shares(problem)),
    "TSF, equal shares": lambda problem: equal_shares(problem, task_shares(problem)),
    "DRFH, greedy": lambda problem: greedy(problem, dominant_shares(problem)),
    "TSF, greedy": lambda problem: greedy(problem, task_shares(problem)),
}


def google_problems(trace, count, seed):
    """Each has a random fifth of the jobs."""
    chance, demand = np.random.default_rng(seed), trace.work.sum(axis=0)
    for _ in range(count):
        jobs = np.flatnonzero(demand.any(axis=1) & (chance.random(len(demand)) < 0.2))
        yield google.problem_of(demand[jobs], google.latency_sensitive(trace, jobs, chance))


def leads(problems, servers):
    """By rival, [resources]: PS-DSF's utilization less the rival's, in points, averaged over servers and problems."""
    found = defaultdict(list)
    for problem in problems:
        ours = solve(changed(problem, alpha=math.inf)).tasks
        for name, rival in RIVALS.items():
            found[name].append(np.average(divisible.utilization(problem, ours - rival(problem)), 0, servers))
    return {name: 100 * np.mean(each, axis=0) for name, each in found.items()}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_claim", description=__doc__)
    parser.add_argument("bitbrains", type=Path, metavar="BITBRAINS")
    parser.add_argument("google", type=Path, metavar="GOOGLE")
    parser.add_argument("--seeds", type=positive(int), default=10, help="how many (default 10)")
    parser.add_argument("--instants", type=positive(int), default=10, help="for each seed (default 10)")
    options = parser.parse_args()
    try:
        vms, jobs = bitbrains_trace.read_trace(options.bitbrains), google_trace.read_trace(options.google, hours=1)
    except InputError as error:
        parser.error(str(error))
    for title, trace, problems, site in (
        ("Bitbrains", vms, bitbrains_trace.problems, bitbrains_trace),
        ("Google", jobs, google_problems, google),
    ):
        with threadpool_limits(1):
            seeds = [leads(problems(trace, options.instants, seed), site.SERVERS) for seed in range(options.seeds)]
        print(f"\n{title}: PS-DSF's utilization less that of each rival, in points")
        for name in RIVALS:
            each = zip(site.RESOURCES, map(Interval.of, np.transpose([seed[name] for seed in seeds])), strict=True)
            print(f"{name:20}", *(f"{resource} {lead:+.1f} ({verdict(lead)}) " for resource, lead in each), flush=True)


if __name__ == "__main__":
    main()
