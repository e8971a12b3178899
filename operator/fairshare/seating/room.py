"""The free room on each of a plan's nodes, as arrays that follow the cluster's state."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.state import ClusterState
from fairshare.shares.plan import Plan

Indexes = NDArray[np.intp]
UNKNOWN = -1


class Room:
    """Nodes are numbered pool by pool."""

    def __init__(self, plan: Plan, state: ClusterState, before: "Room | None" = None) -> None:
        """What `before` knew of nodes that have not changed is taken over."""
        pools = plan.demand.pools
        self.resources = plan.demand.resources
        self.nodes = [offer.node for pool in pools for offer in pool.offers]
        self.pool_names = [pool.name for pool in pools]
        self.pool_index = {name: index for index, name in enumerate(self.pool_names)}
        self.pool: Indexes = np.repeat(np.arange(len(pools)), [len(pool.offers) for pool in pools])  # [nodes]
        self.starts: Indexes = np.searchsorted(self.pool, np.arange(len(pools)))  # [pools] its first node
        self.offered = np.ascontiguousarray(plan.demand.offered.T)  # [resources, nodes]
        self.largest = self.offered.max(axis=1, initial=0)  # [resources]
        self.free: Floats  # [resources, nodes]
        self.open: Mask  # [nodes] usable, and still as the plan saw it
        self.index: dict[str, int]
        self.names: NDArray[np.object_]  # [nodes]
        self._ends = [*self.starts.tolist()[1:], len(self.nodes)]
        self._most = np.zeros((len(self.resources), len(pools)))
        self._total = np.zeros(self._most.shape)
        self._unsummed = set(range(len(pools)))
        if before and before.resources == self.resources and before.nodes == self.nodes:
            self.index, self.names, self.free, self.open = before.index, before.names, before.free, before.open
            return
        self.index = {node.name: index for index, node in enumerate(self.nodes)}
        self.names = np.array(list(self.index), dtype=object)
        self.free, self.open = np.zeros(self.offered.shape), np.zeros(len(self.nodes), dtype=bool)
        unknown = self.index.keys()
        if before and before.resources == self.resources and before.nodes:
            old = before.locate(list(self.index))
            self.free, self.open = np.ascontiguousarray(before.free[:, old]), before.open[old]
            pairs = zip(self.nodes, old.tolist(), strict=True)
            unknown = {node.name: 0 for node, at in pairs if at == UNKNOWN or before.nodes[at] is not node}.keys()
        self.refresh(state, unknown)

    def refresh(self, state: ClusterState, names: Iterable[str]) -> None:
        for name in names:
            index = self.index.get(name)
            if index is None:
                continue
            node = self.nodes[index]
            self._unsummed.add(int(self.pool[index]))
            self.open[index] = is_open = node.usable and state.nodes.get(name) == node
            used = state.by_node[name].used if name in state.by_node else {}
            self.free[:, index] = [
                max(node.allocatable.get(r, 0) - used.get(r, 0), 0) * is_open for r in self.resources
            ]

    def by_pool(self) -> tuple[Floats, Floats]:
        """[resources, pools] the most that is free on one node, and on all together."""
        while self._unsummed:
            pool = self._unsummed.pop()
            free = self.free[:, self.starts[pool] : self._ends[pool]]
            self._most[:, pool], self._total[:, pool] = free.max(axis=1), free.sum(axis=1)
        return self._most, self._total

    def locate(self, names: Sequence[str]) -> Indexes:
        return np.fromiter(map(self.index.get, names, repeat(UNKNOWN)), dtype=np.intp, count=len(names))

    def pools_of(self, nodes: Indexes) -> Indexes:
        return np.flatnonzero(np.bincount(self.pool[nodes]))


def slots(free: Floats, request: Floats) -> Floats:
    """How many pods of a request fit on each node: free[resources, nodes] -> [nodes]."""
    fitting: Floats = np.full(free.shape[1], np.inf)
    for resource, amount in enumerate(request.tolist()):
        if amount:
            np.minimum(fitting, free[resource] / amount, out=fitting)
    return np.floor(fitting, out=fitting)
