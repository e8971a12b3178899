"""Formats amounts, counts and lists for reports, and picks the resource that is most worth showing."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.objects.quantity import format_rounded, in_base_units, units_in_one
from fairshare.cluster.pools.demand import Floats

Figures = dict[str, float]  # by resource, in cores, bytes and devices

NEGLIGIBLE_PODS = 1e-5  # a smaller share of a pool is the solver's noise
MOST_LISTED = 3  # pools, reasons, namespaces or pods in one sentence
_NOISE = 1e-7


def as_quantity(resource: str, figure: float) -> str:
    """A figure as kubectl would print it, to about three digits."""
    return format_rounded(resource, figure * units_in_one(resource))


def as_quantities(resource: str, *columns: Figures) -> list[str]:
    """One resource's figure in each of the columns."""
    return [as_quantity(resource, column.get(resource, 0)) for column in columns]


def amounts_in_words(amounts: Mapping[str, float], most: int | None = None) -> str:
    """Amounts in the scheduler's units, as in "2 cpu, 4Gi memory"."""
    return ", ".join(f"{format_rounded(name, amounts[name])} {name}" for name in in_reading_order(amounts)[:most])


def listed(names: Collection[str]) -> str:
    return ", ".join(islice(names, MOST_LISTED)) + f" and {len(names) - MOST_LISTED} more" * (len(names) > MOST_LISTED)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def in_reading_order(resources: Iterable[str]) -> list[str]:
    return sorted(set(resources), key=lambda name: (name == "pods", name not in ("cpu", "memory"), name))


def in_units(amounts: Iterable[tuple[str, float]]) -> Figures:
    return {resource: _tidy(resource, float(amount)) for resource, amount in sorted(amounts) if amount}


def figures_of(resources: Sequence[str], amounts: Floats) -> Figures:
    return in_units(zip(resources, amounts.tolist(), strict=True))


def _tidy(resource: str, amount: float) -> float:
    """The amount in base units, with the solver's noise rounded away: 4Gi, not 4Gi and 17 bytes."""
    for unit in (2**20, 1):
        if abs(amount - (whole := round(amount / unit) * unit)) <= _NOISE * amount:
            return in_base_units(resource, whole)
    return float(f"{in_base_units(resource, amount):.7g}")


def fullest(resources: Sequence[str], amounts: Floats, capacity: Floats) -> str:
    """The resource of which `amounts` take the largest fraction.

    Every pod counts towards `pods`, so that is chosen only when it is nearly used up or nothing else is used.
    """
    fractions = dict(zip(resources, (amounts / np.maximum(capacity, 1)).round(4).tolist(), strict=True))
    if fractions["pods"] < 0.98 and (any(fractions[r] for r in resources if r != "pods") or not amounts.any()):
        fractions["pods"] = 0
    offered = [resource for resource, amount in zip(resources, capacity, strict=True) if amount] or ["pods"]
    return min(offered, key=lambda resource: (-fractions[resource], by_importance(resource)))


def shown_of(asked: Collection[str], usual: str) -> str:
    """The resource to show for pods that ask for these: the `usual` one of their namespace, if it is among them."""
    return usual if usual in asked else min(asked, key=by_importance, default=usual)


def by_importance(resource: str) -> tuple[bool, bool, bool, str]:
    """A sort key: devices come first, then CPU, and the count of pods comes last."""
    return not is_device(resource), resource != "cpu", resource == "pods", resource
