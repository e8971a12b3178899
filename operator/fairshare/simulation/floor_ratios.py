"""The sharing-incentive floor: what a namespace could run if every pool were split among namespaces by weight."""

from collections.abc import Mapping

import numpy as np

from fairshare.allocation import Problem, uniform
from fairshare.cluster.pools.demand import Demand
from fairshare.simulation.replay import WorkloadKey
from fairshare.simulation.scenario import workload_rows


class FloorRatios:
    """Sums, over instants, what each namespace runs and its floor. A pod counts as its dominant share."""

    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self._workloads = workload_rows(demand)
        self._dominant_share = (demand.request / np.maximum(demand.capacity.sum(axis=0), 1)).max(axis=1)
        self._running = np.zeros(len(demand.workloads))
        self._floor = np.zeros(len(demand.workloads))

    def sample(self, running: Mapping[WorkloadKey, int], wanted: Mapping[WorkloadKey, int]) -> None:
        """Adds one instant to the sums.

        The pools are split only among the namespaces that want pods at that instant.
        """
        demand = self._demand
        present = [workload for workload, count in wanted.items() if count]
        if not present:
            return
        rows = [self._workloads[workload] for workload in present]
        tenants, tenant = np.unique(demand.owner[rows], return_inverse=True)
        problem = Problem(
            capacity=demand.capacity,
            demand=demand.request[rows],
            weight=[demand.tenants[index].weight for index in tenants],
            tenant=tenant,
            eligible=demand.eligible[rows],
            limit=[wanted[workload] for workload in present],
        )
        self._floor[rows] += uniform(problem).sum(axis=1)
        self._running[rows] += [running.get(workload, 0) for workload in present]

    def ratios(self) -> dict[str, float]:
        """For each namespace, what it ran divided by its floor."""
        tenants = self._demand.tenants
        ran, floor = (
            np.bincount(self._demand.owner, pods * self._dominant_share, len(tenants))
            for pods in (self._running, self._floor)
        )
        return {tenant.name: float(ran[i] / floor[i]) for i, tenant in enumerate(tenants) if floor[i] > 0}
