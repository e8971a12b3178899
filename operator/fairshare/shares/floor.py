"""The least that a namespace is given, whatever the other namespaces ask for."""

import numpy as np

from fairshare.allocation.water_filling import water_fill
from fairshare.cluster.pools.demand import Floats
from fairshare.shares.plan import Plan


def guaranteed_parts(plan: Plan) -> dict[str, float]:
    """The part of every pool that each namespace is sure of.

    The mechanism promises nothing below α = 1, or under a maximum. Nor does it beside a minimum, which brings along
    whatever else its pods ask for.
    """
    demand, tree = plan.demand, plan.demand.hierarchy
    if any(pool.alpha < 1 for pool in demand.pools) or any(bound.side == "minimum" for bound in demand.bounds):
        return {}
    parts = tree.parts(tree.effective)[tree.teams :].tolist()
    return {tenant.name: part for tenant, part in zip(demand.tenants, parts, strict=True) if not tenant.bounds}


def floor_of(plan: Plan, namespace: str, part: float) -> Floats:
    """[resources] what the namespace's pods could run on that part of every pool.

    Its shapes divide the part evenly, and what a small one leaves goes to the others. No shape's pools can cost
    more than all the weights together, so the equilibrium gives each shape at least this.
    """
    demand, rows = plan.demand, plan.workloads_of(namespace)
    request = demand.request[rows]
    alone = np.full(demand.eligible[rows].shape, np.inf)  # [workloads, pools]
    for resource in np.flatnonzero(request.any(axis=0)):
        asks = request[:, resource] > 0
        alone[asks] = np.minimum(alone[asks], demand.capacity[:, resource] / request[asks, resource, None])
    reach = np.where(demand.eligible[rows], alone, 0).sum(axis=1)
    wanted = np.divide(demand.wanted[rows], reach, out=np.zeros(len(reach)), where=reach > 0)

    one_group = np.zeros(len(wanted), dtype=np.intp)
    given = water_fill(np.array([part]), one_group, np.ones_like(wanted), np.zeros_like(wanted), wanted)
    floor: Floats = (given * reach) @ request
    return floor
