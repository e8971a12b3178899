"""The teams, minimums and maximums in a problem file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairshare.allocation import Bound, Teams
from fairshare.allocation.teams import MAX_DEPTH, TOP
from fairshare.cli.inputs.files.problem_fields import amounts_of, fields_of, known_name, number_of, pools_of, shown
from fairshare.errors import InputError

SIDES = ("minimum", "maximum")
MAX_AMOUNTS = 16  # minimums of one owner, and as many maximums

Entries = list[tuple[str, dict[str, Any], str]]  # each entry's name, fields and path in the file


@dataclass(frozen=True)
class NamedLimit:
    bound: Bound
    kind: str  # team or tenant
    owner: str
    side: str
    resource: str
    amount: float
    pools: list[str] | None


def read_teams(teams: Entries, tenants: Entries) -> Teams | None:
    index = {name: number for number, (name, _, _) in enumerate(teams)}

    def team_in(field: str, entries: Entries) -> list[int]:
        return [
            index[known_name(entry[field], f"{where}.{field}", "team", index)] if field in entry else TOP
            for _, entry, where in entries
        ]

    parent, of_tenant = team_in("parent", teams), team_in("team", tenants)
    for number, (_, _, where) in enumerate(teams):
        chain = [number]
        while (above := parent[chain[-1]]) != TOP:
            if above in chain:
                circle = " → ".join(shown(teams[each][0]) for each in [*chain[chain.index(above) :], above])
                raise InputError(f"{where}.parent leads into a circle: {circle}")
            chain.append(above)
            if len(chain) > MAX_DEPTH:
                raise InputError(f"{where} is more than {MAX_DEPTH} teams deep")
    weight = [number_of(entry.get("weight", 1), f"{where}.weight") for _, entry, where in teams]
    return Teams(weight, parent, of_tenant) if teams else None


def read_limits(owners: dict[str, Entries], resources: list[str], pools: list[str]) -> list[NamedLimit]:
    limits = []
    for kind, entries in owners.items():
        for index, (owner, entry, where) in enumerate(entries):
            for side in SIDES:
                amounts = _amounts(entry.get(side, []), f"{where}.{side}", resources, pools)
                for count, (resource, amount, within) in enumerate(amounts):
                    if count == MAX_AMOUNTS:
                        raise InputError(f"{where}.{side} has more than {MAX_AMOUNTS} amounts")
                    mask = None if within is None else np.array([pool in within for pool in pools], dtype=np.bool_)
                    given: dict[str, Any] = {side: amount, kind: index}
                    bound = Bound(resources.index(resource), pools=mask, **given)
                    names = None if within is None else sorted(within)
                    limits.append(NamedLimit(bound, kind, owner, side, resource, amount, names))
    return limits


def _amounts(
    value: Any, where: str, resources: list[str], pools: list[str]
) -> Iterator[tuple[str, float, set[str] | None]]:
    """Yields (resource, amount, pools) from a mapping of resources, or a list of `resources` with their `pools`."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            entry = fields_of(item, at := f"{where}[{index}]", ("resources",), ("pools",))
            for resource, amount in amounts_of(entry["resources"], f"{at}.resources").items():
                yield known_name(resource, f"{at}.resources", "resource", resources), amount, pools_of(entry, at, pools)
    else:
        for resource, amount in amounts_of(value, where).items():
            yield known_name(resource, where, "resource", resources), amount, None
