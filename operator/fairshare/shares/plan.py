"""The plan: the solver's shares, in terms of namespaces, pools and resources."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from operator import attrgetter

import numpy as np
from msgspec import structs
from scipy.sparse import csr_array

from fairshare.allocation import Solution
from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pods.totals import NO_POOL
from fairshare.cluster.pools.demand import Demand, Floats, Mask, as_rows, demand_of
from fairshare.cluster.pools.user_demand import demand_by_user
from fairshare.cluster.records import Shape
from fairshare.cluster.snapshot import Complaint, Snapshot
from fairshare.cluster.state import ClusterState
from fairshare.shares.elastic import with_requests
from fairshare.shares.limits import LimitOutcome, complaints_about, outcomes_of
from fairshare.shares.owned import solve_owned_first, with_owned

SLACK = 1e-3  # in pods: a share this close below a whole number counts as that number
_FULL = 0.98


@dataclass(frozen=True, eq=False)
class Plan:
    demand: Demand
    solution: Solution
    rest: Solution  # without the tasks of teams in the pools that they own
    complaints: tuple[Complaint, ...]
    share: Floats  # [tenants, pools, resources]
    scarce: Mask  # [pools, resources] true where the plan gives out nearly all of it
    devices: Mask  # [resources] those that are packed, and kept from pods that do not need them
    satisfied: Mask  # [workloads]
    unsatisfied: Mask  # [tenants] wants more than it can get
    unsatisfied_rate: Floats  # [pools, resources] those tenants' total share, divided by their total weight
    weights: Floats  # [tenants] weights that would give each tenant the same share without teams
    even: Floats  # [tenants] the fraction that `even_split` returns
    top_weight: float  # the total weight of the top-level teams and namespaces that want something they can get
    limits: dict[NamedBound, LimitOutcome]
    reaches: Mask  # [any number, pools] each distinct set of pools that some workload may use
    total_share: Floats  # [tenants, resources]
    smallest: Floats  # [pools, resources] the smallest non-zero request of any pod that can use the pool
    shared: Mask  # [pools] more than one namespace can use it
    daemon_ratio: Floats  # [resources] managed namespaces' DaemonSet usage, divided by the capacity left
    # If any namespace has users: the plan that was solved, whose tenants are those users and the other namespaces.
    by_user: "Plan | None" = None

    @property
    def leaves(self) -> "Plan":
        """The plan whose tenants are the leaves of the team tree."""
        return self.by_user or self

    @cached_property
    def tenant_index(self) -> dict[str, int]:
        return {tenant.name: index for index, tenant in enumerate(self.demand.tenants)}

    @cached_property
    def maximums(self) -> dict[NamedBound, int]:
        """Each maximum's amount, keyed by the bound with its amount set to 0, so that an edited one is still found."""
        return {structs.replace(bound, amount=0): bound.amount for bound in self.limits if bound.side == "maximum"}

    @cached_property
    def counts_past_use(self) -> bool:
        return bool(self.demand.tree.past.any())

    @cached_property
    def _first_rows(self) -> list[int]:
        return list(accumulate((len(tenant.workloads) for tenant in self.demand.tenants), initial=0))

    def row_of(self, namespace: str, shape: Shape) -> int | None:
        rows = self.workloads_of(namespace)
        workloads = self.demand.workloads
        row = bisect_left(workloads, shape, rows.start, rows.stop, key=attrgetter("shape"))
        return row if row < rows.stop and workloads[row].shape == shape else None

    @property
    def certified(self) -> bool:
        return self.solution.certified

    def workloads_of(self, namespace: str) -> slice:
        index = self.tenant_index.get(namespace)
        return slice(0, 0) if index is None else slice(self._first_rows[index], self._first_rows[index + 1])

    def even_split(self, namespace: str, weight: float) -> float:
        """The namespace's part of every pool if each were split by weight among those that want anything.

        `weight` counts only for a namespace that is newer than the plan.
        """
        index = self.tenant_index.get(namespace)
        return weight / (self.top_weight + weight) if index is None else float(self.even[index])


