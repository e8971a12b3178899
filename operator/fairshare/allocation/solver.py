"""From a problem to a solution with its certificate, by any of the three methods."""

import time
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
from threadpoolctl import ThreadpoolController

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.certificate import Certificate
from fairshare.allocation.limits.division import Division
from fairshare.allocation.limits.rounds import Rounds
from fairshare.allocation.market import Market
from fairshare.allocation.newton.equilibrium import Result, find_equilibrium
from fairshare.allocation.newton.path import Waypoint
from fairshare.allocation.paper.distributed import take_turns
from fairshare.allocation.paper.ps_mfa import ps_mfa
from fairshare.allocation.problem import Problem, require_flat
from fairshare.errors import InputError

_PAPERS_METHODS = {"ps-mfa": ps_mfa, "distributed": take_turns}


@dataclass(frozen=True, eq=False)
class Solution:
    tasks: Floats  # [workloads, pools]
    price: Floats  # [pools, resources] exactly 0 where a resource does not bind
    certificate: Certificate
    iterations: int
    seconds: float
    history: Floats = field(default_factory=lambda: np.zeros(0))  # [iterations] the merit, for the paper's methods
    method: str = "auto"
    # Where the path of each market ended, for a later warm start.
    _waypoints: dict[str, Waypoint] = field(default_factory=dict, repr=False)
    granted: Floats = field(default_factory=lambda: np.zeros(0))  # [bounds] the minimum that was in force
    # [bounds] the minimum was reduced, because the minimums cannot all be met.
    shrunk: Mask = field(default_factory=lambda: np.zeros(0, np.bool_))
    # [bounds] -1 if the minimum binds, 1 if the maximum does, and otherwise 0.
    binding: Ints = field(default_factory=lambda: np.zeros(0, np.intp))
    withheld: float = 0.0  # the largest part of a maximum that lies unused while a workload under it would take more
    division: Division | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        return self.certificate.gap

    @property
    def certified(self) -> bool:
        return self.certificate.certified

    @property
    def status(self) -> Literal["solved", "stalled", "uncertified"]:
        return "solved" if self.certified else "uncertified" if self.method == "auto" else "stalled"


def solve(problem: Problem, *, start: Solution | None = None, method: str = "auto") -> Solution:
    """The αPF-VDS allocation. A numerical failure is a status, never an exception.

    `start` saves time if it solved a problem with the same pools and similar demand, whatever its workloads' order.
    """
    if method != "auto" and method not in _PAPERS_METHODS:
        raise InputError(f"method must be auto, ps-mfa or distributed, not {method!r}")
    if method != "auto":
        require_flat(problem, method)
    began = time.perf_counter()
    starts, history = start._waypoints if start else {}, np.zeros(0)
    of_bounds: dict[str, Any] = {}
    # Use one BLAS thread: the matrices are small, and BLAS would start a thread for each of the host's cores, whatever
    # the container's CPU limit.
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        market = Market.of(problem)
        _keep_heap(8 * market.usage.nbytes)
        if problem.bounds:
            rounds = Rounds(problem, market, starts)
            bounded = rounds.solve()
            found, iterations, waypoints = bounded.result, rounds.iterations, rounds.waypoints
            of_bounds = {name: value for name, value in vars(bounded).items() if name != "result"}
        elif method == "auto" or not len(market.members):
            found, iterations, waypoint = find_equilibrium(problem, market, starts.get("free"))
            waypoints = {"free": waypoint} if waypoint else {}
        else:
            run = _PAPERS_METHODS[method](market)
            found = Result.of(problem, market, run.placed, np.nan_to_num(run.price, posinf=0))
            iterations, history, waypoints = len(run.history), np.array(run.history), {}
    seconds = time.perf_counter() - began
    return Solution(
        found.tasks, found.price, found.certificate, iterations, seconds, history, method, waypoints, **of_bounds
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _keep_heap(size: int) -> None:
    """Allocate and free one large block, so that glibc keeps the solver's arrays on its heap afterwards.

    glibc returns a large array to the system when it is freed, and faulting the pages in again would take a third of
    each iteration. Freeing a larger block, of up to 32 MiB, raises its threshold for that. The block is never written
    to, so it takes no physical memory.
    """
    np.empty(min(size, 31 * 2**20), dtype=np.uint8)
