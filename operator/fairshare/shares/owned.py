"""Teams get the pools that they own before the rest is shared. See "Owned pools" in docs/mechanism.md."""

from dataclasses import replace

import numpy as np

from fairshare.allocation import Problem, Solution, solve
from fairshare.allocation.certificate import Certificate
from fairshare.allocation.limits.remainder import bounds_used, remainder
from fairshare.allocation.problem import changed
from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.pools.demand import Demand, Floats, Mask
from fairshare.cluster.pools.team_pools import accelerated, workloads_under
from fairshare.shares.elastic import solve_sized


def owned_pools(demand: Demand) -> dict[str, Mask]:
    """By team: [pools] those that it owns. Teams that own the same pool are always one below the other."""
    by_team: dict[str, Mask] = {}
    for bound, pools in demand.owned.items():
        by_team[bound.owner.name] = pools | by_team.get(bound.owner.name, False)
    return {team: pools for team, pools in by_team.items() if pools.any()}


def solve_owned_first(demand: Demand, last: tuple[Demand, Solution] | None) -> tuple[Demand, Solution]:
    """The demand with its `on_owned` filled in, and the solution for the rest. `last` only saves time."""
    if not demand.owned:
        return solve_sized(demand, last)
    if last and last[1].certified and demand.same_problem(last[0]):
        return replace(demand, on_owned=last[0].on_owned), last[1]
    tasks, certificates = _on_owned(demand)
    demand, solution = solve_sized(replace(demand, on_owned=tasks), last)
    worst = max([solution.certificate, *certificates], key=lambda certificate: certificate.gap)
    return demand, replace(solution, certificate=worst)


def with_owned(demand: Demand, rest: Solution) -> Solution:
    """The solution for the rest, plus the tasks on owned pools."""
    if demand.on_owned is None:
        return rest
    whole = replace(demand, on_owned=None).problem()
    granted = rest.granted + np.minimum(bounds_used(whole, demand.on_owned), [each.minimum for each in whole.bounds])
    return replace(rest, tasks=rest.tasks + demand.on_owned, granted=granted, division=None)


def _on_owned(demand: Demand) -> tuple[Floats, list[Certificate]]:
    """[workloads, pools] the owners' tasks in their own pools. Lower teams choose first."""
    whole, tree, owned = demand.problem(), demand.tree, owned_pools(demand)
    tasks, certificates = np.zeros(demand.eligible.shape), list[Certificate]()
    unowned = ~np.any([np.zeros(len(demand.pools), dtype=bool), *owned.values()], axis=0)
    parts = tree.parts(tree.effective, np.isin(np.arange(len(demand.tenants)), demand.owner))

    def place(problem: Problem, where: Mask) -> None:
        if (problem.eligible & (problem.limit > 0)[:, None]).any():
            solution = solve(problem)
            certificates.append(solution.certificate)
            tasks[where] += solution.tasks[where]

    depths = {team: tree.depth[tree.index[Owner("Team", team)]] for team in owned}
    for depth in sorted(set(depths.values()), reverse=True):
        at_home = np.zeros(tasks.shape, dtype=bool)
        for team in (team for team in owned if depths[team] == depth):
            owner = Owner("Team", team)
            at_home |= (its := _at_home(demand, owner, owned[team]))
            # Pods that can run elsewhere must not crowd out those that cannot. So the team first divides its own pools
            # together with its part of the others, by weight.
            away = whole.eligible & unowned & its.any(axis=1, keepdims=True)
            if 0 < away.any(axis=1).sum() < its.any(axis=1).sum():
                rest = remainder(whole, tasks)
                capacity = rest.capacity * np.where(unowned, parts[tree.index[owner]], 1)[:, None]
                place(changed(rest, capacity=capacity, eligible=(its & whole.eligible) | away), its)
        # The teams of one depth own different pools, so one market serves them all.
        place(changed(remainder(whole, tasks), eligible=at_home & whole.eligible), at_home)
    return tasks, certificates


def _at_home(demand: Demand, team: Owner, pools: Mask) -> Mask:
    """[workloads, pools] where the team's pods come first. They leave accelerators idle only if they have no choice."""
    its = demand.eligible & pools & workloads_under(demand.tree, team, demand.owner)[:, None]
    strands = np.outer(~accelerated(demand.request, demand.resources), accelerated(demand.capacity, demand.resources))
    at_home: Mask = its & ~(strands & (demand.eligible & ~strands).any(axis=1, keepdims=True))
    return at_home
