"""The paper's experiment on Google's jobs: work arrives every five minutes, and is reallocated when a job ends."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fairshare.allocation import Problem
from fairshare.allocation.arrays import Ints
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.simulation.paper import divisible
from fairshare.simulation.paper.divisible import DEVIATION, UTILIZATION, DivisibleMechanisms, by_key
from fairshare.simulation.results import Curves, Measurements, Progress, Section, SeedRun, part_of
from fairshare.simulation.traces.google_trace import GoogleTrace

RESOURCES = ("cpu", "memory")
# 120 servers, in the proportions that the four sizes have in Google's cluster. A server of class A is twice one of
# class B and serves the same jobs, so no mechanism prefers either. They are one pool, so that the way a solver breaks
# that tie cannot change an average.
CLASSES = ("A+B", "C", "D")
SERVERS = np.array([8 + 65, 37, 10])
CAPACITY = np.array(
    [8 * np.array([1, 1]) + 65 * np.array([0.5, 0.5]), 37 * np.array([0.5, 0.25]), 10 * np.array([0.5, 0.75])]
)
# [classes] whether any job may use it; the rest serve only latency-sensitive jobs
_PUBLIC = np.array([True, False, False])
_FIRST_SENSITIVE_CLASS = 2
_SHORT_QUANTA = 1.0
_POINT_SECONDS = 10.0  # between points of the curves, or more if the run is long
_MOST_POINTS = 360

BY_CLASS = Section("utilizationByClass", "Utilization by class of server", "fraction", column=None)
DELAY = Section("quantumDelaySeconds", "Delay per quantum of jobs that need less than one", "seconds", "{}_delay")
RESERVED = Section("utilizationReserved", "Utilization of classes C and D", "fraction", "{}_c+d")


@dataclass
class _Timeline:
    """The length, utilization and deviation of each span between reallocations, and the delays of short jobs."""

    seconds: list[float] = field(default_factory=list)
    used: list[Floats] = field(default_factory=list)  # each [classes, resources]
    deviation: list[Floats] = field(default_factory=list)  # nan while there is no job
    delays: list[float] = field(default_factory=list)

    def add(self, seconds: float, used: Floats, deviation: Floats) -> None:
        self.seconds.append(seconds)
        self.used.append(used)
        self.deviation.append(deviation)


def simulate(trace: GoogleTrace, *, load: float, alphas: Sequence[float], seed: int, progress: Progress) -> SeedRun:
    rng = np.random.default_rng(seed)
    work, sensitive = _sample(trace, load, rng)
    offered = float((work.sum(axis=(0, 1)) / trace.seconds.sum() / CAPACITY.sum(axis=0)).max())
    mechanisms = DivisibleMechanisms(alphas)
    timelines = {
        name: _replay(work, trace.seconds, sensitive, mechanisms, name, part_of(progress, index, len(mechanisms.names)))
        for index, name in enumerate(mechanisms.names)
    }
    light = [f"all the jobs together make a load of only {offered:.2g}"] if offered < load else []
    return SeedRun(
        seed=seed,
        workload={
            "jobs": work.shape[1],
            "latencySensitiveJobs": int(sensitive.sum()),
            "seconds": float(trace.seconds.sum()),
            "load": offered,
        },
        sections=(UTILIZATION, RESERVED, BY_CLASS, DEVIATION, DELAY),
        mechanisms={name: _figures(timeline) for name, timeline in timelines.items()},
        curves=[_over_time(timelines, column) for column in range(len(RESOURCES))],
        warnings=[*trace.warnings, *light, *mechanisms.warnings()],
    )


def _sample(trace: GoogleTrace, load: float, rng: np.random.Generator) -> tuple[Floats, Mask]:
    """Jobs in random order, until they demand `load` times the cluster's CPU or memory."""
    order = rng.permutation(trace.work.shape[1])
    loads = (trace.work.sum(axis=0)[order].cumsum(axis=0) / trace.seconds.sum() / CAPACITY.sum(axis=0)).max(axis=1)
    chosen = order[: np.searchsorted(loads, load) + 1]
    return trace.work[:, chosen], latency_sensitive(trace, chosen, rng)


