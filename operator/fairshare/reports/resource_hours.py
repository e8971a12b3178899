"""Resource-hours and their cost over a span of time, by namespace, team or user.

Each hour is in exactly one row, so the rows of any report add up to the same total.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairshare.cluster.objects.quantity import is_bytes
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.teams.users import namespace_of, short_name
from fairshare.shares.history.prices import PriceChanges, price_of, price_spans
from fairshare.shares.history.record import Period, between
from fairshare.shares.history.table import BILLED, MEASURES, OWNED, USED, Column, Member, Table, significant, total_of

Row = dict[str, Any]

_DIGITS = 7
_DUST = 1e-4  # stored hours are rounded, so users who are this close to their namespace's hours have all of them
_LOANS = [MEASURES.index("borrowed"), MEASURES.index("lent")]


def usage_rows(
    periods: Sequence[Period], by: str, namespace: str | None = None, changes: PriceChanges = ()
) -> list[Row]:
    """`by` is namespace, team, user or subtotal, which is a team with all below it.

    A `namespace` limits the rows to it, or to the teams above it.
    """
    start, end = min((p.start for p in periods), default=0), max((p.end for p in periods), default=0)
    spans = [
        (_regrouped([each.hours for each in between(periods, first, last)], by), prices)
        for first, last, prices in price_spans(changes, start, end)
    ]
    total = total_of(table for table, _ in spans)
    costs, priced = np.zeros(total.values.shape[:2]), np.zeros(len(total.columns), dtype=bool)
    unpriced = np.zeros(costs.shape)  # shared hours from a time at which their column had no price
    for table, prices in spans:
        rows = [total.rows[owner] for owner in table.owners]
        for index, column in enumerate(table.columns):
            if (price := price_of(prices, column)) is not None:
                costs[rows, total.columns.index(column)] += _shared(table.values)[:, index] * price
                priced[total.columns.index(column)] = True
            else:
                unpriced[rows, total.columns.index(column)] += _shared(table.values)[:, index]

    members = [owner for period in periods for owner in period.hours.owners if owner.kind != "User"]
    parents = {owner.name: owner.team for owner in members if owner.kind == "Team"}
    wanted = _teams_above(namespace, members) if namespace and by in ("team", "subtotal") else {namespace}
    measures = ["used", "owned", "shared"] if by == "user" else [*MEASURES, "shared"]
    figures = significant(np.dstack([total.values, _shared(total.values), costs, unpriced]), _DIGITS)
    found = []
    for row, owner in enumerate(total.owners):
        if namespace is None or namespace_of(owner.name) in wanted:
            for index in np.flatnonzero(total.values[row].any(axis=1)).tolist():
                *hours, cost, without_price = figures[row, index].tolist()
                named = dict(zip((*MEASURES, "shared"), hours, strict=True))
                found.append(
                    _names(owner, parents, total.columns[index])
                    | {measure: named[measure] for measure in measures}
                    | {"cost": cost if priced[index] else None, "unit": _unit(total.columns[index][0])}
                    | ({"unpriced": without_price} if priced[index] and without_price else {})
                )
    order = {"user": ("namespace", "user", "team"), "namespace": ("namespace", "team")}.get(by, ("team",))
    return sorted(
        found, key=lambda row: (*(row[key] or "~" for key in order), row["resource"] not in ("cpu", "memory"))
    )


def estimated(periods: Sequence[Period], start: float, end: float, by: str) -> Iterator[tuple[Period, bool]]:
    """The periods whose hours may lie on either side of `start` or `end`, each with whether it has billed hours."""
    first, last = min((p.start for p in periods), default=0), max((p.end for p in periods), default=0)
    for period in periods:
        is_cut = period.merged and (period.start < start < period.end or period.start < end < period.end)
        was_cut = period.rough and (
            first <= period.start <= start < period.end or period.start < end <= period.end <= last
        )
        if is_cut or was_cut:
            table = period.hours if by == "user" else period.hours.without_users()
            is_billed = bool(table.values[:, :, BILLED].any())
            if is_billed or (by != "user" and table.owners):
                yield period, is_billed


def owned_and_shared(values: Floats) -> Floats:
    """[owners, columns, 2] the two parts of `used`."""
    return np.dstack([values[:, :, OWNED], _shared(values)])


def with_owned_and_shared(parts: Floats) -> Floats:
    """[owners, columns, measures] the reverse of `owned_and_shared`."""
    values = np.zeros((*parts.shape[:2], len(MEASURES)))
    values[:, :, USED], values[:, :, OWNED] = parts.sum(axis=2), parts[:, :, 0]
    return values


def _regrouped(tables: list[Table], by: str) -> Table:
    """A team has one row, without its parent. A namespace or user has one for each team that it was in."""
    if by == "user":
        return _by_user(total_of(tables))
    if by == "team":
        # Period by period, since a team may have sub-teams in only some of them.
        return total_of(map(_by_team, tables))
    if by == "subtotal":
        return total_of(map(_teams_of, tables))
    return total_of(table.of([owner for owner in table.owners if owner.kind == "Namespace"]) for table in tables)


def _teams_of(table: Table) -> Table:
    teams = table.of([owner for owner in table.owners if owner.kind == "Team"]).by_owner()
    return Table([Member("Team", each.name) for each in teams.owners], teams.columns, teams.values)


def _by_team(table: Table) -> Table:
    """Each team has the namespaces that are directly in it. Those in no team are in the one with the empty name."""
    namespaces = table.of([owner for owner in table.owners if owner.kind == "Namespace"])
    teams = {name: row for row, name in enumerate(dict.fromkeys(each.team for each in namespaces.owners))}
    values = np.zeros((len(teams), *table.values.shape[1:]))
    np.add.at(values, [teams[each.team] for each in namespaces.owners], namespaces.values)
    parents, subtotals = {owner.team for owner in table.owners if owner.kind == "Team"}, _teams_of(table)
    for name, row in teams.items():
        # What a team's namespaces lend each other is no loan of the team's.
        if name not in parents and (own := subtotals.rows.get(Member("Team", name))) is not None:
            values[row][:, _LOANS] = subtotals.values[own][:, _LOANS]
    return Table([Member("Team", name) for name in teams], table.columns, values)


def _by_user(table: Table) -> Table:
    """What no named user of a namespace ran is with the user whose name is empty."""
    namespaces = table.of([owner for owner in table.owners if owner.kind == "Namespace"])
    users = table.of([o for o in table.owners if o.kind == "User" and short_name(o.name) and o.home in namespaces.rows])
    home = np.array([namespaces.rows[user.home] for user in users.owners], dtype=np.intp)

    # Owned and shared hours are each made to add up, since only the shared ones cost anything.
    whole, parts = owned_and_shared(namespaces.values), owned_and_shared(users.values)
    named = np.zeros(whole.shape)
    np.add.at(named, home, parts)
    has_all = named > whole * (1 - _DUST)
    scale = np.where(has_all, whole / np.where(named > 0, named, 1), 1)
    split = np.concatenate([parts * scale[home], np.where(has_all, 0, whole - named)])
    unnamed = (Member("User", f"{each.name}/", each.team) for each in namespaces.owners)
    return Table([*users.owners, *unnamed], table.columns, with_owned_and_shared(split))


def _shared(values: Floats) -> Floats:
    return np.maximum(values[:, :, USED] - values[:, :, OWNED], 0)


def _teams_above(namespace: str, members: list[Member]) -> set[str | None]:
    """The teams that the namespace was in at some time, and those above them."""
    teams: set[str | None] = set()
    found = {each.team for each in members if each[:2] == ("Namespace", namespace)}
    while found := found - teams - {""}:  # parents from different times can form a circle
        teams |= found
        found = {each.team for each in members if each.kind == "Team" and each.name in found}
    return teams


def _names(owner: Member, parents: dict[str, str], column: Column) -> Row:
    what = {"resource": column[0], "model": column[1] or None}
    if owner.kind == "Team":
        return {"team": owner.name or None, "parent": parents.get(owner.name) or None} | what
    user = {"user": short_name(owner.name) or None} if owner.kind == "User" else {}
    return user | {"namespace": namespace_of(owner.name), "team": owner.team or None} | what


def _unit(resource: str) -> str:
    return "byte-hours" if is_bytes(resource) else "core-hours" if resource == "cpu" else "device-hours"
