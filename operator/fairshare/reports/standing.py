"""How a namespace stands against its share. `status`, the FairShare object and the web page all show this."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.demand import Floats
from fairshare.cluster.records import Shape
from fairshare.cluster.snapshot import Tenant
from fairshare.cluster.totals import NamespaceTotals, add_count
from fairshare.reports.amounts import Figures, fullest, in_units, most_telling
from fairshare.reports.figures import DUST, why_nowhere
from fairshare.reports.gang_states import state_of
from fairshare.reports.limits import LimitState, binding, effective_weight, limits_of
from fairshare.shares.entitlement import entitlement_of
from fairshare.shares.floor import floor_of, guaranteed_parts
from fairshare.shares.plan import SLACK, Plan

State = Literal["Idle", "Satisfied", "BelowShare", "AtShare", "AboveShare", "Blocked"]

# A tenant decides how many shapes, pods and resource names it has, and must not decide how long this takes.
_QUEUES_SHOWN = 3
_PODS_SCANNED = 2000
_RESOURCES_SHOWN = 16
_STEEPEST_ALPHA = 1000.0
_SET_ASIDE = "it is being deleted, or its namespace has too many shapes of pod"


class Limit(Struct, frozen=True):
    resource: str
    pool: str


class PoolPart(Struct, frozen=True):
    """A namespace's part of one pool."""

    pool: str
    nodes: int
    share: Figures
    running: Figures


class Queue(Struct, frozen=True):
    """Pods that wait for the same reason."""

    pods: int
    example: str
    reason: Literal["WithinShare", "BeyondShare", "NoNode", "Blocked"]
    message: str


class Standing(Struct, frozen=True, rename="camel", omit_defaults=True):
    name: str
    weight: float
    state: State
    resource: str  # the one that says most about it
    floor: Figures | None
    share: Figures
    running: Figures
    waiting: Figures
    limited_by: Limit | None
    pools: list[PoolPart]
    queues: list[Queue]
    team: str | None = None
    limits: list[LimitState] = []
    effective_weight: float | None = None


class PoolUse(Struct, frozen=True):
    """A pool, and all namespaces' parts of it together."""

    pool: str
    nodes: int
    resource: str  # the fullest
    capacity: Figures
    share: Figures
    running: Figures


