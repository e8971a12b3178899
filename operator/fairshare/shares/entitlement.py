"""What a plan gives a namespace, counted in pods of one shape.

A share belongs to the whole namespace. So a shape is judged by the namespace's total usage and share of one resource,
in the pools that the shape can use. That is the scarce resource of which it takes the largest fraction.
"""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.cluster.matching.node_filters import allows, fits
from fairshare.cluster.pods.totals import NO_POOL, NamespaceTotals
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.records import Shape
from fairshare.cluster.teams.users import namespace_of
from fairshare.shares.plan import Plan


@dataclass(frozen=True, slots=True)
class Entitlement:
    request: Floats  # [resources]
    eligible: Mask  # [pools]
    planned: Floats  # [pools] how many pods of this shape the plan puts there
    in_plan: bool  # false for a shape that appeared after the plan's snapshot
    approximate: bool  # it may use only some nodes of its pools
    satisfied: bool
    assured: bool  # the plan covers all the namespace's shapes that can use these pools
    resource: str
    amount: int  # of that resource in one pod
    share: float  # pods
    pools: frozenset[str]
    # The share and the pools, widened by the pools of the namespace's other shapes that overlap with this one. Pods
    # there may have used up the same share.
    wider_share: float
    wider_pools: frozenset[str]

    def used(self, totals: NamespaceTotals) -> float:
        """How many pods' worth of the share is taken."""
        return max(self.spent(totals))

    def left(self, own: float, wider: float, unmet: float) -> float:
        """How many more such pods are within the share.

        `own` and `wider` come from `spent`. `unmet` is how many pods the plan has that do not run. If `assured`, those
        are within the share even when the namespace's other pods have taken their pools.
        """
        return min(self.share - wider, max(self.share - own, unmet) if self.assured else self.share - own)

    def spent(self, totals: NamespaceTotals) -> tuple[float, float]:
        """How much of the share is in use, in pods: judged by the shape's own pools, and by the wider pools."""
        own = wider = 0
        for pool, amount in totals.usage.get(self.resource, {}).items():
            if pool in self.wider_pools:
                wider += amount
                if pool in self.pools:
                    own += amount
        return own / self.amount, self.share - (self.wider_share - wider / self.amount)


def entitlement_of(plan: Plan, namespace: str, weight: float, shape: Shape) -> Entitlement:
    demand = plan.demand
    row = plan.row_of(namespace, shape)
    if row is None:
        request = as_rows([shape.request], demand.resources)[0]
        open_to = [
            allows(shape.placement, p.sample) and fits(shape.request, p.sample.allocatable) for p in demand.pools
        ]
        eligible, planned, satisfied = np.array(open_to, dtype=bool), np.zeros(len(demand.pools)), True
    else:
        request, eligible = demand.request[row], demand.eligible[row]
        planned, satisfied = plan.solution.tasks[row], bool(plan.satisfied[row])

    capacity = demand.capacity[eligible]
    footprint = request / np.maximum(capacity.sum(axis=0), 1)
    scarce_footprint = footprint * plan.scarce[eligible].any(axis=0)
    resource = int((scarce_footprint if scarce_footprint.any() else footprint).argmax())

    siblings = plan.workloads_of(namespace)
    reach = demand.eligible[siblings]
    wider = eligible | reach[(reach @ eligible) & (demand.request[siblings, resource] > 0)].any(axis=0)
    tenant = plan.tenant_index.get(namespace)
    by_pool = np.zeros(len(eligible)) if tenant is None else plan.share[tenant, :, resource] / request[resource]
    share = own = float(by_pool @ eligible)
    if satisfied:
        # The plan covered all that the shape asked for. More pods may have come since, so allow it at least the
        # namespace's even split.
        alone = (capacity[:, request > 0] / request[request > 0]).min(axis=1).sum()
        share = max(share, float(alone) * plan.even_split(namespace, weight))
    # DaemonSet pods count as their namespace's usage, but the plan's capacity leaves their room out. So add that room
    # back to the shares, split by weight.
    daemons = plan.daemon_ratio[resource] * capacity[:, resource].sum() / request[resource]
    share += float(daemons) * plan.even_split(namespace, weight)
    if (
        satisfied
        and tenant is not None
        and (its_daemons := demand.tenants[tenant].per_node.get(demand.resources[resource]))
    ):
        # A satisfied namespace's share covers only its other pods. Add its DaemonSet pods on top, up to what a
        # namespace of its weight gets when it wants more.
        given = (
            plan.unsatisfied_rate[eligible, resource].sum() * plan.weights[tenant] if plan.unsatisfied.any() else np.inf
        )
        share = max(share, float(min(own + its_daemons / request[resource], given / request[resource])))
    return Entitlement(
        request=request,
        eligible=eligible,
        planned=planned,
        in_plan=row is not None,
        approximate=row is not None and bool(demand.approximate[row]),
        satisfied=satisfied,
        assured=bool(plan.satisfied[siblings][reach @ eligible].all()),
        resource=demand.resources[resource],
        amount=int(request[resource]),
        share=share,
        pools=_names(plan, eligible),
        wider_share=float(by_pool @ wider) + share - own,
        wider_pools=_names(plan, wider),
    )


def entitlement_of_user(plan: Plan, user: str, shape: Shape, of_namespace: Entitlement) -> Entitlement:
    if user in plan.leaves.tenant_index:
        return entitlement_of(plan.leaves, user, 1.0, shape)
    # A user who is newer than the plan gets an equal part of the namespace's share.
    index = plan.tenant_index.get(namespace_of(user))
    users = 1 + (0 if index is None else len(plan.demand.tenants[index].users))
    share, wider_share = of_namespace.share / users, of_namespace.wider_share / users
    return replace(of_namespace, planned=of_namespace.planned * 0, share=share, wider_share=wider_share)


def _names(plan: Plan, pools: Mask) -> frozenset[str]:
    return frozenset([NO_POOL, *(plan.demand.pools[index].name for index in pools.nonzero()[0].tolist())])
