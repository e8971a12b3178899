"""Which running pods may give way to a waiting one, and the fewest of them that make it fit on a node."""

from collections.abc import Callable, Iterable, Sequence

from fairshare.cluster.records import Amounts, Pod, Request
from fairshare.cluster.totals import NO_POOL, add_to
from fairshare.seating.ledger import Ledger
from fairshare.shares.plan import SLACK


class Surplus:
    """How far namespaces are above their shares, once the pods that are on their way out have gone."""

    def __init__(self, ledger: Ledger, evicted: Iterable[Pod] = ()) -> None:
        self._ledger = ledger
        self._evicted = {pod.uid: pod for pod in evicted}
        self._known: dict[tuple[str, object], float] = {}

    def is_leaving(self, pod: Pod) -> bool:
        return pod.terminating or pod.uid in self._evicted

    def leaving(self, namespace: str) -> list[Pod]:
        evicted = {uid: pod for uid, pod in self._evicted.items() if pod.namespace == namespace}
        return list((self._ledger.state.totals(namespace).leaving | evicted).values())

    def of(self, pod: Pod, without: Iterable[Pod] = ()) -> float:
        """In pods of this pod's size."""
        key = (pod.namespace, pod.shape)
        if key not in self._known:
            entitlement = self._ledger.claims.entitlement(*key)
            over = entitlement.used(self._ledger.state.totals(pod.namespace)) - entitlement.share
            self._known[key] = over - self.worth(pod, self.leaving(pod.namespace))
        return self._known[key] - self.worth(pod, without)

    def covers(self, victims: Iterable[Pod]) -> bool:
        """Whether each one's namespace is still above its share when its turn comes, smallest first."""
        ordered = sorted(victims, key=lambda pod: self._ledger.claims.entitlement(pod.namespace, pod.shape).amount)
        return all(self.of(pod, ordered[:index]) > SLACK for index, pod in enumerate(ordered))

    def worth(self, like: Pod, pods: Iterable[Pod]) -> float:
        """How much of the share that `like` is measured by these pods use, in pods of its size."""
        entitlement = self._ledger.claims.entitlement(like.namespace, like.shape)
        pool_of = self._ledger.state.pool_of
        amounts = (
            dict(pod.shape.request).get(entitlement.resource, 0)
            for pod in pods
            if pod.namespace == like.namespace and pool_of.get(pod.node or "", NO_POOL) in entitlement.pools
        )
        return sum(amounts) / entitlement.amount


def shortfall(request: Request, allocatable: Amounts, staying: Iterable[Pod]) -> Amounts:
    """What a node lacks for a request."""
    wanted = dict(request)
    for pod in staying:
        add_to(wanted, pod.shape.request, 1)
    return {r: lacking for r, _ in request if (lacking := wanted[r] - allocatable.get(r, 0)) > 0}


def fewest(lacking: Amounts, candidates: Sequence[Pod], allowed: Callable[[list[Pod]], bool]) -> list[Pod] | None:
    """The fewest candidates that free what is lacking, and among as few, the earliest. None if there is no way.

    The count is the least possible when one resource is lacking, and a greedy estimate otherwise.
    """
    frees = {pod.uid: dict(pod.shape.request) for pod in candidates}

    def left(pods: Iterable[Pod]) -> float:
        freed = [frees[pod.uid] for pod in pods]
        return sum(max(0, amount - sum(each.get(r, 0) for each in freed)) / amount for r, amount in lacking.items())

    chosen: list[Pod] = []
    others = list(candidates)
    while (remaining := left(chosen)) > 0:
        # Pods of one namespace and shape are interchangeable, so only the earliest of each is tried.
        kinds = {(pod.namespace, pod.shape): pod for pod in reversed(others)}.values()
        useful = [pod for pod in kinds if left([*chosen, pod]) < remaining and allowed([*chosen, pod])]
        if not useful:
            return None
        best = min(useful, key=lambda pod: (left([*chosen, pod]), others.index(pod)))
        chosen.append(best)
        others.remove(best)

    for pod in reversed(chosen.copy()):
        rest = [other for other in chosen if other is not pod]
        if left(rest) == 0:
            chosen = rest
            continue
        for earlier in candidates[: candidates.index(pod)]:
            if earlier not in chosen and left([*rest, earlier]) == 0 and allowed([*rest, earlier]):
                chosen = [*rest, earlier]
                break
    return chosen


def expendability(pod: Pod) -> tuple[int, float]:
    """Sorts the lowest priority first, and of those the youngest."""
    return pod.priority, -(pod.started or pod.created)
