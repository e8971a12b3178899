"""Resource-hours and their cost over a span of time, by namespace, team or user.

Each hour is in exactly one row, so the rows of any report add up to the same total.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.quantity import is_bytes
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.teams.users import namespace_of, short_name
from fairshare.shares.history.prices import PriceChanges, price_of, price_spans
from fairshare.shares.history.record import Period, between
from fairshare.shares.history.table import BILLED, MEASURES, OWNED, USED, Column, Table, significant, total_of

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

    above = {owner: team for period in periods for owner, team in period.hours.owners.items()}
    wanted = _teams_above(namespace, above) if namespace and by in ("team", "subtotal") else {namespace}
    measures = ["used", "owned", "shared"] if by == "user" else [*MEASURES, "shared"]
    figures = significant(np.dstack([total.values, _shared(total.values), costs, unpriced]), _DIGITS)
    found = []
    for row, owner in enumerate(total.owners):
        if namespace is None or namespace_of(owner.name) in wanted:
            for index in np.flatnonzero(total.values[row].any(axis=1)).tolist():
                *hours, cost, without_price = figures[row, index].tolist()
                named = dict(zip((*MEASURES, "shared"), hours, strict=True))
                found.append(
                    _names(owner, above, total.columns[index])
                    | {measure: named[measure] for measure in measures}
                    | {"cost": cost if priced[index] else None, "unit": _unit(total.columns[index][0])}
                    | ({"unpriced": without_price} if priced[index] and without_price else {})
                )
    order = ("namespace", "user") if by == "user" else ("namespace" if by == "namespace" else "team",)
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


def _regrouped(tables: list[Table], by: str) -> Table:
    if by == "user":
        return _by_user(total_of(tables))
    if by == "team":
        # Period by period, so that a namespace's hours stay with the team that it was in.
        return total_of(map(_by_team, tables))
    kind = "Team" if by == "subtotal" else "Namespace"
    return total_of(table.of([owner for owner in table.owners if owner.kind == kind]) for table in tables)


def _by_team(table: Table) -> Table:
    """Each team has the namespaces that are directly in it. Those in no team are in the one with the empty name."""
    namespaces = table.of([owner for owner in table.owners if owner.kind == "Namespace"])
    teams = {name: row for row, name in enumerate(dict.fromkeys(namespaces.owners.values()))}
    values = np.zeros((len(teams), *table.values.shape[1:]))
    np.add.at(values, [teams[name] for name in namespaces.owners.values()], namespaces.values)
    parents = {team for owner, team in table.owners.items() if owner.kind == "Team"}
    for name, row in teams.items():
        # What a team's namespaces lend each other is no loan of the team's.
        if name not in parents and (own := table.rows.get(Owner("Team", name))) is not None:
            values[row][:, _LOANS] = table.values[own][:, _LOANS]
    return Table({Owner("Team", name): "" for name in teams}, table.columns, values)


def _by_user(table: Table) -> Table:
    """What no named user of a namespace ran is with the user whose name is empty."""
    namespaces = table.of([owner for owner in table.owners if owner.kind == "Namespace"])
    known = {owner.name: row for row, owner in enumerate(namespaces.owners)}
    users = table.of(
        [o for o in table.owners if o.kind == "User" and short_name(o.name) and namespace_of(o.name) in known]
    )
    home = np.array([known[namespace_of(user.name)] for user in users.owners], dtype=np.intp)

    # Owned and shared hours are each made to add up, since only the shared ones cost anything.
    whole, parts = (np.dstack([each.values[:, :, OWNED], _shared(each.values)]) for each in (namespaces, users))
    named = np.zeros(whole.shape)
    np.add.at(named, home, parts)
    has_all = named > whole * (1 - _DUST)
    scale = np.where(has_all, whole / np.where(named > 0, named, 1), 1)
    split = np.concatenate([parts * scale[home], np.where(has_all, 0, whole - named)])
    values = np.zeros((*split.shape[:2], len(MEASURES)))
    values[:, :, USED], values[:, :, OWNED] = split.sum(axis=2), split[:, :, 0]
    return Table(users.owners | {Owner("User", f"{name}/"): "" for name in known}, table.columns, values)


def _shared(values: Floats) -> Floats:
    return np.maximum(values[:, :, USED] - values[:, :, OWNED], 0)


def _teams_above(namespace: str, above: dict[Owner, str]) -> set[str | None]:
    teams: set[str | None] = set()
    team = above.get(Owner("Namespace", namespace))
    while team and team not in teams:  # parents from different times can form a circle
        teams.add(team)
        team = above.get(Owner("Team", team))
    return teams


def _names(owner: Owner, above: dict[Owner, str], column: Column) -> Row:
    what = {"resource": column[0], "model": column[1] or None}
    if owner.kind == "Team":
        return {"team": owner.name or None, "parent": above.get(owner) or None} | what
    namespace = namespace_of(owner.name)
    user = {"user": short_name(owner.name) or None} if owner.kind == "User" else {}
    return user | {"namespace": namespace, "team": above[Owner("Namespace", namespace)] or None} | what


def _unit(resource: str) -> str:
    return "byte-hours" if is_bytes(resource) else "core-hours" if resource == "cpu" else "device-hours"
