"""Amounts by owner, resource and measure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.teams.users import namespace_of

MEASURES = ("used", "share", "due", "borrowed", "lent", "owned")  # `owned` is the part of `used` on own hardware
USED, OWNED = MEASURES.index("used"), MEASURES.index("owned")
BILLED = [USED, OWNED]  # a user has only these

Column = tuple[str, str]  # a resource, and the model of an accelerator


@dataclass(frozen=True, eq=False)
class Table:
    owners: dict[Owner, str] = field(default_factory=dict)  # each with the team that it was last in, or ""
    columns: Sequence[Column] = ()
    values: Floats = field(default_factory=lambda: np.zeros((0, 0, len(MEASURES))))  # [owners, columns, measures]

    def same_as(self, other: "Table") -> bool:
        if (self.owners, list(self.columns)) != (other.owners, list(other.columns)):
            return False
        return np.array_equal(self.values, other.values[[other.rows[owner] for owner in self.owners]])

    @cached_property
    def rows(self) -> dict[Owner, int]:
        return {owner: row for row, owner in enumerate(self.owners)}

    def of(self, owners: Sequence[Owner]) -> "Table":
        """Only these rows, which are given in the table's order."""
        if len(owners) == len(self.owners):
            return self
        return Table({o: self.owners[o] for o in owners}, self.columns, self.values[[self.rows[o] for o in owners]])

    def of_users(self) -> "Table":
        return self.of([owner for owner in self.owners if owner.kind == "User"])

    def without_users(self) -> "Table":
        return self.of([owner for owner in self.owners if owner.kind != "User"])

    def in_namespace(self, namespace: str) -> "Table":
        """The rows of a namespace and of its users."""
        return self.of(self._by_namespace.get(namespace, []))

    @cached_property
    def _by_namespace(self) -> dict[str, list[Owner]]:
        found: dict[str, list[Owner]] = {}
        for owner in self.owners:
            if owner.kind != "Team":
                found.setdefault(namespace_of(owner.name), []).append(owner)
        return found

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
    tables, owners = list(tables), dict[Owner, str]()
    for table in tables:
        owners |= table.owners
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
