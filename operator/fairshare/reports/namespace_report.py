"""A namespace's share, usage and waiting pods. `status`, the FairShare object and the web page all show this."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.snapshot import Tenant
from fairshare.reports.amounts import NEGLIGIBLE_PODS, Figures, by_importance, figures_of, fullest, in_units
from fairshare.reports.limit_states import LimitState, binding, effective_weight, limits_of
from fairshare.reports.queues import Queue, queues_of, waits_of
from fairshare.reports.user_report import UserReport, user_reports
from fairshare.reports.waits import UNPLACEABLE, Wait, Waits
from fairshare.shares.floor import floor_of, guaranteed_parts
from fairshare.shares.plan import SLACK, Plan

ShareState = Literal["Idle", "Satisfied", "BelowShare", "AtShare", "AboveShare", "Blocked"]

_RESOURCES_SHOWN = 16  # a limit, since a tenant can put any number of resource names in its pods
_STEEPEST_ALPHA = 1000.0  # stands in for an infinite alpha as an exponent


class LimitedBy(Struct, frozen=True):
    resource: str
    pool: str


class PoolPart(Struct, frozen=True):
    """A namespace's part of one pool."""

    pool: str
    nodes: int
    share: Figures
    running: Figures


class NamespaceReport(Struct, frozen=True, rename="camel", omit_defaults=True):
    name: str
    weight: float
    state: ShareState
    resource: str  # the resource most worth showing for this namespace
    floor: Figures | None
    share: Figures
    running: Figures
    waiting: Figures
    limited_by: LimitedBy | None
    pools: list[PoolPart]
    queues: list[Queue]
    team: str | None = None
    limits: list[LimitState] = []
    effective_weight: float | None = None
    users: list[UserReport] = []


class PoolUse(Struct, frozen=True):
    """A pool, and all namespaces' parts of it together."""

    pool: str
    nodes: int
    resource: str  # the fullest
    capacity: Figures
    share: Figures
    running: Figures


