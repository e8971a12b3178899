"""`fairshare simulate`: one workload under several mechanisms."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
from threadpoolctl import threadpool_limits

from fairshare.cli.flags.user_flags import DEFAULTS_BY_FORM
from fairshare.cli.inputs.dumps import read_dumps
from fairshare.cli.output import emit, print_message, print_table, print_warnings
from fairshare.errors import FairshareError, InputError
from fairshare.files import cause_of
from fairshare.simulation import pods, workloads
from fairshare.simulation.gangs import with_gangs
from fairshare.simulation.paper import bitbrains, google
from fairshare.simulation.results import Progress, SeedRun, Study, part_of
from fairshare.simulation.scenario import Cluster, Job, under_load
from fairshare.simulation.traces import alibaba_trace, bitbrains_trace, google_trace

_ALPHAS = (1.0, 3.0, math.inf)

Experiment = Callable[[int, Progress], SeedRun]  # takes a seed


def run(args: argparse.Namespace) -> int:
    settings = _fill_defaults(args)
    write_report = _report_writer(args.report, args.path) if args.report is not None else None
    with _progress_bar(args.form) as progress, threadpool_limits(limits=1, user_api="blas"):
        experiment = _FORMS[args.form](args)
        runs = [experiment(args.seed + index, part_of(progress, index, args.runs)) for index in range(args.runs)]
    study = Study(args.form, settings, runs)
    try:
        if args.output:
            emit(study.as_data(), args.output)
        else:
            _print_study(study)
    finally:  # write the report even if the pipe closes early, as with `head`
        if write_report:
            write_report(study)
    return 0


def _fill_defaults(args: argparse.Namespace) -> dict[str, Any]:
    """Fills in the form's defaults, and returns the settings as plain data."""
    if args.gang_sizes and not args.gangs:
        raise InputError("--gang-sizes needs --gangs, such as --gangs 0.3")
    args.alpha = list(dict.fromkeys(args.alpha or _ALPHAS))
    settings = {"seed": args.seed, "runs": args.runs, "alpha": [a if math.isfinite(a) else "inf" for a in args.alpha]}
    for flag, by_form in DEFAULTS_BY_FORM.items():
        given = getattr(args, flag)
        if args.form in by_form:
            value = by_form[args.form] if given is None else given
            setattr(args, flag, dict(value) if flag == "weight" else value)  # type: ignore[arg-type]
            settings[re.sub("_(.)", lambda match: match[1].upper(), flag)] = getattr(args, flag)
        elif given is not None:
            raise InputError(f"--{flag.replace('_', '-')} is for {', '.join(by_form)}; not for {args.form}")
    if not args.path:
        raise InputError("PATH is empty")
    return settings


def _bitbrains(args: argparse.Namespace) -> Experiment:
    trace = bitbrains_trace.read_trace(Path(args.path))
    return lambda seed, progress: bitbrains.simulate(
        trace, instants=args.instants, alphas=args.alpha, seed=seed, progress=progress
    )


def _google(args: argparse.Namespace) -> Experiment:
    trace = google_trace.read_trace(Path(args.path), args.hours)
    return lambda seed, progress: google.simulate(
        trace, load=args.load, alphas=args.alpha, seed=seed, progress=progress
    )


def _alibaba(args: argparse.Namespace) -> Experiment:
    tasks, machines = alibaba_trace.read_tasks(Path(args.path)), alibaba_trace.read_machines(Path(args.path))

    def experiment(seed: int, progress: Progress) -> SeedRun:
        by_shape = args.grouping == "shape"
        cluster, kinds = workloads.from_alibaba(machines, tasks, nodes=args.nodes, by_shape=by_shape, seed=seed)
        return _compare(args, cluster, kinds, seed, progress)

    return experiment


def _cluster(args: argparse.Namespace) -> Experiment:
    reading = read_dumps([args.path])

    def experiment(seed: int, progress: Progress) -> SeedRun:
        cluster, kinds, warnings = workloads.from_dump(
            reading.records,
            args.weight,
            reading.excluded,
            nodes=args.nodes,
            mean_seconds=args.pod_minutes * 60,
            seed=seed,
        )
        found = _compare(args, cluster, kinds, seed, progress)
        return replace(
            found, warnings=[*reading.warnings, *reading.doubts_about(args.weight), *warnings, *found.warnings]
        )

    return experiment


def _compare(args: argparse.Namespace, cluster: Cluster, kinds: list[Job], seed: int, progress: Progress) -> SeedRun:
    scenario = under_load(cluster, kinds, load=args.load, seconds=args.hours * 3600, seed=seed)
    if args.gangs:
        scenario = with_gangs(scenario, part=args.gangs, sizes=args.gang_sizes, seed=seed)
    compared = pods.mechanisms(args.alpha, with_gangs=bool(args.gangs))
    return pods.simulate(scenario, compared, step=args.step, seed=seed, progress=progress)


_FORMS = {"bitbrains": _bitbrains, "google": _google, "alibaba": _alibaba, "cluster": _cluster}


def _report_writer(file: str, source: str) -> Callable[[Study], None]:
    """Checks now that the report can be written, not after minutes of simulation, and returns what writes it."""
    try:
        from fairshare.simulation.html_report import page
    except ImportError as error:
        raise FairshareError(f"--report needs matplotlib ({error}); run `pip install 'fairshare[plot]'`") from error
    path = Path(file)
    try:
        exists = path.exists()
        if path.is_dir() or not path.parent.is_dir() or not os.access(path if exists else path.parent, os.W_OK):
            raise InputError(f"--report {file}: name a file that can be written, in a folder that exists")
        if exists and Path(source).exists() and path.samefile(source):
            raise InputError(f"--report {file} would overwrite the input")
    except OSError as error:
        raise InputError(f"--report {file}: {cause_of(error)}") from error

    def write(study: Study) -> None:
        try:
            path.write_bytes(page(study).encode(errors="backslashreplace"))
        except OSError as error:
            raise FairshareError(f"cannot write {file}: {cause_of(error)}") from error

    return write


@contextmanager
def _progress_bar(label: str) -> Iterator[Progress]:
    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(console=console, transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task(label, total=None)  # it pulses while the trace is read
        yield lambda done: bar.update(task, total=1, completed=done)


def _print_study(study: Study) -> None:
    print_table(*study.table())
    sys.stdout.flush()
    first = study.runs[0]
    print_message(
        f"seed {first.seed}: " + ", ".join(f"{key}={round(value, 2):.10g}" for key, value in first.workload.items())
    )
    print_warnings(study.warnings)
