"""The pods that are terminating or being evicted, and how far above its share each tenant is without them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import copy

from fairshare.cluster.pods.totals import NO_POOL
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams.users import is_user, namespace_of
from fairshare.scheduling import durations
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.plan import SLACK


def leaving_pods(state: ClusterState, history: History, now: float) -> Iterator[Pod]:
    yield from (pod for pod in state.leaving.values() if now < (pod.gone_by or 0) + durations.EVICTION.overdue)
    yield from (e.victim for uid, e in history.evicting.items() if uid in state.pods and uid not in state.leaving)


class Departures:
    def __init__(self, nodes: NodeTable, pods: Iterable[Pod]) -> None:
        self._nodes, self._by_user = nodes, False
        self._by_tenant: dict[str, dict[str, Pod]] = defaultdict(dict)
        for pod in pods:
            self._by_tenant[pod.namespace][pod.uid] = pod

    def __contains__(self, pod: Pod) -> bool:
        return pod.uid in self._by_tenant.get(pod.namespace, ())

    def __iter__(self) -> Iterator[Pod]:
        return (pod for pods in self._by_tenant.values() for pod in pods.values())

    def of(self, tenant: str) -> Iterable[Pod]:
        pods = self._by_tenant.get(namespace_of(tenant), {}).values()
        return [pod for pod in pods if pod.user == tenant] if is_user(tenant) else pods

    def by_user(self) -> "Departures":
        """The same pods, for measuring users' shares instead of namespaces'."""
        other = copy(self)
        other._by_user = True
        return other

    def tenant_of(self, pod: Pod) -> str:
        return (self._by_user and pod.user) or pod.namespace

    def plus(self, pods: Iterable[Pod]) -> "Departures":
        other = copy(self)
        other._by_tenant = dict(self._by_tenant)
        for pod in pods:
            other._by_tenant[pod.namespace] = {**other._by_tenant.get(pod.namespace, {}), pod.uid: pod}
        return other

    def ending_with(self, pod: Pod) -> list[Pod]:
        """The pods that end if this one is evicted: itself, the pods it owns, and any gang that needs those."""
        state, found, unchecked = self._nodes.state, {pod.uid: pod}, [pod]
        broken = set()
        while unchecked:
            others = state.dependents(last := unchecked.pop())
            if (gang := state.gangs.of(last)) and gang not in broken:
                lost = [each for each in (*self.of(pod.namespace), *found.values()) if each.uid in gang.members]
                if not gang.survives_without(lost):
                    broken.add(gang)
                    others += gang.members.values()
            for other in others:
                if other.node and not (other.uid in found or other.terminating or other in self):
                    found[other.uid] = other
                    unchecked.append(other)
        return list(found.values())

    def surplus(self, like: Pod) -> float:
        """How far the tenant of `like` is above its share once the leaving pods are gone, in pods of that size."""
        entitlement = self._nodes.entitlement(tenant := self.tenant_of(like), like.shape)
        used = entitlement.used(self._nodes.state.totals(tenant))
        return used - entitlement.share - self.worth(like, self.of(tenant))

    def part_left(self, like: Pod, without: Sequence[Pod]) -> float:
        """The fraction of its share that the tenant of `like` would still use without these pods."""
        share = self._nodes.entitlement(self.tenant_of(like), like.shape).share
        return 1 + (self.surplus(like) - self.worth(like, without)) / max(share, SLACK)

    def worth(self, like: Pod, pods: Iterable[Pod]) -> float:
        """How much of the share that `like` counts against these pods use, measured in pods of the size of `like`."""
        entitlement, state = self._nodes.entitlement(self.tenant_of(like), like.shape), self._nodes.state
        counted = (
            p for p in pods if state.pool_of.get(p.node or "", NO_POOL) in entitlement.pools and state.is_alive(p)
        )
        return sum(dict(pod.shape.request).get(entitlement.resource, 0) for pod in counted) / entitlement.amount
