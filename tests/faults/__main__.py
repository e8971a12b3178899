"""python -m tests.faults: runs the scheduling core under simulated faults, one run for each seed."""

import argparse
import gc
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from tests.faults.simulation import simulate


def _without_trace(seed):
    return replace(simulate(seed), trace=[])


def _outcomes(seeds, processes):
    if processes == 1:
        yield from map(simulate, seeds)
        return
    with ProcessPoolExecutor(processes) as pool:
        yield from pool.map(_without_trace, seeds, chunksize=20)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("--seeds", type=int, metavar="N", help="run so many seeds")
    which.add_argument("--seed", type=int, metavar="S", help="run this one")
    parser.add_argument("--first-seed", type=int, default=0, metavar="K", help="of --seeds (default: 0)")
    parser.add_argument("--trace", action="store_true", help="with --seed: print all that happens")
    parser.add_argument("--processes", type=int, default=1, metavar="P", help="to share the seeds among (default: 1)")
    args = parser.parse_args(arguments)
    if args.trace and args.seed is None:
        parser.error("--trace needs --seed")
    if args.processes < 1 or (args.seeds is not None and args.seeds < 1):
        parser.error("--seeds and --processes must be at least 1")

    seeds = range(args.first_seed, args.first_seed + args.seeds) if args.seed is None else [args.seed]
    started, counts, failed = time.monotonic(), Counter(), Counter()
    for outcome in _outcomes(seeds, min(args.processes, len(seeds))):
        counts += outcome.counts
        if args.trace:
            print("\n".join(outcome.trace))
        if outcome.check:
            failed[outcome.check] += 1
            print(outcome, flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))
    by_check = "".join(f"; {check}: {count}" for check, count in failed.most_common())
    print(f"{len(seeds) - failed.total()} of {len(seeds)} seeds pass, in {time.monotonic() - started:.0f} s{by_check}")
    return 1 if failed else 0


if __name__ == "__main__":
    gc.freeze()  # or each collection would go through all that has been imported
    sys.exit(main())
