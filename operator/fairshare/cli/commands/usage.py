"""`fairshare usage`: resource-hours used, due, borrowed and lent."""

import argparse
import asyncio
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from fairshare.cli.inputs.reading import Reading
from fairshare.cli.output import emit, print_csv, print_message, print_table, print_warnings
from fairshare.cluster.objects.quantity import is_bytes
from fairshare.cluster.teams.membership import opted_in
from fairshare.errors import FairshareError
from fairshare.kube import sources
from fairshare.kube.api import Api, ApiError, Credentials
from fairshare.kube.release.history_store import find_records, read_periods
from fairshare.kube.release.installation import list_operators
from fairshare.reports.resource_hours import usage_rows
from fairshare.shares.history.record import Period, since
from fairshare.shares.history.table import MEASURES

_NOTABLE = 0.05  # of the time that is asked for


def run(args: argparse.Namespace) -> int:
    now = time.time()
    recorded, warnings = asyncio.run(_read(Credentials.load(args.kubeconfig, args.context), now))
    periods = since(recorded, now - args.since)
    rows = usage_rows(periods, args.by, args.namespace)
    start = periods[0].start if periods else now
    if not rows:
        whom = f"namespace {args.namespace}" if args.namespace else f"any {args.by}"
        warnings.append(f"nothing is recorded for {whom} in that time")
    elif recorded[0].start > now - args.since:
        warnings.append(f"the record starts at {_stamp(start)}")
    elif periods[0].merged and periods[0].end - start > _NOTABLE * args.since:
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


async def _read(credentials: Credentials, now: float) -> tuple[list[Period], list[str]]:
    async with Api(credentials) as api:
        reading = Reading(operators=await list_operators(api))
        homes = [] if reading.operators else await find_records(api)
        # A tenant can make a pod that poses as the operator, or a ConfigMap that poses as the record.
        if len({pod.metadata.namespace for pod in reading.operators}) > 1 or len(homes) > 1:
            for source in (sources.TEAMS, sources.NAMESPACES):
                pages = api.pages(source.path, source.object_type)  # type: ignore[var-annotated]
                listed = [record async for page in pages for item in page.items if (record := source.read(item))]
                reading.take([*reading.records, *listed])
        if installed := reading.installation:
            homes = [(installed.namespace, installed.name)]
        homes = [home for home in homes if home[0] not in opted_in(reading.records)] or homes
        if not homes:
            raise FairshareError("no record of use was found in the cluster; fairshare keeps one once it is installed")
        if len(homes) > 1:
            reading.warnings.append(f"there are several records of use; using {'/'.join(homes[0])}-history")
        try:
            return await read_periods(api, *homes[0], now), reading.warnings
        except ApiError as error:
            if error.status != 404:
                raise
            raise FairshareError(f"a ConfigMap of the record is missing; run `helm upgrade` ({error})") from error


def _cells(row: dict[str, Any]) -> Iterator[str]:
    yield from (value or "<none>" for key, value in row.items() if key not in MEASURES)
    size = 2**30 if is_bytes(row["resource"]) else 1
    yield "GiB-hours" if size > 1 else "core-hours" if row["resource"] == "cpu" else "device-hours"
    for hours in (row[measure] / size for measure in MEASURES):
        yield f"{hours:.0f}" if hours >= 100 else f"{round(hours, 4):.3g}"


def _stamp(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
