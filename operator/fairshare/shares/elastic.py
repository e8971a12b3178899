"""Solves for pods whose claims use `All` or `firstAvailable`, and so take more on some nodes than on others.

The solver allows one request per workload. So shares are first solved with the least that such pods could take, and
then again with what they take on the nodes where most of that share lies.
"""

from dataclasses import replace

import numpy as np

from fairshare.allocation import Solution, solve
from fairshare.cluster.matching.device_requests import fitting, is_elastic
from fairshare.cluster.pools.demand import Demand, Floats, as_rows

_TIE = 1e-3


def solve_sized(demand: Demand, last: tuple[Demand, Solution] | None) -> tuple[Demand, Solution]:
    """Solves the demand, and returns it with the adjusted requests. `last`, the previous result, only saves time."""
    rows = [row for row, each in enumerate(demand.workloads) if is_elastic(each.shape.placement.devices)]
    if last:
        as_before = with_requests(demand, last[0].request) if rows and _is_like(demand, last[0]) else demand
        if as_before.same_problem(last[0]):
            return as_before, last[1]
    solution = solve(demand.problem(), start=last[1] if last else None)
    request = demand.request.copy() if rows else demand.request
    for row in rows:
        request[row] = _where_most_is(demand, row, solution.tasks[row])
    if not (rows and solution.certified) or np.array_equal(request, demand.request):
        return demand, solution
    sized = with_requests(demand, request)
    return sized, solve(sized.problem(), start=solution)


def _is_like(one: Demand, other: Demand) -> bool:
    return one.resources == other.resources and [w.shape for w in one.workloads] == [w.shape for w in other.workloads]


def _where_most_is(demand: Demand, row: int, tasks: Floats) -> Floats:
    """[resources] what the workload's pod takes where most of its share lies. A tie goes to the smaller size."""
    needs, least = demand.workloads[row].shape.placement.devices, demand.request[row]
    parts = {tuple(least.tolist()): 0.0}
    for pool in np.flatnonzero(tasks > 0).tolist():
        if fit := fitting(needs, demand.pools[pool].sample.devices):
            size = tuple((np.maximum(as_rows([fit.request], demand.resources)[0], least) * (least > 0)).tolist())
            parts[size] = parts.get(size, 0.0) + float(tasks[pool])
    return np.array(min(size for size, part in parts.items() if part >= max(parts.values()) * (1 - _TIE)))


def with_requests(demand: Demand, request: Floats) -> Demand:
    subsets = demand.subsets
    columns = [demand.resources.index(resource) for resource in subsets.resources]
    in_subsets = subsets.request * request[:, columns] / np.maximum(demand.request[:, columns], 1)
    return replace(demand, request=request, subsets=replace(subsets, request=in_subsets))
