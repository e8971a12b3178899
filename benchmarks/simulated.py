"""What the benchmarks on the simulator share: the mechanisms, a run's figures, and intervals over seeds."""

import argparse
import math
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.flags import positive
from fairshare.errors import InputError
from fairshare.simulation import pods
from fairshare.simulation.mechanisms import ClusterDrf, Fairshare, FirstCome, PackingDrf, StaticQuotas
from fairshare.simulation.traces import alibaba_trace

NODES, SECONDS, STEP_SECONDS = 100, 3600, 15
BASELINE, PLAIN, RECLAIM = "DRF+packing", "fairshare", "with reclaim"
MECHANISMS = {
    "first-come": FirstCome,
    "static-quotas": StaticQuotas,
    "DRF": ClusterDrf,
    BASELINE: PackingDrf,
    PLAIN: partial(Fairshare, alpha=1.0),
    RECLAIM: partial(Fairshare, alpha=1.0, reclaim=True),
}


class Outcome(NamedTuple):
    gpus: float  # percent in use
    worst: float  # percent of its floor
    median_wait: float = 0
    mean_wait: float = 0
    wasted: float = 0  # percent of the GPUs, held by partly started gangs
    waits_by_size: tuple[tuple[str, float], ...] = ()


class Interval(NamedTuple):
    """A mean, and half the width of its 95% confidence interval by Student's t."""

    mean: float
    margin: float

    @classmethod
    def of(cls, values):
        values = list(values)
        margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) if len(values) > 1 else math.inf
        return cls(fmean(values), float(margin))

    def __format__(self, spec):
        return f"{self.mean:{spec}} ± {self.margin:{spec.lstrip('+')}}"


def outcomes(scenario, seed, mechanisms=MECHANISMS):
    """By mechanism."""
    with threadpool_limits(1):
        run = pods.simulate(scenario, mechanisms, step=STEP_SECONDS, seed=seed, progress=lambda _: None)
    for warning in run.warnings:
        print(f"seed {seed}: {warning}", flush=True)
    return {
        name: Outcome(
            100 * figures["utilization"][alibaba_trace.GPU],
            100 * figures["floor"]["worst"],
            figures["waitSeconds"]["median"],
            figures["waitSeconds"]["mean"],
            100 * figures.get("wasted", {}).get(alibaba_trace.GPU, 0),
            tuple(figures.get("waitSecondsBySize", {}).items()),
        )
        for name, figures in run.mechanisms.items()
    }


def interval(seeds, name, field):
    """`seeds` holds each seed's outcomes."""
    return Interval.of(getattr(seed[name], field) for seed in seeds)


def lead(seeds, name, field):
    """Over the baseline. A seed gives both the same workload, so the difference is taken seed by seed."""
    return Interval.of(getattr(seed[name], field) - getattr(seed[BASELINE], field) for seed in seeds)


def verdict(difference):
    """For a figure of which more is better."""
    if abs(difference.mean) <= difference.margin:
        return "tie"
    return "win" if difference.mean > 0 else "loss"


def leads(seeds):
    """Lines that say where fairshare wins, ties and loses."""
    for name in (each for each in (PLAIN, RECLAIM) if {each, BASELINE} <= seeds[0].keys()):
        gpus, worst = (lead(seeds, name, field) for field in ("gpus", "worst"))
        yield f"{name} less {BASELINE}: GPUs {gpus:+.1f} ({verdict(gpus)}), worst {worst:+.1f} ({verdict(worst)})"


def parser_with_seeds(module, description, first=0):
    parser = argparse.ArgumentParser(prog=f"python -m benchmarks.{module}", description=description)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--first-seed", type=int, default=first, help=f"default {first}")
    parser.add_argument("--seeds", type=positive(int), default=10, help="how many (default 10)")
    return parser


def trace_and_seeds(parser, options):
    """Alibaba's machines and tasks, and the seeds to run."""
    if options.first_seed < 0:
        parser.error("--first-seed must not be negative")
    try:
        trace = alibaba_trace.read_machines(options.folder), alibaba_trace.read_tasks(options.folder)
    except InputError as error:
        parser.error(str(error))
    return trace, range(options.first_seed, options.first_seed + options.seeds)
