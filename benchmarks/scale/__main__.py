"""Prints each figure beside its baseline from the same run and its target. Needs Linux."""

import contextlib
import math
import os
import signal
import sys
from pathlib import Path

from benchmarks.figures import growth, report
from benchmarks.flags import parser_with_runs, positive
from benchmarks.live import in_turn
from benchmarks.scale import replayed
from benchmarks.scale.backlog import backlog, unlike
from benchmarks.scale.history import source_of
from benchmarks.scale.rig import Rig, profiled
from benchmarks.scale.throughput import throughput

# They run in this order, and the replayed ones of a run share one start of the operator.
REPLAYED = {
    "start": replayed.start,
    "writes": replayed.writes,
    "cycle": replayed.cycle,
    "extender": replayed.extender,
    "extender-solve": replayed.extender_solve,
    "extender-relist": replayed.extender_relist,
    "events": replayed.events,
    "kopf": replayed.kopf,
    "memory": replayed.memory,
    "staleness": replayed.staleness,
    "soak": replayed.soak,
    "shapes": replayed.shapes,
    "selectors": replayed.selectors,
}
LIVE = {"throughput": throughput, "backlog": backlog, "unlike": unlike}
BENCHMARKS = REPLAYED | {"devices": replayed.devices} | LIVE
GROUPS = {"replay": [name for name in REPLAYED if name != "soak"], "live": list(LIVE), "all": list(BENCHMARKS)}


def parse(arguments):
    lines = [f"  {name:16} {benchmark.__doc__}" for name, benchmark in BENCHMARKS.items()]
    lines += [f"  {name:16} {' '.join(members)}" for name, members in GROUPS.items()]
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.scale", epilog="\n".join(["names:", *lines]))
    add, number = parser.add_argument, positive(float)
    add("names", nargs="+", choices=[*BENCHMARKS, *GROUPS], metavar="NAME")
    add("--size", type=number, action="append", help="a fraction of the full size; give 0.1 and 1 to compare them")
    add("--samples", type=positive(int), default=200, help="pods for each latency figure (default 200)")
    add("--seconds", type=number, default=10, help="of each stream of events (default 10)")
    add("--idle-seconds", type=number, default=35, help="default 35, which spans a periodic recomputation")
    add("--minutes", type=number, default=15, help="of the soak (default 15)")
    add("--rate", type=number, default=200, help="the soak's pod events a second (default 200)")
    add("--stale-seconds", type=number, default=75, help="of changes, and so the most staleness seen (default 75)")
    add("--pods", type=positive(int), default=2500, help="for each scheduler in a run of throughput (default 2500)")
    add("--against", metavar="COMMIT", help="replay to the operator of this commit too, as the baseline")
    add("--profile", type=Path, metavar="DIR", help="write py-spy's folded stacks of the operator for each benchmark")
    options = parser.parse_args(arguments)
    options.names = {member for name in options.names for member in GROUPS.get(name, [name])}
    return options


def _show_warnings(rig):
    for line in [line for line in rig.log().splitlines() if " INFO " not in line][-10:]:
        print(f"operator: {line[:200]}", file=sys.stderr)


def _replay(size, options, commit=None, source=None):
    """One run, with a server and an operator of its own."""
    with Rig(size, source) as rig, contextlib.ExitStack() as ending:
        ending.callback(_show_warnings, rig)
        counts = rig.command("counts")["objects"]
        held = ", ".join(f"{counts[kind]:,} {kind}" for kind in ("nodes", "pods", "namespaces", "replicasets"))
        held += f"; the operator of {commit}" if commit else ""
        print(f"\nReplayed, not a real API server: {held} (load average {os.getloadavg()[0]:.1f})", flush=True)
        profile = None if commit else options.profile
        rig.profile_of_start = profile and profile / f"start-{size:g}.txt"
        for name in filter(options.names.__contains__, REPLAYED):
            with contextlib.ExitStack() as stack:
                if name not in ("start", "kopf"):
                    rig.warm_up()
                    if profile and name != "memory":
                        stack.enter_context(profiled(rig.pids[0], profile / f"{name}-{size:g}.txt"))
                yield from REPLAYED[name](rig, options)


def _replay_against(size, options, run):
    with source_of(options.against) as source:
        turns = in_turn(((options.against, source), (None, None)), run)
        figures = {commit: list(_replay(size, options, commit, folder)) for commit, folder in turns}
    for figure, earlier in zip(figures[None], figures[options.against], strict=True):
        yield figure.beside(earlier, options.against)


def measure(size, options):
    if options.names & REPLAYED.keys():
        for run in range(options.runs):
            yield from _replay_against(size, options, run) if options.against else _replay(size, options)
    if "devices" in options.names:
        print(f"\nReplayed, not a real API server: devices at size {size:g} (load average {os.getloadavg()[0]:.1f})")
        yield from replayed.devices(size, options)
    for name in filter(options.names.__contains__, LIVE):
        print(f"\nReal control plane: {name} at size {size:g} (load average {os.getloadavg()[0]:.1f})", flush=True)
        yield from LIVE[name](size, options)


def main(arguments=None):
    options = parse(arguments)
    runs = {}
    for size in sorted(set(options.size or [1])):
        runs[size] = report(measure(size, options))
        for smaller in runs:
            if math.isclose(smaller * 10, size) and (figures := growth(runs[smaller], runs[size])):
                print("\nTen times the size", *figures, sep="\n")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except (RuntimeError, TimeoutError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted")
