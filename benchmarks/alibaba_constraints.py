"""Where following placement constraints pays: Alibaba's pods at 120% load, with more or fewer tied to GPU models.

The trace's own ties are taken off. Each namespace then draws a list of models from them, for its tied pods.
"""

import random
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import simulated
from benchmarks.simulated import MECHANISMS, NODES, SECONDS, interval
from fairshare.simulation import workloads
from fairshare.simulation.scenario import under_load
from fairshare.simulation.traces import alibaba_trace

LOAD = 1.2
PARTS = (0, 0.25, 0.5, 0.75, 1)
SPREADS = {False: "Every namespace has that part tied", True: "Some namespaces have all tied, the rest none"}
FIELDS = {"worst": "Worst namespace, % of its floor", "gpus": "GPUs in use, %"}


def tie(machines, tasks, owners, *, part, uneven, seed):
    """The tasks, with that part of those that ask for GPUs tied. A task is only tied to models that it fits on."""
    chance = random.Random(seed)
    lists = Counter(task.models for task in tasks if task.models)
    # Each namespace's order of preference, drawn in proportion to how often the trace has each list.
    ranked = {name: sorted(lists, key=lambda m: chance.expovariate(lists[m])) for name in sorted(set(owners))}

    @cache
    def models_for(owner, size):
        fits = {
            machine.model
            for machine in machines
            if all(has >= needs for has, needs in zip(vars(machine.size).values(), vars(size).values(), strict=True))
        }
        return next((models for models in ranked[owner] if fits.intersection(models)), ())

    by_owner = defaultdict(list)
    for index in chance.sample(range(len(tasks)), len(tasks)):
        if tasks[index].size.gpus:
            by_owner[owners[index]].append(index)
    groups = [by_owner[name] for name in chance.sample(sorted(by_owner), len(by_owner))]
    if uneven:
        groups = [[index for group in groups for index in group]]
    tied = {index for group in groups for index in group[: round(part * len(group))]}
    return [
        replace(task, models=models_for(owners[index], task.size) if index in tied else ())
        for index, task in enumerate(tasks)
    ]


def simulate(trace, part, uneven, seed):
    machines, tasks = trace
    machines = alibaba_trace.sample_machines(machines, NODES / len(machines))
    owners = alibaba_trace.owners_by_shape(tasks, random.Random(seed))
    tasks = tie(machines, tasks, owners, part=part, uneven=uneven, seed=seed)
    cluster, kinds = workloads.alibaba_cluster(machines), workloads.alibaba_jobs(tasks, owners)
    return simulated.outcomes(under_load(cluster, kinds, load=LOAD, seconds=SECONDS, seed=seed), seed)


def case(part, uneven):
    """With none or all of the pods tied, there is nothing to spread."""
    return part, uneven and 0 < part < 1


def plot(results, file):
    figure = Figure(figsize=(10, 7), layout="constrained")
    grid = figure.subplots(len(FIELDS), len(SPREADS), sharex=True, sharey="row")
    for row, (field, label) in zip(grid, FIELDS.items(), strict=True):
        row[0].set_ylabel(label)
        for axes, uneven in zip(row, SPREADS, strict=True):
            for order, (name, marker) in enumerate(zip(MECHANISMS, "xv^sDo", strict=True)):
                means, margins = zip(*(interval(results[case(p, uneven)], name, field) for p in PARTS), strict=True)
                apart = [100 * part + order - (len(MECHANISMS) - 1) / 2 for part in PARTS]
                axes.errorbar(apart, means, margins, label=name, marker=marker, markersize=4, elinewidth=0.7)
            axes.set_xticks([100 * part for part in PARTS])
            axes.grid(alpha=0.3)
    for top, bottom, title in zip(grid[0], grid[-1], SPREADS.values(), strict=True):
        top.set_title(title)
        bottom.set_xlabel("GPU pods that are tied to models, %")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=len(MECHANISMS))
    figure.savefig(file, dpi=90)


def main():
    parser = simulated.parser_with_seeds("alibaba_constraints", __doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a picture to write, such as constraints.png")
    options = parser.parse_args()
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {options.plot.parent}")
    trace, numbers = simulated.trace_and_seeds(parser, options)
    results = {}
    with ProcessPoolExecutor() as pool:
        for part, uneven in dict.fromkeys(case(part, uneven) for uneven in SPREADS for part in PARTS):
            seeds = results[part, uneven] = list(pool.map(partial(simulate, trace, part, uneven), numbers))
            print(f"\n{part:.0%} tied, {'unevenly' if uneven else 'evenly'}")
            for name in MECHANISMS:
                print(f"{name:14}", *(f"{label}: {interval(seeds, name, f):.1f}  " for f, label in FIELDS.items()))
            print(*simulated.leads(seeds), sep="\n", flush=True)
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
