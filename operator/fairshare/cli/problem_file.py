"""The file that `fairshare solve` reads: named pools and tenants, turned into a problem on arrays."""

import contextlib
import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairshare.allocation import Problem
from fairshare.cli.whole_numbers import plain
from fairshare.errors import InputError

# The solver holds a few arrays of workloads × pools × resources, and factors a square of pools × resources.
MAX_CELLS = 10_000_000
MAX_PRICES = 4_000
POOL_OPTIONS = ("count", "alpha", "utility_a", "utility_b", "divisible")
SMALLEST, LARGEST = 1e-30, 1e30


@dataclass(frozen=True)
class NamedProblem:
    problem: Problem
    pools: list[str]
    workloads: list[tuple[str, str]]  # tenant, workload


@dataclass(frozen=True)
class _Pool:
    server: dict[str, float]
    count: float
    alpha: float
    utility_a: float
    utility_b: float
    divisible: bool


@dataclass(frozen=True)
class _Workload:
    tenant: int
    request: dict[str, float]
    pools: set[str] | None
    limit: float


def parse_problem(document: Any, default_alpha: float) -> NamedProblem:
    top = _fields(document, "the problem", required=("pools", "tenants"))
    pools = {
        name: _pool(entry, where, default_alpha)
        for name, entry, where in _named(top["pools"], "pools", ("capacity",), POOL_OPTIONS)
    }
    weights: list[float] = []
    workloads: dict[tuple[str, str], _Workload] = {}
    for tenant, entry, where in _named(top["tenants"], "tenants", optional=("weight", "workloads")):
        for name, fields, at in _named(entry.get("workloads"), f"{where}.workloads", ("request",), ("pools", "max")):
            workloads[tenant, name] = _workload(fields, at, len(weights), pools)
        weights.append(_number(entry.get("weight", 1), f"{where}.weight"))

    amounts = [pool.server for pool in pools.values()] + [workload.request for workload in workloads.values()]
    resources = sorted({resource for each in amounts for resource in each})
    prices = len(pools) * max(len(resources), 1)
    if prices > MAX_PRICES:
        raise InputError(f"pools × resources is {prices:,}, above the limit of {MAX_PRICES:,}; merge pools with count")
    if (cells := max(prices, len(resources)) * len(workloads)) > MAX_CELLS:
        raise InputError(f"workloads × pools × resources is {cells:,}, above the limit of {MAX_CELLS:,}")

    table = np.array([[each.get(resource, 0.0) for resource in resources] for each in amounts])
    table = table.reshape(len(amounts), len(resources))
    problem = Problem(
        capacity=table[: len(pools)] * np.array([pool.count for pool in pools.values()])[:, None],
        demand=table[len(pools) :],
        weight=weights,
        tenant=[workload.tenant for workload in workloads.values()],
        eligible=[[each.pools is None or name in each.pools for name in pools] for each in workloads.values()],
        limit=[workload.limit for workload in workloads.values()],
        alpha=[pool.alpha for pool in pools.values()],
        utility_a=[pool.utility_a for pool in pools.values()],
        utility_b=[pool.utility_b for pool in pools.values()],
        divisible=[pool.divisible for pool in pools.values()],
    )
    return NamedProblem(problem, list(pools), list(workloads))


def _pool(entry: dict[str, Any], where: str, default_alpha: float) -> _Pool:
    count = _number(entry.get("count", 1), f"{where}.count", zero=True)
    if not count.is_integer():
        raise InputError(f"{where}.count must be a whole number, not {count:g}")
    alpha = _number(entry["alpha"], f"{where}.alpha", infinite=True) if "alpha" in entry else default_alpha
    utility_a = _number(entry.get("utility_a", 1), f"{where}.utility_a", zero=True)
    utility_b = _number(entry.get("utility_b", 0), f"{where}.utility_b", zero=True)
    if utility_a == utility_b == 0:
        raise InputError(f"{where}.utility_a must be above 0 where utility_b is 0")
    if utility_b and alpha == math.inf:
        raise InputError(f"{where}.utility_b must be 0 where alpha is inf")
    if not isinstance(divisible := entry.get("divisible", True), bool):
        raise InputError(f"{where}.divisible must be true or false, not {_shown(divisible)}")
    return _Pool(_amounts(entry["capacity"], f"{where}.capacity"), count, alpha, utility_a, utility_b, divisible)


