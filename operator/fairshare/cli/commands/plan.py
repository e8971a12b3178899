"""`fairshare plan`: the shares that the operator would compute, from a live cluster or a dump."""

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

from fairshare.advice.resizing import resized
from fairshare.cli.flags.user_flags import MOST_NODES
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.reading import Reading, gaps_in
from fairshare.cli.inputs.what_ifs import at_time, split_weights, with_team_weights
from fairshare.cli.output import emit, first_few, print_table, print_warnings
from fairshare.cli.team_tables import print_teams, weight_of
from fairshare.cli.warning_order import in_order
from fairshare.cluster.state import ClusterState
from fairshare.errors import FairshareError, InputError
from fairshare.reports.amounts import as_quantity, in_reading_order
from fairshare.reports.plan_report import plan_as_data
from fairshare.reports.scarce_resources import scarce_resources
from fairshare.shares.plan import Plan, make_plan

_UNCHANGED = 5e-4  # a change below this fraction of the share is too small for the table's digits


def run(args: argparse.Namespace) -> int:
    reading, state, plan, warnings = solve_as_asked(args, args.at)
    today = reading.solve()[1] if args.weights or args.alpha or args.at is not None else plan
    added, removed = _summed(args.add, "--add", plan), _summed(args.remove, "--remove", plan)
    if added or removed:
        snapshot, displaced = resized(state, plan, state.snapshot(), added, removed)
        warnings += displaced
        plan = make_plan(snapshot, alpha=args.alpha or reading.alpha, last=plan)
        if not plan.certified:
            raise FairshareError(f"the solver did not reach equilibrium with those nodes (gap {plan.solution.gap:.1e})")

    report = plan_as_data(plan, args.namespace)
    report["warnings"] = in_order(warnings + report["warnings"])
    what_if = plan is not today
    if what_if:
        current = plan_as_data(today, args.namespace)
        for kind in ("namespaces", "teams"):
            before = {
                each["name"]: {"weight": each["weight"], "share": each["share"]} for each in current.get(kind, ())
            }
            for entry in report.get(kind, ()):
                entry["before"] = before.get(entry["name"])

    wide = args.output == "wide"
    if args.output and not wide:
        emit(report, args.output)
        return 0
    if report["namespaces"]:
        shares = ("SHARE-BEFORE", "SHARE-AFTER", "CHANGE") if what_if else ("SHARE",)
        headers = ("NAMESPACE", "WEIGHT", "RESOURCE", *shares, "RUNNING", "WAITING", "POOLS")
        rows: list[list[str]] = []
        for entry in report["namespaces"]:
            rows += _rows(entry, what_if, None if wide else _scarce(entry["name"], {today, plan}))
        print_table(headers, rows)
        print_teams(report, wide=wide)
    print_warnings(report["warnings"])
    return 0


def solve_as_asked(args: argparse.Namespace, at: float | None = None) -> tuple[Reading, ClusterState, Plan, list[str]]:
    """Reads the cluster and solves it with the flags' weights and α. The last item is warnings about the input."""
    reading = _read(args)
    weights, team_weights = split_weights(reading, args.weights)
    asked = with_team_weights(reading if at is None else at_time(reading, at), team_weights)
    state, plan = asked.solve(weights, args.alpha)
    if args.namespace and args.namespace not in state.weights:
        raise InputError(f"namespace {args.namespace} has no weight, and so no share; try --weight {args.namespace}=1")
    return reading, state, plan, [*reading.warnings, *gaps_in(state, args.namespace), *reading.doubts_about(weights)]


def _summed(counts: list[tuple[str, int]], flag: str, plan: Plan) -> Counter[str]:
    short = {pool.full_name: pool.name for pool in plan.demand.pools}
    by_pool: Counter[str] = Counter()
    for pool, count in counts:
        by_pool[short.get(pool, pool)] += count
    if by_pool.total() > MOST_NODES:
        raise InputError(f"{flag} takes at most {MOST_NODES} nodes in all")
    return by_pool


def _read(args: argparse.Namespace) -> Reading:
    if args.files:
        return read_dumps(args.files, [name.removeprefix("namespace/") for name, _ in args.weights])
    from fairshare.cli.inputs.live import read_live  # only now, since aiohttp is slow to import
    from fairshare.kube.login.credentials import Credentials

    return read_live(Credentials.load(args.kubeconfig, args.context))


def _scarce(namespace: str, plans: set[Plan]) -> set[str]:
    return {each for plan in plans if namespace in plan.tenant_index for each in scarce_resources(plan, namespace)}


def _rows(entry: dict[str, Any], what_if: bool, only: set[str] | None) -> Iterator[list[str]]:
    before = entry.get("before")
    columns = entry["share"], entry["running"], entry["waiting"]
    named = [resource for column in (*columns, before["share"] if before else {}) for resource in column]
    weight = weight_of(entry)
    for resource in in_reading_order(each for each in named if only is None or each in only) or ["pods"]:
        share, running, waiting = (as_quantity(resource, column.get(resource, 0)) for column in columns)
        shares = [share]
        if before:
            was = before["share"].get(resource, 0)
            shares = [as_quantity(resource, was), share, _change(resource, was, entry["share"].get(resource, 0))]
        elif what_if:
            shares = ["<none>", share, "new"]
        yield [entry["name"], weight, resource, *shares, running, waiting, _largest_pools(entry["pools"], resource)]


def _change(resource: str, before: float, after: float) -> str:
    size = as_quantity(resource, abs(after - before))
    if size == "0" or abs(after - before) < _UNCHANGED * before:
        return "0"
    return f"+{size}" if after > before else f"-{size}"


def _largest_pools(pools: list[dict[str, Any]], resource: str) -> str:
    giving = sorted((pool for pool in pools if pool["share"].get(resource)), key=lambda pool: -pool["share"][resource])
    return first_few([pool["pool"] for pool in giving]) or "<none>"
