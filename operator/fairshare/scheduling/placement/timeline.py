"""What pods' run-time limits make certain: when a pod will have ended, and so when a node will have room.

A pod may use a node that is needed at some time, for a reservation or for maintenance, if it must end before then.
Estimates stand in for missing limits only in `expected_by`, which lets no pod in anywhere.
"""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fairshare.cluster.gangs.index import GangId
from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling import durations
from fairshare.scheduling.placement.nodes import UNKNOWN, NodeTable

# The controllers of pods that never complete. Such a pod is made again elsewhere when its node is drained.
_SERVICE_KINDS = frozenset({"ReplicaSet", "ReplicationController", "StatefulSet", "CloneSet", "StrimziPodSet"})


def start_delay(pod: Pod) -> float:
    """The time allowed from the filter until the kubelet starts to count the pod's limit."""
    return durations.BINDING.start + durations.BINDING.volume * bool(pod.constraints.volumes)


class _Endings(NamedTuple):
    """The ends of a node's pods in order, between `-inf`, when nothing is freed, and `inf`, when everything is."""

    ends: list[float]
    freed: Floats  # [ends, resources] in all, by then


class Timeline:
    """The ends of pods, as one cycle sees them. All copies of a `FreeCapacity` share it."""

    def __init__(self, nodes: NodeTable, now: float, starts_by: Mapping[str, float], begun: Container[GangId]) -> None:
        """`starts_by` is `History.starts_by`. Gangs in `begun` have had a member pass the filter."""
        self._nodes, self.now, self._starts_by, self._begun = nodes, now, starts_by, begun
        # By node: the pods with a limit that are assumed or have READY room there, so the watch does not show them.
        self._coming: dict[int, list[tuple[float, Pod]]] = defaultdict(list)
        self._endings: dict[int, dict[GangId | None, _Endings]] = defaultdict(dict)  # by node, and gang left out
        self._expected: dict[int, dict[GangId | None, _Endings]] = defaultdict(dict)  # the same, with estimates
        self._any_running = bool(np.isfinite(nodes.last_end).any())

    @property
    def has_limits(self) -> bool:
        """Whether any pod that holds room has a limit."""
        return self._any_running or bool(self._starts_by or self._coming)

    def end_of(self, pod: Pod, start: float = -math.inf) -> float:
        """When a waiting pod would have ended, given room now or at a later `start`; `inf` without a limit."""
        end = pod.ends_if_started(max(start, self.now) + start_delay(pod))
        if end < math.inf and pod.gang and self._nodes.state.gangs.holds(pod):
            # Once one member has passed, the others must be let through. So the first leaves time for them.
            return end + durations.BINDING.whole_gang * ((pod.namespace, pod.gang.name) not in self._begun)
        return end

    def minds_maintenance(self, pod: Pod) -> bool:
        """Whether some node has maintenance planned, and the pod would lose its work to it."""
        return bool(self._nodes.maintenance) and not pod.per_node and pod.owner_kind not in _SERVICE_KINDS

    def outlasts(self, pod: Pod, name: str) -> bool:
        """Whether the pod must keep off the node, as it might still run when maintenance begins."""
        return self.minds_maintenance(pod) and self.end_of(pod) > self._nodes.maintenance.get(name, math.inf)

    def outlasted(self, pod: Pod, start: float = -math.inf) -> Mask | None:
        """[nodes] where `outlasts` holds, now or at a later `start`. None if it holds nowhere."""
        if not self.minds_maintenance(pod):
            return None
        return closed if (closed := self.end_of(pod, start) > self._maintenance).any() else None

    @cached_property
    def _maintenance(self) -> Floats:
        """[nodes]"""
        return np.array([self._nodes.maintenance.get(name, math.inf) for name in self._nodes.index])

    def expect(self, pod: Pod, node: int, start: float | None = None) -> None:
        """Records a pod that is assumed on the node and must `start` by then, or that has READY room there."""
        if pod.constraints.has_limit and node != UNKNOWN:
            start = self.now + start_delay(pod) if start is None else max(start, self.now)
            self._coming[node].append((pod.ends_if_started(start), pod))
            self._endings.pop(node, None)
            self._expected.pop(node, None)

    def add_expected(self, amounts: Floats, key: PodSetKey) -> None:
        """Adds to amounts[resources, nodes] what the expected pods will give back, for a pod of this set to use."""
        own = self._begun_gang(key)
        for node, coming in self._coming.items():
            for _, pod in coming:
                amounts[:, node] += self._nodes.request(pod.shape) * (not _is_member(pod, own))

    def freed_by(self, nodes: Sequence[int], lack: Floats, key: PodSetKey) -> Floats:
        """[nodes] when pods that free lack[resources, nodes] will have left, so that a pod of this set has room.

        It is `-inf` where nothing lacks, and `inf` where the pods' ends do not tell.
        """
        return self._when(nodes, lack, key, estimating=False)

    def expected_by(self, nodes: Sequence[int], lack: Floats, key: PodSetKey) -> Floats:
        """As `freed_by`, but a running pod without a limit ends when like pods suggest."""
        return self._when(nodes, lack, key, estimating=True)

    def _when(self, nodes: Sequence[int], lack: Floats, key: PodSetKey, *, estimating: bool) -> Floats:
        own, times = self._begun_gang(key), np.empty(len(nodes))
        known = self._expected if estimating else self._endings
        for column, node in enumerate(nodes):
            if own not in known[node]:
                known[node][own] = self._endings_on(node, own, estimating)
            ends, freed = known[node][own]
            times[column] = ends[(freed >= lack[:, column]).all(axis=1).argmax()]
        return times

    def _begun_gang(self, key: PodSetKey) -> GangId | None:
        """The set's gang, if members of it hold room. A gang cannot wait for its own members to end."""
        gang = self._nodes.state.gangs.get((key.namespace, key.gang)) if key.gang else None
        return gang.id if gang and gang.status.held and (gang.bound or gang.id in self._begun) else None

    def _endings_on(self, node: int, without: GangId | None, estimating: bool) -> _Endings:
        nodes = self._nodes
        running = [(self._end_of_bound(pod), pod) for pod in nodes.state.pods_on(nodes.names[node]) if not pod.per_node]
        if estimating and running:
            # The last of several pods ends later than any one is expected to. At this quantile, there is an even chance
            # that all have ended.
            expected_end, quantile = nodes.state.run_times.expected_end, 0.5 ** (1 / len(running))
            running = [(end if end < math.inf else expected_end(pod, self.now, quantile), pod) for end, pod in running]
        pods = chain(running, self._coming.get(node, ()))
        ending = sorted((e for e in pods if e[0] < math.inf and not _is_member(e[1], without)), key=itemgetter(0))
        nothing = np.zeros(len(nodes.resources))
        freed = np.cumsum([nothing, *(nodes.request(pod.shape) for _, pod in ending), nothing + np.inf], axis=0)
        return _Endings([-math.inf, *(end for end, _ in ending), math.inf], freed)

    def _end_of_bound(self, pod: Pod) -> float:
        if pod.started is None and pod.uid in self._starts_by:
            return min(pod.ends, pod.ends_if_started(max(self._starts_by[pod.uid], self.now)))
        return pod.ends


def _is_member(pod: Pod, gang: GangId | None) -> bool:
    return pod.gang is not None and (pod.namespace, pod.gang.name) == gang
