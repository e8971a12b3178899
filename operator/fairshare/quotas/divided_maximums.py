"""Expresses minimums and maximums in per-namespace quotas, as far as that is possible.

A ResourceQuota cannot select nodes or span namespaces. So a maximum on some nodes is raised by the capacity of all the
other nodes, and a team's maximum is divided among its namespaces.
"""

from collections import defaultdict

import numpy as np

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Amounts
from fairshare.shares.limits import capacity_under
from fairshare.shares.plan import SLACK, Plan


def divide_maximums(plan: Plan) -> dict[str, Amounts]:
    """The most that each namespace's quota may allow. The quotas under one maximum add up to no more than it."""
    demand, members = plan.demand, defaultdict[NamedBound, list[int]](list)
    for index, tenant in enumerate(demand.tenants):
        for bound in tenant.bounds:
            if bound.side == "maximum" and bound.resource in demand.resources:
                members[bound].append(index)
    most: dict[str, Amounts] = defaultdict(dict)
    for bound, indexes in members.items():
        column = demand.resources.index(bound.resource)
        whole = bound.amount + round(demand.capacity[:, column].sum() - capacity_under(demand, bound))
        tenants = [demand.tenants[index] for index in indexes]
        running = np.array([tenant.running.get(bound.resource, 0) for tenant in tenants], dtype=float)
        shares = plan.total_share[indexes, column]
        parts = shares + max(whole - shares.sum(), 0) * plan.weights[indexes] / plan.weights[indexes].sum()
        # Lowering a quota evicts no pod. So a namespace can grow only into what the others are not still running.
        parts = _in_whole_units(parts * min(1, whole / max(parts.sum(), 1)), whole, running)
        growth = np.maximum(parts - running, 0)
        if growth.sum() > (free := max(whole - running.sum(), 0)):
            parts += _in_whole_units(growth * free / growth.sum(), free, running) - growth
        for tenant, part in zip(tenants, parts.tolist(), strict=True):
            most[tenant.name][bound.resource] = min(int(part), most[tenant.name].get(bound.resource, whole))
    return dict(most)


def _in_whole_units(parts: Floats, whole: float, running: Floats) -> Floats:
    """Rounds by largest remainder. A tie goes to the namespace that runs more, so that a unit stays where it is."""
    rounded: Floats = np.floor(parts + SLACK / len(parts))
    order = np.lexsort((-running, -(parts - rounded).round(3)))
    rounded[order[: max(int(whole - rounded.sum()), 0)]] += 1
    return rounded
