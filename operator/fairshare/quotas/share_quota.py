"""The managed ResourceQuota in quota mode, where the quota itself enforces the share."""

import math

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.pools.demand import Mask, as_rows
from fairshare.cluster.records import Amounts
from fairshare.quotas.divided_maximums import divide_maximums
from fairshare.quotas.quota_resources import has_quota, quota_capacity
from fairshare.shares.entitlement import entitlement_of
from fairshare.shares.owned import owned_pools
from fairshare.shares.plan import SLACK, Plan

# How far the quota may be from its target before it is rewritten, as fractions of that target.
_SHARE_BAND = (0.98, 1.04)
_OFFER_BAND = (0.9, 1.25)


class ShareQuota:
    """Computes each namespace's quota.

    A namespace that wants more than it can have gets its share. Any other is offered what it would get if it asked for
    more, because a bare pod that a quota refuses leaves no trace of the demand.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._capacity = quota_capacity(plan)
        # [pools, resources] what anybody could have
        self._idle = np.maximum(plan.demand.capacity - plan.demand.unlent - plan.share.sum(axis=0), 0)
        for bound, pools in plan.demand.owned.items():
            self._idle[pools] *= bound.lend
        self._most = divide_maximums(plan)
        self._owned = owned_pools(plan.demand)

    def hard(self, namespace: str, totals: NamespaceTotals, current: Amounts, *, may_lower: bool) -> Amounts:
        """The quota's `hard` limits. They stay `current` unless that is far from the target."""
        index = self._plan.tenant_index.get(namespace)
        if index is None:
            return current
        shares, offers = self._targets(namespace, index)
        extra = self._outside_the_share(namespace, totals)
        hard, off = {}, current.keys() != self._capacity.keys()
        for resource, capacity in self._capacity.items():
            amount = offers[resource] if resource in offers else shares.get(resource, capacity)
            most = self._most.get(namespace, {}).get(resource, math.inf)
            hard[resource] = target = int(min(round(amount) + extra.get(resource, 0), most))
            low, high = _OFFER_BAND if resource in offers else _SHARE_BAND
            least = max(low * target, _SHARE_BAND[0] * round(shares.get(resource, 0)))
            now = current.get(resource, 0)
            off |= (
                now < (target if target == most else min(least, most))
                or now > most
                or (may_lower and now > high * target)
            )
        return hard if off else current

    def _targets(self, namespace: str, index: int) -> tuple[dict[str, float], dict[str, float]]:
        """The namespace's shares in whole pods, and its offers for the resources that do not limit it."""
        plan, demand = self._plan, self._plan.demand
        rows = np.arange(len(demand.workloads))[plan.workloads_of(namespace)]
        rows = rows[demand.eligible[rows].any(axis=1)]
        request, tasks = demand.request[rows], plan.solution.tasks[rows].sum(axis=1)
        # Round up to whole pods. At worst that admits a pod that then waits, while rounding down would leave room idle.
        whole = np.floor(tasks + SLACK)
        spare = (tasks - whole > SLACK)[:, None] * request
        share = np.maximum(
            whole @ request + spare.max(axis=0, initial=0), np.minimum(tasks, np.ceil(tasks - SLACK)) @ request
        )

        limiting: set[str] = set()
        for row in rows[~plan.satisfied[rows]].tolist():
            shape = demand.workloads[row].shape
            resource = entitlement_of(plan, namespace, demand.tenants[index].weight, shape).resource
            limiting |= {resource} if has_quota(resource) else dict(shape.request).keys()
        offers = {}
        for column, resource in enumerate(demand.resources):
            if resource not in limiting:
                asking = request[:, column] > 0
                pools = np.asarray(demand.eligible[rows[asking]].any(axis=0) | ~asking.any())
                pod = request[:, column].max(initial=1 if is_device(resource) else 0) or 1
                could_get = max(self._could_get(index, column, pools), _largest_minimum(plan, index, resource))
                could_get = max(could_get, self._with_owned(index, column, pools))
                more = max(could_get - share[column], 0)
                offers[resource] = share[column] + math.ceil(more / pod - SLACK) * pod
        return dict(zip(demand.resources, share.tolist(), strict=True)), offers

    def _could_get(self, index: int, column: int, pools: Mask) -> float:
        """How much of a resource the namespace would get by asking for more.

        That is its part, by weight, of its own share, the idle capacity and the shares of the unsatisfied namespaces
        that it would compete with. It is never less than its share plus the idle capacity, or than its even split.
        """
        plan = self._plan
        share = plan.share[:, :, column]
        competitors = plan.unsatisfied & (share @ pools > 0)
        competitors[index] = False
        at_hand = share[index].sum() + self._idle[:, column] @ pools
        weight = plan.weights[index]
        by_weight = (at_hand + share[competitors].sum()) * weight / (weight + plan.weights[competitors].sum())
        # Satisfied namespaces that have more than their even split would also have to give some up.
        capacity = plan.demand.capacity[:, column] @ pools
        even = capacity * plan.even_split(plan.demand.tenants[index].name, weight)
        return float(max(at_hand, even, min(by_weight, capacity)))

    def _with_owned(self, index: int, column: int, pools: Mask) -> float:
        """All of a resource in the pools that the namespace's teams own, plus its even split of those nobody owns."""
        plan, tenant = self._plan, self._plan.demand.tenants[index]
        if not (teams := {bound.owner.name for bound in tenant.bounds if bound.owned} & self._owned.keys()):
            return 0.0
        own, anyones = np.any([self._owned[team] for team in teams], axis=0), np.any([*self._owned.values()], axis=0)
        part = own + ~anyones * plan.even_split(tenant.name, tenant.weight)
        return float(plan.demand.capacity[:, column] @ (part * pools))

    def _outside_the_share(self, namespace: str, totals: NamespaceTotals) -> Amounts:
        """What the quota counts and the share does not: daemons, pods that cannot run, and a rollout's surge."""
        extra = dict(totals.total)
        add_to(extra, tuple(totals.running().items()), -1)
        surge = [c.shape.request for c in totals.controllers.values() if totals.is_surge(c.kind, c.name)]
        for shape, tally in totals.tallies.items():
            row = self._plan.row_of(namespace, shape)
            if row is None or self._plan.demand.eligible[row].any():
                add_to(extra, shape.request, -len(tally.waiting))
        if surge:
            resources = list(self._capacity)
            add_to(extra, tuple(zip(resources, map(int, as_rows(surge, resources).max(axis=0)), strict=True)), 1)
        return extra


def _largest_minimum(plan: Plan, index: int, resource: str) -> int:
    """The largest minimum that a tenant could draw on."""
    bounds = plan.demand.tenants[index].bounds
    return max((each.amount for each in bounds if (each.side, each.resource) == ("minimum", resource)), default=0)
