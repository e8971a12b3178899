"""A minimum and a maximum of one resource, for a tenant or a team."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

from numpy.typing import ArrayLike

from fairshare.allocation.arrays import flags
from fairshare.errors import InputError


@dataclass(frozen=True, eq=False)
class Bound:
    """Bounds the total of one resource that a tenant, or a team with everyone below it, has in the given pools."""

    resource: int
    minimum: float = 0.0
    maximum: float = math.inf
    tenant: int | None = None
    team: int | None = None
    pools: ArrayLike | None = None  # [pools] flags; by default all


def checked(bounds: Sequence[Bound], *, pools: int, resources: int, tenants: int, teams: int) -> tuple[Bound, ...]:
    """The bounds, with read-only copies of their pools. The keywords are how many of each the problem has."""
    if not isinstance(bounds, Sequence):
        raise InputError(f"bounds must be a sequence of Bound, not {type(bounds).__name__}")
    result = []
    for index, bound in enumerate(bounds):
        where = f"bounds[{index}]"
        if not isinstance(bound, Bound):
            raise InputError(f"{where} must be a Bound, not {type(bound).__name__}")
        if (bound.tenant is None) == (bound.team is None):
            raise InputError(f"{where} must have either a tenant or a team")
        owner = ("tenant", bound.tenant, tenants) if bound.team is None else ("team", bound.team, teams)
        for name, value, count in ("resource", bound.resource, resources), owner:
            if not (isinstance(value, int | Integral) and 0 <= int(value) < count):
                raise InputError(f"{where}.{name} must be the index of one of the {count} {name}s, not {value!r}")
        if not (isinstance(bound.minimum, float | Real) and 0 <= bound.minimum < math.inf):
            raise InputError(f"{where}.minimum must be finite and at least 0, not {bound.minimum!r}")
        if not (isinstance(bound.maximum, float | Real) and bound.maximum >= 0):
            raise InputError(f"{where}.maximum must be at least 0, not {bound.maximum!r}")
        if bound.pools is None:
            result.append(bound)
        else:
            mask = flags(f"{where}.pools", bound.pools, pools=pools)
            mask.setflags(write=False)
            result.append(replace(bound, pools=mask))
    return tuple(result)
