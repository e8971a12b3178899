"""Nodes, and whole pods that arrive over time: the same for every mechanism that is compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from fairshare.cluster.pools.demand import Demand, demand_of
from fairshare.cluster.records import Namespace, Node, Pod, Shape
from fairshare.cluster.state import ClusterState
from fairshare.errors import InputError
from fairshare.reports.plan_report import why_nowhere

SCHEDULER = "fairshare"
MOST_PODS = 300_000

_T = TypeVar("_T")


@dataclass(frozen=True)
class Job:
    """A pod that arrives at `pod.created`, and ends once it has run for `seconds` without a break.

    The members of a gang have the same shape and `seconds`, and their time counts only while all of them run.
    """

    pod: Pod
    seconds: float


@dataclass(frozen=True)
class Cluster:
    """The parts of the simulated cluster that do not change during a run."""

    nodes: Sequence[Node]
    weights: dict[str, float]
    namespaces: Sequence[Namespace] = ()
    fixed: Sequence[Pod] = ()  # daemons and unmanaged pods

    def state(self) -> ClusterState:
        state = ClusterState(weights=self.weights, scheduler=SCHEDULER)
        for records in (self.nodes, self.namespaces, self.fixed):
            for record in records:
                state.put(record)
        return state

    def demand(self, jobs: Sequence[Job]) -> Demand:
        """The pools, and a workload for each namespace and shape among the jobs."""
        state = self.state()
        for index, pod in enumerate({(job.pod.namespace, job.pod.shape): job.pod for job in jobs}.values()):
            state.put(Pod(f"sample-{index}", pod.namespace, pod.name, pod.shape))
        return demand_of(state.snapshot(), alpha=1.0)


@dataclass(frozen=True)
class Scenario:
    cluster: Cluster
    jobs: Sequence[Job]  # in order of arrival
    seconds: float
    warnings: list[str] = field(default_factory=list)


def under_load(cluster: Cluster, templates: Sequence[Job], *, load: float, seconds: float, seed: int) -> Scenario:
    """A scenario of pods like `templates`, in their order, arriving at random times.

    Their demand is `load` times the capacity of the busiest resource. The run starts with the pods that would be
    running had none ever waited, so it needs no warm-up.
    """
    demand = cluster.demand(templates)
    row_of = workload_rows(demand)
    placeable = {workload for workload, row in row_of.items() if demand.eligible[row].any()}
    fitting = [job for job in templates if (job.pod.namespace, job.pod.shape) in placeable]
    left_out = {job.pod.uid: job.pod for job in templates if (job.pod.namespace, job.pod.shape) not in placeable}
    warnings = []
    if example := next(iter(left_out.values()), None):
        why = f"{example.name}: {why_nowhere(example.shape, demand.pools)}"
        if not fitting:
            raise InputError(f"no pod fits on any node; for example {why}")
        warnings.append(f"pods that fit on no node are left out: {len(left_out)}, such as {why}")

    durations = np.array([job.seconds for job in fitting])
    request = demand.request[[row_of[job.pod.namespace, job.pod.shape] for job in fitting]]
    rate = load / (durations @ request / len(fitting) / np.maximum(demand.capacity.sum(axis=0), 1)).max()
    lead = float(durations.max())
    if rate * (seconds + durations.mean()) > MOST_PODS or rate * lead > 20 * MOST_PODS:
        raise InputError(f"this would take over {MOST_PODS} pods; lower --nodes, --hours or --load")

    rng = np.random.default_rng(seed)
    arrivals = np.sort(rng.uniform(-lead, seconds, round(rate * (lead + seconds))))
    picks = np.sort(np.resize(rng.permutation(len(fitting)), len(arrivals)))
    if len(arrivals) > len(fitting):  # cycle through the templates, rather than repeat each several times in a row
        picks = np.arange(len(arrivals)) % len(fitting)
    remaining = durations[picks] + np.minimum(arrivals, 0)
    jobs = [
        Job(_submitted(fitting[picks[index]].pod, index, max(float(arrivals[index]), 0)), float(remaining[index]))
        for index in np.flatnonzero(remaining > 0).tolist()
    ]
    if not jobs:
        raise InputError("no pod arrives in so short a run; raise --hours or --load")
    return Scenario(cluster, jobs, seconds, warnings)


def workload_rows(demand: Demand) -> dict[tuple[str, Shape], int]:
    owners = (demand.tenants[owner].name for owner in demand.owner.tolist())
    return {(owner, w.shape): row for row, (owner, w) in enumerate(zip(owners, demand.workloads, strict=True))}


def spread_evenly(items: Sequence[_T], fraction: float) -> list[_T]:
    """That fraction of the items, evenly spaced, and at least one."""
    count = max(1, round(len(items) * min(fraction, 1)))
    return [items[(2 * index + 1) * len(items) // (2 * count)] for index in range(count)]


def _submitted(pod: Pod, serial: int, time: float) -> Pod:
    return replace(pod, uid=f"job-{serial}", created=time, node=None, started=None, gone_by=None, gang=None)
