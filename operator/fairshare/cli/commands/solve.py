"""`fairshare solve`: the shares of a bare problem."""

import argparse
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fairshare.allocation import Problem, Solution, certify, drf, drfh, solve, tsf, uniform
from fairshare.allocation.arrays import Floats
from fairshare.allocation.limits.spared_money import TRICKLE
from fairshare.allocation.market import Market
from fairshare.allocation.problem import changed
from fairshare.cli.inputs.files.documents import source_name
from fairshare.cli.inputs.files.problem_file import NamedProblem, parse_problem, read_problem_documents
from fairshare.cli.output import emit, print_message, print_table
from fairshare.errors import FairshareError, InputError

BASELINES = {"drf": drf, "drfh": drfh, "tsf": tsf, "uniform": uniform}
NO_POOL = "no pool that it may use has all that it requests"


class _Result(NamedTuple):
    tasks: Floats
    status: str
    gap: float
    seconds: float
    solution: Solution | None = None


def run(args: argparse.Namespace) -> int:
    named = _read(args.file, args.alpha or 1.0)
    solution = _allocate(named.problem, args)
    if args.output:
        emit(_report(named, solution), args.output)
    else:
        print_table(("TENANT", "WORKLOAD", "POOL", "TASKS"), _rows(named, solution))
        if limits := _limits(named, solution):
            print()
            print_table(("OWNER", "LIMIT", "RESOURCE", "POOLS", "AMOUNT", "BINDS"), [*map(_limit_row, limits)])
    if solution.status == "solved":
        for warning in _warnings(named, solution):
            print_message(f"warning: {warning}")
    if solution.status == "stalled":
        raise FairshareError(f"{args.solver} stalled (gap {solution.gap:.1e}); try --solver auto")
    if solution.status != "solved":
        raise FairshareError(f"no equilibrium was found (gap {solution.gap:.1e}); do not rely on these shares")
    if not args.output:
        print_message(f"solved in {solution.seconds:.3f} s, gap {solution.gap:.1e}")
    return 0


def _warnings(named: NamedProblem, result: _Result) -> Iterator[str]:
    total, negligible = result.tasks.sum(axis=1), np.zeros(len(result.tasks))
    if named.limits:  # A workload squeezed out by a team-mate's minimum gets a tiny share, not exactly 0.
        market = Market.of(named.problem)
        negligible[market.members] = TRICKLE * market.reach
    for row in np.flatnonzero((total <= negligible) & (total < named.problem.limit / 2)):
        why = "minimums or maximums leave it no room" if negligible[row] else NO_POOL
        yield f"{'/'.join(named.workloads[row])} gets nothing: {why}"
    for limit in _limits(named, result):
        if limit.get("shrunk"):
            yield (
                f"the minimums cannot all be met, so {limit['kind']} {limit['owner']}'s {_short(limit['amount'])}"
                f" {limit['resource']} shrinks to {_short(limit['granted'])}"
            )


def _allocate(problem: Problem, args: argparse.Namespace) -> _Result:
    if args.alpha and args.mechanism != "alpha-pf-vds":
        print_message(f"warning: --alpha has no effect on {args.mechanism}")
    if args.mechanism in BASELINES:
        if args.solver != "auto":
            print_message(f"warning: --solver has no effect on {args.mechanism}")
        began = time.perf_counter()
        tasks = BASELINES[args.mechanism](problem)
        excess = certify(problem, tasks, np.zeros(problem.capacity.shape)).excess
        return _Result(tasks, "solved", excess, time.perf_counter() - began)
    if args.mechanism == "ps-dsf":
        problem = changed(problem, alpha=np.inf, utility_a=1, utility_b=0)
    solution = solve(problem, method=args.solver)
    return _Result(solution.tasks, solution.status, solution.gap, solution.seconds, solution)


def _read(path: str, alpha: float) -> NamedProblem:
    documents = read_problem_documents(path)
    try:
        if len(documents) > 1:
            raise InputError(f"it holds {len(documents)} documents, and a problem is one")
        return parse_problem(documents[0], alpha)
    except InputError as error:
        raise InputError(f"{source_name(path)}: {error}") from error


def _report(named: NamedProblem, solution: _Result) -> dict[str, Any]:
    return {
        "status": solution.status,
        "gap": solution.gap,
        "seconds": solution.seconds,
        "allocations": [
            {
                "tenant": tenant,
                "workload": workload,
                "pool": named.pools[pool],
                "tasks": float(f"{tasks[pool]:.8g}"),  # the digits beyond are noise, and would turn 4 into 3.999999999
            }
            for (tenant, workload), tasks in zip(named.workloads, solution.tasks, strict=True)
            for pool in np.flatnonzero(tasks)
        ],
    } | ({"limits": _limits(named, solution)} if named.limits else {})


def _limits(named: NamedProblem, result: _Result) -> list[dict[str, Any]]:
    if not (solution := result.solution):
        return []
    return [
        {name: value for name, value in vars(limit).items() if name != "bound"}
        | {"binds": bool(binding)}
        | ({"granted": float(f"{granted:.8g}"), "shrunk": bool(shrunk)} if limit.side == "minimum" else {})
        for limit, binding, granted, shrunk in zip(
            named.limits, solution.binding, solution.granted, solution.shrunk, strict=True
        )
    ]


def _limit_row(limit: dict[str, Any]) -> tuple[str, ...]:
    pools = "<all>" if limit["pools"] is None else ",".join(limit["pools"]) or "<none>"
    owner, binds = f"{limit['kind']} {limit['owner']}", "yes" if limit["binds"] else "no"
    return owner, limit["side"], limit["resource"], pools, _short(limit["amount"]), binds


def _short(amount: float) -> str:
    return np.format_float_positional(amount, precision=6, fractional=False, trim="-")


def _rows(named: NamedProblem, solution: _Result) -> list[tuple[str, str, str, str]]:
    rows = []
    for (tenant, workload), tasks in zip(named.workloads, solution.tasks, strict=True):
        for pool in np.flatnonzero(tasks):
            rows.append((tenant, workload, named.pools[pool], _short(tasks[pool])))
        if not tasks.any():
            rows.append((tenant, workload, "<none>", "0"))
    return rows
