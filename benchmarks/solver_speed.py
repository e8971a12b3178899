"""The default solver's time and memory, beside cvxpy with Clarabel.

    python -m benchmarks.solver_speed [PART ...] [--bitbrains FOLDER] [--alibaba FOLDER]

Times are CPU seconds of one thread. A warm solve starts from the solution before 1% of the workloads had their limit
scaled by 0.5 to 1.5. The traces' folders are those that `fairshare simulate` reads.
"""

import argparse
import json
import random
import resource
import subprocess
import sys
import time
import warnings
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from fairshare.allocation import Problem, solve
from fairshare.simulation.traces import alibaba_trace, bitbrains_trace
from tests.allocation.generators import cluster, generic, log_normal, papers
from tests.allocation.oracles import changed, convex_programme

SEEDS = range(5)
UNTUNED = range(1_000_000, 1_000_008)  # the solver's settings were chosen on other seeds


def timed(action):
    began = time.process_time()
    result = action()
    return result, time.process_time() - began


def measure(label, problems, *, peer=False):
    """Print means over the problems, and return the mean time of a cold solve."""
    rows, peers, certified = [], [], 0
    for problem in problems:
        cold, cold_seconds = timed(lambda problem=problem: solve(problem))
        later = disturbed(problem)
        warm, warm_seconds = timed(lambda later=later, cold=cold: solve(later, start=cold))
        certified += cold.certified and warm.certified
        rows.append((cold_seconds, cold.iterations, warm_seconds, warm.iterations))
        if peer:
            peers.append((cold_seconds, *clarabel(problem, cold)))
    cold_seconds, cold_steps, warm_seconds, warm_steps = np.mean(rows, axis=0)
    print(
        f"{label:42} cold {cold_seconds:6.3f} s ({cold_steps:3.0f} it, worst {max(rows)[0]:.3f} s)"
        f"  warm {warm_seconds:6.3f} s ({warm_steps:3.0f} it, {warm_seconds / cold_seconds:.2f} of cold)"
        f"  certified {certified}/{len(rows)}",
        flush=True,
    )
    if solved := [each for each in peers if np.isfinite(each[-1])]:
        ours, theirs, _ = np.mean(solved, axis=0)
        apart = max(each[-1] for each in solved)
        print(
            f"{'':42} cvxpy {theirs:5.3f} s: {theirs / ours:.1f} times ours,"
            f" on the {len(solved)} of {len(peers)} that it solved; totals within {apart:.0e}"
        )
    elif peer:
        print(f"{'':42} cvxpy solved none")
    return cold_seconds


