"""Which of a namespace's resources are worth a row in a short table."""

import numpy as np

from fairshare.cluster.pools.demand import as_rows
from fairshare.reports.amounts import fullest
from fairshare.reports.limit_states import limits_of
from fairshare.shares.plan import Plan


def scarce_resources(plan: Plan, namespace: str) -> set[str]:
    """The accelerators that it asks for, what runs out on nodes that it can use, and what has a limit that binds.

    If there is none of those, it is the one resource of which the namespace asks for the largest part.
    """
    demand, rows = plan.demand, plan.workloads_of(namespace)
    tenant = demand.tenants[plan.tenant_index[namespace]]
    asked = as_rows([tenant.running, tenant.waiting], demand.resources).sum(axis=0)
    runs_out = ((demand.eligible[rows] @ plan.scarce) & (demand.request[rows] > 0)).any(axis=0)
    found = {demand.resources[index] for index in np.flatnonzero((plan.devices & (asked > 0)) | runs_out)}
    found |= {limit.resource for limit in limits_of(namespace, plan) if limit.binds}
    return found or {fullest(demand.resources, asked, demand.capacity.sum(axis=0))}
