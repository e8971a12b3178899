"""The ways of sharing a cluster that the simulator compares: the usual ones, and fairshare.

The usual ones skip a pod that does not fit, as kube-scheduler does. All of them but `PodByPod` also skip a gang unless
all of it can start.
"""

import numpy as np

from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.parsing.finished import FinishedPod, likeness_of
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.scores import scores
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.scheduling.rules import ReclaimRules, Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from fairshare.simulation.results import alpha_name
from fairshare.simulation.scenario import Cluster
from fairshare.simulation.simulated_nodes import EXTENDER_POINTS, SimulatedNodes


class FirstCome:
    """The default kube-scheduler, plus all-or-nothing gangs. It is the base class of every other mechanism."""

    def __init__(self, cluster: Cluster, nodes: SimulatedNodes) -> None:
        self.warnings: list[str] = []
        self._nodes = nodes

    def submitted(self, pod: Pod) -> None:
        pass

    def started(self, pod: Pod) -> None:
        pass

    def ended(self, pod: Pod) -> None:
        pass

    def finished(self, pod: Pod, at: float) -> None:
        """Called before `ended`, unless the pod was evicted."""

    def prepare(self, now: float) -> None:
        """Called at each step, before any queued pod is tried."""

    def rank_of(self, namespace: str) -> float:
        """A namespace's rank in the queue: the lowest goes first. While pods are starting, it must not fall."""
        return 0.0

    def tries_gang(self, pod: Pod, count: int) -> bool:
        """Whether to try to start a gang's waiting members, which are `count` pods like `pod`."""
        return self._nodes.room_for(pod.shape) >= count

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        """The nodes that the pod may take, and what to add to the score of each."""
        return feasible, np.zeros(len(feasible))

    def take_victims(self) -> list[Pod]:
        """The pods to evict. It is called once nothing more can start."""
        return []


class PodByPod(FirstCome):
    """The default kube-scheduler as it is, with no notion of a gang."""

    def tries_gang(self, pod: Pod, count: int) -> bool:
        return True


class _CountsUsage(FirstCome):
    def __init__(self, cluster: Cluster, nodes: SimulatedNodes) -> None:
        super().__init__(cluster, nodes)
        self._weights = cluster.weights
        self._used = {namespace: np.zeros(len(nodes.resources)) for namespace in cluster.weights}

    def started(self, pod: Pod) -> None:
        self._used[pod.namespace] += self._nodes.request(pod.shape)

    def ended(self, pod: Pod) -> None:
        self._used[pod.namespace] -= self._nodes.request(pod.shape)


class StaticQuotas(_CountsUsage):
    """Each namespace may use its weight's part of each resource, rounded up. A pod beyond that waits."""

    def __init__(self, cluster: Cluster, nodes: SimulatedNodes) -> None:
        super().__init__(cluster, nodes)
        total = sum(cluster.weights.values())
        self._quota = {
            name: np.ceil(nodes.capacity * weight / total - 1e-9) for name, weight in cluster.weights.items()
        }

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        return super().admit(pod, feasible if self._within(pod, 1) else feasible[:0], now)

    def tries_gang(self, pod: Pod, count: int) -> bool:
        return self._within(pod, count) and super().tries_gang(pod, count)

    def _within(self, pod: Pod, count: int) -> bool:
        used = self._used[pod.namespace] + count * self._nodes.request(pod.shape)
        return bool((used <= self._quota[pod.namespace]).all())


class ClusterDrf(_CountsUsage):
    """The namespace with the lowest dominant share of the whole cluster, divided by its weight, goes first."""

    def rank_of(self, namespace: str) -> float:
        return float((self._used[namespace] / np.maximum(self._nodes.capacity, 1)).max()) / self._weights[namespace]


class PackingDrf(ClusterDrf):
    """DRF, with the node scores of fairshare that do not depend on shares. So a comparison shows what shares add.

    A pod that requests a device prefers the fullest node. Every pod avoids nodes with devices that it does not request.
    """

    def __init__(self, cluster: Cluster, nodes: SimulatedNodes) -> None:
        super().__init__(cluster, nodes)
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


class Fairshare(FirstCome):
    """fairshare's own scheduler. It gets the calls that the operator would make, with simulated times."""

    def __init__(self, cluster: Cluster, nodes: SimulatedNodes, *, alpha: float, reclaim: bool = False) -> None:
        super().__init__(cluster, nodes)
        self._alpha = alpha
        self.state = cluster.state()
        plan, rules = make_plan(self.state.snapshot(), alpha=alpha), Rules(reclaim=ReclaimRules() if reclaim else None)
        self._scheduler = Scheduler(self.state, plan, History(), rules)
        self._scheduler.may_evict = True
        self._adapter = Adapter(self._scheduler, nominates=False)
        self._uncertified = 0

    def submitted(self, pod: Pod) -> None:
        self.state.put(pod)

    def started(self, pod: Pod) -> None:
        self.state.put(pod)
        self._scheduler.history.settle(pod.uid)

    def finished(self, pod: Pod, at: float) -> None:
        assert pod.started is not None
        gang, seconds = pod.gang.name if pod.gang else "", at - pod.started
        self.state.run_times.add(
            FinishedPod(pod.uid, pod.namespace, gang, True, pod.created, at, likeness_of(pod), seconds)
        )

    def ended(self, pod: Pod) -> None:
        self.state.remove(Pod, pod.uid)

    def prepare(self, now: float) -> None:
        if self.state.changed:
            self._replan()
        self._scheduler.cycle(now)

    def tries_gang(self, pod: Pod, count: int) -> bool:
        """Always true. Starting a gang whole is then up to fairshare alone, so the results show if it fails to."""
        return True

    def admit(self, pod: Pod, feasible: Indexes, now: float) -> tuple[Indexes, Floats]:
        answer = self._adapter.filter(pod, [self._nodes.names[node] for node in feasible.tolist()], now)
        assert answer
        scored = scores(self._scheduler.decision, pod, answer.allowed, answer.node)
        by_node = {name: score for score, best in scored.items() for name in best.tolist()}
        allowed = np.array([self._nodes.index[name] for name in answer.allowed], dtype=np.intp)
        return allowed, EXTENDER_POINTS * np.array([by_node.get(name, 0) for name in answer.allowed], dtype=float)

    def take_victims(self) -> list[Pod]:
        victims = [eviction.victim for evictions in self._scheduler.evictions for eviction in evictions]
        self._scheduler.evictions.clear()
        return victims

    def _replan(self) -> None:
        plan = make_plan(self.state.snapshot(), alpha=self._alpha, last=self._scheduler.plan)
        self._scheduler.may_evict = plan.certified
        if plan.certified:
            self._scheduler.adopt(plan)
        else:
            self._uncertified += 1
            self.warnings = [
                f"{alpha_name(self._alpha)}: the solver did not reach equilibrium in {self._uncertified} of the steps, "
                "so those steps kept the previous shares"
            ]
