"""`fairshare queue`: what waits, in order, and when it starts."""

import argparse
import sys
import time
from collections.abc import Sequence

import msgspec

from fairshare import names
from fairshare.cli.inputs import tenant
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.inputs.live import read_live
from fairshare.cli.inputs.published_starts import read_starts
from fairshare.cli.inputs.reading import Reading, gaps_in
from fairshare.cli.output import emit, print_message, print_table, print_warnings
from fairshare.cli.warning_order import in_order
from fairshare.cluster.named_bounds import NO_LABEL
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.errors import InputError
from fairshare.kube.api import ApiError, Credentials
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.queue_report import QueueRow, queue_rows, tenant_rows
from fairshare.reports.start_times.start import PublishedStart

_Answer = tuple[list[QueueRow], list[str]]  # with the warnings
_HEADERS = ("POSITION", "NAMESPACE", "USER", "NAME", "PODS", "REASON", "EXPECTED", "LATEST", "MESSAGE")


def run(args: argparse.Namespace) -> int:
    if args.files:
        rows, warnings = _computed(read_dumps(args.files), args.namespace)
    else:
        rows, warnings = _live(Credentials.load(args.kubeconfig, args.context), args.namespace)
    if args.output:
        emit({"entries": msgspec.to_builtins(rows), "warnings": in_order(warnings)}, args.output)
        return 0
    if rows:
        with_users = any(row.user is not None for row in rows)
        headers = [header for header in _HEADERS if with_users or header != "USER"]
        print_table(headers, (_cells(row, with_users) for row in rows))
        sys.stdout.flush()
    else:
        print_message("No pod waits.")
    print_warnings(warnings)
    return 0


def _cells(row: QueueRow, with_users: bool) -> list[object]:
    expected, latest = row.start.expected or "<unknown>", row.start.latest or "<none>"
    user = ["<none>" if row.user is None else row.user or NO_LABEL] * with_users
    return [row.position, row.namespace, *user, row.name, row.pods, row.reason, expected, latest, row.message]


def _live(credentials: Credentials, namespace: str | None) -> _Answer:
    try:
        reading = read_live(credentials)
    except ApiError as error:
        if error.status != 403:
            raise
        return _for_tenant(credentials, namespace or credentials.namespace), [tenant.LEAVES_OUT]
    return _computed(reading, namespace, read_starts(credentials, namespace))


def _computed(reading: Reading, namespace: str | None, published: Sequence[PublishedStart] = ()) -> _Answer:
    settings = OperatorSettings(reading.alpha, reading.enforcement, reading.rules, time.time())
    decision = reading.decide(settings.now)
    state = decision.nodes.state
    if namespace and namespace not in state.weights:
        raise InputError(f"namespace {namespace} has no share; annotate it with {names.WEIGHT_ANNOTATION}")
    if not reading.installation:
        reading.warnings.append("no operator was found, so nothing enforces this order")
    return queue_rows(decision, settings, namespace, published), [*reading.warnings, *gaps_in(state, namespace)]


def _for_tenant(credentials: Credentials, namespace: str) -> list[QueueRow]:
    """Reads nothing outside the namespace."""
    report = tenant.required_report(credentials, namespace)
    records = tenant.read_namespace(credentials, namespace).records
    # A tenant cannot read the name of the chart's scheduler, but its own pods are routed there.
    schedulers = (each.scheduler for each in records if isinstance(each, Pod) and not each.node)
    state = ClusterState(scheduler=next((each for each in schedulers if each != names.DEFAULT_SCHEDULER), "fairshare"))
    if users := tenant.read_users(credentials, report):
        state.user_rules[namespace] = users
    for record in records:
        state.put(record)
    return tenant_rows(state, report, read_starts(credentials, namespace), time.time())