class Standings:
    """Reads one plan, a namespace at a time."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._demand = demand = plan.demand
        self._parts = guaranteed_parts(plan)
        self._pool_index = {pool.name: index for index, pool in enumerate(demand.pools)}
        self._capacity = demand.capacity.sum(axis=0)
        self._pods = demand.resources.index("pods")
        self._price = demand.by_resource(plan.solution.price)

    def of(self, namespace: str, totals: NamespaceTotals) -> Standing:
        return next(filter(None, self.in_steps(namespace, totals)))

    def in_steps(self, namespace: str, totals: NamespaceTotals) -> Iterator[Standing | None]:
        """None after each small step, at which the totals may change; the standing comes last."""
        plan, resources = self.plan, self._demand.resources
        index = plan.tenant_index[namespace]
        tenant, share = self._demand.tenants[index], plan.share[index].sum(axis=0)
        limits = limits_of(namespace, plan)
        maximums = [each for each in limits if each.binds and each.type == "maximum"]
        limit = self._limit(namespace, binding(maximums))
        resource = limit.resource if limit else self._main_resource(tenant, share)
        queues = []
        for queue in chain(
            self._gangs(tenant, totals), self._queues(tenant, totals, maximums), _blocked(tenant, totals)
        ):
            queues.append(queue)
            yield None
        pools = self._pool_parts(plan.share[index], totals)
        yield None
        floor = floor_of(plan, namespace, self._parts[namespace]) if namespace in self._parts else None
        yield Standing(
            name=namespace,
            weight=tenant.weight,
            state=self._state(tenant, queues, resource, share),
            resource=resource,
            floor=None if floor is None else self._figures(floor),
            share=self._figures(share),
            running=_few(in_units(tenant.running.items()), resources),
            waiting=_few(in_units(tenant.waiting.items()), resources),
            limited_by=limit,
            pools=pools,
            queues=queues,
            team=tenant.team,
            limits=limits,
            effective_weight=effective_weight(plan, self._demand.hierarchy.teams + index),
        )

    def pool_uses(self, standings: Iterable[Standing]) -> list[PoolUse]:
        running: dict[str, Figures] = {name: {} for name in self._pool_index}
        for part in (part for standing in standings for part in standing.pools):
            for resource, amount in part.running.items():
                running[part.pool][resource] = round(running[part.pool].get(resource, 0) + amount, 3)
        uses = []
        for pool, room, share in zip(
            self._demand.pools, self._demand.capacity, self.plan.share.sum(axis=0), strict=True
        ):
            resource = fullest(self._demand.resources, share, room)
            capacity = self._figures(room)
            uses.append(
                PoolUse(pool.name, len(pool.offers), resource, capacity, self._figures(share), running[pool.name])
            )
        return uses

    def _figures(self, amounts: Floats) -> Figures:
        return in_units(zip(self._demand.resources, amounts.tolist(), strict=True))

    def _main_resource(self, tenant: Tenant, share: Floats) -> str:
        if share.any():
            return fullest(self._demand.resources, share, self._capacity)
        return min(tenant.waiting or tenant.running or ["cpu"], key=most_telling)

    def _limit(self, namespace: str, maximum: LimitState | None) -> Limit | None:
        """Where the shape that lacks the most pods has most of its share, and what costs it most there."""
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
        return Limit(
            maximum.resource if maximum else demand.resources[int(footprint.argmax())], demand.pools[pool].name
        )

    def _pool_parts(self, share: Floats, totals: NamespaceTotals) -> list[PoolPart]:
        shared = _usage_without_daemons(totals)
        used = {self._pool_index[name] for name in shared.get("pods", ()) if name in self._pool_index}
        usage = [(resource, shared[resource]) for resource in self._demand.resources if resource in shared]
        given = set(np.flatnonzero(share[:, self._pods] > DUST).tolist())
        parts = []
        for index in sorted(used | given):
            pool = self._demand.pools[index]
            running = in_units((resource, by_pool.get(pool.name, 0)) for resource, by_pool in usage)
            parts.append(
                PoolPart(pool.name, len(pool.offers), self._figures(share[index]) if index in given else {}, running)
            )
        return parts

    def _gangs(self, tenant: Tenant, totals: NamespaceTotals) -> Iterator[Queue]:
        for held in tenant.gangs[:_QUEUES_SHOWN]:
            state, pods = state_of(held, self.plan), sum(pods for _, pods in held.waiting)
            if state.state == "TooLarge" or held.lack:
                yield Queue(pods, held.example, "Blocked" if held.lack else "NoNode", state.message)
                continue
            shape, members = max(held.kind[0], key=lambda each: each[1])
            entitlement = entitlement_of(self.plan, tenant.name, tenant.weight, shape)
            within = entitlement.share - entitlement.used(totals) > members - SLACK
            yield Queue(pods, held.example, "WithinShare" if within else "BeyondShare", state.message)

    def _queues(self, tenant: Tenant, totals: NamespaceTotals, maximums: list[LimitState]) -> Iterator[Queue]:
        demand, rows = self._demand, self.plan.workloads_of(tenant.name)
        waiting = [(row, demand.workloads[row]) for row in range(rows.start, rows.stop)]
        if tenant.gangs:
            held = sum((Counter(dict(gangs.waiting)) for gangs in tenant.gangs), Counter[Shape]())
            waiting = [(row, replace(each, waiting=each.waiting - held[each.shape])) for row, each in waiting]
        waiting = [(row, workload) for row, workload in waiting if workload.waiting]
        if not waiting:
            return
        placeable = (demand.eligible[rows].sum(axis=1) > 0).tolist()
        planned = self.plan.solution.tasks[rows].sum(axis=1).tolist()
        waiting.sort(key=lambda each: each[1].running - planned[each[0] - rows.start])  # those owed most
        for _, workload in islice((each for each in waiting if placeable[each[0] - rows.start]), _QUEUES_SHOWN):
            entitlement = entitlement_of(self.plan, tenant.name, tenant.weight, workload.shape)
            left = entitlement.left(*entitlement.spent(totals), entitlement.planned.sum() - workload.running)
            due = min(workload.waiting, math.floor(left + SLACK))
            if due > 0:
                message = f"{due} within the share, waiting for room"
                yield Queue(workload.waiting, workload.example, "WithinShare", message)
            else:
                message = f"beyond the share of {entitlement.resource}"
                if cap := binding(each for each in maximums if each.resource in dict(workload.shape.request)):
                    message = f"beyond the share, under {cap.owner}'s {cap}"
                yield Queue(workload.waiting, workload.example, "BeyondShare", message)
        for _, workload in islice((each for each in waiting if not placeable[each[0] - rows.start]), _QUEUES_SHOWN):
            message = f"can run nowhere: {why_nowhere(workload.shape, demand.pools)}"
            yield Queue(workload.waiting, workload.example, "NoNode", message)

    def _state(self, tenant: Tenant, queues: list[Queue], resource: str, share: Floats) -> State:
        reasons = {queue.reason for queue in queues}
        if "WithinShare" in reasons:
            return "BelowShare"
        if resource in self._demand.resources:
            column = self._demand.resources.index(resource)
            requests = self._demand.request[self.plan.workloads_of(tenant.name), column]
            one_pod = requests[requests > 0].min(initial=np.inf)
            if tenant.running.get(resource, 0) - share[column] >= one_pod * (1 - SLACK):
                return "AboveShare"
        if "BeyondShare" in reasons:
            return "AtShare"
        return "Blocked" if reasons else "Satisfied" if tenant.running else "Idle"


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


def _blocked(tenant: Tenant, totals: NamespaceTotals) -> Iterator[Queue]:
    """The waiting pods that demand leaves out."""
    count = tenant.waiting.get("pods", 0) - sum(workload.waiting for workload in tenant.workloads)
    if count > 0:
        pods = [pod for pod in islice(reversed(totals.pods.values()), _PODS_SCANNED) if not pod.node]
        # The least, so that the message changes only when the causes do.
        causes = {pod.blocked: pod.name for pod in pods if pod.blocked}
        why = min(causes, default=_SET_ASIDE)
        yield Queue(count, causes.get(why, ""), "Blocked", why + "; others have other causes" * (len(causes) > 1))


def _few(figures: Figures, offered: Sequence[str]) -> Figures:
    if len(figures) <= _RESOURCES_SHOWN:
        return figures
    return {resource: amount for resource, amount in figures.items() if resource in offered}
