"""Bitbrains' trace (Grid Workloads Archive, GWA-T-12), and the paper's data centre of three sites that it runs on."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fairshare.allocation import Problem
from fairshare.cluster.pools.demand import Floats
from fairshare.errors import InputError
from fairshare.simulation.traces.tables import UnknownTable, read_columns, trace_files

PERIOD = 300.0  # seconds between a VM's rows
RESOURCES = ("cpu", "memory", "disk_read", "disk_write", "network_in", "network_out")
_COLUMNS = (
    "Timestamp [ms]",
    "CPU usage [MHZ]",
    "Memory usage [KB]",
    "Disk read throughput [KB/s]",
    "Disk write throughput [KB/s]",
    "Network received throughput [KB/s]",
    "Network transmitted throughput [KB/s]",
)
_LATEST_SECONDS = 1e11  # Larger timestamps are milliseconds. The header says ms, but the published files hold seconds.

# The data centre, in the trace's units. A pool is one type of server at one site.
_GHZ, _GB, _MB_PER_S, _MBIT_PER_S = 1000, 2**20, 2**10, 1e6 / 8 / 2**10
_SERVER_TYPES = np.array([[4, 12], [8, 8], [16, 4]]) * [_GHZ, _GB]
_OUTER_LINKS = [32 * _MB_PER_S, 32 * _MB_PER_S, 1000 * _MBIT_PER_S, 100 * _MBIT_PER_S]
_MIDDLE_LINKS = [100 * _MB_PER_S, 100 * _MB_PER_S, 2000 * _MBIT_PER_S, 1000 * _MBIT_PER_S]
_SITE = np.repeat([0, 1, 2], 3)  # [pools]
SERVERS = np.array([25, 33, 25, 25, 34, 25, 25, 33, 25])  # [pools]
CAPACITY = np.hstack(
    [
        np.tile(_SERVER_TYPES, (3, 1)) * SERVERS[:, None],
        np.array([_OUTER_LINKS, _MIDDLE_LINKS, _OUTER_LINKS])[_SITE],
    ]
)


@dataclass(frozen=True)
class BitbrainsTrace:
    machines: list[Floats]  # each [rows, time and six resources], by time
    warnings: list[str]

    def instants(self) -> Floats:
        """The times, a period apart, at which the number of active VMs is at least half of its peak."""
        active = [rows[rows[:, 1] > 0, 0] for rows in self.machines]
        start = min(times[0] for times in active if times.size)
        periods = np.concatenate([np.unique(np.round((times - start) / PERIOD)) for times in active])
        found, counts = np.unique(periods, return_counts=True)
        times: Floats = start + PERIOD * found[2 * counts >= counts.max()]
        return times

    def usage_at(self, time: float) -> Floats:
        """Usage [VMs, resources] from each VM's nearest row, since their clocks drift. Zero if it has no row nearby."""
        usage = np.zeros((len(self.machines), len(RESOURCES)))
        for index, rows in enumerate(self.machines):
            after = int(np.searchsorted(rows[:, 0], time))
            near = rows[max(after - 1, 0) : after + 1]
            distance = np.abs(near[:, 0] - time)
            if distance.min() <= PERIOD / 2:
                usage[index] = near[distance.argmin(), 1:]
        return usage


def read_trace(path: Path) -> BitbrainsTrace:
    """A folder with a file for each VM."""
    machines, skipped = [], []
    for file in trace_files(path):
        try:
            rows = [[row.number(*column) for column in enumerate(_COLUMNS)] for row in read_columns(file, _COLUMNS)]
        except UnknownTable as error:
            skipped.append(error)
            continue
        if rows:
            table = np.array(rows)
            table[table[:, 0] > _LATEST_SECONDS, 0] /= 1000
            machines.append(table[np.argsort(table[:, 0], kind="stable")])
    if skipped and not machines:
        raise skipped[0]
    if not any(rows[:, 1].any() for rows in machines):
        raise InputError(f"{path}: no VM ever uses any CPU, so there is nothing to share")
    return BitbrainsTrace(machines, [f"{error}, and was skipped" for error in skipped])


def problems(trace: BitbrainsTrace, count: int, seed: int) -> Iterator[Problem]:
    """The active VMs at `count` random instants, each with an endless demand in the proportions of its usage."""
    chance = np.random.default_rng(seed)
    home = chance.permutation(len(trace.machines)) % 3
    instants = trace.instants()
    for time in chance.choice(instants, count, replace=count > len(instants)):
        usage = trace.usage_at(time)
        active = usage[:, 0] > 0
        if not active.any():
            raise InputError(f"the rows near time {time:.0f} are closer than five minutes; keep one for each five")
        yield Problem(
            capacity=CAPACITY,
            demand=usage[active],
            weight=np.ones(active.sum()),
            eligible=np.abs(home[active, None] - _SITE) <= 1,
        )
