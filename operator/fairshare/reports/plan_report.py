"""What `fairshare plan` shows: a plan as plain data, in cores and bytes, and its warnings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from fairshare import names
from fairshare.cluster.matching.node_filters import why_not
from fairshare.cluster.objects.quantity import format_amount
from fairshare.cluster.pods.merging import MOST_EXACT
from fairshare.cluster.pools.grouping import Pool
from fairshare.cluster.records import Shape
from fairshare.cluster.snapshot import NodeInfo, Tenant
from fairshare.reports.amounts import NEGLIGIBLE_PODS, figures_of, in_units
from fairshare.reports.gang_states import gang_states
from fairshare.reports.limit_states import effective_weight, limits_of
from fairshare.reports.team_report import team_reports
from fairshare.reports.user_report import user_reports
from fairshare.shares.plan import Plan


def plan_as_data(plan: Plan, namespace: str | None = None) -> dict[str, Any]:
    demand = plan.demand
    namespaces = []
    for tenant, share in zip(demand.tenants, plan.share, strict=True):
        if namespace not in (None, tenant.name):
            continue
        pods = share[:, demand.resources.index("pods")]
        namespaces.append(
            {
                "name": tenant.name,
                "weight": tenant.weight,
                "share": figures_of(demand.resources, share.sum(axis=0)),
                "running": in_units(tenant.running.items()),
                "waiting": in_units(tenant.waiting.items()),
                "pools": [
                    {
                        "pool": demand.pools[index].name,
                        "nodes": len(demand.pools[index].node_infos),
                        "share": figures_of(demand.resources, share[index]),
                    }
                    for index in np.flatnonzero(pods > NEGLIGIBLE_PODS)
                ],
            }
            | _place_in_tree(tenant, plan)
            | ({"gangs": msgspec.to_builtins(list(gang_states(tenant, plan)))} if tenant.gangs else {})
        )
    teams = msgspec.to_builtins(team_reports(plan, namespace))
    return {"namespaces": namespaces, **({"teams": teams} if teams else {}), "warnings": warnings(plan, namespace)}


def _place_in_tree(tenant: Tenant, plan: Plan) -> dict[str, Any]:
    found = {
        "team": tenant.team,
        "users": msgspec.to_builtins(user_reports(tenant.name, plan)),
        "limits": msgspec.to_builtins(limits_of(tenant.name, plan)),
        "effectiveWeight": effective_weight(plan, plan.demand.tree.teams + plan.tenant_index[tenant.name]),
    }
    return {key: value for key, value in found.items() if value}


def warnings(plan: Plan, namespace: str | None = None) -> list[str]:
    """The plan's warnings. If a namespace is given, those about other namespaces are left out."""
    demand = plan.demand
    found = [
        f"{complaint.kind.lower()} {complaint.name}: {complaint.message}"
        for complaint in plan.complaints
        if namespace is None
        or namespace == (complaint.name if complaint.kind == "Namespace" else complaint.namespace or namespace)
    ]
    if not demand.tenants:
        found.append(
            f"no namespace has a weight: annotate one with {names.WEIGHT_ANNOTATION}, "
            "or try `fairshare plan --weight NS=1`"
        )
    for index in np.flatnonzero(~demand.eligible.any(axis=1)):
        workload, owner = demand.workloads[index], demand.tenants[demand.owner[index]].name
        if workload.waiting and namespace in (None, owner):
            pods = f"pod {workload.example}" + (f" and {workload.waiting - 1} like it" if workload.waiting > 1 else "")
            found.append(f"namespace {owner}: {pods} can run nowhere: {why_nowhere(workload.shape, demand.pools)}")
    for tenant in demand.tenants:
        if namespace in (None, tenant.name):
            stuck = (each for each in gang_states(tenant, plan) if each.state != "Waiting")
            found += [f"namespace {tenant.name}: {each.message}" for each in stuck]
    return found + list(_approximations(plan, namespace))


def _approximations(plan: Plan, namespace: str | None) -> Iterator[str]:
    demand = plan.demand
    partly = Counter(demand.owner[demand.approximate].tolist())
    for index, tenant in enumerate(demand.tenants):
        if namespace not in (None, tenant.name):
            continue
        if lost := {resource: amount for resource, amount in tenant.understated.items() if resource != "pods"}:
            amounts = ", ".join(f"{format_amount(resource, lost[resource])} {resource}" for resource in sorted(lost))
            yield (
                f"namespace {tenant.name}: it has more than {MOST_EXACT} pod shapes, so the rest are merged or left "
                f"out ({tenant.understated.get('pods', 0)} pods), which understates its demand by {amounts}"
            )
        if partly[index]:
            yield (
                f"namespace {tenant.name}: {partly[index]} of its pod shapes select nodes too finely to get pools "
                "of their own, so their share may lie on nodes that they cannot use"
            )


def why_nowhere(shape: Shape, pools: Sequence[Pool]) -> str:
    """Why a shape can run in no pool.

    If labels and taints allow some nodes, the pod is too large for them. That is said first, as it is easiest to fix.
    """
    reasons = [why_not(shape.placement, pool.sample) for pool in pools]
    closed = [reason for reason, _ in Counter(filter(None, reasons)).most_common(3)]
    node_infos = [info for pool, reason in zip(pools, reasons, strict=True) if not reason for info in pool.node_infos]
    if not node_infos:
        return "; ".join(closed) or "no node has room to offer"
    too_large = _why_too_large(shape, node_infos, "node that it may use" if closed else "node")
    return too_large + (f"; for the others, {closed[0]}" if closed else "")


def _why_too_large(shape: Shape, node_infos: list[NodeInfo], node: str) -> str:
    for resource, amount in shape.request:
        if all(amount > info.node.allocatable.get(resource, 0) for info in node_infos):
            return f"no {node} offers {format_amount(resource, amount)} {resource}"
    for resource, amount in shape.request:
        if all(amount > info.amounts.get(resource, 0) for info in node_infos):
            wanted = f"{format_amount(resource, amount)} {resource}"
            return f"no {node} has {wanted} left after DaemonSets, namespaces without a weight and cordons"
    return f"no one {node} offers all that it requests"
