"""From a snapshot to an allocation problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fairshare import allocation
from fairshare.allocation import Problem
from fairshare.allocation.limits.remainder import remainder
from fairshare.cluster.named_bounds import Kept, NamedBound, Owner
from fairshare.cluster.objects.accelerators import is_accelerator, is_device
from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.pools.device_subsets import DeviceSubsets, device_subsets_of
from fairshare.cluster.pools.gang_fit import GangFit
from fairshare.cluster.pools.grouping import Pool, group_pools
from fairshare.cluster.pools.team_pools import TeamPools, settle_claims
from fairshare.cluster.records import Amounts, GangKind, Labels, Placement, Request, Shape
from fairshare.cluster.snapshot import Snapshot, Tenant, Workload
from fairshare.cluster.teams.named_tree import NamedTree, named_tree

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_HOSTNAME = "kubernetes.io/hostname"


@dataclass(frozen=True)
class Demand:
    """The inputs of the allocation problem, with the resources, pools, tenants and workloads that index its arrays."""

    resources: list[str]
    pools: list[Pool]
    tenants: list[Tenant]
    workloads: list[Workload]
    owner: NDArray[np.intp]  # [workloads] index of its tenant
    capacity: Floats  # [pools, resources]
    request: Floats  # [workloads, resources]
    eligible: Mask  # [workloads, pools]
    wanted: Floats  # [workloads] pods
    offered: Floats  # [nodes, resources] pool by pool
    approximate: Mask  # [workloads] may use only some nodes of a pool, but is modelled as eligible for all of it
    unfit: dict[GangKind, str]  # kinds of gang that would not fit even if no managed pod ran, and why
    set_aside: Floats  # [workloads] waiting pods left out of `wanted`, as their gang is unfit or incomplete
    subsets: DeviceSubsets
    tree: NamedTree
    bounds: list[NamedBound]  # those of namespaces, and of teams that have a namespace
    selected: dict[Labels, Mask]  # for each bound's node selector: [pools] whether it selects the pool
    kept: dict[Kept, NDArray[np.intp]]  # the pools that each may be kept in, best first
    owned: dict[NamedBound, Mask]  # for each entry of `owns`: [pools] those that it got
    on_owned: Floats | None = None  # [workloads, pools] the owners' tasks in their own pools, once they are solved for

    def same_problem(self, other: "Demand") -> bool:
        """Whether both give the solver the same input.

        A pod that starts, or replaces one that finished, changes the snapshot but not the problem.
        """
        arrays = ("owner", "capacity", "request", "eligible", "wanted")
        return (
            all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)
            and np.array_equal(self.tree.effective, other.tree.effective)
            and np.array_equal(self.tree.parent, other.tree.parent)
            and self._has_the_bounds_of(other)
            and self.subsets.same_as(other.subsets)
            and [pool.alpha for pool in self.pools] == [pool.alpha for pool in other.pools]
        )

    def _has_the_bounds_of(self, other: "Demand") -> bool:
        if not (self.bounds or other.bounds):
            return True
        ours, theirs = ((each.bounds, each.resources, each.tree.names) for each in (self, other))
        return (
            ours == theirs
            and all(np.array_equal(pools, other.selected.get(key, ())) for key, pools in self.selected.items())
            and all(np.array_equal(pools, other.owned[key]) for key, pools in self.owned.items())
        )

    def scarce_devices(self) -> Mask:
        """[resources] whether each is a scarce device.

        Accelerators always are. Another device is if demand reaches its capacity, or if one pod requests at least two
        and at least half of what the largest node has.
        """
        placeable = self.eligible.any(axis=1)
        request = self.request[placeable]
        runs_out = self.wanted[placeable] @ request >= self.capacity.sum(axis=0)
        in_bulk = request.max(axis=0, initial=0) >= np.maximum(self.offered.max(axis=0, initial=0) / 2, 2)
        contended = zip(self.resources, (runs_out | in_bulk).tolist(), strict=True)
        return np.array([is_accelerator(r) or (is_device(r) and wanted) for r, wanted in contended])

    def bounds_in_problem(self) -> list[NamedBound]:
        """The bounds that go into the problem, in its order: those on a resource that some pod requests."""
        asked = set(self._asked_for())
        return [bound for bound in self.bounds if bound.resource in asked and not bound.owned]

    def problem(self) -> Problem:
        """What is left to share beside `on_owned`."""
        in_demand, tree = self.request.any(axis=0), self.tree
        teams, columns = tree.teams, self._asked_for()
        whole = Problem(
            capacity=np.hstack([self.capacity[:, in_demand], self.subsets.capacity]),
            demand=np.hstack([self.request[:, in_demand], self.subsets.request]),
            weight=tree.effective[teams:],
            tenant=self.owner,
            eligible=self.eligible,
            limit=self.wanted,
            alpha=np.array([pool.alpha for pool in self.pools]),
            teams=allocation.Teams(tree.effective[:teams], tree.parent[:teams], tree.parent[teams:]) if teams else None,
            bounds=[self._for_solver(bound, columns.index(bound.resource)) for bound in self.bounds_in_problem()],
        )
        return whole if self.on_owned is None else remainder(whole, self.on_owned)

    def by_resource(self, price: Floats) -> Floats:
        """[pools, resources] the price of each resource, summed over the problem's columns that stand for it."""
        spread = np.zeros(self.capacity.shape)
        for column, resource in enumerate((*self._asked_for(), *self.subsets.resources) if price.size else ()):
            spread[:, self.resources.index(resource)] += price[:, column]
        return spread

    def _asked_for(self) -> list[str]:
        return [self.resources[column] for column in np.flatnonzero(self.request.any(axis=0))]

    def _for_solver(self, bound: NamedBound, column: int) -> allocation.Bound:
        index, teams = self.tree.index[bound.owner], self.tree.teams
        return allocation.Bound(
            resource=column,
            minimum=bound.amount if bound.side == "minimum" else 0,
            maximum=bound.amount if bound.side == "maximum" else np.inf,
            tenant=index - teams if index >= teams else None,
            team=index if index < teams else None,
            pools=self.selected[bound.selector] if bound.selector else None,
        )


