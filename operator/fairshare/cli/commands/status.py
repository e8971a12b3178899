"""`fairshare status`: how each namespace stands against its share."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

import msgspec

from fairshare import names
from fairshare.cli.inputs import tenant
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.live import read_live
from fairshare.cli.inputs.reading import Reading, gaps_in
from fairshare.cli.output import bar, emit, print_message, print_table, print_warnings
from fairshare.cli.team_tables import print_teams
from fairshare.cli.warning_order import in_order
from fairshare.errors import FairshareError, InputError
from fairshare.kube.api import ApiError, Credentials
from fairshare.reports.amounts import as_quantity, in_reading_order
from fairshare.reports.namespace_report import NamespaceReport, NamespaceReporter, PoolUse
from fairshare.reports.plan_report import warnings
from fairshare.reports.queues import Queue
from fairshare.reports.team_report import TeamReport, team_reports
from fairshare.reports.waits import Waits

_BY_NAMESPACE = (
    "NAMESPACE",
    "WEIGHT",
    "STATE",
    "RESOURCE",
    "FLOOR",
    "SHARE",
    "RUNNING",
    "WAITING",
    "USE",
    "LIMITED-IN",
)
_BY_POOL = ("POOL", "NODES", "RESOURCE", "CAPACITY", "NAMESPACE", "SHARE", "RUNNING", "USE")
_WATCH_SECONDS = 2.0
_PAUSE_FACTOR = 4  # --watch pauses this many times as long as a round took, since each lists the whole cluster
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


class _Report(msgspec.Struct, omit_defaults=True):
    namespaces: list[NamespaceReport]
    pools: list[PoolUse]
    warnings: list[str]
    teams: list[TeamReport] = []


def run(args: argparse.Namespace) -> int:
    if args.files and args.watch:
        raise InputError("--watch needs a live cluster; leave out -f")
    if args.files:
        _show(_computed(read_dumps(args.files), args.namespace), args)
        return 0
    read = partial(_live, Credentials.load(args.kubeconfig, args.context), args.namespace)
    shown = read()
    _show(shown, args)
    if args.watch:
        _watch(read, shown, args)
    return 0


def _live(credentials: Credentials, namespace: str | None) -> _Report:
    try:
        reading = read_live(credentials)
    except ApiError as error:
        if error.status != 403:
            raise
        return _as_tenant(credentials, namespace or credentials.namespace)
    if not reading.installation:
        reading.warnings.append("no operator was found in the cluster, so nothing enforces these shares")
    return _computed(reading, namespace)


def _computed(reading: Reading, namespace: str | None) -> _Report:
    waits = Waits(reading.decide(time.time()))
    state, plan = waits.decision.nodes.state, waits.decision.nodes.plan
    if namespace and namespace not in state.weights:
        raise InputError(f"namespace {namespace} has no share; annotate it with {names.WEIGHT_ANNOTATION}")
    reporter = NamespaceReporter(plan, transient=reading.enforcement == "full")
    everyone = [reporter.of(name, waits) for name in plan.tenant_index]
    shown = [ns_report for ns_report in everyone if namespace in (None, ns_report.name)]
    # Warn only of queued pods that have a pool. The plan's own warnings cover pods with no pool, and the gangs that it
    # leaves out.
    queued = {(entry.tenant, entry.first.name) for entry in waits.decision.entries.values() if entry.pools.any()}
    stuck = [_warning(each.name, q) for each in shown for q in _stuck(each) if (each.name, q.example) in queued]
    return _Report(
        shown,
        reporter.pool_uses(everyone),
        in_order([*reading.warnings, *gaps_in(state, namespace), *warnings(plan, namespace), *stuck]),
        team_reports(plan, namespace),
    )


def _as_tenant(credentials: Credentials, namespace: str) -> _Report:
    ns_report = tenant.required_report(credentials, namespace)
    stuck = (queue for queue in _stuck(ns_report) if queue.reason == "NoNode" or queue.gang or queue.detail)
    return _Report([ns_report], [], [_warning(namespace, queue) for queue in stuck])


def _stuck(ns_report: NamespaceReport) -> Iterator[Queue]:
    return (queue for queue in ns_report.queues if queue.reason in ("NoNode", "Blocked"))


def _warning(namespace: str, queue: Queue) -> str:
    return f"namespace {namespace}: {'' if queue.gang else f'pod {queue.example} '}{queue.message}"


def _watch(read: Callable[[], _Report], shown: _Report | str, args: argparse.Namespace) -> None:
    pause = _WATCH_SECONDS
    while True:
        sys.stdout.flush()
        time.sleep(pause)
        started = time.monotonic()
        try:
            report: _Report | str = read()
        except FairshareError as error:
            report = f"error: {error}"
        pause = max(_WATCH_SECONDS, _PAUSE_FACTOR * (time.monotonic() - started))
        if report == shown:
            continue
        if isinstance(shown := report, str):
            print_message(shown)
            continue
        if args.output == "yaml":
            print("---")
        elif not args.output:
            print(_CLEAR_SCREEN if sys.stdout.isatty() else "\n", end="")
        _show(shown, args)


def _show(report: _Report, args: argparse.Namespace) -> None:
    if args.output:
        emit(msgspec.to_builtins(report), args.output)
        return
    if args.pools:
        print_table(_BY_POOL, _pool_rows(report, with_unused=not args.namespace))
    elif report.namespaces:
        print_table(_BY_NAMESPACE, [row for ns_report in report.namespaces for row in _namespace_rows(ns_report)])
        print_teams(msgspec.to_builtins(report))
    sys.stdout.flush()
    print_warnings(report.warnings)


def _namespace_rows(ns_report: NamespaceReport) -> Iterator[list[str]]:
    columns, limit = (ns_report.share, ns_report.running, ns_report.waiting), ns_report.limited_by
    for resource in in_reading_order(resource for column in columns for resource in column) or ["pods"]:
        yield [
            ns_report.name,
            f"{ns_report.weight:g}" + (f"({ns_report.effective_weight:g})" if ns_report.effective_weight else ""),
            ns_report.state,
            resource,
            "<none>" if ns_report.floor is None else as_quantity(resource, ns_report.floor.get(resource, 0)),
            *(as_quantity(resource, column.get(resource, 0)) for column in columns),
            bar(ns_report.running.get(resource, 0), ns_report.share.get(resource, 0)),
            limit.pool if limit and limit.resource == resource else "",
        ]


def _pool_rows(report: _Report, *, with_unused: bool) -> list[list[str]]:
    uses = {use.pool: use for use in report.pools}
    rows = []
    for ns_report in report.namespaces:
        for part in ns_report.pools:
            use = uses.get(part.pool)
            resource = use.resource if use else ns_report.resource
            capacity = as_quantity(resource, use.capacity.get(resource, 0)) if use else "<unknown>"
            share, running = part.share.get(resource, 0), part.running.get(resource, 0)
            amounts = as_quantity(resource, share), as_quantity(resource, running), bar(running, share)
            rows.append([part.pool, str(part.nodes), resource, capacity, ns_report.name, *amounts])
    for pool in uses.keys() - {row[0] for row in rows} if with_unused else ():
        use = uses[pool]
        capacity = as_quantity(use.resource, use.capacity.get(use.resource, 0))
        rows.append([pool, str(use.nodes), use.resource, capacity, "<none>", "0", "0", bar(0, 0)])
    return sorted(rows, key=lambda row: row[0])
