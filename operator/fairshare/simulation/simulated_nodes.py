"""The part of kube-scheduler that every mechanism shares: which nodes a pod fits on, and which of them it prefers."""

import numpy as np

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.records import Placement, Shape
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.simulation.scenario import Cluster

EXTENDER_POINTS = 50  # the chart's extender weight of 5, times kube-scheduler's scale of 10


class SimulatedNodes:
    """The nodes' free room during one replay."""

    def __init__(self, cluster: Cluster, resources: list[str], seed: int) -> None:
        node_infos = cluster.state().snapshot().node_infos
        self._nodes = cluster.nodes
        self.names = [node.name for node in cluster.nodes]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.resources = resources
        self.free = as_rows([node_infos[name].amounts for name in self.names], resources)  # [nodes, resources]
        self.offered = self.free.copy()
        self.capacity: Floats = self.free.sum(axis=0)
        self._scored = [resources.index(resource) for resource in ("cpu", "memory") if resource in resources]
        self._size = np.maximum(as_rows([node.allocatable for node in cluster.nodes], resources)[:, self._scored], 1)
        self._requests: dict[Shape, Floats] = {}
        self._allowed: dict[Placement, Mask] = {}
        self._feasible: dict[Shape, Indexes] = {}
        self._rng = np.random.default_rng(seed)

    def request(self, shape: Shape) -> Floats:
        if shape not in self._requests:
            self._requests[shape] = as_rows([shape.request], self.resources)[0]
        return self._requests[shape]

    def allowed(self, shape: Shape) -> Mask:
        """[nodes] where such a pod could run, however full they are."""
        if shape.placement not in self._allowed:
            self._allowed[shape.placement] = np.array([allows(shape.placement, node) for node in self._nodes])
        return self._allowed[shape.placement]

    def feasible(self, shape: Shape) -> Indexes:
        if (nodes := self._feasible.get(shape)) is None:
            nodes = np.flatnonzero(self.allowed(shape) & (self.free >= self.request(shape)).all(axis=1))
            self._feasible[shape] = nodes
        return nodes

    def take(self, shape: Shape, node: int, pods: int = 1) -> None:
        self.set_free(node, self.free[node] - pods * self.request(shape))

    def set_free(self, node: int, free: Floats | float) -> None:
        # If the node only loses room, shapes that fitted nowhere still fit nowhere, so keep those cached results. In a
        # full cluster that is nearly every shape.
        shrinks = bool((free <= self.free[node]).all())
        self._feasible = {shape: nodes for shape, nodes in self._feasible.items() if shrinks and not nodes.size}
        self.free[node] = free

    def room_for(self, shape: Shape) -> int:
        """How many such pods fit."""
        request, nodes = self.request(shape), self.feasible(shape)
        return nodes.size and int((self.free[nodes][:, request > 0] // request[request > 0]).min(axis=1).sum())

    def best(self, shape: Shape, nodes: Indexes, bonus: Floats) -> int:
        """The best node by LeastAllocated and BalancedAllocation plus an extender's `bonus`. Ties break at random."""
        score = bonus + self._rng.random(len(nodes)) / 2
        if self._scored and len(nodes) > 1:
            before = self.free[nodes][:, self._scored] / self._size[nodes]
            after = before - self.request(shape)[self._scored] / self._size[nodes]
            more_balanced = (np.ptp(before, axis=1) - np.ptp(after, axis=1)) / 2
            score += np.floor(100 * after.mean(axis=1)) + np.floor(50 * more_balanced)
        return int(nodes[score.argmax()])
