"""The mechanisms of the paper's own experiments, where tasks can be split without limit."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fairshare.allocation import Problem, Solution, deviation, drfh, solve, tsf
from fairshare.allocation.problem import changed
from fairshare.cluster.pools.demand import Floats
from fairshare.simulation.results import Section, alpha_name

UTILIZATION = Section("utilization", "Utilization, averaged over servers", "fraction")
DEVIATION = Section("deviation", "Deviation from equal virtual dominant shares", "ratio", "{}_dev")
_BASELINES = {"DRFH": drfh, "TSF": tsf}


class DivisibleMechanisms:
    """Allocates under each mechanism by name, and counts the solutions that were not certified."""

    def __init__(self, alphas: Sequence[float]) -> None:
        self._alphas = {"PS-DSF" if math.isinf(alpha) else alpha_name(alpha): alpha for alpha in alphas}
        self.names = [*self._alphas, *_BASELINES]
        self._last: dict[str, Solution] = {}
        self._solved: Counter[str] = Counter()
        self._uncertified: Counter[str] = Counter()

    def allocate(self, name: str, problem: Problem) -> Floats:
        if name in _BASELINES:
            return _BASELINES[name](problem)
        solution = self._last[name] = solve(changed(problem, alpha=self._alphas[name]), start=self._last.get(name))
        self._solved[name] += 1
        self._uncertified[name] += not solution.certified
        return solution.tasks

    def warnings(self) -> list[str]:
        return [
            f"{name}: {count} of {self._solved[name]} allocations were not certified, and count as they are"
            for name, count in self._uncertified.items()
            if count
        ]


def utilization(problem: Problem, tasks: Floats) -> Floats:
    """[pools, resources]"""
    return tasks.T @ problem.demand / problem.capacity


def deviations(problem: Problem, tasks: Floats) -> Floats:
    """The mean and the maximum deviation from equal virtual dominant shares, among users of equal weight."""
    each = deviation(problem, tasks)
    return np.array([each.mean(), each.max()])


def by_key(keys: Sequence[str], values: ArrayLike) -> dict[str, float | None]:
    numbers = np.asarray(values, dtype=float).tolist()
    return {key: value if math.isfinite(value) else None for key, value in zip(keys, numbers, strict=True)}