def disturbed(problem):
    rng, workloads = np.random.default_rng(0), len(problem.limit)
    factor = np.ones(workloads)
    chosen = rng.choice(workloads, max(workloads // 100, 1), replace=False)
    factor[chosen] = rng.uniform(0.5, 1.5, len(chosen))
    if np.isinf(problem.limit).all():  # without limits, their need for the first resource changes
        return changed(problem, demand=np.c_[problem.demand[:, 0] * factor, problem.demand[:, 1:]])
    return changed(problem, limit=problem.limit * factor)


def clarabel(problem, ours):
    """cvxpy's seconds, and how far its totals are from ours; NaN if it fails."""
    import cvxpy

    programme, totals = convex_programme(problem)
    try:
        with warnings.catch_warnings(action="ignore"):
            _, seconds = timed(lambda: programme.solve("CLARABEL", max_threads=1))
    except cvxpy.SolverError:
        return np.nan, np.nan
    if programme.status != cvxpy.OPTIMAL:
        return np.nan, np.nan
    total = ours.tasks.sum(axis=1)
    return seconds, np.abs(totals()[total > 0] / total[total > 0] - 1).max()


def alibaba(folder, alpha):
    """All pods wait at once, in 20 namespaces of our own. A pool is the nodes of one size and GPU model."""
    tasks = alibaba_trace.read_tasks(folder, timed=False)
    pools = Counter((machine.size, machine.model) for machine in alibaba_trace.read_machines(folder))
    owners = alibaba_trace.owners_by_rank(tasks, random.Random(0))
    workloads = Counter((owner, task.size, task.models) for owner, task in zip(owners, tasks, strict=True))
    node = np.array([[size.millicores, size.mebibytes, size.gpus, 110] for size, _ in pools])
    demand = np.array([[size.millicores, size.mebibytes, size.gpus, 1] for _, size, _ in workloads])
    accepted = [[not models or model in models for _, model in pools] for *_, models in workloads]
    return Problem(
        capacity=node * np.array(list(pools.values()))[:, None],
        demand=demand,
        weight=list(alibaba_trace.WEIGHTS.values()),
        tenant=[list(alibaba_trace.WEIGHTS).index(owner) for owner, *_ in workloads],
        eligible=(demand[:, None] <= node).all(axis=2) & accepted,
        limit=list(workloads.values()),
        alpha=alpha,
    )


def largest():
    measure("10,000 workloads, 100 pools", [generic(0, pools=100, workloads=10_000)])
    print(f"{'':42} peak memory of the process {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


def growth():
    base = measure("1,000 workloads, 20 pools, alpha 1", map(generic, SEEDS), peer=True)
    for label, problems in {
        "  alpha 3": [generic(seed, 3) for seed in SEEDS],
        "  alpha inf": [generic(seed, np.inf) for seed in SEEDS],
        "  10,000 workloads": [generic(seed, workloads=10_000) for seed in SEEDS],
    }.items():
        print(f"{'':42} {measure(label, problems) / base:.1f} times the first")


def through_the_command(problem):
    """The seconds that `fairshare solve` reports in a fresh process, which leave out starting and reading the file."""
    pools = [f"p{index}" for index in range(len(problem.capacity))]
    rows = zip(*(getattr(problem, name).tolist() for name in ("weight", "demand", "eligible", "limit")), strict=True)
    tenants = []
    for weight, demand, eligible, limit in rows:
        allowed = [pool for pool, may in zip(pools, eligible, strict=True) if may]
        workload = {"name": "w", "request": dict(enumerate(demand)), "pools": allowed, "max": str(limit)}
        tenants.append({"name": len(tenants), "weight": weight, "workloads": [workload]})
    sizes = zip(pools, problem.capacity.tolist(), strict=True)
    document = {
        "pools": [{"name": pool, "capacity": dict(enumerate(size))} for pool, size in sizes],
        "tenants": tenants,
    }
    command = [sys.executable, "-m", "fairshare", "solve", "-", "-o", "json"]
    done = subprocess.run(command, input=json.dumps(document), capture_output=True, text=True, check=True)
    return json.loads(done.stdout)["seconds"]


def versus():
    """Means over the problems that cvxpy solves. Each time is the least of three runs.

    The last two columns are for our first solve in a new process, by the clock. cvxpy's process is never new.
    """
    print("eligible  GPUs  certified  iterations  cvxpy solves  cvxpy    ours  ratio (target 10)  new process  ratio")
    for eligible, gpus in product((0.1, 0.3, 0.6, 1), (False, True)):
        rows, solutions = [], []
        for seed in UNTUNED:
            problem = log_normal(seed, eligible=eligible, gpus=gpus)
            solutions.append(solution := solve(problem))
            if np.isfinite(theirs := clarabel(problem, solution)[0]):
                theirs = min(theirs, *(clarabel(problem, solution)[0] for _ in range(2)))
                ours = min(timed(lambda problem=problem: solve(problem))[1] for _ in range(3))
                rows.append((theirs, ours, min(through_the_command(problem) for _ in range(3))))
        theirs, ours, fresh = np.mean(rows, axis=0) if rows else [np.nan] * 3
        certified = sum(each.certified for each in solutions)
        print(
            f"{eligible:8.0%}  {'yes' if gpus else 'no':>4}  {certified:7}/{len(UNTUNED)}"
            f"  {np.mean([each.iterations for each in solutions]):10.0f}  {len(rows):12}  {theirs:5.3f}  {ours:6.4f}"
            f"  {theirs / ours:5.1f} {'':11}  {fresh:11.4f}  {theirs / fresh:5.1f}",
            flush=True,
        )


def more_pools():
    few, many = (
        measure(
            f"10,000 workloads, {pools} pools, 30% eligible",
            (log_normal(seed, pools=pools, workloads=10_000, eligible=0.3) for seed in UNTUNED),
        )
        for pools in (20, 100)
    )
    print(f"{'':42} {many / few:.1f} times the first (target 4)")


def clusters():
    measure("2 to 7 workloads, 2 to 4 pools", map(papers, range(50)))
    for pools in 20, 50:
        problems = (
            cluster(seed, pools=pools, tenants=1000, workloads=5000, pressure=pressure)
            for seed, pressure in enumerate((0.1, 2, 0.5, 1, 5))
        )
        measure(f"1,000 tenants, 5,000 workloads, {pools} pools", problems)


def main():
    # The largest goes first, before cvxpy takes any memory.
    parts = {"largest": largest, "growth": growth, "versus": versus, "pools": more_pools, "clusters": clusters}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(parts)} or traces (default all)")
    parser.add_argument("--bitbrains", type=Path, metavar="FOLDER")
    parser.add_argument("--alibaba", type=Path, metavar="FOLDER")
    args = parser.parse_args()
    if unknown := set(args.parts) - {*parts, "traces"}:
        parser.error(f"unknown part {min(unknown)!r}")
    solve(papers(0))
    with threadpool_limits(1):
        for name, part in parts.items():
            if name in args.parts or not args.parts:
                part()
        if args.bitbrains:
            problems = list(bitbrains_trace.problems(bitbrains_trace.read_trace(args.bitbrains), 5, 0))
            for alpha in 1, 3, np.inf:
                label = f"Bitbrains, {len(problems[0].demand)} workloads, alpha {alpha}"
                measure(label, [changed(each, alpha=alpha) for each in problems], peer=alpha == 1)
        for alpha in (1, 3, np.inf) if args.alibaba else ():
            problem = alibaba(args.alibaba, alpha)
            measure(f"Alibaba, {len(problem.demand)} workloads, alpha {alpha}", [problem])


if __name__ == "__main__":
    main()
