"""The pods that use each ResourceClaim, in order.

The first one is charged for the claim. Bound pods come first, then those that could start, and the oldest first within
each group.
"""

from bisect import bisect_left, insort
from sys import intern

from fairshare.cluster.objects.blocked import SHORT_OF_DEVICES
from fairshare.cluster.records import Pod


class Users:
    def __init__(self) -> None:
        self._by_claim: dict[str, list[Pod]] = {}

    def of(self, claim: str) -> list[Pod]:
        return self._by_claim.get(claim, [])

    def node_of(self, claim: str) -> str | None:
        return users[0].node if (users := self.of(claim)) else None

    def replace(self, old: Pod | None, new: Pod | None) -> list[Pod]:
        """Updates a pod. Returns the pods whose charge or node may have changed as a result."""
        before = {claim: (self.node_of(claim), self.of(claim)[:1]) for claim in claims_of(old) | claims_of(new)}
        for pod, sign in ((old, -1), (new, 1)):
            if pod and pod.claims:
                for claim in claims_of(pod):
                    _count(self._by_claim, claim, pod, sign)
        touched = []
        for claim, (node, payer) in before.items():
            touched += self.of(claim) if self.node_of(claim) != node else payer + self.of(claim)[:1]
        return touched


def claims_of(pod: Pod | None) -> set[str]:
    return {intern(f"{pod.namespace}/{name.claim}") for name in pod.claims if name.claim} if pod else set()


def _order(pod: Pod) -> tuple[bool, bool, float, str, str]:
    return not pod.node, pod.terminating or pod.blocked not in (None, SHORT_OF_DEVICES), pod.created, pod.name, pod.uid


def _count(index: dict[str, list[Pod]], key: str, pod: Pod, sign: int) -> None:
    if sign < 0:
        del index[key][bisect_left(index[key], _order(pod), key=_order)]
        if not index[key]:
            del index[key]
    elif key in index:
        insort(index[key], pod, key=_order)
    else:
        index[key] = [pod]
