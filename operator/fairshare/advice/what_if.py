"""Today's cluster, and how a changed copy of it is solved and compared with it."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from fairshare.cluster.objects.accelerators import is_accelerator, is_device
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.pools.demand import Demand, Floats, Mask, as_rows
from fairshare.cluster.pools.gpu_parts import gpu_part
from fairshare.cluster.snapshot import Snapshot
from fairshare.cluster.state import ClusterState
from fairshare.shares.plan import SLACK, Plan, make_plan

_T = TypeVar("_T")

_NOISE = 1e-5  # the fraction of a share that counts as noise: ten times the solver's certified error
_LEAST_GAIN = 1e-6  # the smallest gain that counts, as a fraction of all shares, whose errors mostly cancel
# How much solving one question may take in all. A solve costs its workloads times its pools, plus two for each node.
_EFFORT, _PER_NODE = 600_000, 2
_FEWEST_SOLVES, _MOST_SOLVES = 3, 60


@dataclass(frozen=True)
class Gain:
    work: float  # pods, each counted as its dominant share of today's cluster
    amounts: dict[str, float]  # in the scheduler's units; a negative one is a loss


@dataclass(eq=False)
class WhatIf:
    state: ClusterState
    snapshot: Snapshot
    plan: Plan
    alpha: float
    warnings: list[str] = field(default_factory=list)

    def solve(self, changed: Snapshot, change: str) -> Plan | None:
        plan = make_plan(changed, alpha=self.alpha, last=self.plan)
        if not plan.certified:
            self.warnings.append(f"the solver did not reach equilibrium with {change}, so that is left out")
        return plan if plan.certified else None

    def shortlist(self, likeliest_first: list[_T], what: str, hint: str, effort: int = 1) -> list[_T]:
        """The first candidates, as many as can be solved in seconds.

        The limit comes from the problem's size and not from a clock, so that the answer is repeatable.
        """
        size = self.plan.demand.eligible.size + _PER_NODE * len(self.snapshot.node_infos)
        most = min(max(effort * _EFFORT // max(size, 1), _FEWEST_SOLVES), _MOST_SOLVES)
        if len(likeliest_first) > most:
            self.warnings.append(f"only the likeliest {most} of {len(likeliest_first)} {what} were tried; {hint}")
        return likeliest_first[:most]

    def gain(self, after: Plan, namespace: str | None = None) -> Gain:
        """How much more one namespace, or all of them together, would get in the plan `after`."""
        (work_before, before), (work_after, now) = (self._given(plan, namespace) for plan in (self.plan, after))
        changes = {resource: now.get(resource, 0) - before.get(resource, 0) for resource in before | now}
        work = work_after - work_before
        return Gain(
            work if abs(work) > _LEAST_GAIN * work_before else 0.0,
            {r: change for r, change in changes.items() if abs(change) > _LEAST_GAIN * before.get(r, 0)},
        )

    def lowers_a_share(self, after: Plan) -> bool:
        before, demand = self.plan.total_share, self.plan.demand
        now = np.zeros(before.shape)
        for column, resource in enumerate(after.demand.resources):
            if resource in demand.resources:
                now[:, demand.resources.index(resource)] = after.total_share[:, column]
        return bool((now < before * (1 - _NOISE)).any())

    @cached_property
    def work_per_pod(self) -> Floats:
        """[workloads] the work that one pod counts as: its dominant share of today's cluster."""
        return self._work_per_pod(self.plan)

    @cached_property
    def devices(self) -> Mask:
        """[resources] which of them are devices."""
        return np.array([is_device(resource) for resource in self.plan.demand.resources])

    @cached_property
    def largest_offer(self) -> Floats:
        """[pools, resources] the most that any one node of the pool offers."""
        demand = self.plan.demand
        return np.array(
            [as_rows([o.amounts for o in p.node_infos], demand.resources).max(axis=0) for p in demand.pools]
        )

    @cached_property
    def unmet(self) -> Floats:
        """[workloads] pods beyond their share, and those of gangs that cannot start."""
        short = self.plan.demand.wanted + self.plan.demand.set_aside - self.plan.solution.tasks.sum(axis=1)
        return np.where(short > SLACK, short, 0)

    @cached_property
    def _totals(self) -> dict[str, float]:
        return _cluster_totals(self.plan.demand)

    def _work_per_pod(self, plan: Plan) -> Floats:
        totals = np.array([self._totals.get(resource) or np.inf for resource in plan.demand.resources])
        work: Floats = (plan.demand.request / totals).max(axis=1)
        return work

    def _given(self, plan: Plan, namespace: str | None) -> tuple[float, dict[str, float]]:
        rows = plan.workloads_of(namespace) if namespace else slice(None)
        pods = plan.solution.tasks[rows].sum(axis=1)
        amounts = (pods @ plan.demand.request[rows]).tolist()
        return float(pods @ self._work_per_pod(plan)[rows]), dict(zip(plan.demand.resources, amounts, strict=True))


def _cluster_totals(demand: Demand) -> dict[str, float]:
    """How much of each resource there is. For a part of a GPU, it is how many such parts all the GPUs would make."""
    gpus, counted_as = defaultdict[str, float](float), {}
    totals = dict(zip(demand.resources, demand.capacity.sum(axis=0).tolist(), strict=True))
    for pool, column in zip(*demand.capacity.nonzero(), strict=True):
        resource = demand.resources[column]
        if is_accelerator(resource) and (part := gpu_part(demand.pools[pool], resource)).fraction:
            gpus[resource] += in_base_units(resource, demand.capacity[pool, column]) * part.fraction
            counted_as[resource] = part.resource
    for resource, whole in counted_as.items():
        totals[resource] *= sum(gpus[each] for each in gpus if counted_as[each] == whole) / gpus[resource]
    return totals


def due_pods(plan: Plan) -> Floats:
    """[workloads] whole pods that the share covers, and that do not run."""
    running = np.array([workload.running for workload in plan.demand.workloads])
    pods: Floats = np.maximum(np.floor(plan.solution.tasks.sum(axis=1) + SLACK) - running, 0)
    return pods


def prices(plan: Plan) -> Floats:
    """[pools, resources] 0 where more of a resource would help nobody."""
    return plan.demand.by_resource(plan.solution.price)


def used_up(plan: Plan) -> Mask:
    """[pools, resources] where the shares and the room that is not lent add up to the whole capacity."""
    capacity = plan.demand.capacity
    full: Mask = (plan.share.sum(axis=0) + plan.demand.unlent >= capacity * (1 - _NOISE)) & (capacity > 0)
    return full