def in_order(snapshot: Snapshot) -> tuple[list[Tenant], list[Workload]]:
    tenants = [snapshot.tenants[name] for name in sorted(snapshot.tenants)]
    return tenants, [workload for tenant in tenants for workload in tenant.workloads]


def demand_of(snapshot: Snapshot, alpha: float) -> Demand:
    tenants, workloads = in_order(snapshot)
    requested = {resource for workload in workloads for resource, _ in workload.shape.request}
    offered = {resource for info in snapshot.node_infos.values() for resource in info.amounts}
    bounds = list(dict.fromkeys(bound for tenant in tenants for bound in tenant.bounds))
    tree = named_tree(snapshot.teams, tenants, snapshot.past)
    kept = _kept_in_turn(snapshot, tree)
    named = [*bounds, *(each.bound for each in kept)]
    # Besides the requested resources, include those that the next pod is likely to request.
    likely = {*requested, "cpu", "memory", *(bound.resource for bound in named)}
    resources = sorted({"pods"} | {r for r in offered if r in likely or is_device(r)})
    selectors = {bound.selector for bound in named}
    grouping = group_pools(
        snapshot.node_infos.values(), _placements_in_turn(tenants), requested & offered, alpha, selectors
    )
    pools = grouping.pools

    request = as_rows([workload.shape.request for workload in workloads], resources)
    allowed = [grouping.allowed[workload.shape.placement] for workload in workloads]
    eligible = np.array(allowed, dtype=bool).reshape(len(workloads), len(pools))
    eligible[[not offered.issuperset(dict(w.shape.request)) for w in workloads]] = False
    on_nodes = [as_rows([info.amounts for info in pool.node_infos], resources) for pool in pools]
    for index, nodes in enumerate(on_nodes):
        rows = np.flatnonzero(eligible[:, index])
        eligible[rows, index] = _fit_on_one(request[rows], nodes)

    by_node = np.concatenate([np.zeros((0, len(resources))), *on_nodes])
    every_node = (info.node for info in snapshot.node_infos.values())
    unfit = _unfit_gangs(tenants, partial(GangFit, pools, resources, by_node, grouping.allowed, every_node))
    set_aside = np.array([pods for tenant in tenants for pods in set_aside_of(tenant, unfit)], dtype=float)
    wanted = np.array([workload.wanted for workload in workloads], dtype=float) - set_aside
    approximate = np.array([workload.shape.placement in grouping.partly for workload in workloads], dtype=bool)
    for row in np.flatnonzero(approximate).tolist():
        shape = workloads[row].shape
        room = grouping.partly[shape.placement]
        wanted[row] = min(wanted[row], *(room.get(resource, 0) / amount for resource, amount in shape.request))
    owner = np.repeat(np.arange(len(tenants)), [len(tenant.workloads) for tenant in tenants])
    capacity = as_rows([pool.capacity for pool in pools], resources)
    owned = settle_claims(bounds, snapshot.teams, tree, grouping.selected)
    asked = request * wanted[:, None]
    team_pools = TeamPools(resources, capacity, asked, eligible, owner, tree, grouping.selected, owned)
    return Demand(
        resources=resources,
        pools=pools,
        tenants=tenants,
        workloads=workloads,
        owner=owner,
        capacity=capacity,
        request=request,
        eligible=eligible,
        wanted=wanted,
        offered=by_node,
        approximate=approximate,
        unfit=unfit,
        set_aside=set_aside,
        subsets=device_subsets_of(pools, [workload.shape for workload in workloads]),
        tree=tree,
        bounds=bounds,
        selected=grouping.selected,
        kept={each: team_pools.to_keep_in(each) for each in kept},
        owned=owned,
    )


