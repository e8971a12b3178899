"""Makes gangs of some of a scenario's pods, and measures how they fare."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean

import msgspec
import numpy as np

from fairshare.cluster.records import GangDeclaration
from fairshare.simulation.replay import JobState, WorkloadKey
from fairshare.simulation.results import Measurements, Section
from fairshare.simulation.scenario import Job, Scenario
from fairshare.simulation.simulated_nodes import SimulatedNodes

WASTED = Section("wasted", "Held by gangs that had only partly started", "fraction", "{}_wasted")
WAIT_BY_SIZE = Section("waitSecondsBySize", "Mean wait until a whole gang runs, by its size", "seconds", "wait_of_{}")
STARTED_BY_SIZE = Section("startedBySize", "Gangs that started before the end, by size", "fraction", column=None)
SECTIONS = (WASTED, WAIT_BY_SIZE, STARTED_BY_SIZE)


def with_gangs(scenario: Scenario, *, part: float, sizes: Sequence[int], seed: int) -> Scenario:
    """Groups consecutive pods of one namespace and shape into gangs, until the fraction `part` of pods is in gangs.

    A gang arrives at its members' mean time and runs for their mean duration, so the load is unchanged.
    """
    rng = np.random.default_rng(seed)
    runs = list(_possible_gangs(scenario, sizes, rng))
    jobs, left = list(scenario.jobs), part * len(scenario.jobs)
    for number in rng.permutation(len(runs)).tolist():
        if len(run := runs[number]) > left:
            continue
        left -= len(run)
        created, seconds = fmean(jobs[i].pod.created for i in run), fmean(jobs[i].seconds for i in run)
        declared = GangDeclaration(f"gang-{number}", len(run))
        for index in run:
            jobs[index] = Job(msgspec.structs.replace(jobs[index].pod, created=created, gang=declared), seconds)
    warnings = list(scenario.warnings)
    if left >= max(sizes):
        made = part - left / len(jobs)
        warnings.append(
            f"only {made:.0%} of the pods are in gangs: the rest have too few like them, or too little room"
        )
    return replace(scenario, jobs=sorted(jobs, key=lambda job: job.pod.created), warnings=warnings)


def _possible_gangs(scenario: Scenario, sizes: Sequence[int], rng: np.random.Generator) -> Iterator[list[int]]:
    """Yields groups of job indexes that could be gangs. Sizes are drawn evenly from those that fit an empty cluster."""
    empty = SimulatedNodes(scenario.cluster, scenario.cluster.demand(scenario.jobs).resources, seed=0)
    alike: dict[WorkloadKey, list[int]] = defaultdict(list)
    for index, job in enumerate(scenario.jobs):
        alike[job.pod.namespace, job.pod.shape].append(index)
    for (_, shape), indexes in alike.items():
        start, room = 0, empty.room_for(shape)
        while possible := [size for size in sizes if size <= min(room, len(indexes) - start)]:
            size = int(rng.choice(possible))
            yield indexes[start : start + size]
            start += size


def by_size(job_states: Sequence[JobState], waits: Sequence[float]) -> Measurements:
    """The mean wait and the fraction started, by gang size. A pod in no gang has size 1."""
    members: dict[int, list[int]] = defaultdict(list)
    for index, state in enumerate(job_states):
        members[len(state.gang)].append(index)
    sizes = sorted(members)
    return {
        WAIT_BY_SIZE.key: {str(size): fmean(waits[index] for index in members[size]) for size in sizes},
        STARTED_BY_SIZE.key: {
            str(size): fmean(job_states[i].began is not None for i in members[size]) for size in sizes
        },
    }
