"""The tree of teams and the limits, as `plan` and `status` print them below their namespaces."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

from fairshare.cli.output import bar, print_table
from fairshare.reports.amounts import as_quantity
from fairshare.reports.limit_states import LimitState

Entry = dict[str, Any]  # a team or a namespace, as JSON has it


def print_teams(report: dict[str, Any]) -> None:
    teams, namespaces = report.get("teams", []), report["namespaces"]
    if teams:
        print()
        print_table(("TREE", "WEIGHT", "RESOURCE", "SHARE", "RUNNING", "WAITING", "USE"), _tree(teams, namespaces))
    written = (limit for entry in (*teams, *namespaces) for limit in entry.get("limits", ()))
    if rows := dict.fromkeys(_limit_row(msgspec.convert(limit, LimitState)) for limit in written):
        print()
        print_table(("LIMIT-OF", "TYPE", "RESOURCE", "AMOUNT", "NODES", "BINDS"), rows)


def weight_of(entry: Entry) -> str:
    return f"{entry['weight']:g}" + (f"({entry['effectiveWeight']:g})" if "effectiveWeight" in entry else "")


def _tree(teams: list[Entry], namespaces: list[Entry]) -> Iterator[list[str]]:
    members = defaultdict(list)
    for namespace in namespaces:
        members[namespace.get("team")].append(namespace)
    for team in teams:
        indent, resource = "  " * (team["level"] - 1), team["resource"]
        yield _row(f"{indent}team/{team['name']}", team, resource)
        yield from (_row(f"{indent}  namespace/{each['name']}", each, resource) for each in members[team["name"]])


def _row(title: str, entry: Entry, resource: str) -> list[str]:
    share, running, _ = amounts = [entry[column].get(resource, 0) for column in ("share", "running", "waiting")]
    return [title, weight_of(entry), resource, *(as_quantity(resource, each) for each in amounts), bar(running, share)]


def _limit_row(limit: LimitState) -> tuple[str, ...]:
    binds = "yes" if limit.binds else "no"
    return limit.owner.replace(" ", "/"), limit.type, limit.resource, limit.quantity, limit.nodes or "<all>", binds