def _kept_in_turn(snapshot: Snapshot, tree: NamedTree) -> list[Kept]:
    """What is kept for teams that have a namespace, in the order in which it gets its nodes.

    The earliest comes first. Then comes what may count towards another: a lower team's, a device, or on fewer nodes.
    """
    if not (kept := [each for team in snapshot.teams.values() for each in team.kept]):
        return []
    has_members = tree.contains(np.ones(len(snapshot.tenants), dtype=bool))

    def turn(each: Kept) -> tuple[float, int, bool, int, Owner]:
        bound = each.bound
        depth = int(tree.depth[tree.index[bound.owner]])
        return each.start, -depth, not is_device(bound.resource), -len(bound.selector), bound.owner

    return sorted((each for each in kept if has_members[tree.index[each.bound.owner]]), key=turn)


def _unfit_gangs(tenants: list[Tenant], measure: Callable[[], GangFit]) -> dict[GangKind, str]:
    if not (kinds := {gangs.kind for tenant in tenants for gangs in tenant.gangs if gangs.phase == "Waiting"}):
        return {}
    fit = measure()
    return {kind: why for kind in kinds if (why := fit.shortfall(kind))}


def set_aside_of(tenant: Tenant, unfit: dict[GangKind, str]) -> list[int]:
    pods: dict[Shape, int] = {}
    for gangs in tenant.gangs:
        for shape, count in gangs.waiting if gangs.lack or (gangs.phase == "Waiting" and gangs.kind in unfit) else ():
            add_count(pods, shape, count)
    return [pods.get(workload.shape, 0) for workload in tenant.workloads] if pods else [0] * len(tenant.workloads)


def _placements_in_turn(tenants: list[Tenant]) -> list[Placement]:
    """The placements, in the order in which they may split pools.

    The number of splits is limited. So every namespace's first placement comes before any namespace's second, and no
    namespace can use them all up.
    """
    turn: dict[Placement, int] = {}
    for tenant in tenants:
        for index, placement in enumerate(sorted({workload.shape.placement for workload in tenant.workloads})):
            turn[placement] = min(index, turn.get(placement, index))
    # Placements that pin a pod to named nodes come last, because they matter to the fewest pods.
    return sorted(turn, key=lambda placement: (_names_a_node(placement), turn[placement], placement))


def _names_a_node(placement: Placement) -> bool:
    required = (each for term in placement.terms for each in term)
    return _HOSTNAME in dict(placement.selector) or any(each.is_field or each.key == _HOSTNAME for each in required)


def as_rows(amounts: list[Amounts] | list[Request], resources: list[str]) -> Floats:
    rows = [[by_name.get(resource, 0) for resource in resources] for by_name in map(dict, amounts)]
    return np.array(rows, dtype=float).reshape(len(amounts), len(resources))


def _fit_on_one(requests: Floats, nodes: Floats) -> Mask:
    fit: Mask = np.zeros(len(requests), dtype=bool)
    undecided = np.flatnonzero((requests <= nodes.max(axis=0)).all(axis=1))
    # Try the largest node first: nearly every request fits on it, which ends the loop early.
    for node in nodes[np.argsort(-(nodes / np.maximum(nodes.max(axis=0), 1)).sum(axis=1))]:
        if not undecided.size:
            break
        here = (requests[undecided] <= node).all(axis=1)
        fit[undecided[here]] = True
        undecided = undecided[~here]
    return fit
