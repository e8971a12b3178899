"""Amounts by owner, resource and measure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.teams.users import namespace_of

MEASURES = ("used", "share", "due", "borrowed", "lent", "owned")  # `owned` is the part of `used` on own hardware
USED, OWNED = MEASURES.index("used"), MEASURES.index("owned")
BILLED = [USED, OWNED]  # a user has only these

Column = tuple[str, str]  # a resource, and the model of an accelerator


class Member(NamedTuple):
    """A team, namespace or user while it is in one team. One that moves has a row for each, so its hours stay apart."""

    kind: Literal["Namespace", "Team", "User"]
    name: str
    team: str = ""  # a team's parent, or the team of a namespace and of its users

    @property
    def owner(self) -> Owner:
        return Owner(self.kind, self.name)

    @property
    def home(self) -> "Member":
        """A user's namespace."""
        return Member("Namespace", namespace_of(self.name), self.team)


@dataclass(frozen=True, eq=False)
class Table:
    owners: Sequence[Member] = ()  # of an owner's rows, that of its latest team comes last
    columns: Sequence[Column] = ()
    values: Floats = field(default_factory=lambda: np.zeros((0, 0, len(MEASURES))))  # [owners, columns, measures]

    def same_as(self, other: "Table") -> bool:
        if (self.rows.keys(), list(self.columns)) != (other.rows.keys(), list(other.columns)):
            return False
        return np.array_equal(self.values, other.values[[other.rows[owner] for owner in self.owners]])

    @cached_property
    def rows(self) -> dict[Member, int]:
        return {owner: row for row, owner in enumerate(self.owners)}

    def of(self, owners: Sequence[Member]) -> "Table":
        """Only these rows, which are given in the table's order."""
        if len(owners) == len(self.owners):
            return self
        return Table(owners, self.columns, self.values[[self.rows[o] for o in owners]])

    def of_users(self) -> "Table":
        return self.of([owner for owner in self.owners if owner.kind == "User"])

    def without_users(self) -> "Table":
        return self.of([owner for owner in self.owners if owner.kind != "User"])

    def in_namespace(self, namespace: str) -> "Table":
        """The rows of a namespace and of its users."""
        return self.of(self._by_namespace.get(namespace, []))

    @cached_property
    def _by_namespace(self) -> dict[str, list[Member]]:
        found: dict[str, list[Member]] = {}
        for owner in self.owners:
            if owner.kind != "Team":
                found.setdefault(namespace_of(owner.name), []).append(owner)
        return found

    def by_owner(self) -> "Table":
        """With one row for each owner, under its latest team."""
        latest = {owner[:2]: owner for owner in self.owners}
        if len(latest) == len(self.owners):
            return self
        rows = {key: row for row, key in enumerate(latest)}
        values = np.zeros((len(rows), *self.values.shape[1:]))
        np.add.at(values, [rows[owner[:2]] for owner in self.owners], self.values)
        return Table(list(latest.values()), self.columns, values)

    def trimmed(self) -> "Table":
        """Without the rows that are all zero."""
        return self.of(list(compress(self.owners, np.ravel(self.values.any(axis=(1, 2))))))

    def __mul__(self, factor: float) -> "Table":
        return replace(self, values=self.values * factor)

    def __add__(self, later: "Table") -> "Table":
        if list(self.owners) == list(later.owners) and list(self.columns) == list(later.columns):
            return replace(later, values=self.values + later.values)
        return total_of([self, later])


def total_of(tables: Iterable[Table]) -> Table:
    """The sum of tables, the oldest first."""
    tables = list(tables)
    owners = list(dict.fromkeys(owner for table in reversed(tables) for owner in reversed(table.owners)))[::-1]
    columns = sorted({column for table in tables for column in table.columns})
    total = Table(owners, columns, np.zeros((len(owners), len(columns), len(MEASURES))))
    for table in tables:
        if table.values.size:
            cells = np.ix_(list(map(total.rows.__getitem__, table.owners)), list(map(columns.index, table.columns)))
            total.values[cells] += table.values
    return total


def is_recorded(resource: str) -> bool:
    return resource in ("cpu", "memory") or is_accelerator(resource)


def significant(values: Floats, digits: int) -> Floats:
    exponent = digits - 1 - np.floor(np.log10(np.where(values > 0, values, 1)))
    up, down = 10.0 ** np.maximum(exponent, 0), 10.0 ** np.maximum(-exponent, 0)
    rounded: Floats = np.round(values * up / down) * down / up
    return rounded
