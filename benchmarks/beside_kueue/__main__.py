"""One seeded workload of Jobs under the stock scheduler, fairshare and Kueue, each on a new local cluster.

Each run has a seed of its own, and goes round all contenders. The exit status is 1 unless fairshare leads every Kueue
in GPU use, misallocation and the controller's CPU, with eviction and without.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from benchmarks.beside_kueue import contenders, workload
from benchmarks.beside_kueue.measures import measure
from benchmarks.beside_kueue.run import run
from benchmarks.figures import Figure, report
from benchmarks.flags import parser_with_runs, positive
from benchmarks.live import in_turn


def results(options):
    """By contender, the figures of each run."""
    found = defaultdict(list)
    for index in range(options.runs):
        seed = options.first_seed + index
        jobs = workload.draw(seed, options.seconds)
        for name in in_turn(options.contenders, index):
            stays, cpu = run(contenders.ALL[name], jobs, options)
            figures = measure(jobs, stays, options.seconds) | {f"{part} CPU": each for part, each in cpu.items()}
            found[name].append(figures)
            print(f"{name}, seed {seed}:", ", ".join(f"{key} {each:.1f}" for key, each in figures.items()), flush=True)
            if options.save:
                with options.save.open("a") as file:
                    print(json.dumps({"contender": name, "seed": seed, **figures, "stays": stays}), file=file)
    return found


def print_table(means):
    columns = list(next(iter(means.values())))
    print(f"\n{'Means':22}", *columns, sep="  ")
    for name, figures in means.items():
        print(f"{name:22}", *(f"{figures[column]:{len(column)}.1f}" for column in columns), sep="  ")
    print()


def targets(means):
    """In each figure, fairshare is held against the Kueue that does best in it."""
    for name in ("fairshare", "fairshare-evicting"):
        evicts = contenders.ALL[name].evicts
        rivals = [each for each in means if each.startswith("kueue") and contenders.ALL[each].evicts == evicts]
        if name in means and rivals:
            for key, unit, best in (("in use", "%", max), ("misallocated", "%", min), ("controller CPU", "s", min)):
                theirs, rival = best((means[each][key], each) for each in rivals)
                bound = {"least" if best is max else "most": 1}
                yield Figure(f"{name}: {key}", means[name][key], unit, theirs, rival, relative=True, **bound)


def parse_arguments():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.beside_kueue")
    parser.add_argument("contenders", nargs="*", metavar="CONTENDER", help=f"of {', '.join(contenders.ALL)}")
    parser.add_argument("--kueue", type=Path, metavar="PATH", help="Kueue's program (default: the pinned one)")
    parser.add_argument("--kueue-source", type=Path, metavar="FOLDER", help="its checkout, for CRDs and webhooks")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--seconds", type=positive(float), default=workload.SECONDS, help="of a run; Jobs scale to it")
    parser.add_argument("--save", type=Path, metavar="FILE", help="add each result to this file, as a line of JSON")
    options = parser.parse_args()
    if unknown := set(options.contenders) - contenders.ALL.keys():
        parser.error(f"there is no contender {min(unknown)}; choose from {', '.join(contenders.ALL)}")
    if options.kueue and not options.kueue.is_file():
        parser.error(f"--kueue: {options.kueue} is not a file")
    if options.kueue_source and not (options.kueue_source / "config" / "components").is_dir():
        parser.error(f"--kueue-source: {options.kueue_source} has no config/components, so it is no checkout of Kueue")
    options.contenders = options.contenders or list(contenders.USUAL)
    return options


def main():
    found = results(parse_arguments())
    means = {name: {key: fmean(each[key] for each in runs) for key in runs[0]} for name, runs in found.items()}
    print_table(means)
    return int(any(figure.met is False for figure in report(targets(means))))


if __name__ == "__main__":
    sys.exit(main())
