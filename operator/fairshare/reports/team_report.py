"""Each team's share, usage and demand, summed over all the namespaces below it."""

import numpy as np
from msgspec import Struct

from fairshare.allocation.teams import TOP
from fairshare.cluster.pools.demand import as_rows
from fairshare.reports.amounts import Figures, figures_of, fullest
from fairshare.reports.limit_states import LimitState, binding, effective_weight, limit_state
from fairshare.shares.plan import Plan


class TeamReport(Struct, frozen=True, rename="camel", omit_defaults=True):
    name: str
    parent: str | None
    level: int  # 1 at the top
    weight: float
    namespaces: int  # at any depth below it
    resource: str  # the resource most worth showing for this team
    share: Figures
    running: Figures
    waiting: Figures
    limits: list[LimitState]
    effective_weight: float | None = None


def team_reports(plan: Plan, namespace: str | None = None) -> list[TeamReport]:
    """The teams, each followed by those below it. If a namespace is given, only the teams above it."""
    demand, tree = plan.demand, plan.demand.tree
    if not tree.teams:
        return []
    resources, capacity = demand.resources, demand.capacity.sum(axis=0)
    share = tree.summed(plan.total_share)
    running = tree.summed(as_rows([tenant.running for tenant in demand.tenants], resources))
    waiting = tree.summed(as_rows([tenant.waiting for tenant in demand.tenants], resources))
    members = tree.summed(np.ones(len(demand.tenants)))
    limits: dict[str, list[LimitState]] = {name: [] for name in tree.names[: tree.teams]}
    for bound in demand.bounds:
        if bound.owner.kind == "Team":
            limits[bound.owner.name].append(limit_state(bound, plan))

    def report(index: int) -> TeamReport:
        name, parent = tree.names[index], tree.parent[index]
        bound = binding(limits[name])
        shown = next((each[index] for each in (share, waiting) if each[index].any()), running[index])
        return TeamReport(
            name,
            None if parent == TOP else tree.names[parent],
            int(tree.depth[index]) + 1,
            float(tree.weight[index]),
            int(members[index]),
            bound.resource if bound else fullest(resources, shown, capacity),
            figures_of(resources, share[index]),
            figures_of(resources, running[index]),
            figures_of(resources, waiting[index]),
            limits[name],
            effective_weight(plan, index),
        )

    if namespace is None:
        return [report(index) for index in range(tree.teams)]
    above = tree.above(tree.teams + plan.tenant_index[namespace]) if namespace in plan.tenant_index else []
    return [report(index) for index in reversed(above)]
