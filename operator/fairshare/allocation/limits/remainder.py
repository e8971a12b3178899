"""What is left of a problem once some tasks have been placed."""

from dataclasses import replace

import numpy as np

from fairshare.allocation.arrays import Floats
from fairshare.allocation.problem import Problem, changed
from fairshare.allocation.teams import Tree

# A smaller part of an amount is the solver's rounding. Left in, it would be a pool with almost no capacity.
_CRUMB = 1e-5


def remainder(problem: Problem, placed: Floats) -> Problem:
    """The problem without the capacity, the demand and the parts of bounds that placed[workloads, pools] take."""
    if not placed.any():
        return problem
    used = bounds_used(problem, placed)
    least = _left(np.array([bound.minimum for bound in problem.bounds]), used).tolist()
    most = _left(np.array([bound.maximum for bound in problem.bounds]), used).tolist()
    return changed(
        problem,
        capacity=_left(problem.capacity, placed.T @ problem.demand),
        limit=_left(problem.limit, placed.sum(axis=1)),
        bounds=[replace(bound, minimum=least[at], maximum=most[at]) for at, bound in enumerate(problem.bounds)],
    )


def bounds_used(problem: Problem, tasks: Floats) -> Floats:
    """[bounds] what tasks[workloads, pools] count towards each."""
    tree = Tree.of(problem.teams, problem.weight, np.arange(len(problem.weight)))
    rows, used = np.flatnonzero(tasks.any(axis=1)), np.zeros(len(problem.bounds))
    tasks, ancestors = tasks[rows], tree.ancestors[:, problem.tenant[rows]]
    for index, bound in enumerate(problem.bounds):
        node = bound.team if bound.tenant is None else tree.teams + bound.tenant
        inside = tasks if bound.pools is None else tasks[:, np.asarray(bound.pools, dtype=np.bool_)]
        used[index] = (inside.sum(axis=1) * problem.demand[rows, bound.resource]) @ (ancestors == node).any(axis=0)
    return used


def _left(whole: Floats, taken: Floats) -> Floats:
    return np.where(whole - taken > _CRUMB * taken, whole - taken, 0)
