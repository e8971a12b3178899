"""Which resources a ResourceQuota can safely limit, and how it counts ResourceClaims."""

from collections import Counter
from functools import lru_cache

from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX, is_device
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.records import Amounts
from fairshare.shares.plan import Plan

NEEDS_DEFAULT = ("cpu", "memory")  # a quota on these refuses any container that does not request them


def quota_capacity(plan: Plan) -> Amounts:
    """The cluster's capacity in each resource that a quota can limit."""
    capacity: Amounts = {}
    for pool in plan.demand.pools:
        add_to(capacity, tuple(item for item in pool.capacity.items() if has_quota(item[0])), 1)
    return capacity


def default_requests(totals: NamespaceTotals) -> Amounts:
    """The defaults for our LimitRange: zero for each request that only our quota would make compulsory."""
    # Skip a resource that another LimitRange defaults, as either default might win. Also skip one that an admin's quota
    # makes compulsory, as our default would waive that.
    settled = {r for limits in totals.limit_ranges.values() if not limits.ours for r in limits.default_requests}
    settled |= {r for quota in totals.quotas.values() if not (quota.ours or quota.scoped) for r in quota.hard}
    return {resource: 0 for resource in NEEDS_DEFAULT if resource not in settled}


def safe_to_limit(need: Amounts, totals: NamespaceTotals) -> Amounts:
    """`need` without the resources on which a limit would refuse pods that are accepted today."""
    ours = {r for limits in totals.limit_ranges.values() if limits.ours for r in limits.default_requests}
    unsafe = default_requests(totals).keys() - ours
    return {resource: amount for resource, amount in need.items() if resource not in unsafe}


def has_quota(resource: str) -> bool:
    """Whether a ResourceQuota can limit the resource."""
    is_extended = is_device(resource) and "kubernetes.io/" not in resource and not resource.endswith(WHOLE_SUFFIX)
    return is_extended or resource in ("cpu", "memory", "ephemeral-storage") or resource.startswith("hugepages-")


@lru_cache(maxsize=1)
def claimable(plan: Plan) -> set[str]:
    """The resources that some pool offers to claims."""
    return {resource for pool in plan.demand.pools if (found := pool.sample.devices) for resource, _ in found.amounts}


def overcounted(totals: NamespaceTotals) -> Amounts:
    """What a quota counts beyond the namespace's pods: for each claim that exists, and for the next to be made.

    A quota counts a claim as soon as it is created, allocated or not. It counts `All` as 32 devices, and
    `firstAvailable` at its largest.
    """
    made, coming = Counter[str](), Counter[str]()
    for pod in totals.pods.values():
        if pod.claimed and (amounts := dict(pod.claimed.overcounted)):
            if pod.claimed.awaits_claim:
                coming |= Counter(amounts)
            else:
                made.update(amounts)
    return dict(made + coming)


def shifted(limits: Amounts, by: Amounts, sign: int) -> Amounts:
    return {resource: amount + sign * by.get(resource, 0) for resource, amount in limits.items()}
