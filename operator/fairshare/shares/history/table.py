"""Amounts by owner, resource and measure."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pools.demand import Floats

MEASURES = ("used", "share", "due", "borrowed", "lent")

Column = tuple[str, str]  # a resource, and the model of an accelerator


@dataclass(frozen=True, eq=False)
class Table:
    owners: dict[Owner, str] = field(default_factory=dict)  # each with the team that it was last in, or ""
    columns: Sequence[Column] = ()
    values: Floats = field(default_factory=lambda: np.zeros((0, 0, len(MEASURES))))  # [owners, columns, measures]

    def same_as(self, other: "Table") -> bool:
        axes = (list(self.owners.items()), list(self.columns)) == (list(other.owners.items()), list(other.columns))
        return axes and np.array_equal(self.values, other.values)

    def __mul__(self, factor: float) -> "Table":
        return replace(self, values=self.values * factor)

    def __add__(self, later: "Table") -> "Table":
        if list(self.owners) == list(later.owners) and list(self.columns) == list(later.columns):
            return replace(later, values=self.values + later.values)
        owners, columns = self.owners | later.owners, sorted({*self.columns, *later.columns})
        row = {owner: index for index, owner in enumerate(owners)}
        values = np.zeros((len(owners), len(columns), len(MEASURES)))
        for table in (self, later):
            if table.values.size:
                values[np.ix_([row[o] for o in table.owners], list(map(columns.index, table.columns)))] += table.values
        return Table(owners, columns, values)


def is_recorded(resource: str) -> bool:
    return resource in ("cpu", "memory") or is_accelerator(resource)


def significant(values: Floats, digits: int) -> Floats:
    exponent = digits - 1 - np.floor(np.log10(np.where(values > 0, values, 1)))
    up, down = 10.0 ** np.maximum(exponent, 0), 10.0 ** np.maximum(-exponent, 0)
    rounded: Floats = np.round(values * up / down) * down / up
    return rounded