def _workload(entry: dict[str, Any], where: str, tenant: int, known: dict[str, _Pool]) -> _Workload:
    request = _amounts(entry["request"], f"{where}.request")
    limit = _number(entry.get("max", math.inf), f"{where}.max", zero=True, infinite=True)
    if limit == math.inf and not any(request.values()):
        raise InputError(f"{where} requests nothing, so it needs a max")
    if "pools" not in entry:
        return _Workload(tenant, request, None, limit)
    pools = [_name(each, f"{where}.pools") for each in _list(entry["pools"], f"{where}.pools")]
    for pool in pools:
        if pool not in known:
            raise InputError(f"{where}.pools names the unknown pool {_shown(pool)}{_suggestion(pool, list(known))}")
    return _Workload(tenant, request, set(pools), limit)


def _named(
    value: Any, where: str, required: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each entry of a list: its name, its fields, and where it stands."""
    seen = set()
    for index, item in enumerate(_list(value, where)):
        at = f"{where}[{index}]"
        entry = _fields(item, at, ("name", *required), optional)
        name = _name(entry["name"], f"{at}.name")
        if name in seen:
            raise InputError(f"{at}.name: {_shown(name)} appears twice")
        seen.add(name)
        yield name, entry, at


def _fields(value: Any, where: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
    """A mapping's fields. An optional one that is null counts as left out."""
    known = [*required, *optional]
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a mapping with {' and '.join(required)}, not {_shown(value)}")
    for key in value:
        if key not in known:
            hint = _suggestion(str(key), known) or f"; its fields are {', '.join(known)}"
            raise InputError(f"{where} has the unknown field {_shown(key)}{hint}")
    for key in required:
        if key not in value:
            raise InputError(f"{where} lacks the field {key!r}")
    return {key: item for key, item in value.items() if item is not None or key in required}


def _list(value: Any, where: str) -> list[Any]:
    if value is not None and not isinstance(value, list):
        raise InputError(f"{where} must be a list, not {_shown(value)}")
    return value or []


def _name(value: Any, where: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise InputError(f"{where} must be a name, not {_shown(value)}; put it in quotes if it is one")
    return str(value)


def _amounts(value: Any, where: str) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must map resources to amounts, such as {{cpu: 2}}, not {_shown(value)}")
    return {_name(key, where): _number(item, f"{where}.{key}", zero=True) for key, item in value.items()}


def _number(value: Any, where: str, *, zero: bool = False, infinite: bool = False) -> float:
    number = math.nan
    if type(value) in (int, float, str):  # JSON cannot say inf, except as text
        with contextlib.suppress(ValueError, OverflowError):
            number = float(plain(value))
    if SMALLEST <= number <= LARGEST or (zero and number == 0) or (infinite and number == math.inf):
        return number
    if 0 < number < math.inf:
        raise InputError(f"{where} must lie between {SMALLEST:g} and {LARGEST:g}, not {number:g}")
    expected = f"a {'' if infinite else 'finite '}number {'of at least' if zero else 'above'} 0"
    has_unit = isinstance(value, str) and re.fullmatch(r"[0-9.]+ ?[A-Za-z]{1,3}", value)
    mend = "; leave out the unit, and use one unit for each resource" if has_unit else ""
    raise InputError(f"{where} must be {expected}, not {_shown(value)}{mend}")


def _shown(value: Any) -> str:
    if value is None or isinstance(value, list | dict):
        return "empty" if value is None else "a list" if isinstance(value, list) else "a mapping"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word[:80], known, n=1)
    return f"; did you mean {_shown(close[0])}?" if close else ""
