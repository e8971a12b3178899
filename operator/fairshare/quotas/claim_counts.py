"""Corrects for how a ResourceQuota counts ResourceClaims.

A quota counts a claim as soon as it is created, allocated or not. It counts `All` as 32 devices, and `firstAvailable`
at its largest.
"""

from collections import Counter
from functools import lru_cache

from fairshare.cluster.pods.totals import NamespaceTotals
from fairshare.cluster.records import Amounts
from fairshare.shares.plan import Plan


@lru_cache(maxsize=1)
def claimable(plan: Plan) -> set[str]:
    """The resources that some pool offers to claims."""
    return {resource for pool in plan.demand.pools if (found := pool.sample.devices) for resource, _ in found.amounts}


def overcounted(totals: NamespaceTotals) -> Amounts:
    """What a quota counts beyond the namespace's pods: for each claim that exists, and for the next to be made."""
    made, coming = Counter[str](), Counter[str]()
    for pod in totals.pods.values():
        if pod.holding and (amounts := dict(pod.holding.overcounted)):
            if pod.holding.unmade:
                coming |= Counter(amounts)
            else:
                made.update(amounts)
    return dict(made + coming)


def shifted(limits: Amounts, by: Amounts, sign: int) -> Amounts:
    return {resource: amount + sign * by.get(resource, 0) for resource, amount in limits.items()}
