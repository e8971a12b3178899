"""From a run's Jobs and pods to its figures. Nothing here uses fairshare's own idea of a share."""

import itertools
from collections import Counter, defaultdict
from statistics import fmean
from typing import NamedTuple

from benchmarks.beside_kueue.workload import CAPACITY, WEIGHTS

HANDOVER_SECONDS = 3.0
SIZES = {"1-2": (1, 2), "4": (4,), "8": (8,)}  # of Jobs, in GPUs


class Stay(NamedTuple):
    """A pod on a node. Its `outcome` is finished, evicted or running."""

    job: str
    node: str
    start: float
    end: float
    outcome: str


def measure(jobs, stays, seconds):
    """Percentages are of the cluster's GPU time, but for `misallocated`, which is of the time that was used."""
    by_name = {job.name: job for job in jobs}
    offered = sum(CAPACITY.values()) * seconds
    used, lost = Counter(), 0
    for stay in stays:
        job = by_name[stay.job]
        used[job.namespace] += (gpu_seconds := job.gpus * (stay.end - stay.start))
        lost += gpu_seconds * (stay.outcome == "evicted")
    figures = {
        "in use": 100 * used.total() / offered,
        "with handovers": 100 * (used.total() + _handovers(by_name, stays)) / offered,
        "lost": 100 * lost / offered,
        "misallocated": 100 * misallocated(used, _due(jobs, stays, seconds)),
        "evictions": sum(stay.outcome == "evicted" for stay in stays),
    }
    for label, sizes in SIZES.items():
        figures[f"wait {label}"] = fmean(_wait(job, stays, seconds) for job in jobs if job.pods * job.gpus in sizes)
    return figures


def misallocated(used, due):
    """The part of the GPU time that would have to change hands, for each namespace to have the part that it was due."""
    return sum(max(used[name] / used.total() - due[name] / due.total(), 0) for name in used)


def fair_division(demand, capacity, weights):
    """Weighted max-min shares of GPUs. `demand` is in GPUs, by namespace and the set of models that would do."""

    def most_for(namespaces):  # a maximum flow, as its least cut
        return min(
            sum(capacity[model] for model in full)
            + sum(gpus for (name, models), gpus in demand.items() if name in namespaces and not models <= full)
            for full in _subsets(capacity)
        )

    shares = {}
    while rest := weights.keys() - shares.keys():
        levels = {
            group: (most_for(group | shares.keys()) - sum(shares.values())) / sum(weights[name] for name in group)
            for group in _subsets(rest)
            if group
        }
        tightest = min(levels, key=levels.get)
        shares |= {name: levels[tightest] * weights[name] for name in tightest}
    return shares


def _subsets(items):
    return [frozenset(each) for size in range(len(items) + 1) for each in itertools.combinations(sorted(items), size)]


def _due(jobs, stays, seconds):
    """GPU seconds, had the GPUs at each moment been divided fairly among the pods that were yet to finish."""
    by_name = {job.name: job for job in jobs}
    changes = [(job.arrives, job.name, job.pods) for job in jobs]
    changes += [(stay.end, stay.job, -1) for stay in stays if stay.outcome == "finished"]
    changes.sort()
    demand, due = Counter(), Counter()
    for (at, name, pods), until in zip(changes, [*(change[0] for change in changes[1:]), seconds], strict=True):
        job = by_name[name]
        demand[job.namespace, job.models] += pods * job.gpus
        for namespace, gpus in fair_division(demand, CAPACITY, WEIGHTS).items():
            due[namespace] += gpus * (until - at)
    return due


def _handovers(by_name, stays):
    """GPU seconds in the short gaps between pods on a node, which would be negligible with Jobs of hours."""
    changes = defaultdict(list)
    for stay in stays:
        gpus = by_name[stay.job].gpus
        changes[stay.node] += [(stay.start, gpus), (stay.end, -gpus)]
    gaps = []
    for on_node in changes.values():
        free_since = []  # the GPU that came free last is taken first
        for at, gpus in sorted(on_node):
            free_since += [at] * -gpus
            gaps += [at - free_since.pop() for _ in range(min(gpus, len(free_since)))]
    return sum(gap for gap in gaps if gap <= HANDOVER_SECONDS)


def _wait(job, stays, seconds):
    """The time in which a pod of the Job had yet to finish and had no node, as a mean over its pods."""
    own = [stay for stay in stays if stay.job == job.name]
    not_waiting = sum((seconds if stay.outcome == "finished" else stay.end) - stay.start for stay in own)
    return seconds - job.arrives - not_waiting / job.pods
