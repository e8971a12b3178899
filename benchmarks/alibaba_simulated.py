"""Alibaba's trace in the simulator at 120% load, with and without reclaim, beside a DRF that packs.

A seed always gives the same result, so there is nothing to repeat. Tune on some seeds, and report on others.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.figures import Figure
from benchmarks.flags import positive
from fairshare.errors import InputError
from fairshare.simulation import alibaba_trace, pods, workloads
from fairshare.simulation.baselines import PackingDrf
from fairshare.simulation.operated import Fairshare
from fairshare.simulation.scenario import under_load

LOAD, NODES, SECONDS, STEP_SECONDS = 1.2, 100, 3600, 15
BASELINE, PLAIN, RECLAIM = "DRF+packing", "fairshare", "with reclaim"
MECHANISMS = {
    BASELINE: PackingDrf,
    PLAIN: partial(Fairshare, alpha=1.0),
    RECLAIM: partial(Fairshare, alpha=1.0, reclaim=True),
}


class Outcome(NamedTuple):
    gpus: float  # percent in use
    worst: float  # percent of its floor
    evicted: int


def simulate(machines, tasks, seed):
    """Outcomes by mechanism, and the simulator's warnings."""
    with threadpool_limits(1):
        site, kinds = workloads.from_alibaba(machines, tasks, nodes=NODES, by_shape=True, seed=seed)
        scenario = under_load(site, kinds, load=LOAD, seconds=SECONDS, seed=seed)
        run = pods.simulate(scenario, MECHANISMS, step=STEP_SECONDS, seed=seed, progress=lambda _: None)
    outcomes = {
        name: Outcome(100 * f["utilization"][alibaba_trace.GPU], 100 * f["floor"]["worst"], f["pods"]["evicted"])
        for name, f in run.mechanisms.items()
    }
    return outcomes, run.warnings


def summarize(seeds):
    """`seeds` holds each seed's outcomes."""

    def figure(label, name, field, over, least=None):
        ours, baseline = (over(getattr(seed[each], field) for seed in seeds) for each in (name, BASELINE))
        return Figure(f"{name}: {label}", ours, "%", baseline, BASELINE, least=least)

    for name, least_gpus, least_floor in ((PLAIN, 99, None), (RECLAIM, 97.5, 95)):
        yield figure("GPUs in use, mean", name, "gpus", mean, least_gpus)
        yield figure("worst namespace against its floor, mean", name, "worst", mean)
        yield figure("the same on the worst seed", name, "worst", min, least_floor)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alibaba_simulated", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--first-seed", type=int, default=0, help="default 0")
    parser.add_argument("--seeds", type=positive(int), default=10, help="how many (default 10)")
    parser.add_argument("--processes", type=positive(int), default=2, help="default 2")
    options = parser.parse_args()
    if options.first_seed < 0:
        parser.error("--first-seed must not be negative")
    try:
        work = partial(simulate, alibaba_trace.read_machines(options.folder), alibaba_trace.read_tasks(options.folder))
    except InputError as error:
        parser.error(str(error))
    numbers, seeds = range(options.first_seed, options.first_seed + options.seeds), []
    print("GPUs in use, worst namespace against its floor, evictions")
    print("seed", *(f"{name:>24}" for name in MECHANISMS), flush=True)
    with ProcessPoolExecutor(options.processes) as pool:
        for number, (outcomes, warnings) in zip(numbers, pool.map(work, numbers), strict=True):
            cells = (f"{each.gpus:9.1f}% {each.worst:6.1f}% {each.evicted:5}" for each in outcomes.values())
            print(f"{number:4}", *cells, *warnings, flush=True)
            seeds.append(outcomes)
    print("", *summarize(seeds), sep="\n")


if __name__ == "__main__":
    main()
