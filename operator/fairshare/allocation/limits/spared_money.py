"""Which teams pay for their members' minimums, and how much of each member's money is spared."""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask, ratio, sum_by
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.market import Market
from fairshare.allocation.newton.equilibrium import Result

# The least fraction of its money that a tenant is spared. With none, it could not even buy what nobody else wants.
TRICKLE = 1e-7


def spared_money(
    pieces: Pieces, market: Market, free: Result, min_tasks: Floats, granted: Floats, short: Mask
) -> Floats:
    """[tenants] the money that each keeps, however much its team's minimums cost.

    It is above 0 in each team at the top that has a minimum below it, and 0 elsewhere. short[bounds] marks the
    minimums that the `free` market, which has no bounds, leaves unmet.

    A tenant is spared what it spends in the free market on things that the minimums do not compete for. Otherwise
    a GPU minimum beyond the team's share would stop the team's pods that need no GPU.
    """
    problem, tree = pieces.problem, pieces.tree
    nodes, resources = len(tree.weight), problem.capacity.shape[1]
    root = tree.ancestors[0]  # [tenants]
    links = pieces.inside.of(granted > 0)
    root_of_link = root[problem.tenant[pieces.workload[links.piece]]]
    pays = np.isin(root, root_of_link[pieces.owner[links.bound] != root_of_link])
    if not pays.any():
        return np.zeros(len(root))

    # If the free market leaves some of a team's minimums unmet, only those count, since only they cost the team extra
    # money. Otherwise all its minimums count.
    pressing = short[links.bound] | ~np.isin(root_of_link, root_of_link[short[links.bound]])
    # [nodes, resources] those that the minimums name, and all those that the tasks within them request.
    named, requested = np.zeros((2, nodes, resources), dtype=np.bool_)
    named[root_of_link[pressing], pieces.resource[links.bound[pressing]]] = True
    met_by = pressing & (min_tasks[links.piece] > 0)
    link, resource = np.nonzero(problem.demand[pieces.workload[links.piece[met_by]]])
    requested[root_of_link[met_by][link], resource] = True

    tasks, demand, tenant = free.tasks[market.members], problem.demand[market.members], problem.tenant[market.members]
    beyond_minimums = np.maximum(tasks.sum(axis=1) - pieces.by_workload(min_tasks)[market.members], 0)
    spent = beyond_minimums / market.reach * market.cost(free.price).min(axis=0)
    worth = tasks @ ratio(free.price, problem.capacity) * demand  # [workloads, resources]
    # A workload that requests a named resource is spared only what it spends on resources outside `requested`.
    competes = ((demand > 0) & named[root[tenant]]).any(axis=1)
    apart = np.where(competes, ratio((worth * ~requested[root[tenant]]).sum(axis=1), worth.sum(axis=1)), 1)
    return np.asarray(pays * np.fmax(sum_by(tenant, spent * apart, len(root)), TRICKLE * tree.nominal[tree.teams :]))
