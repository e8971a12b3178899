"""The free capacity of each of a plan's nodes, as arrays that follow the cluster's state."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import repeat
from operator import ge
from typing import cast

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.pools.gang_fit import domains_of
from fairshare.cluster.records import Placement, Pod, Shape
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams.users import namespace_of
from fairshare.scheduling.placement.sizes import Sizes
from fairshare.shares.entitlement import Entitlement, entitlement_of, entitlement_of_user
from fairshare.shares.limits import pools_under
from fairshare.shares.owned import owned_pools
from fairshare.shares.plan import Plan

Indexes = NDArray[np.intp]
UNKNOWN = -1
ALL = slice(None)
_REMEMBERED = 20_000
_MOST_LABELS = 64
_MOST_ENDINGS = 256


class NodeTable:
    """The plan's nodes, numbered pool by pool. Data on unchanged nodes is reused from the table `before`."""

    def __init__(self, plan: Plan, state: ClusterState, before: "NodeTable | None" = None) -> None:
        self.plan, self.state = plan, state
        pools, self.resources = plan.demand.pools, plan.demand.resources
        self.nodes = [info.node for pool in pools for info in pool.node_infos]
        self.pool_names = [pool.name for pool in pools]
        self.pool: Indexes = np.repeat(np.arange(len(pools)), [len(pool.node_infos) for pool in pools])  # [nodes]
        self.starts: Indexes = np.searchsorted(self.pool, np.arange(len(pools)))  # [pools] its first node
        self.offered = np.ascontiguousarray(plan.demand.offered.T)  # [resources, nodes]
        self.devices = plan.devices
        self.sizes = Sizes(self.nodes, self.resources, self.starts)
        self._entitlements: dict[tuple[str, Shape], Entitlement] = {}
        self._ranks: dict[bytes, Floats] = {}
        self._large_from: dict[bytes, list[float]] = {}
        self._outside_minimums: dict[str, Mask] = {}
        self._pools_under: dict[NamedBound, Mask] = {}
        self._owned = owned_pools(plan.demand)
        # By name, for nodes outside the plan too: when planned maintenance begins.
        self.maintenance: dict[str, float] = (
            before.maintenance
            if before
            else {name: node.maintenance for name, node in state.nodes.items() if node.maintenance < math.inf}
        )
        same_resources = before is not None and before.resources == self.resources
        self._requests: dict[Shape, Floats] = before._requests if before and same_resources else {}
        self._holders = np.zeros(self.offered.shape)
        self._first_start = np.full(len(self.nodes), np.nan)  # NaN until `_count_pods` has run, which few nodes need
        self.free: Floats  # [resources, nodes]
        self.open: Mask  # [nodes] usable, and still as the plan saw it
        self.last_end: Floats  # [nodes] the latest end among its running pods that have a limit; `inf` if none has
        self.index: dict[str, int]
        self.names: NDArray[np.object_]  # [nodes]
        self.created: Floats  # [nodes]
        self._allowed: dict[Placement, Mask] = {}
        self._domains: dict[str, Indexes] = {}
        # By the arguments of `ending_by`: its result, and the nodes for which that is out of date.
        self._ending: dict[tuple[float, frozenset[str]], tuple[Floats, set[int]]] = {}
        if before and same_resources and before.nodes == self.nodes:
            self.index, self.names, self.free, self.open = before.index, before.names, before.free, before.open
            self.created, self._allowed, self._domains = before.created, before._allowed, before._domains
            self.last_end, self._ending = before.last_end, before._ending
            return
        self.index = {node.name: index for index, node in enumerate(self.nodes)}
        self.names = np.array(list(self.index), dtype=object)
        self.created = np.array([node.created for node in self.nodes])
        self.free, self.open = np.zeros(self.offered.shape), np.zeros(len(self.nodes), dtype=bool)
        self.last_end = np.full(len(self.nodes), np.inf)
        unknown = list(self.index)
        if before and same_resources and before.nodes:
            old = before.locate(unknown)
            self.free, self.open = np.ascontiguousarray(before.free[:, old]), before.open[old]
            self.last_end = before.last_end[old]
            pairs = zip(self.nodes, old.tolist(), strict=True)
            unknown = [node.name for node, at in pairs if at == UNKNOWN or before.nodes[at] is not node]
        self.refresh(unknown)

    def refresh(self, names: Iterable[str]) -> None:
        state = self.state
        for name in names:
            self.maintenance.pop(name, None)
            if name in state.nodes and state.nodes[name].maintenance < math.inf:
                self.maintenance[name] = state.nodes[name].maintenance
            if (index := self.index.get(name)) is not None:
                node, self._first_start[index] = self.nodes[index], np.nan
                self.open[index] = is_open = node.usable and state.nodes.get(name) == node
                used = state.by_node[name].used if name in state.by_node else {}
                if name in state.nominated:
                    used = dict(used)
                    for pod in state.nominated[name].values():
                        add_to(used, pod.shape.request, 1)
                amounts = (node.allocatable.get(resource, 0) - used.get(resource, 0) for resource in self.resources)
                self.free[:, index] = [max(amount, 0) * is_open for amount in amounts]
                ends = [pod.ends for pod in state.pods_on(name) if pod.gone_by is None]
                self.last_end[index] = max(filter(math.isfinite, ends), default=math.inf)
                for _, outdated in self._ending.values():
                    outdated.add(index)

    def ending_by(self, time: float, without: frozenset[str]) -> Floats:
        """[resources, nodes] what the pods that must end by then request, except those of the namespaces `without`."""
        if (time, without) not in self._ending:
            if len(self._ending) > _MOST_ENDINGS:
                self._ending.clear()
            self._ending[time, without] = np.zeros(self.offered.shape), set(range(len(self.nodes)))
        amounts, outdated = self._ending[time, without]
        while outdated:
            pods = self.state.pods_on(self.names[node := outdated.pop()])
            ending = (pod for pod in pods if pod.ends <= time and not (pod.per_node or pod.namespace in without))
            amounts[:, node] = sum(self.request(pod.shape) for pod in ending)
        return amounts

    @cached_property
    def newest(self) -> float:
        return float(self.created.max(initial=0))

    def locate(self, names: Sequence[str]) -> Indexes:
        return np.fromiter(map(self.index.get, names, repeat(UNKNOWN)), dtype=np.intp, count=len(names))

    def mask(self, names: Collection[str]) -> Mask:
        """[nodes] true for those that are named."""
        mask = np.zeros(len(self.nodes), dtype=bool)
        mask[[self.index[name] for name in names if name in self.index]] = True
        return mask

    def request(self, shape: Shape) -> Floats:
        if shape not in self._requests:
            if len(self._requests) > _REMEMBERED:
                self._requests.clear()
            self._requests[shape] = as_rows([shape.request], self.resources)[0]
        return self._requests[shape]

    def most_free(self, amounts: Floats) -> Floats:
        """[resources, pools] the most that any one node of each pool has."""
        return np.maximum.reduceat(np.maximum(amounts, 0), self.starts, axis=1) if self.nodes else amounts

    def holders(self, nodes: Indexes) -> Floats:
        """[resources, nodes] how many pods there, other than DaemonSets', hold some of each resource."""
        self._count_pods(nodes)
        return self._holders[:, nodes]

    def first_start(self, nodes: Indexes) -> Floats:
        """[nodes] when the oldest pod there started, DaemonSets' aside; `inf` if none has."""
        self._count_pods(nodes)
        return self._first_start[nodes]

    def _count_pods(self, nodes: Indexes) -> None:
        for node in set(nodes[np.isnan(self._first_start[nodes])].tolist()):
            pods = [pod for pod in self.state.pods_on(self.names[node]) if not pod.per_node]
            counts = Counter(resource for pod in pods for resource, _ in pod.shape.request)
            self._holders[:, node] = [counts[resource] for resource in self.resources]
            self._first_start[node] = min((pod.started for pod in pods if pod.started is not None), default=np.inf)

    def pools_under(self, bound: NamedBound) -> Mask:
        """[pools] where a minimum or a maximum counts."""
        if bound not in self._pools_under:
            self._pools_under[bound] = pools_under(self.plan.demand, bound)
        return self._pools_under[bound]

    def outside_minimums(self, tenant: str) -> Mask:
        """[pools] where no minimum on particular nodes counts, other than the tenant's own."""
        if tenant not in self._outside_minimums:
            own = self.state.membership.of(tenant).bounds
            others = (b for b in self.plan.limits if b.side == "minimum" and b.selector and b not in own)
            nowhere = np.zeros(len(self.pool_names), dtype=bool)
            self._outside_minimums[tenant] = ~np.any([nowhere, *map(self.pools_under, others)], axis=0)
        return self._outside_minimums[tenant]

    def owned_for(self, tenant: str) -> Mask:
        """[pools] those that the tenant's teams own."""
        owned = np.zeros(len(self.pool_names), dtype=bool)
        for team in self.state.membership.of(tenant).teams:
            owned |= self._owned.get(team, False)
        return owned

    def part_of(self, bound: NamedBound, pods: Iterable[Pod]) -> int:
        """What running pods count towards a minimum or a maximum."""
        members, counts = self.state.under(bound), self.pools_under(bound)
        nodes = (
            (pod, self.index.get(pod.node or "")) for pod in pods if pod.namespace in members or pod.user in members
        )
        counted = (pod for pod, node in nodes if self.state.is_alive(pod) and (node is None or counts[self.pool[node]]))
        return sum(dict(pod.shape.request).get(bound.resource, 0) for pod in counted)

    def entitlement(self, tenant: str, shape: Shape) -> Entitlement:
        """What the plan gives a namespace, or a user."""
        namespace = namespace_of(tenant)
        key = tenant, self.state.totals(namespace).merger.workload_of(shape) or shape
        if key not in self._entitlements:
            self._entitlements[key] = (
                entitlement_of(self.plan, tenant, self.state.weights[tenant], key[1])
                if tenant == namespace
                else entitlement_of_user(self.plan, tenant, key[1], self.entitlement(namespace, shape))
            )
        return self._entitlements[key]

    def ranks(self, request: Floats, pools: Mask) -> Floats:
        """[pools] a rank for a pod that can use `pools`.

        A pool gets 4 if it has no devices that the pod would leave idle. It gets 1 more unless it is needed by pods
        that can use only some of `pools`.
        """
        unasked = self.devices & (request == 0)
        if (key := unasked.tobytes() + pools.tobytes()) not in self._ranks:
            reaches = self.plan.reaches
            needed = reaches[~reaches[:, pools].all(axis=1) & reaches[:, pools].any(axis=1)].any(axis=0)
            self._ranks[key] = np.where(self.plan.demand.capacity[:, unasked].any(axis=1), 0.0, 4.0) + ~needed
        return self._ranks[key]

    def is_large(self, request: Floats, pools: Mask) -> bool:
        """Whether, for some resource, the pod needs at least half the largest node and twice the smallest request."""
        if (key := pools.tobytes()) not in self._large_from:
            half = self._largest[pools].max(axis=0, initial=1) / 2
            self._large_from[key] = np.maximum(half, 2 * self.plan.smallest[pools].min(axis=0, initial=np.inf)).tolist()
        return any(map(ge, request.tolist(), self._large_from[key]))

    @cached_property
    def _largest(self) -> Floats:
        """[pools, resources]"""
        return np.maximum.reduceat(self.offered, self.starts, axis=1).T

    def domains(self, label: str) -> Indexes:
        """[nodes] as `domains_of` numbers them."""
        if label not in self._domains:
            if len(self._domains) > _MOST_LABELS:
                self._domains.clear()
            self._domains[label] = domains_of(self.nodes, label)
        return self._domains[label]

    def allowed(self, placement: Placement) -> Mask:
        """[nodes] the nodes that a placement allows, for when it does not select whole pools."""
        if placement not in self._allowed:
            if len(self._allowed) * len(self.nodes) > 500 * _REMEMBERED:
                self._allowed.clear()
            self._allowed[placement] = np.array([allows(placement, node) for node in self.nodes], dtype=bool)
        return self._allowed[placement]


def covers(free: Floats, request: Floats) -> Mask:
    """[nodes] where the request fits in free[resources, nodes]. Resources that it does not ask for are ignored."""
    return cast(Mask, (free >= np.where(request > 0, request, -np.inf)[:, None]).all(axis=0))


def slots(free: Floats, request: Floats) -> Floats:
    """[nodes] how many pods of a request fit."""
    asked = request > 0
    fitting: Floats = np.floor((np.maximum(free[asked], 0) / request[asked, None]).min(axis=0))
    return fitting
