"""Which teams pay for their members' floors, and how much of each member's money is spared."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, ratio, sum_by
from fairshare.allocation.limits.cover import Cover
from fairshare.allocation.market import Market
from fairshare.allocation.newton.equilibrium import Result

# The least fraction of its money that a tenant is spared. With none, it could not even buy what nobody else wants.
TRICKLE = 1e-7


def spared_money(cover: Cover, market: Market, free: Result, floor: Floats, granted: Floats, short: Mask) -> Floats:
    """[tenants] above 0 in each team at the top that has a minimum below it, and 0 elsewhere.

    A tenant is spared what it spends in the `free` market on things that the minimums do not compete for. Otherwise
    a GPU minimum beyond the team's share would stop the team's pods that need no GPU.
    """
    problem, tree = cover.problem, cover.tree
    nodes, resources = len(tree.weight), problem.capacity.shape[1]
    root = tree.ancestors[0]  # [tenants]
    links = cover.inside.of(granted > 0)
    root_of_link = root[problem.tenant[cover.workload[links.piece]]]
    pays = np.isin(root, root_of_link[cover.owner[links.bound] != root_of_link])
    if not pays.any():
        return np.zeros(len(root))

    # If the free market leaves some of a team's minimums unmet, only those count, since only they cost the team extra
    # money. Otherwise all its minimums count.
    pressing = short[links.bound] | ~np.isin(root_of_link, root_of_link[short[links.bound]])
    named, requested = np.zeros((2, nodes, resources), dtype=np.bool_)
    named[root_of_link[pressing], cover.resource[links.bound[pressing]]] = True
    floored = pressing & (floor[links.piece] > 0)
    link, resource = np.nonzero(problem.demand[cover.workload[links.piece[floored]]])
    requested[root_of_link[floored][link], resource] = True

    tasks, demand, tenant = free.tasks[market.members], problem.demand[market.members], problem.tenant[market.members]
    beyond_floors = np.maximum(tasks.sum(axis=1) - cover.by_workload(floor)[market.members], 0)
    spent = beyond_floors / market.reach * market.cost(free.price).min(axis=0)
    worth = tasks @ ratio(free.price, problem.capacity) * demand  # [workloads, resources]
    competes = ((demand > 0) & named[root[tenant]]).any(axis=1)
    apart = np.where(competes, ratio((worth * ~requested[root[tenant]]).sum(axis=1), worth.sum(axis=1)), 1)
    return np.asarray(pays * np.fmax(sum_by(tenant, spent * apart, len(root)), TRICKLE * tree.nominal[tree.teams :]))