class NamespaceReporter:
    """Builds namespaces' reports from one plan. With `transient`, they include details that may change each cycle."""

    def __init__(self, plan: Plan, *, transient: bool = False) -> None:
        self.plan, self._transient = plan, transient
        self._demand = demand = plan.demand
        self._parts = guaranteed_parts(plan)
        self._pool_index = {pool.name: index for index, pool in enumerate(demand.pools)}
        self._capacity = demand.capacity.sum(axis=0)
        self._pods = demand.resources.index("pods")
        self._price = demand.by_resource(plan.solution.price)

    def of(self, namespace: str, waits: Waits) -> NamespaceReport:
        return next(filter(None, self.in_steps(namespace, waits)))

    def in_steps(self, namespace: str, waits: Waits) -> Iterator[NamespaceReport | None]:
        """Yields None after each small step, when the state may change, and finally yields the report."""
        plan, resources = self.plan, self._demand.resources
        index = plan.tenant_index[namespace]
        tenant, share = self._demand.tenants[index], plan.share[index].sum(axis=0)
        limits = limits_of(namespace, plan)
        maximums = [each for each in limits if each.binds and each.type == "maximum"]
        limit = self._limit(namespace, binding(maximums))
        resource = limit.resource if limit else self._main_resource(tenant, share)
        found = []
        for wait in waits_of(tenant, waits):
            found.append(wait)
            yield None
        queues = queues_of(tenant, found, waits, transient=self._transient)
        yield None
        pools = self._pool_parts(plan.share[index], waits.decision.nodes.state.totals(namespace))
        yield None
        floor = floor_of(plan, namespace, self._parts[namespace]) if namespace in self._parts else None
        yield NamespaceReport(
            name=namespace,
            weight=tenant.weight,
            state=self._state(tenant, found, queues, resource, share),
            resource=resource,
            floor=None if floor is None else self._figures(floor),
            share=self._figures(share),
            running=_without_excess(in_units(tenant.running.items()), resources),
            waiting=_without_excess(in_units(tenant.waiting.items()), resources),
            limited_by=limit,
            pools=pools,
            queues=queues,
            team=tenant.team,
            limits=limits,
            effective_weight=effective_weight(plan, self._demand.tree.teams + index),
            users=user_reports(namespace, plan),
        )

    def pool_uses(self, reporter: Iterable[NamespaceReport]) -> list[PoolUse]:
        running: dict[str, Figures] = {name: {} for name in self._pool_index}
        for part in (part for report in reporter for part in report.pools):
            for resource, amount in part.running.items():
                running[part.pool][resource] = round(running[part.pool].get(resource, 0) + amount, 3)
        uses, demand = [], self._demand
        for pool, room, share in zip(demand.pools, demand.capacity, self.plan.share.sum(axis=0), strict=True):
            resource = fullest(demand.resources, share, room)
            capacity, given = self._figures(room), self._figures(share)
            uses.append(PoolUse(pool.name, len(pool.node_infos), resource, capacity, given, running[pool.name]))
        return uses

    def _figures(self, amounts: Floats) -> Figures:
        return figures_of(self._demand.resources, amounts)

    def _main_resource(self, tenant: Tenant, share: Floats) -> str:
        if share.any():
            return fullest(self._demand.resources, share, self._capacity)
        return min(tenant.waiting or tenant.running or ["cpu"], key=by_importance)

    def _limit(self, namespace: str, maximum: LimitState | None) -> LimitedBy | None:
        """The pool and resource that limit the namespace, or None if it gets all that it asks for.

        It takes the shape with the most pods beyond the share. The pool is where most of that shape's share lies. The
        resource is that of a binding maximum, or else the one that costs the shape most there.
        """
        demand, rows = self._demand, self.plan.workloads_of(namespace)
        tasks = self.plan.solution.tasks[rows]
        unmet = (demand.wanted[rows] - tasks.sum(axis=1)) * demand.eligible[rows].any(axis=1)
        if unmet.max(initial=0) <= SLACK:
            return None
        row = int(unmet.argmax())
        pool = int(np.where(demand.eligible[rows][row], tasks[row].round(3), -1).argmax())
        footprint = demand.request[rows][row] / np.maximum(demand.capacity[pool], 1)
        price = self._price[pool] * (footprint > 0)
        if price.any():
            footprint *= (price / price.max()) ** min(demand.pools[pool].alpha, _STEEPEST_ALPHA)
        return LimitedBy(
            maximum.resource if maximum else demand.resources[int(footprint.argmax())], demand.pools[pool].name
        )

    def _pool_parts(self, share: Floats, totals: NamespaceTotals) -> list[PoolPart]:
        shared = _usage_without_daemons(totals)
        used = {self._pool_index[name] for name in shared.get("pods", ()) if name in self._pool_index}
        usage = [(resource, shared[resource]) for resource in self._demand.resources if resource in shared]
        given = set(np.flatnonzero(share[:, self._pods] > NEGLIGIBLE_PODS).tolist())
        parts = []
        for index in sorted(used | given):
            pool = self._demand.pools[index]
            running = in_units((resource, by_pool.get(pool.name, 0)) for resource, by_pool in usage)
            parts.append(
                PoolPart(
                    pool.name, len(pool.node_infos), self._figures(share[index]) if index in given else {}, running
                )
            )
        return parts

    def _state(
        self, tenant: Tenant, found: list[Wait], queues: list[Queue], resource: str, share: Floats
    ) -> ShareState:
        for_room = [wait for wait in found if wait.reason not in UNPLACEABLE]
        # A share may be smaller than the gang or pod that waits for it, and so go unused.
        shut_out = [wait for wait in for_room if max(wait.entry.spent) < SLACK]
        if any(wait.due for wait in for_room) or any(wait.entry.left > SLACK for wait in shut_out):
            return "BelowShare"
        if resource in self._demand.resources:
            column = self._demand.resources.index(resource)
            requests = self._demand.request[self.plan.workloads_of(tenant.name), column]
            one_pod = requests[requests > 0].min(initial=np.inf)
            if tenant.running.get(resource, 0) - share[column] >= one_pod * (1 - SLACK):
                return "AboveShare"
        if for_room and tenant.running:
            return "AtShare"
        return "Blocked" if queues else "Satisfied" if tenant.running else "Idle"


def _usage_without_daemons(totals: NamespaceTotals) -> dict[str, dict[str, int]]:
    """By resource and pool. A pool's capacity is already net of DaemonSets' pods."""
    if not totals.per_node:
        return totals.usage
    usage: dict[str, dict[str, int]] = {}
    for shape, tally in totals.tallies.items():
        for resource, amount in shape.request:
            for pool, count in tally.running.items():
                add_count(usage.setdefault(resource, {}), pool, amount * count)
    return usage


def _without_excess(figures: Figures, offered: Sequence[str]) -> Figures:
    if len(figures) <= _RESOURCES_SHOWN:
        return figures
    return {resource: amount for resource, amount in figures.items() if resource in offered}
