"""The least that a namespace is given, whatever the other namespaces ask for."""

import numpy as np

from fairshare.cluster.demand import Floats
from fairshare.shares.plan import Plan


def guaranteed_part(plan: Plan) -> float | None:
    """The part of every pool that one unit of weight is sure of. Below α = 1 the mechanism promises nothing."""
    demand = plan.demand
    if not demand.tenants or any(pool.alpha < 1 for pool in demand.pools):
        return None
    return 1 / sum(tenant.weight for tenant in demand.tenants)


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

    rising = np.sort(wanted)
    levels = (part - (rising.cumsum() - rising)) / np.arange(len(rising), 0, -1)
    floor: Floats = (np.minimum(wanted, levels.max(initial=0)) * reach) @ request
    return floor
