"""Which nodes one pod can use, what they lack, and which namespaces hold their room."""

from collections import Counter, defaultdict
from enum import IntEnum

from fairshare.cluster.dra.free_devices import free_for
from fairshare.cluster.matching.node_filters import fits, why_not
from fairshare.cluster.objects.quantity import format_amount, in_base_units
from fairshare.cluster.records import Amounts, Node, Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.explaining.sentences import OUTSIDE_POOLS, Holder, PoolFit
from fairshare.shares.plan import Plan


class _Fit(IntEnum):
    """How near a node comes to taking the pod."""

    EXCLUDED = 0
    TOO_SMALL = 1
    OUT_OF_SERVICE = 2
    TAKEN = 3  # by DaemonSets and the pods of unmanaged namespaces
    USABLE = 4


class NodeFit:
    """How each node suits one pod. The state's nodes must already be assigned to the plan's pools."""

    def __init__(self, pod: Pod, state: ClusterState) -> None:
        self._pod, self._state = pod, state
        self._fits = {name: self._fit_of(node) for name, node in state.nodes.items()}
        self.usable = [name for name, (fit, _) in self._fits.items() if fit is _Fit.USABLE]
        self.taken = [name for name, (fit, _) in self._fits.items() if fit is _Fit.TAKEN]
        self.with_room = [name for name in self.usable if fits(pod.shape.request, self._free(name))]

    def pools(self) -> list[PoolFit]:
        """How the pod fits each pool.

        An unusable pool gives the reason of the nodes that come closest to fitting.
        """
        by_pool: dict[str, Counter[tuple[_Fit, str | None]]] = defaultdict(Counter)
        for node, outcome in self._fits.items():
            by_pool[self._state.pool_of.get(node, OUTSIDE_POOLS)][outcome] += 1
        return [
            PoolFit(pool, found[_Fit.USABLE, None], max(found, key=lambda each: (each[0], found[each]))[1])
            for pool, found in sorted(by_pool.items())
        ]

    def scarcest(self, nodes: list[str]) -> str:
        """The resource that most of the nodes lack, or else of which the fewest such pods fit."""
        free = [self._free(node) for node in nodes]

        def plenty(request: tuple[str, int]) -> tuple[int, float]:
            resource, amount = request
            return sum(each[resource] >= amount for each in free), sum(each[resource] for each in free) / amount

        return min(self._pod.shape.request, key=plenty)[0]

    def shortage(self) -> str:
        """Why no usable node has room, as a clause."""
        request, resource = dict(self._pod.shape.request), self.scarcest(self.usable)
        free = [self._free(node) for node in self.usable]
        if any(each[resource] >= request[resource] for each in free):
            lacking = [name for name, amount in request.items() if any(each[name] < amount for each in free)]
            return f"each node that it can use is short of {' or '.join(lacking)}"
        if sum(max(each[resource], 0) for each in free) >= request[resource]:
            return f"the free {resource} is split over several nodes, and none has enough"
        return f"no node that it can use has enough free {resource}"

    def _fit_of(self, node: Node) -> tuple[_Fit, str | None]:
        pod, state = self._pod, self._state
        if why := why_not(pod.shape.placement, node):
            return _Fit.EXCLUDED, why
        if wanted := self._beyond(node.allocatable):
            return _Fit.TOO_SMALL, f"no node there has {wanted}"
        if not node.usable:
            return _Fit.OUT_OF_SERVICE, "cordoned, being removed or not ready"
        shares = pod.namespace in state.weights and not pod.per_node
        overhead = state.by_node[node.name].overhead if shares and node.name in state.by_node else {}
        if wanted := self._beyond(_less(node.allocatable, overhead)):
            return _Fit.TAKEN, f"DaemonSets and unmanaged pods leave less than {wanted}"
        return _Fit.USABLE, None

    def _beyond(self, room: Amounts) -> str | None:
        """The first request that exceeds `room`, as text. It is not rounded, since a pod may miss by very little."""
        for resource, amount in self._pod.shape.request:
            if amount > room.get(resource, 0):
                return f"{format_amount(resource, amount)} {resource}"
        return None

    def _free(self, node: str) -> Amounts:
        state = self._state
        free = _less(state.nodes[node].allocatable, state.by_node[node].used if node in state.by_node else {})
        return free_for(self._pod.shape, free, state.nodes[node].devices, state.pods_on(node))


def _less(amounts: Amounts, taken: Amounts) -> Amounts:
    return {resource: amount - taken.get(resource, 0) for resource, amount in amounts.items()}


def holders_of(resource: str, nodes: list[str], state: ClusterState, plan: Plan) -> list[Holder]:
    """The namespaces that hold the resource, largest first. Whole pools are counted, since shares are per pool."""
    reached = {state.pool_of.get(node) for node in nodes}
    pools = [index for index, pool in enumerate(plan.demand.pools) if pool.name in reached]
    held: Counter[str] = Counter()
    for node in {*nodes, *(info.node.name for index in pools for info in plan.demand.pools[index].node_infos)}:
        for pod in state.pods_on(node):
            held[pod.namespace] += dict(pod.shape.request).get(resource, 0)

    def share(namespace: str) -> float | None:
        if namespace not in plan.tenant_index or resource not in plan.demand.resources:
            return None
        amount = plan.share[plan.tenant_index[namespace], pools, plan.demand.resources.index(resource)].sum()
        return round(in_base_units(resource, float(amount)), 3)

    largest = sorted((+held).items(), key=lambda item: (-item[1], item[0]))
    return [Holder(name, resource, in_base_units(resource, amount), share(name)) for name, amount in largest]
