"""The least that a namespace is given, whatever the other namespaces ask for."""

import numpy as np

from fairshare.allocation.water_filling import water_fill
from fairshare.cluster.pools.demand import Floats
from fairshare.shares.plan import Plan


def guaranteed_parts(plan: Plan) -> dict[str, float]:
    """The fraction of every pool that each namespace is guaranteed.

    There is no guarantee if α < 1, or if a maximum applies to the namespace or its users. Nobody has one if any minimum
    is set, because pods within a minimum also get the other resources that they request, even beyond their share.
    """
    demand, tree = plan.demand, plan.demand.tree
    if any(pool.alpha < 1 for pool in demand.pools) or any(bound.side == "minimum" for bound in demand.bounds):
        return {}
    parts = tree.parts(tree.effective)[tree.teams :].tolist()
    return {
        tenant.name: part
        for tenant, part in zip(demand.tenants, parts, strict=True)
        if not any(each.bounds for each in (tenant, *tenant.users))
    }


def floor_of(plan: Plan, namespace: str, part: float) -> Floats:
    """[resources] what the namespace's pods could run on the fraction `part` of every pool.

    The namespace's shapes divide that fraction evenly, and what one does not need goes to the others. The equilibrium
    gives each shape at least this much, because no shape's pools can cost more than all the weights together.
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