def latency_sensitive(trace: GoogleTrace, jobs: Ints, rng: np.random.Generator) -> Mask:
    """Which of the jobs are latency-sensitive. A scheduling class that the trace lacks is drawn at random."""
    classes = trace.scheduling_class[jobs]
    return np.where(np.isnan(classes), rng.integers(4, size=len(jobs)), classes) >= _FIRST_SENSITIVE_CLASS


def problem_of(work: Floats, sensitive: Mask) -> Problem:
    """The problem for `work`, of shape [jobs, resources]. A task is one quantum of a job's work."""
    return Problem(
        capacity=CAPACITY,
        demand=work / work.max(axis=1, keepdims=True),
        weight=np.ones(len(work)),
        eligible=_PUBLIC | sensitive[:, None],
    )


def _replay(
    work: Floats, lengths: Floats, sensitive: Mask, mechanisms: DivisibleMechanisms, name: str, progress: Progress
) -> _Timeline:
    timeline = _Timeline()
    left = np.zeros(work.shape[1:])  # what an interval does not finish carries over
    for interval, (arriving, length) in enumerate(zip(work, lengths.tolist(), strict=True)):
        left += arriving
        # In quanta. A quantum is one second of a whole machine's worth of the job's dominant resource.
        needed = left.max(axis=1)
        elapsed = 0.0
        while elapsed < length and (jobs := np.flatnonzero(left.any(axis=1))).size:
            quanta = left[jobs].max(axis=1)
            problem = problem_of(left[jobs], sensitive[jobs])
            tasks = mechanisms.allocate(name, problem)
            # the fraction of its remaining work that a job does per second
            rate = np.maximum(tasks.sum(axis=1), 1e-300) / quanta
            span = min(length - elapsed, 1 / float(rate.max()))
            timeline.add(span, divisible.utilization(problem, tasks), divisible.deviations(problem, tasks))
            elapsed = length if span == length - elapsed else elapsed + span
            ended = rate * span > 1 - 1e-6  # alike jobs end together, to the solver's precision
            left[jobs] *= np.where(ended, 0, 1 - rate * span)[:, None]
            timeline.delays += [elapsed / q for q in needed[jobs[ended]].tolist() if q < _SHORT_QUANTA]
            progress((interval + 1 - len(jobs) / np.count_nonzero(needed)) / len(lengths))
        if elapsed < length:
            timeline.add(length - elapsed, np.zeros(CAPACITY.shape), np.full(2, np.nan))
    return timeline


def _figures(timeline: _Timeline) -> Measurements:
    seconds, deviation = np.array(timeline.seconds), np.array(timeline.deviation)
    used = np.average(timeline.used, axis=0, weights=seconds)
    busy = ~np.isnan(deviation[:, 0])
    delay = (np.mean(timeline.delays), np.std(timeline.delays)) if timeline.delays else (np.nan, np.nan)
    return {
        UTILIZATION.key: by_key(RESOURCES, np.average(used, axis=0, weights=SERVERS)),
        RESERVED.key: by_key(RESOURCES, np.average(used, axis=0, weights=SERVERS * ~_PUBLIC)),
        BY_CLASS.key: by_key([f"{name}/{resource}" for name in CLASSES for resource in RESOURCES], used.ravel()),
        DEVIATION.key: by_key(("mean", "max"), np.average(deviation[busy], axis=0, weights=seconds[busy])),
        DELAY.key: by_key(("mean", "sd"), delay),
    }


def _over_time(timelines: dict[str, _Timeline], column: int) -> Curves:
    lines = {}
    for name, timeline in timelines.items():
        used = np.average(np.array(timeline.used)[:, :, column], axis=1, weights=SERVERS)
        ends, area = np.cumsum([0, *timeline.seconds]), np.cumsum([0, *(used * timeline.seconds)])
        edges = np.linspace(0, ends[-1], 1 + int(np.clip(round(ends[-1] / _POINT_SECONDS), 1, _MOST_POINTS)))
        lines[name] = (edges[1:] / 60).tolist(), (np.diff(np.interp(edges, ends, area)) / np.diff(edges)).tolist()
    resource = RESOURCES[column]
    return Curves(resource, f"Utilization of {resource} over time", "minutes", "fraction in use", lines)
