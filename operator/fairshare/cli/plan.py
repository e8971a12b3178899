"""`fairshare plan`: the shares that the operator would compute, from a live cluster or a dump."""

import argparse
from collections.abc import Iterator
from typing import Any

from fairshare.cli.dumps import read_dumps
from fairshare.cli.output import emit, print_table, print_warnings
from fairshare.cli.reading import Reading, gaps_in
from fairshare.cli.warning_order import in_order
from fairshare.errors import InputError
from fairshare.reports.figures import as_quantity, describe, in_reading_order

_POOLS_SHOWN = 3
_UNCHANGED = 5e-4  # of the share: less than the table's digits show


def run(args: argparse.Namespace) -> int:
    reading = _read(args)
    weights = dict(args.weights)
    state, plan = reading.solve(weights, args.alpha)
    if args.namespace and args.namespace not in state.weights:
        raise InputError(f"namespace {args.namespace} has no weight, and so no share; try --weight {args.namespace}=1")

    report = describe(plan, args.namespace)
    doubts = [*reading.warnings, *gaps_in(state, args.namespace), *reading.doubts_about(weights)]
    report["warnings"] = in_order(doubts + report["warnings"])
    what_if = bool(weights or args.alpha)
    if what_if:
        today = describe(reading.solve()[1], args.namespace)["namespaces"]
        before = {entry["name"]: {"weight": entry["weight"], "share": entry["share"]} for entry in today}
        for entry in report["namespaces"]:
            entry["before"] = before.get(entry["name"])

    if args.output:
        emit(report, args.output)
        return 0
    if report["namespaces"]:
        shares = ("SHARE-BEFORE", "SHARE-AFTER", "CHANGE") if what_if else ("SHARE",)
        headers = ("NAMESPACE", "WEIGHT", "RESOURCE", *shares, "RUNNING", "WAITING", "POOLS")
        print_table(headers, [row for entry in report["namespaces"] for row in _rows(entry, what_if)])
    print_warnings(report["warnings"])
    return 0


def _read(args: argparse.Namespace) -> Reading:
    if args.files:
        return read_dumps(args.files, dict(args.weights))
    from fairshare.cli.live import read_live  # a dump need not wait for the client library to load
    from fairshare.runtime.credentials import Credentials

    return read_live(Credentials.load(args.kubeconfig, args.context))


def _rows(entry: dict[str, Any], what_if: bool) -> Iterator[list[str]]:
    before = entry.get("before")
    columns = entry["share"], entry["running"], entry["waiting"]
    weight = f"{entry['weight']:g}"
    if before and before["weight"] != entry["weight"]:
        weight = f"{before['weight']:g}->{weight}"
    for resource in in_reading_order(resource for column in columns for resource in column) or ["pods"]:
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
    shown = [pool["pool"] for pool in giving[:_POOLS_SHOWN]]
    if len(giving) > _POOLS_SHOWN:
        shown.append(f"+{len(giving) - _POOLS_SHOWN} more")
    return ", ".join(shown) or "<none>"
