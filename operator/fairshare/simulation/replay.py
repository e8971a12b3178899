"""A scenario under one mechanism, in steps of virtual time."""

import heapq
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from fairshare.cluster.records import Pod, Shape
from fairshare.simulation.mechanisms import FirstCome
from fairshare.simulation.scenario import SCHEDULER, Job, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes

WorkloadKey = tuple[str, Shape]
# Namespace, shape, priority, gang and limit. Pods with the same key get the same answer, so only the first is tried.
_Key = tuple[str, Shape, int, str, float]


@dataclass(slots=True, eq=False)
class JobState:
    """The state of one job, across its first pod and any that replace it after an eviction."""

    pod: Pod
    seconds: float
    gang: list["JobState"]  # its gang, or itself alone
    order: int = 0  # its latest pod's number in the order of submission
    began: float | None = None  # when its work began, which is once its whole gang was running
    waited: float = 0.0  # seconds of earlier waits, not counting the current one
    since: float = 0.0  # when the current wait began


class Replay:
    def __init__(self, scenario: Scenario, nodes: SimulatedNodes, mechanism: FirstCome) -> None:
        self._scenario = scenario
        self._nodes = nodes
        self._mechanism = mechanism
        self._queue: dict[_Key, deque[JobState]] = {}
        self._bound: dict[str, JobState] = {}
        self._endings: list[tuple[float, str]] = []
        self._gangs: dict[tuple[str, str], list[JobState]] = {}
        self._submissions = 0
        self.job_states: list[JobState] = []
        self.running: Counter[WorkloadKey] = Counter()
        self.wanted: Counter[WorkloadKey] = Counter()
        self.evictions = 0
        self.lost = np.zeros(len(nodes.resources))  # resource-seconds of work that was then evicted
        self.idle = np.zeros(len(nodes.resources))  # resources held by pods whose gangs have only partly started

    def steps(self, step: float) -> Iterator[float]:
        """Yields each step's time, after starting all that can start. Events between steps take effect at the next."""
        arriving = deque(self._scenario.jobs)
        for now in np.arange(0, self._scenario.seconds, step, dtype=float).tolist():
            while self._endings and self._endings[0][0] <= now:
                end, uid = heapq.heappop(self._endings)
                state = self._bound.get(uid)
                # Skip an ending that is out of date because an eviction restarted the work.
                if state and state.began is not None and state.began + state.seconds == end:
                    self._mechanism.finished(state.pod, end)
                    self._stop(state)
            while arriving and arriving[0].pod.created <= now:
                self._arrive(arriving.popleft(), now)
            self._mechanism.prepare(now)
            self._schedule(now)
            victims = self._mechanism.take_victims()
            for victim in victims:
                self._evict(self._bound[victim.uid], now)
            if victims:
                self._schedule(now)
            yield now

    def waits(self) -> list[float]:
        """For each job, the seconds that it spent in the queue or waiting for its gang, up to the end of the run."""
        end = self._scenario.seconds
        return [state.waited + (end - state.since if state.began is None else 0) for state in self.job_states]

    def _arrive(self, job: Job, now: float) -> None:
        pod = job.pod
        gang = self._gangs.setdefault((pod.namespace, pod.gang.name), []) if pod.gang else []
        gang.append(state := JobState(pod, job.seconds, gang, since=now))
        self.job_states.append(state)
        self._submit(state, pod.uid, now)

    def _submit(self, state: JobState, uid: str, now: float) -> None:
        self._submissions += 1
        state.order = self._submissions
        state.pod = pod = replace(
            state.pod, uid=uid, created=now, node=None, started=None, scheduler=SCHEDULER, unschedulable=True
        )
        key = pod.namespace, pod.shape, pod.priority, pod.gang.name if pod.gang else "", pod.constraints.run_time
        self._queue.setdefault(key, deque()).append(state)
        self.wanted[pod.namespace, pod.shape] += 1
        self._mechanism.submitted(pod)

    def _schedule(self, now: float) -> None:
        """Tries every queued pod, then retries the refused ones for as long as other pods keep starting."""
        keys = list(self._queue)
        while keys:
            heap = [(self._rank(key), key) for key in keys if self._nodes.feasible(key[1]).size]
            heapq.heapify(heap)
            refused: list[_Key] = []
            stale = 0  # how many were refused before the latest start, and so deserve another try
            while heap:
                rank, key = heapq.heappop(heap)
                if rank == self._rank(key):  # if its rank has changed since, it goes back on the heap
                    started = self._attempt(key, now)
                    if started is False:
                        refused.append(key)
                    if not started:
                        continue
                    stale = len(refused)
                if key in self._queue:
                    heapq.heappush(heap, (self._rank(key), key))
            keys = refused if stale else []

    def _rank(self, key: _Key) -> tuple[float, int, int]:
        namespace, _, priority, *_ = key
        return self._mechanism.rank_of(namespace), -priority, self._queue[key][0].order

    def _attempt(self, key: _Key, now: float) -> bool | None:
        """As `_start`, but a gang's members are tried in a row."""
        waiting = self._queue[key]
        if not waiting[0].pod.gang:
            return self._start(key, now)
        if not self._mechanism.tries_gang(waiting[0].pod, len(waiting)):
            return None
        started = self._start(key, now)
        while started and waiting and self._start(key, now):
            pass
        return started

    def _start(self, key: _Key, now: float) -> bool | None:
        """Tries the first pod with this key. True if it started, False if it was refused, None if it fits nowhere."""
        nodes, state = self._nodes, self._queue[key][0]
        shape = state.pod.shape
        feasible = nodes.feasible(shape)
        if not feasible.size:
            return None
        allowed, bonus = self._mechanism.admit(state.pod, feasible, now)
        if not allowed.size:
            return False
        self._queue[key].popleft()
        if not self._queue[key]:
            del self._queue[key]
        node = nodes.best(shape, allowed, bonus)
        nodes.take(shape, node)
        state.pod = pod = replace(state.pod, node=nodes.names[node], started=now, unschedulable=False)
        self._bound[pod.uid] = state
        self.idle += nodes.request(shape)
        for member in state.gang if all(each.pod.node for each in reversed(state.gang)) else ():
            member.began = now
            member.waited += now - member.since
            self.idle -= nodes.request(shape)
            heapq.heappush(self._endings, (now + member.seconds, member.pod.uid))
        self.running[pod.namespace, shape] += 1
        self._mechanism.started(pod)
        return True

    def _stop(self, state: JobState) -> None:
        pod = state.pod
        del self._bound[pod.uid]
        self._nodes.take(pod.shape, self._nodes.index[pod.node or ""], -1)
        self.running[pod.namespace, pod.shape] -= 1
        self.wanted[pod.namespace, pod.shape] -= 1
        self._mechanism.ended(pod)

    def _evict(self, state: JobState, now: float) -> None:
        """Evicts a pod and submits a replacement, as its controller would. Its whole gang's work starts over."""
        self.evictions += 1
        request = self._nodes.request(state.pod.shape)
        for member in state.gang:
            if member.began is not None:
                self.lost += request * (now - member.began)
                self.idle += request
                member.began, member.since = None, now
        self.idle -= request
        self._stop(state)
        self._submit(state, f"replacement-{self.evictions}", now)
