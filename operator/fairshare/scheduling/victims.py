"""Which running pods may give way to a waiting one, and the fewest of them that make it fit on a node."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy

from fairshare.cluster.records import Amounts, Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import NO_POOL
from fairshare.scheduling.memory import Memory
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.running_gangs import RunningGangs
from fairshare.shares.plan import SLACK

OVERDUE_SECONDS = 20.0  # after its grace period, a pod's room is no longer waited for


def leaving_pods(state: ClusterState, memory: Memory, now: float) -> Iterator[Pod]:
    yield from (pod for pod in state.leaving.values() if now < (pod.gone_by or 0) + OVERDUE_SECONDS)
    yield from (pod for uid, pod in memory.evicted.items() if uid in state.pods and uid not in state.leaving)


class Surplus:
    """How far namespaces are above their shares, once the pods that are on their way out have gone."""

    def __init__(self, room: NodeTable, memory: Memory, now: float) -> None:
        self._room = room
        self.leaving: dict[str, list[Pod]] = defaultdict(list)
        lent = (pod for uid, _ in memory.loans.values() if (pod := room.state.pods.get(uid)) and pod.node)
        for pod in {pod.uid: pod for pod in (*leaving_pods(room.state, memory, now), *lent)}.values():
            self.leaving[pod.namespace].append(pod)
        self._over: dict[tuple[str, object], float] = {}
        self._gone = {pod.uid for pod in leaving_pods(room.state, memory, now)}
        self.gangs = RunningGangs(room.state, self._gone)

    def without(self, victims: Iterable[Pod]) -> "Surplus":
        """As it would be if these went too."""
        other = copy(self)
        other.leaving, other._over, other._gone = self.leaving.copy(), {}, self._gone.copy()
        for pod in victims:
            other.leaving[pod.namespace] = [*other.leaving[pod.namespace], pod]
            other._gone.add(pod.uid)
        other.gangs = RunningGangs(self._room.state, other._gone)
        return other

    def of(self, pod: Pod, without: Iterable[Pod] = ()) -> float:
        """In pods of this pod's size."""
        key = (pod.namespace, pod.shape)
        if key not in self._over:
            entitlement = self._room.entitlement(*key)
            over = entitlement.used(self._room.state.totals(pod.namespace)) - entitlement.share
            self._over[key] = over - self.worth(pod, self.leaving[pod.namespace])
        return self._over[key] - self.worth(pod, without)

    def level(self, pod: Pod, without: Iterable[Pod]) -> float:
        """The part of its share that the pod's namespace would run."""
        return 1 + self.of(pod, without) / max(self._room.entitlement(pod.namespace, pod.shape).share, SLACK)

    def covers(self, victims: Iterable[Pod], least: float = SLACK) -> bool:
        """Whether each one's namespace is still that far above its share when its turn comes, smallest first."""
        ordered = sorted(victims, key=lambda pod: self._room.entitlement(pod.namespace, pod.shape).amount)
        return all(self.of(pod, ordered[:index]) > least for index, pod in enumerate(ordered))

    def worth(self, like: Pod, pods: Iterable[Pod]) -> float:
        """How much of the share that `like` is measured by these pods use, in pods of its size."""
        entitlement, state = self._room.entitlement(like.namespace, like.shape), self._room.state
        amounts = (
            dict(pod.shape.request).get(entitlement.resource, 0)
            for pod in pods
            if pod.namespace == like.namespace
            and state.pool_of.get(pod.node or "", NO_POOL) in entitlement.pools
            and state.is_alive(pod)
        )
        return sum(amounts) / entitlement.amount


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
        # Pods of one namespace, gang and shape are interchangeable, so only the earliest of each is tried.
        kinds = {(pod.namespace, pod.gang, pod.shape): pod for pod in reversed(others)}.values()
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
