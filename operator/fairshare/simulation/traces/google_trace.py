"""Google's 2011 trace, as what each job demands in each five minutes.

It reads the published tables task_usage, task_events and job_events, and excerpts of task_events that have twelve
columns and times in seconds. None has a header, so a table is known by its width.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fairshare.cluster.pools.demand import Floats
from fairshare.errors import InputError
from fairshare.simulation.traces.tables import Row, UnknownTable, read_rows, trace_files

INTERVAL = 300.0
_MICROSECOND = 1e-6
_PUBLISHED_START = 600.0  # time 0 stands for "before the trace", which starts here
_AFTER_THE_TRACE = 9e12
_SUBMIT, _ENDINGS, _LAST_EVENT = 0, range(2, 7), 8


@dataclass(frozen=True)
class _Format:
    """The columns of a table. Time is always the first."""

    seconds: float
    job: int
    task: int = -1
    event: int = -1
    scheduling_class: int = -1
    cpu: int = -1  # memory is the next column


_USAGE = _Format(_MICROSECOND, job=2, cpu=5)
_TASK_EVENTS = _Format(_MICROSECOND, job=2, task=3, event=5, scheduling_class=7, cpu=9)
_JOB_EVENTS = _Format(_MICROSECOND, job=2, scheduling_class=5)
_EXCERPT = _Format(1.0, job=1, task=2, event=4, scheduling_class=6, cpu=8)
_BY_WIDTH = {8: _JOB_EVENTS, 12: _EXCERPT, 13: _TASK_EVENTS, 19: _USAGE, 20: _USAGE}
_STARTS_WITH_A_TIME = re.compile(r'[\s"]*[0-9]')
_EXPECTED = "a row of Google's task_usage (19 or 20 columns), task_events (13, or 12 in an excerpt) or job_events (8)"


@dataclass(frozen=True)
class GoogleTrace:
    work: Floats  # [intervals, jobs, cpu and memory] in seconds of the largest machine
    seconds: Floats  # [intervals] the last may be short
    scheduling_class: Floats  # [jobs] 0 to 3, or nan where no table gives it
    warnings: list[str]


class _Work:
    """Adds up spans of demand, by job and interval, up to an end."""

    def __init__(self, start: float, end: float) -> None:
        self.start, self.end = start, end
        self.latest = start
        self.totals: dict[tuple[int, int], list[float]] = defaultdict(lambda: [0.0, 0.0])

    def add(self, job: int, since: float, until: float, cpu: float, memory: float) -> None:
        since, until = max(since, self.start) - self.start, min(until, self.end) - self.start
        if until <= since or not (cpu or memory):
            return
        self.latest = max(self.latest, self.start + until)
        for interval in range(int(since // INTERVAL), math.ceil(until / INTERVAL)):
            overlap = min(until, (interval + 1) * INTERVAL) - max(since, interval * INTERVAL)
            total = self.totals[interval, job]
            total[0] += cpu * overlap
            total[1] += memory * overlap


def read_trace(path: Path, hours: float) -> GoogleTrace:
    """Reads the first `hours`. A job's demand is its usage or, with no task_usage table, its live tasks' requests."""
    tables, warnings = _find_tables(path)
    source = next((kind for kind in (_USAGE, _TASK_EVENTS, _EXCERPT) if kind in tables), None)
    if source is None:
        raise InputError(f"{path}: job_events holds no demands; add task_usage or task_events")
    start = min(tables[source].values())
    if source is not _EXCERPT:
        start = max(start, _PUBLISHED_START)
    work = _Work(start, start + hours * 3600)
    classes: dict[int, int] = {}
    if source is _USAGE:
        _add_usage(work, _rows(tables[source], work.end))
        if named_in := next((kind for kind in (_JOB_EVENTS, _TASK_EVENTS) if kind in tables), None):
            classes = dict(_class_of(row, named_in) for row in _rows(tables[named_in], work.end))
    else:
        classes = _add_requests(work, _rows(tables[source], work.end), source)
    if not work.totals:
        raise InputError(f"{path}: no job demands CPU or memory for any time in the first {hours:g} h")

    jobs = {job: index for index, job in enumerate(sorted({job for _, job in work.totals}))}
    intervals = 1 + max(interval for interval, _ in work.totals)
    table = np.zeros((intervals, len(jobs), 2))
    for (interval, job), total in work.totals.items():
        table[interval, jobs[job]] = total
    if unknown := sum(job not in classes for job in jobs):
        warnings.append(
            f"no job_events or task_events row gives the class of {unknown} jobs; theirs is drawn at random"
        )
    seconds = np.minimum(work.latest - start - INTERVAL * np.arange(intervals), INTERVAL)
    return GoogleTrace(table, seconds, np.array([classes.get(job, np.nan) for job in jobs], dtype=float), warnings)


def _find_tables(path: Path) -> tuple[dict[_Format, dict[Path, float]], list[str]]:
    """The files of each format, with the earliest time in each."""
    tables: dict[_Format, dict[Path, float]] = defaultdict(dict)
    skipped = []
    for file in trace_files(path):
        try:
            rows = _read(file)
            first = next(rows)
            if not (kind := _BY_WIDTH.get(_width(first.cells))):
                raise UnknownTable(f"{file}: it does not start with {_EXPECTED}")
        except UnknownTable as error:
            skipped.append(error)
            continue
        earliest = _time(first, kind)
        if not file.name.startswith("part-"):  # the published parts are in order of time, and too long to read twice
            earliest = min(earliest, min((_time(row, kind) for row in rows), default=math.inf))
        tables[kind][file] = earliest
    if not tables:
        raise skipped[0]
    return tables, [f"{error}, and was skipped" for error in skipped]


def _read(file: Path) -> Iterator[Row]:
    return read_rows(file, _STARTS_WITH_A_TIME.match, _EXPECTED)


def _width(cells: list[str]) -> int:
    """The number of columns, not counting an empty last one that comes from a separator at the end of the line."""
    # With that empty column, an excerpt is as wide as task_events. Tell them apart by the excerpt's scheduling class, a
    # number where task_events has a user's name.
    is_excerpt = _BY_WIDTH.get(len(cells)) is _TASK_EVENTS and cells[_EXCERPT.scheduling_class].strip().isdigit()
    return len(cells) - ((is_excerpt or len(cells) not in _BY_WIDTH) and cells[-1:] == [""])


def _rows(files: dict[Path, float], end: float) -> Iterator[Row]:
    for file, earliest in files.items():
        if earliest < end:
            yield from _read(file)


def _time(row: Row, kind: _Format) -> float:
    return row.number(0, "the time") * kind.seconds


def _class_of(row: Row, kind: _Format) -> tuple[int, int]:
    return row.whole(kind.job, "the job"), int(row.number(kind.scheduling_class, "the scheduling class", blank=0))


def _amounts(row: Row, kind: _Format) -> tuple[float, float]:
    return row.number(kind.cpu, "CPU", blank=0), row.number(kind.cpu + 1, "memory", blank=0)


def _add_usage(work: _Work, rows: Iterable[Row]) -> None:
    for row in rows:
        if (since := _time(row, _USAGE)) < work.end:
            until = row.number(1, "the end time") * _MICROSECOND
            work.add(row.whole(_USAGE.job, "the job"), since, until, *_amounts(row, _USAGE))


def _add_requests(work: _Work, rows: Iterable[Row], kind: _Format) -> dict[int, int]:
    """A task demands its request from submission to its end, however many events it has. Returns jobs' classes."""
    classes, events, latest = {}, [], work.start
    for row in rows:
        time = _time(row, kind)
        latest = max(latest, time if time < _AFTER_THE_TRACE else 0)
        if time < work.end:
            job, classes[job] = _class_of(row, kind)
            if (event := row.whole(kind.event, "the event type")) > _LAST_EVENT:
                raise row.error(f"the event type is {event}, and Google's are 0 to {_LAST_EVENT}")
            events.append((time, (job, row.whole(kind.task, "the task")), event, _amounts(row, kind)))

    live: dict[tuple[int, int], tuple[float, tuple[float, float]]] = {}
    seen = set()
    for time, task, event, amounts in sorted(events, key=lambda each: each[0]):
        if task not in seen and event != _SUBMIT:  # it was submitted before the trace starts
            live[task] = work.start, amounts
        seen.add(task)
        since, before = live.pop(task, (time, amounts))
        work.add(task[0], since, time, *before)
        if event not in _ENDINGS:
            live[task] = time, amounts if any(amounts) else before
    for (job, _), (since, amounts) in live.items():
        work.add(job, since, latest, *amounts)
    return classes