def make_plan(snapshot: Snapshot, *, alpha: float = 1.0, last: Plan | None = None) -> Plan:
    """`last` only saves time. For a what-if with other weights, take the snapshot from ClusterState(weights=...)."""
    demand, before = demand_of(snapshot, alpha), (last.leaves.demand, last.leaves.rest) if last else None
    if not any(tenant.users for tenant in demand.tenants):
        return _solved(demand, before, snapshot)
    leaves, rows = demand_by_user(demand, snapshot)
    by_user = _solved(leaves, before, snapshot)
    # A namespace has the sum of its users' shares. Its bounds come first in the solution, so they keep their numbers.
    tasks, request = np.zeros(demand.eligible.shape), demand.request.copy()
    np.add.at(tasks, rows, by_user.solution.tasks)
    np.maximum.at(request, rows, by_user.demand.request)
    if by_user.demand.on_owned is not None:
        on_owned = np.zeros(tasks.shape)
        np.add.at(on_owned, rows, by_user.demand.on_owned)
        demand = replace(demand, on_owned=on_owned)
    summed = _plan_of(with_requests(demand, request), replace(by_user.solution, tasks=tasks), by_user.rest, snapshot)
    return replace(summed, by_user=replace(by_user, complaints=()))


def _solved(demand: Demand, before: tuple[Demand, Solution] | None, snapshot: Snapshot) -> Plan:
    demand, rest = solve_owned_first(demand, before)
    return _plan_of(demand, with_owned(demand, rest), rest, snapshot)


def _plan_of(demand: Demand, solution: Solution, rest: Solution, snapshot: Snapshot) -> Plan:
    tenants = demand.tenants
    owns = csr_array(
        (np.ones(len(demand.owner)), (demand.owner, np.arange(len(demand.owner)))), (len(tenants), len(demand.owner))
    )
    share = np.stack([owns @ (solution.tasks * amounts[:, None]) for amounts in demand.request.T], axis=2)
    daemons = as_rows([tenant.per_node for tenant in tenants], demand.resources).sum(axis=0)
    # The tenants that want something that they can get.
    active = np.isin(np.arange(len(tenants)), demand.owner[demand.eligible.any(axis=1)])
    satisfied = solution.tasks.sum(axis=1) >= demand.wanted - SLACK
    unsatisfied = np.isin(np.arange(len(tenants)), demand.owner[~satisfied & demand.eligible.any(axis=1)])
    tree, limits = demand.tree, outcomes_of(demand, solution)
    weights = tree.handed_down(tree.effective, tree.fractions(tree.effective, active))[tree.teams :]
    asked = np.where(demand.request > 0, demand.request, np.inf)
    return Plan(
        demand=demand,
        solution=solution,
        rest=rest,
        complaints=(*snapshot.complaints, *demand.subsets.complaints, *complaints_about(demand, limits)),
        share=share,
        scarce=(share.sum(axis=0) + demand.unlent >= _FULL * demand.capacity) & (demand.capacity > 0),
        devices=demand.scarce_devices(),
        satisfied=satisfied,
        unsatisfied=unsatisfied,
        unsatisfied_rate=share[unsatisfied].sum(axis=0) / (weights[unsatisfied].sum() or 1),
        reaches=np.unique(demand.eligible, axis=0) if demand.eligible.size else demand.eligible,
        total_share=share.sum(axis=1),
        smallest=np.array([asked[rows].min(axis=0, initial=np.inf) for rows in demand.eligible.T]).reshape(
            demand.capacity.shape
        ),
        shared=(owns @ demand.eligible > 0).sum(axis=0) > 1,
        daemon_ratio=daemons / np.maximum(demand.capacity.sum(axis=0), 1),
        weights=weights,
        even=tree.parts(tree.effective, active)[tree.teams :],
        top_weight=float(tree.effective @ ((tree.depth == 0) & tree.contains(active))),
        limits=limits,
    )


def assigning(plan: Plan, state: ClusterState) -> Iterator[None]:
    """Assigns each node in the state to its pool in the plan, yielding after each node."""
    unplanned = set(state.pool_of)
    for pool in plan.demand.pools:
        for info in pool.node_infos:
            unplanned.discard(name := info.node.name)
            if state.pool_of.get(name) != pool.name:
                state.assign(name, pool.name)
            yield
    for name in unplanned:
        state.assign(name, NO_POOL)
        yield
