"""Alibaba's trace in the simulator at 120% and 90% load, with and without gangs, under each mechanism.

On one kind of CPU, a seed always gives the same result. Tune on some seeds, and report on others.
"""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean

from benchmarks import simulated
from benchmarks.figures import Figure
from benchmarks.simulated import BASELINE, MECHANISMS, NODES, PLAIN, RECLAIM, SECONDS, interval
from fairshare.simulation import workloads
from fairshare.simulation.baselines import PodByPod
from fairshare.simulation.gangs import with_gangs
from fairshare.simulation.scenario import under_load

TARGETED = (1.2, 0)
CASES = (TARGETED, (0.9, 0), (1.2, 0.3), (0.9, 0.3))  # the load, and the part of the pods that are in gangs
GANG_SIZES = (2, 4, 8, 16)


def simulate(trace, load, gangs, seed):
    site, kinds = workloads.from_alibaba(*trace, nodes=NODES, by_shape=True, seed=seed)
    scenario = under_load(site, kinds, load=load, seconds=SECONDS, seed=seed)
    if not gangs:
        return simulated.outcomes(scenario, seed)
    scenario = with_gangs(scenario, part=gangs, sizes=GANG_SIZES, seed=seed)
    return simulated.outcomes(scenario, seed, {"pod-by-pod": PodByPod} | MECHANISMS)


def summarize(seeds):
    """`seeds` holds each seed's outcomes."""

    def figure(label, name, field, over, least=None):
        ours, baseline = (over(getattr(seed[each], field) for seed in seeds) for each in (name, BASELINE))
        return Figure(f"{name}: {label}", ours, "%", baseline, BASELINE, least=least)

    for name, least_gpus, least_floor in ((PLAIN, 99, None), (RECLAIM, 97.5, 95)):
        yield figure("GPUs in use, mean", name, "gpus", fmean, least_gpus)
        yield figure("worst namespace against its floor, on the worst seed", name, "worst", min, least_floor)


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
    options = parser.parse_args()
    trace, numbers = simulated.trace_and_seeds(parser, options)
    with ProcessPoolExecutor() as pool:
        for load, gangs in CASES:
            seeds = list(pool.map(partial(simulate, trace, load, gangs), numbers))
            targets = summarize(seeds) if (load, gangs) == TARGETED else ()
            title = f"\nAt {load:.0%} load, with {gangs:.0%} of the pods in gangs"
            print(title, *rows(seeds), *simulated.leads(seeds), *targets, sep="\n", flush=True)


if __name__ == "__main__":
    main()
