"""The managed ResourceQuota in full mode. It is loose, and only limits pods that go around the scheduler."""

import math
from collections.abc import Container, Iterable

from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.records import Amounts, Request
from fairshare.quotas.quota_resources import quota_capacity
from fairshare.shares.plan import Plan

_STEP = {"cpu": 1000, "memory": 2**30, "ephemeral-storage": 2**30}  # a limit is rounded up to a multiple
_LOWER_AT = 2.0  # the quota is lowered only once it exceeds this many times its target


class HeadroomQuota:
    """Computes each namespace's quota: what it would get if it asked for more, plus its queue, plus headroom."""

    def __init__(self, plan: Plan, headroom: float) -> None:
        self._plan = plan
        self._headroom = headroom
        self._capacity = quota_capacity(plan)
        self._largest_node: Amounts = {}
        for pool in plan.demand.pools:
            for resource, amount in pool.sample.allocatable.items():
                self._largest_node[resource] = max(self._largest_node.get(resource, 0), amount)
        self._given = dict(zip(plan.demand.resources, plan.total_share.sum(axis=0).tolist(), strict=True))

    def need(
        self, namespace: str, weight: float, totals: NamespaceTotals, coming: Iterable[tuple[Request, int]] = ()
    ) -> Amounts:
        """The quota that the namespace needs, before headroom. `coming` are the pods now in admission.

        A resource that no node offers gets no limit, since an autoscaler may add a node that has it.
        """
        plan = self._plan
        index = plan.tenant_index.get(namespace)
        share = {} if index is None else dict(zip(plan.demand.resources, plan.total_share[index].tolist(), strict=True))
        queue = dict(totals.queued)
        for request, pods in coming:
            add_to(queue, request, pods)
        for controller in totals.missing_replicas():
            add_to(queue, controller.shape.request, controller.missing)
        even_split = plan.even_split(namespace, weight)
        need = {}
        for resource, capacity in self._capacity.items():
            with_idle = share.get(resource, 0) + capacity - self._given.get(resource, 0)
            # A share can be less than one pod, and a quota must never be.
            could_get = max(with_idle, capacity * even_split, self._largest_node.get(resource, 0))
            need[resource] = round(max(could_get, totals.routed.get(resource, 0))) + queue.get(resource, 0)
        return need

    def is_bypassed(self, namespace: str, weight: float, totals: NamespaceTotals) -> bool:
        """Whether pods of the namespace bypass our scheduler.

        Any pod can claim to belong to a DaemonSet, so such pods count too once they take over half of an even split.
        """
        most = self._plan.even_split(namespace, weight) / 2
        return totals.unrouted > 0 or any(totals.per_node.get(r, 0) > most * has for r, has in self._capacity.items())

    def is_tight(self, hard: Amounts, need: Amounts) -> bool:
        """Whether less than a quarter of the headroom is left in some resource."""
        return any(hard[r] < amount * (1 + self._headroom / 4) for r, amount in need.items() if r in hard)

    def would_refuse(self, request: Request, need: Amounts, used: Amounts) -> bool:
        return any(used.get(r, 0) + amount > need[r] * (1 + self._headroom) for r, amount in request if r in need)

    def hard(self, current: Amounts, need: Amounts, used: Amounts, *, may_lower: bool) -> Amounts:
        """The quota's `hard` limits. They change seldom, because a write can conflict with a pod's creation."""
        target = {}
        for resource, amount in need.items():
            # Never lower the quota below current usage, or a deleted pod could not be replaced.
            existing = min(used.get(resource, 0) * (1 + self._headroom / 2), current.get(resource, math.inf))
            step = _STEP.get(resource, 1)
            target[resource] = math.ceil(max(amount * (1 + self._headroom), existing) / step) * step
        if not may_lower:
            target = {resource: max(amount, current.get(resource, 0)) for resource, amount in target.items()}
        if current.keys() != need.keys() or self.is_tight(current, need):
            return target
        return target if any(current[r] > _LOWER_AT * amount for r, amount in target.items()) else current


def always_limited(need: Amounts, claimable: Container[str] = ()) -> Amounts:
    """The limits that apply even while no pod bypasses our scheduler: those on accelerators.

    The rest are left out, because a quota makes concurrent pod creations conflict, and one on CPU needs a LimitRange.
    """
    # Our webhook does not see ResourceClaims, so a limit would refuse a claim that is created before its pod.
    return {r: amount for r, amount in need.items() if is_accelerator(r) and r not in claimable}
