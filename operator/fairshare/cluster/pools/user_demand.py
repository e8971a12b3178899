"""The allocation problem in which a namespace's users are the leaves below it in the team tree."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.pools.demand import Demand, set_aside_of
from fairshare.cluster.snapshot import Snapshot, Tenant
from fairshare.cluster.teams.named_tree import with_users


def leaves_of(namespaces: list[Tenant]) -> list[Tenant]:
    """Each namespace's users, or the namespace itself if it has none."""
    return [leaf for namespace in namespaces for leaf in namespace.users or (namespace,)]


def demand_by_user(demand: Demand, snapshot: Snapshot) -> tuple[Demand, NDArray[np.intp]]:
    """Splits each namespace's workloads among its users. Also returns the row of `demand` that each part comes from."""
    found: list[int] = []
    first = 0
    for namespace in demand.tenants:
        row_of = {workload.shape: row for row, workload in enumerate(namespace.workloads, first)}
        found += (row_of[workload.shape] for leaf in namespace.users or (namespace,) for workload in leaf.workloads)
        first += len(namespace.workloads)
    rows, leaves = np.array(found, dtype=np.intp), leaves_of(demand.tenants)
    workloads = [workload for leaf in leaves for workload in leaf.workloads]
    set_aside = np.array([pods for leaf in leaves for pods in set_aside_of(leaf, demand.unfit)], dtype=float)
    wanted = np.maximum(np.array([workload.wanted for workload in workloads], dtype=float) - set_aside, 0)
    # The namespace may want fewer pods than its users have, as when they can use only a few nodes of a pool.
    together = np.bincount(rows, wanted, len(demand.workloads))
    wanted *= np.minimum(demand.wanted / np.maximum(together, 1), 1)[rows]
    # Each bound slows the solver, so a user's maximum is left out while the user asks for no more than that.
    reached = [
        bound
        for namespace in demand.tenants
        for user in namespace.users
        for bound in user.bounds
        if bound.resource in demand.resources
        and user.running.get(bound.resource, 0) + user.waiting.get(bound.resource, 0) > bound.amount
    ]
    by_user = replace(
        demand,
        tenants=leaves,
        workloads=workloads,
        owner=np.repeat(np.arange(len(leaves)), [len(leaf.workloads) for leaf in leaves]),
        request=demand.request[rows],
        eligible=demand.eligible[rows],
        wanted=wanted,
        approximate=demand.approximate[rows],
        set_aside=set_aside,
        subsets=replace(demand.subsets, request=demand.subsets.request[rows]),
        tree=with_users(demand.tree, demand.tenants, snapshot.past),
        bounds=[*demand.bounds, *reached],
    )
    return by_user, rows
