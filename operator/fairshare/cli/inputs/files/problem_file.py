"""The file that `fairshare solve` reads: named pools and tenants, turned into a problem on arrays."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairshare.allocation import Problem
from fairshare.cli.inputs.files.documents import UnparsableFile, read_documents
from fairshare.cli.inputs.files.problem_fields import amounts_of, fields_of, named, number_of, pools_of, shown
from fairshare.cli.inputs.files.problem_teams import SIDES, NamedLimit, read_limits, read_teams
from fairshare.cli.inputs.files.yaml_reader import read_yaml
from fairshare.errors import InputError

# Size limits: the solver holds a few arrays of workloads × pools × resources, and factors a square matrix whose side is
# pools × resources.
MAX_CELLS = 10_000_000
MAX_PRICES = 4_000
POOL_OPTIONS = ("count", "alpha", "utility_a", "utility_b", "divisible")


@dataclass(frozen=True)
class NamedProblem:
    problem: Problem
    pools: list[str]
    workloads: list[tuple[str, str]]  # tenant, workload
    limits: list[NamedLimit]  # one for each of the problem's bounds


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


def read_problem_documents(path: str) -> list[Any]:
    """A problem file may be any YAML, even such as looks like JSON and is not, for example with a trailing comma."""
    try:
        return read_documents(path)
    except UnparsableFile as error:
        with suppress(InputError, RecursionError):
            if error.text.lstrip().startswith("{") and "\N{REPLACEMENT CHARACTER}" not in error.text:
                return read_yaml(error.text)
        raise


def parse_problem(document: Any, default_alpha: float) -> NamedProblem:
    top = fields_of(document, "the problem", required=("pools", "tenants"), optional=("teams",))
    pools = {
        name: _pool(entry, where, default_alpha)
        for name, entry, where in named(top["pools"], "pools", ("capacity",), POOL_OPTIONS)
    }
    weights: list[float] = []
    workloads: dict[tuple[str, str], _Workload] = {}
    tenants = list(named(top["tenants"], "tenants", optional=("weight", "workloads", "team", *SIDES)))
    teams = list(named(top.get("teams"), "teams", optional=("weight", "parent", *SIDES)))
    for tenant, entry, where in tenants:
        for name, fields, at in named(entry.get("workloads"), f"{where}.workloads", ("request",), ("pools", "max")):
            workloads[tenant, name] = _workload(fields, at, len(weights), pools)
        weights.append(number_of(entry.get("weight", 1), f"{where}.weight"))

    amounts = [pool.server for pool in pools.values()] + [workload.request for workload in workloads.values()]
    resources = sorted({resource for each in amounts for resource in each})
    prices = len(pools) * max(len(resources), 1)
    if prices > MAX_PRICES:
        raise InputError(f"pools × resources is {prices:,}, above the limit of {MAX_PRICES:,}; merge pools with count")
    if (cells := max(prices, len(resources)) * len(workloads)) > MAX_CELLS:
        raise InputError(f"workloads × pools × resources is {cells:,}, above the limit of {MAX_CELLS:,}")

    limits = read_limits({"team": teams, "tenant": tenants}, resources, list(pools))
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
        teams=read_teams(teams, tenants),
        bounds=[limit.bound for limit in limits],
    )
    return NamedProblem(problem, list(pools), list(workloads), limits)


def _pool(entry: dict[str, Any], where: str, default_alpha: float) -> _Pool:
    count = number_of(entry.get("count", 1), f"{where}.count", zero=True)
    if not count.is_integer():
        raise InputError(f"{where}.count must be a whole number, not {count:g}")
    alpha = number_of(entry["alpha"], f"{where}.alpha", infinite=True) if "alpha" in entry else default_alpha
    utility_a = number_of(entry.get("utility_a", 1), f"{where}.utility_a", zero=True)
    utility_b = number_of(entry.get("utility_b", 0), f"{where}.utility_b", zero=True)
    if utility_a == utility_b == 0:
        raise InputError(f"{where}.utility_a must be above 0 where utility_b is 0")
    if utility_b and alpha == math.inf:
        raise InputError(f"{where}.utility_b must be 0 where alpha is inf")
    if not isinstance(divisible := entry.get("divisible", True), bool):
        raise InputError(f"{where}.divisible must be true or false, not {shown(divisible)}")
    return _Pool(amounts_of(entry["capacity"], f"{where}.capacity"), count, alpha, utility_a, utility_b, divisible)


def _workload(entry: dict[str, Any], where: str, tenant: int, known: dict[str, _Pool]) -> _Workload:
    request = amounts_of(entry["request"], f"{where}.request")
    limit = number_of(entry.get("max", math.inf), f"{where}.max", zero=True, infinite=True)
    if limit == math.inf and not any(request.values()):
        raise InputError(f"{where} requests nothing, so it needs a max")
    return _Workload(tenant, request, pools_of(entry, where, known), limit)
