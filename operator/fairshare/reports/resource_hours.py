"""Resource-hours over a span of time, by namespace or by team."""

from collections.abc import Sequence
from typing import Any

from fairshare.shares.history.record import Period
from fairshare.shares.history.table import MEASURES, Table, significant

_DIGITS = 5


def usage_rows(periods: Sequence[Period], by: str, namespace: str | None = None) -> list[dict[str, Any]]:
    """Resource-hours by namespace or by team. A `namespace` limits the rows to it, or to the teams above it."""
    total = sum((period.hours for period in periods), Table())
    above = {(owner.kind.lower(), owner.name): team for owner, team in total.owners.items()}
    wanted, team = [("namespace", namespace)], above.get(("namespace", namespace or ""))
    while team and ("team", team) not in wanted:  # parents from different times can form a circle
        wanted.append(("team", team))
        team = above.get(("team", team))
    rows = []
    for (kind, name), by_column in zip(above, significant(total.values, _DIGITS).tolist(), strict=True):
        if kind == by and (namespace is None or (kind, name) in wanted):
            place = {by: name, "parent" if by == "team" else "team": above[kind, name] or None}
            for (resource, model), hours in zip(total.columns, by_column, strict=True):
                if any(hours):
                    rows.append(
                        place | {"resource": resource, "model": model or None} | dict(zip(MEASURES, hours, strict=True))
                    )
    return sorted(rows, key=lambda row: (row[by], row["resource"] not in ("cpu", "memory")))
