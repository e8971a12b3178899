"""Alibaba's trace in the simulator at 120% and 90% load, with and without gangs, under each mechanism.

On one kind of CPU, a seed always gives the same result. Tune on some seeds, and report on others.
"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean
from typing import NamedTuple

from benchmarks import simulated
from benchmarks.alibaba_objects import GANG_SIZES
from benchmarks.figures import Figure
from benchmarks.flags import positive
from benchmarks.simulated import BASELINE, MECHANISMS, NODES, PLAIN, RECLAIM, interval
from fairshare.simulation import workloads
from fairshare.simulation.easy_backfill import BackfillingDrf
from fairshare.simulation.gangs import with_gangs
from fairshare.simulation.mechanisms import PodByPod
from fairshare.simulation.run_time_limits import with_limits
from fairshare.simulation.scenario import under_load


class Case(NamedTuple):
    load: float
    gangs: float  # the part of the pods that are in one
    hours: int
    limits: bool = False  # whether each pod has a limit of 1 to 3 times its run time


# A run of one hour is as long as its longest pod, so it hides both starvation and its cure.
CASES = {
    "headline": Case(1.2, 0.3, 4),
    "limits": Case(1.2, 0.3, 4, limits=True),
    "120": Case(1.2, 0, 1),
    "90": Case(0.9, 0, 1),
    "120-gangs": Case(1.2, 0.3, 1),
    "90-gangs": Case(0.9, 0.3, 1),
}
POD_BY_POD, BACKFILL = "pod-by-pod", "DRF+backfill"
ALL_MECHANISMS = {POD_BY_POD: PodByPod, BACKFILL: BackfillingDrf} | MECHANISMS


def mechanisms_for(case, chosen=None):
    """Leaves out those that could not differ from another in this case."""
    pointless = {POD_BY_POD: not case.gangs, BACKFILL: not case.limits}
    return {name: ALL_MECHANISMS[name] for name in chosen or ALL_MECHANISMS if not pointless.get(name)}


def simulate(trace, case, seed, mechanisms=None):
    cluster, kinds = workloads.from_alibaba(*trace, nodes=NODES, by_shape=True, seed=seed)
    scenario = under_load(cluster, kinds, load=case.load, seconds=3600 * case.hours, seed=seed)
    if case.gangs:
        scenario = with_gangs(scenario, part=case.gangs, sizes=GANG_SIZES, seed=seed)
    if case.limits:
        scenario = with_limits(scenario, seed=seed)
    return simulated.outcomes(scenario, seed, mechanisms_for(case) if mechanisms is None else mechanisms)


def summarize(seeds, *, limits=False):
    """The four-hour cases against their targets, for the mechanisms that were run. `seeds` holds each's outcomes."""

    def figure(name, label, field, over=fmean, unit="%", **target):
        ours, baseline = (over([getattr(seed[each], field) for seed in seeds]) for each in (name, BASELINE))
        return Figure(f"{name}: {label}", ours, unit, baseline, BASELINE, **target)

    gpus, worst = ("GPUs in use, mean", "gpus"), ("worst namespace against its floor, mean", "worst")
    if {PLAIN, BASELINE} <= seeds[0].keys():
        yield figure(PLAIN, *gpus, least=1 if limits else 97.5, relative=limits)
        yield figure(PLAIN, *worst, least=93 if limits else 92)
        yield figure(PLAIN, "worst namespace, on the worst seed", "worst", min, least=70 if limits else None)
        yield figure(PLAIN, "mean wait", "mean_wait", unit="s", most=1 if limits else None, relative=True)
    if {RECLAIM, BASELINE} <= seeds[0].keys():
        yield figure(RECLAIM, *gpus, least=96)
        yield figure(RECLAIM, *worst, least=98)


def rows(seeds):
    yield "| | GPU % | Worst namespace, % | On the worst seed | Median wait | Mean wait | Wasted % | Wait by size |"
    for name in seeds[0]:
        waits = defaultdict(list)
        for size, seconds in (pair for seed in seeds for pair in seed[name].waits_by_size):
            waits[int(size)].append(seconds)
        cells = (
            name,
            f"{interval(seeds, name, 'gpus'):.1f}",
            f"{interval(seeds, name, 'worst'):.0f}",
            f"{min(seed[name].worst for seed in seeds):.0f}",
            f"{interval(seeds, name, 'median_wait'):.0f}",
            f"{interval(seeds, name, 'mean_wait'):.0f}",
            f"{interval(seeds, name, 'wasted'):.2f}",
            ", ".join(f"{size}: {fmean(waits[size]):.0f}" for size in sorted(waits)),
        )
        yield f"| {' | '.join(cells)} |"


def main():
    parser = simulated.parser_with_seeds("alibaba_simulated", __doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="may be repeated (default: all)")
    parser.add_argument(
        "--mechanism",
        action="append",
        choices=ALL_MECHANISMS,
        help=f"may be repeated (default: all); targets are judged only beside {BASELINE}",
    )
    parser.add_argument("--processes", type=positive(int), help="to share the seeds among (default: one for each CPU)")
    options = parser.parse_args()
    trace, numbers = simulated.trace_and_seeds(parser, options)
    with ProcessPoolExecutor(options.processes) as pool:
        for name in options.case or CASES:
            case = CASES[name]
            mechanisms = mechanisms_for(case, options.mechanism)
            seeds = list(pool.map(partial(simulate, trace, case, mechanisms=mechanisms), numbers))
            targets = summarize(seeds, limits=case.limits) if name in ("headline", "limits") else ()
            title = f"\n{case.hours} h at {case.load:.0%} load, with {case.gangs:.0%} of the pods in gangs"
            title += ", and run-time limits" * case.limits
            print(title, *rows(seeds), *simulated.leads(seeds), *targets, sep="\n", flush=True)


if __name__ == "__main__":
    main()
