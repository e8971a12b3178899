"""`fairshare usage`: resource-hours used, due, borrowed and lent."""

import argparse
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from fairshare.cli.commands.connection import connected
from fairshare.cli.inputs.reading import Reading
from fairshare.cli.output import emit, print_csv, print_message, print_table, print_warnings
from fairshare.cluster.objects.quantity import is_bytes
from fairshare.cluster.teams.membership import opted_in
from fairshare.errors import FairshareError
from fairshare.kube import sources
from fairshare.kube.api import Api
from fairshare.kube.release.history_store import find_records, read_periods
from fairshare.kube.release.installation import list_operators
from fairshare.reports.resource_hours import usage_rows
from fairshare.shares.history.record import since
from fairshare.shares.history.table import MEASURES

# Old periods are merged, so the hours of one that straddles --since are estimated. Warn of that only if the estimate
# covers more than this fraction of the report's time.
_NOTABLE_ESTIMATE = 0.05


@connected
async def run(args: argparse.Namespace, api: Api) -> int:
    now = time.time()
    namespace, name, warnings = await _find_installation(api)
    recorded = await read_periods(api, namespace, name, now)
    periods = since(recorded, now - args.since)
    rows = usage_rows(periods, args.by, args.namespace)
    start = periods[0].start if periods else now
    if not rows:
        whom = f"namespace {args.namespace}" if args.namespace else f"any {args.by}"
        warnings.append(f"nothing is recorded for {whom} in that time")
    elif recorded[0].start > now - args.since:
        warnings.append(f"the record starts at {_stamp(start)}")
    elif periods[0].merged and periods[0].end - start > _NOTABLE_ESTIMATE * args.since:
        warnings.append(f"use before {_stamp(periods[0].end)} is estimated, as a part of a longer period's")
    if args.output in ("json", "yaml"):
        emit(
            {"from": _stamp(start), "to": _stamp(now), "by": args.by, "usage": rows, "warnings": warnings}, args.output
        )
        return 0
    headers = args.by, "parent" if args.by == "team" else "team", "resource", "model"
    if args.output == "csv":
        print_csv((*headers, *MEASURES), [list(row.values()) for row in rows])
    elif rows:
        print_table([each.upper() for each in (*headers, "unit", *MEASURES)], [list(_cells(row)) for row in rows])
        print_message(f"From {_stamp(start)} to {_stamp(now)}.")
    print_warnings(warnings)
    return 0


async def _find_installation(api: Api) -> tuple[str, str, list[str]]:
    """The namespace and name of the installation that runs, or else of one that left its record; and any warnings."""
    reading = Reading(operators=await list_operators(api))
    found = [] if reading.operators else await find_records(api)
    # A tenant can give its own pod or ConfigMap our labels. So if there are several candidates, read which namespaces
    # belong to tenants, and pass over the candidates in those.
    if len({pod.metadata.namespace for pod in reading.operators}) > 1 or len(found) > 1:
        for source in (sources.TEAMS, sources.NAMESPACES):
            pages = api.pages(source.path, source.object_type)  # type: ignore[var-annotated]
            listed = [record async for page in pages for item in page.items if (record := source.read(item))]
            reading.take([*reading.records, *listed])
    if installed := reading.installation:
        return installed.namespace, installed.name, reading.warnings
    if not found:
        raise FairshareError("no record of use was found in the cluster; fairshare keeps one once it is installed")
    tenants = opted_in(reading.records)
    (namespace, name), *others = [each for each in found if each[0] not in tenants] or found
    if others:
        reading.warnings.append(f"there are several records of use; using {namespace}/{name}-history")
    return namespace, name, reading.warnings


def _cells(row: dict[str, Any]) -> Iterator[str]:
    yield from (value or "<none>" for key, value in row.items() if key not in MEASURES)
    size = 2**30 if is_bytes(row["resource"]) else 1
    yield "GiB-hours" if size > 1 else "core-hours" if row["resource"] == "cpu" else "device-hours"
    for hours in (row[measure] / size for measure in MEASURES):
        yield f"{hours:.0f}" if hours >= 100 else f"{round(hours, 4):.3g}"


def _stamp(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
