"""The tree of teams, the users and the limits, as `plan` and `status` print them below their namespaces."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

from fairshare.cli.output import bar, print_table
from fairshare.cluster.named_bounds import NO_LABEL
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.reports.amounts import as_quantity, in_reading_order
from fairshare.reports.limit_states import LimitState

Entry = dict[str, Any]  # a team or a namespace, as JSON has it
_COLUMNS = ("share", "running", "waiting")


def print_teams(report: dict[str, Any], *, wide: bool = False) -> None:
    teams, namespaces = report.get("teams", []), report["namespaces"]
    if teams:
        print()
        headers = ("TREE", "WEIGHT", "RESOURCE", "SHARE", "RUNNING", "WAITING", "USE")
        print_table(headers, _tree(teams, namespaces, wide))
    if users := [row for namespace in namespaces for row in _users(namespace, wide)]:
        print()
        print_table(("NAMESPACE", "USER", "RESOURCE", "SHARE", "RUNNING", "WAITING", "USE", "MAXIMUM"), users)
    written = (limit for entry in (*teams, *namespaces) for limit in entry.get("limits", ()))
    if rows := dict.fromkeys(_limit_row(msgspec.convert(limit, LimitState)) for limit in written):
        print()
        print_table(("LIMIT-OF", "TYPE", "RESOURCE", "AMOUNT", "NODES", "BINDS"), rows)


def weight_of(entry: Entry) -> str:
    before = (entry.get("before") or entry)["weight"]
    change = f"{before:g}->" if before != entry["weight"] else ""
    return f"{change}{entry['weight']:g}" + (f"({entry['effectiveWeight']:g})" if "effectiveWeight" in entry else "")


def _tree(teams: list[Entry], namespaces: list[Entry], wide: bool) -> Iterator[list[str]]:
    members = defaultdict(list)
    for namespace in namespaces:
        members[namespace.get("team")].append(namespace)
    for team in teams:
        indent = "  " * (team["level"] - 1)
        shown = {team["resource"], *(each for each in _resources(team) if wide or is_accelerator(each))}
        yield from (_row(f"{indent}team/{team['name']}", team, resource) for resource in in_reading_order(shown))
        for member in members[team["name"]]:
            for resource in in_reading_order(shown & _resources(member)) or [team["resource"]]:
                yield _row(f"{indent}  namespace/{member['name']}", member, resource)


def _users(namespace: Entry, wide: bool) -> Iterator[list[str]]:
    """A row for each user's accelerators and maximums, or for its CPUs if it has neither."""
    for user in namespace.get("users", ()):
        most = user.get("maximum", {})
        shown = {each for each in _resources(user) if wide or is_accelerator(each) or each in most}
        for resource in in_reading_order(shown) or ["cpu"]:
            maximum = as_quantity(resource, most[resource]) if resource in most else "<none>"
            yield [namespace["name"], user["name"] or NO_LABEL, resource, *_amounts(user, resource), maximum]


def _resources(entry: Entry) -> set[str]:
    return {resource for column in _COLUMNS for resource in entry[column]}


def _row(title: str, entry: Entry, resource: str) -> list[str]:
    return [title, weight_of(entry), resource, *_amounts(entry, resource)]


def _amounts(entry: Entry, resource: str) -> list[str]:
    share, running, _ = amounts = [entry[column].get(resource, 0) for column in _COLUMNS]
    return [*(as_quantity(resource, each) for each in amounts), bar(running, share)]


def _limit_row(limit: LimitState) -> tuple[str, ...]:
    binds = "yes" if limit.binds else "no"
    amount = limit.quantity + (f"(unlent:{as_quantity(limit.resource, limit.unlent)})" if limit.unlent else "")
    return limit.owner.replace(" ", "/"), limit.type, limit.resource, amount, limit.nodes or "<all>", binds
