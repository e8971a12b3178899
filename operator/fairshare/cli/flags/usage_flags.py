"""The flags and the help of `fairshare usage`."""

import argparse
import re
from contextlib import suppress
from datetime import UTC, datetime

from fairshare.cli.flags.common_flags import Commands, add_cluster, add_command, add_name, with_default
from fairshare.cli.flags.flag_types import duration, namespace_name

_USAGE = """\
Each hour is in one row, so a team's row leaves out its sub-teams; JSON also has
subtotals that include them. Hours on hardware that the team owns cost nothing.
With -o, memory is in byte-hours. In CSV, a name that a spreadsheet would convert,
such as 007, gets an apostrophe in front.

Dates are in UTC. The record keeps each day of this month and of the 13 before it.
While no operator leads, the last known use is assumed to go on, for up to 10 minutes.

For one namespace, the view role in it is enough. For all, you need the chart's Role
NAME-usage, and --installed-in. Without that flag, you also need to list pods in all
namespaces to find the operator, or ConfigMaps if none runs.
"""
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T[0-9:.]{5,18}(Z|[-+][0-9]{2}:[0-9]{2}))?")


def add_usage(commands: Commands) -> None:
    parser = add_command(commands, "usage", "show resource-hours used, due, borrowed and lent, and their cost")
    parser.epilog = _USAGE
    add = parser.add_mutually_exclusive_group().add_argument
    add("--month", type=_month, metavar="YYYY-MM", help="a calendar month, such as 2026-11")
    meaning = with_default("the first day, such as 2026-11-01, or a time back, such as 12h or 30d")
    add("--since", type=_date_or_duration, default="7d", metavar="TIME", help=meaning)
    add = parser.add_argument
    add("--until", type=_date, metavar="DATE", help="the first day to leave out (default: up to now)")
    add("--by", choices=("namespace", "team", "user"), default="namespace", help=with_default("what a row stands for"))
    add("-o", "--output", choices=("json", "yaml", "csv"), help="print this instead of a table")
    meaning = "the namespace that fairshare is installed in (default: search for it)"
    add("--installed-in", type=namespace_name, metavar="NS", help=meaning)
    add_name(parser)
    add_cluster(parser, "show only this namespace, or the teams above it")


def _date(text: str) -> datetime:
    if found := _read(text):
        return found
    raise argparse.ArgumentTypeError(f"{text[:40]!r} is not a date; write it like 2026-11-01 or 2026-11-01T08:00:00Z")


def _month(text: str) -> datetime:
    if found := _read(f"{text}-01"):
        return found
    raise argparse.ArgumentTypeError(f"{text[:40]!r} is not a month; write it like 2026-11")


def _date_or_duration(text: str) -> datetime | float:
    return _date(text) if re.match(r"[0-9]+[-/]", text) else duration(text)


def _read(text: str) -> datetime | None:
    with suppress(ValueError):
        if _DATE.fullmatch(text) and 1970 < (found := datetime.fromisoformat(text)).year < 5000:
            return found if found.tzinfo else found.replace(tzinfo=UTC)
    return None
