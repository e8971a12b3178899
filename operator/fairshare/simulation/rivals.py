"""The mechanisms that fairshare is compared with. All skip a pod that does not fit, as kube-scheduler does.

All but `PodByPod` also skip a gang unless all of it can start.
"""

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.simulation.node_scores import EXTENDER_POINTS, Nodes
from fairshare.simulation.scenario import Site


class FirstCome:
    """The default kube-scheduler, plus all-or-nothing gangs. It is the base class of every other mechanism."""

    def __init__(self, site: Site, nodes: Nodes) -> None:
        self.warnings: list[str] = []
        self._nodes = nodes

    def submitted(self, pod: Pod) -> None:
        pass

    def started(self, pod: Pod) -> None:
        pass

    def ended(self, pod: Pod) -> None:
        pass

    def prepare(self, now: float) -> None:
        """Called at each step, before any queued pod is tried."""

    def standing(self, namespace: str) -> float:
        """A namespace's rank in the queue: the lowest goes first. While pods are starting, it must not fall."""
        return 0.0

    def tries_gang(self, pod: Pod, count: int) -> bool:
        """Whether to try to start a gang's waiting members, which are `count` pods like `pod`."""
        return self._nodes.room_for(pod.shape) >= count

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        """The nodes that the pod may take, and what to add to the score of each."""
        return feasible, np.zeros(len(feasible))

    def review(self, now: float) -> tuple[bool, list[Pod]]:
        """Called once nothing more can start. Returns whether to try the queue again, and the pods to evict."""
        return False, []


class PodByPod(FirstCome):
    """The stock scheduler as it is, with no notion of a gang."""

    def tries_gang(self, pod: Pod, count: int) -> bool:
        return True


class _CountsUsage(FirstCome):
    def __init__(self, site: Site, nodes: Nodes) -> None:
        super().__init__(site, nodes)
        self._weights = site.weights
        self._used = {namespace: np.zeros(len(nodes.resources)) for namespace in site.weights}

    def started(self, pod: Pod) -> None:
        self._used[pod.namespace] += self._nodes.request(pod.shape)

    def ended(self, pod: Pod) -> None:
        self._used[pod.namespace] -= self._nodes.request(pod.shape)


class StaticQuotas(_CountsUsage):
    """Each namespace may use its weight's part of each resource, rounded up. A pod beyond that waits."""

    def __init__(self, site: Site, nodes: Nodes) -> None:
        super().__init__(site, nodes)
        total = sum(site.weights.values())
        self._quota = {name: np.ceil(nodes.capacity * weight / total - 1e-9) for name, weight in site.weights.items()}

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        return super().admit(pod, feasible if self._within(pod, 1) else feasible[:0], now)

    def tries_gang(self, pod: Pod, count: int) -> bool:
        return self._within(pod, count) and super().tries_gang(pod, count)

    def _within(self, pod: Pod, count: int) -> bool:
        used = self._used[pod.namespace] + count * self._nodes.request(pod.shape)
        return bool((used <= self._quota[pod.namespace]).all())


class ClusterDrf(_CountsUsage):
    """The namespace with the lowest dominant share of the whole cluster, divided by its weight, goes first."""

    def standing(self, namespace: str) -> float:
        return float((self._used[namespace] / np.maximum(self._nodes.capacity, 1)).max()) / self._weights[namespace]


class PackingDrf(ClusterDrf):
    """DRF plus those of fairshare's node scores that need no shares, so that a comparison shows what shares add.

    A pod that requests a device prefers the fullest node. Every pod avoids nodes with devices that it does not request.
    """

    def __init__(self, site: Site, nodes: Nodes) -> None:
        super().__init__(site, nodes)
        self._devices = np.array([is_device(resource) for resource in nodes.resources])

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        asked = self._nodes.request(pod.shape) > 0
        offered = self._nodes.offered[feasible]
        scores = np.where(offered[:, self._devices & ~asked].any(axis=1), -5.0, 0.0)
        for device in np.flatnonzero(self._devices & asked)[:1]:
            free = self._nodes.free[feasible, device]
            in_use = free < offered[:, device]
            scores += in_use * np.where(free == free[in_use].min(initial=np.inf), 3, 2)
        return feasible, EXTENDER_POINTS * scores
