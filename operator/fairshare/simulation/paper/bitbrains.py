"""The paper's experiment on Bitbrains' VMs: one allocation at each of many instants."""

from collections.abc import Sequence

import numpy as np

from fairshare.allocation import Problem, solve
from fairshare.allocation.problem import changed
from fairshare.simulation.paper import divisible
from fairshare.simulation.paper.divisible import DEVIATION, UTILIZATION, DivisibleMechanisms, by_key
from fairshare.simulation.results import Curves, Progress, SeedRun, alpha_name
from fairshare.simulation.traces.bitbrains_trace import RESOURCES, SERVERS, BitbrainsTrace, problems

_CONVERGENCE_ALPHA = 3.0  # the value that the paper uses


def simulate(
    trace: BitbrainsTrace, *, instants: int, alphas: Sequence[float], seed: int, progress: Progress
) -> SeedRun:
    mechanisms = DivisibleMechanisms(alphas)
    used = {name: np.zeros(len(RESOURCES)) for name in mechanisms.names}
    deviation = {name: np.zeros(2) for name in mechanisms.names}
    active = []
    for done, problem in enumerate(problems(trace, instants, seed), start=1):
        active.append(len(problem.demand))
        for name in mechanisms.names:
            tasks = mechanisms.allocate(name, problem)
            used[name] += np.average(divisible.utilization(problem, tasks), axis=0, weights=SERVERS) / instants
            deviation[name] += divisible.deviations(problem, tasks) / instants
        progress(done / (instants + 1))
    convergence, warnings = _convergence(problem)
    return SeedRun(
        seed=seed,
        workload={"vms": len(trace.machines), "meanActiveVms": float(np.mean(active))},
        sections=(UTILIZATION, DEVIATION),
        mechanisms={
            name: {"utilization": by_key(RESOURCES, used[name]), "deviation": by_key(("mean", "max"), deviation[name])}
            for name in mechanisms.names
        },
        curves=[convergence],
        warnings=[*trace.warnings, *mechanisms.warnings(), *warnings],
    )


def _convergence(problem: Problem) -> tuple[Curves, list[str]]:
    solution = solve(changed(problem, alpha=_CONVERGENCE_ALPHA), method="distributed")
    merit = solution.history.tolist()
    curves = Curves(
        "convergence",
        "The distributed algorithm at the last instant",
        "round",
        "merit Ψ (0 at equilibrium)",
        {alpha_name(_CONVERGENCE_ALPHA): (list(range(1, len(merit) + 1)), merit)},
        logarithmic=True,
    )
    stalled = f"the distributed algorithm stopped {solution.gap:.1e} from equilibrium after {len(merit)} rounds"
    return curves, [] if solution.certified else [stalled]
