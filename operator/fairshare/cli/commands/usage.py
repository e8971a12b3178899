"""`fairshare usage`: resource-hours used, due, borrowed and lent, and what they cost."""

import argparse
import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from fairshare.cli.commands.connection import connected
from fairshare.cli.inputs.recorded_use import RecordedUse, read_own, read_whole
from fairshare.cli.output import emit, first_few, print_csv, print_message, print_table, print_warnings
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.errors import InputError
from fairshare.kube.api import Api, ApiError
from fairshare.reports.part_days import finest
from fairshare.reports.resource_hours import Row, estimated, usage_rows
from fairshare.shares.history.calendar import DAY, day_start, month_of, month_span
from fairshare.shares.history.record import Period, between
from fairshare.shares.history.table import MEASURES

# The hours of a period that straddles an end of the report are estimated. Warn of that only if the estimate covers
# more than this fraction of the report's time.
_NOTABLE_ESTIMATE = 0.05
_NAMES = {"namespace": ("namespace", "team"), "team": ("team", "parent"), "user": ("user", "namespace", "team")}


@connected
async def run(args: argparse.Namespace, api: Api) -> int:
    now, namespace = time.time(), args.namespace
    start, end = _asked_for(args, now)
    try:
        use = await read_whole(api, (args.installed_in, args.name) if args.installed_in else None, start, end, now)
    except ApiError as error:
        if error.status != 403 or args.installed_in:
            raise
        use = await read_own(api, namespace or api.credentials.namespace, now)
        if not namespace or args.by == "team":
            only = namespace or api.credentials.namespace
            use.warnings.append(f"you may not read the whole record of use, so this covers only namespace {only}")
        namespace = None
        # A copy does not say when in a day its hours were used, so a part of one would differ from the admin's bill.
        if (days := (day_start(start), min(math.ceil(end / DAY) * DAY, now))) != (start, end):
            start, end = days
            use.warnings.append(f"a namespace's copy has only whole days, so this is {_stamp(start)} to {_stamp(end)}")
    if use.until < end:
        use.warnings.append(f"the record ends at {_stamp(use.until)}")
        end = max(use.until, start)

    recorded = finest(use.days, use.recent, start, end)
    periods = between(recorded, start, end)
    rows = usage_rows(periods, args.by, namespace, use.prices)
    first = min((each.start for each in periods), default=end)
    warnings = [*use.warnings, *_estimates(recorded, start, end, args.by), *_unpriced(rows, use)]
    if not rows and args.by == "team" and usage_rows(periods, "namespace", namespace):
        warnings.append(f"namespace {namespace} was in no team in that time; leave out --by team to see its use")
    elif not rows:
        whom = f"namespace {args.namespace}" if args.namespace else f"any {args.by}"
        warnings.append(f"nothing is recorded for {whom} in that time")
    elif first > start:
        warnings.append(f"the record starts at {_stamp(first)}")
    if not (args.month or isinstance(args.since, datetime)):
        start = first
    costs = [row["cost"] for row in rows if row["cost"] is not None]
    total = float(f"{math.fsum(costs):.15g}") if costs else None

    names, measures = (*_NAMES[args.by], "resource", "model"), [*MEASURES, "shared"]
    if args.by == "user":
        measures = ["used", "owned", "shared"]
    if args.output in ("json", "yaml"):
        report = {"from": _stamp(start), "to": _stamp(end), "by": args.by, "usage": rows, "total": {"cost": total}}
        if args.by == "team":
            report["subtotals"] = usage_rows(periods, "subtotal", namespace, use.prices)
        emit(report | {"warnings": warnings}, args.output)
        return 0
    if args.output == "csv":
        keys, span = (*names, *measures, "cost", "unit"), [datetime.fromtimestamp(at, UTC) for at in (start, end)]
        print_csv((*keys, "from", "to"), [[*(row[key] for key in keys), *span] for row in rows])
    elif rows:
        if not any(row["owned"] for row in rows):
            measures = measures[:-2]
        headers = (*names, "unit", *measures, *["cost"] * bool(costs))
        print_table([each.upper() for each in headers], [[_cell(row, key) for key in headers] for row in rows])
        in_all = "" if total is None else f" The total cost is {total:.2f}."
        print_message(f"From {_stamp(start)} to {_stamp(end)}.{in_all}")
    print_warnings(warnings)
    return 0


def _asked_for(args: argparse.Namespace, now: float) -> tuple[float, float]:
    if args.month:
        if args.until:
            raise InputError("--month cannot be combined with --until; use --since and --until for other dates")
        start, end = month_span(month_of(args.month.timestamp()))
    else:
        end = args.until.timestamp() if args.until else now
        start = args.since.timestamp() if isinstance(args.since, datetime) else min(end, now) - args.since
    if start >= now:
        raise InputError(f"the report would start at {_stamp(start)}, which is in the future")
    if start >= end:
        raise InputError("--until must be later than --since; the day that it names is not included")
    return start, min(end, now)


def _estimates(periods: list[Period], start: float, end: float, by: str) -> list[str]:
    found = []
    for period, is_billed in estimated(periods, start, end, by):
        if min(period.end, end) - max(period.start, start) > _NOTABLE_ESTIMATE * (end - start):
            what = "use" if is_billed else "all but used, owned, shared and cost"
            when = (
                f"before {_stamp(min(period.end, end))}" if period.start <= start else f"after {_stamp(period.start)}"
            )
            found.append(f"{what} {when} is estimated, as a part of a longer period's")
    return list(dict.fromkeys(found))


def _unpriced(rows: list[Row], use: RecordedUse) -> Iterator[str]:
    free = [row for row in rows if row["cost"] is None and row["shared"] and is_accelerator(row["resource"])]
    if free and any(prices for _, prices in use.prices[-1:]):
        names = sorted({row["model"] or row["resource"] for row in free})
        yield f"the chart's prices had none for {first_few(names)}, so the total leaves that out"
    if partly := sorted({row["model"] or row["resource"] for row in rows if "unpriced" in row}):
        yield f"{first_few(partly)} had no price for part of this time, so the total leaves those hours out"


def _cell(row: Row, key: str) -> str:
    value, in_bytes = row[key], row["unit"] == "byte-hours"
    if key == "unit" and in_bytes:
        return "GiB-hours"
    if value is None or isinstance(value, str):
        return value or "<none>"
    if key == "cost":
        return f"{value:.2f}"
    hours = value / 2**30 if in_bytes else value
    return f"{hours:.0f}" if hours >= 100 else f"{round(hours, 4):.3g}"


def _stamp(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
