"""Which pool's next node would serve the most waiting work, and what binds there."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fairshare.advice.resizing import new_offers, with_offers
from fairshare.advice.trials import Gain, Trials, prices, used_up
from fairshare.cluster.demand import Floats, as_rows
from fairshare.cluster.placement import allows
from fairshare.cluster.snapshot import Offer
from fairshare.shares.plan import Plan


@dataclass(frozen=True)
class NextNode:
    pool: str
    gain: Gain
    binds: list[str]  # the dearest first
    cost: float | None


def next_nodes(trials: Trials, costs: Mapping[str, float], namespace: str | None = None) -> list[NextNode]:
    """The best first, and only those that gain anything. Pools that have a cost come before those that have none."""

    def rank(pool: str, work: float) -> tuple[bool, float]:
        return pool not in costs, -work / costs.get(pool, 1)

    plan, pools = trials.plan, trials.plan.demand.pools
    offers = [new_offers(trials.state, pool, 1)[0] for pool in pools]
    guess = _likely_gains(trials, offers, namespace)
    likely = sorted(np.flatnonzero(guess).tolist(), key=lambda index: rank(pools[index].name, float(guess[index])))
    found = []
    for index in trials.shortlist(likely, "pools", "`fairshare plan --add POOL=1` tries another", effort=2):
        name, offer = pools[index].name, offers[index]
        after = trials.solve(with_offers(trials.snapshot, [offer]), f"another node in {name}")
        if after and (gain := trials.gain(after, namespace)).work > 0:
            joined = next(i for i, pool in enumerate(after.demand.pools) if any(each is offer for each in pool.offers))
            # If nothing binds any more, then the node ends the shortage of what binds today.
            found.append(NextNode(name, gain, _binding(after, joined) or _binding(plan, index), costs.get(name)))
    return sorted(found, key=lambda each: rank(each.pool, float(f"{each.gain.work:.4g}")))


def _likely_gains(trials: Trials, offers: list[Offer], namespace: str | None) -> Floats:
    """[pools] 0 only where a node cannot help."""
    plan, demand = trials.plan, trials.plan.demand
    worth, unmet = trials.worth(plan), trials.unmet
    rows = plan.workloads_of(namespace) if namespace else slice(None)
    if not unmet[rows].any():
        return np.zeros(len(offers))
    # A pool that has a price fills another node much as it fills those that it has, if only by making room elsewhere.
    sizes = np.array([len(pool.offers) for pool in demand.pools])
    guess: Floats = prices(plan).any(axis=1) * (worth @ plan.solution.tasks) / sizes
    # And a new node can take pods for which others' pods leave no room on any of today's.
    short = np.flatnonzero(unmet)
    for index, offer in enumerate(offers):
        room = as_rows([offer.amounts], demand.resources)
        shut_out = short[~demand.eligible[short, index] & (demand.request[short] <= room).all(axis=1)]
        for row in shut_out.tolist():
            if allows(demand.workloads[row].shape.placement, offer.node):
                asked = demand.request[row] > 0
                pods = min(unmet[row], (room[0, asked] / demand.request[row, asked]).min())
                guess[index] = max(guess[index], pods * worth[row])
    return guess


def _binding(plan: Plan, pool: int) -> list[str]:
    price = prices(plan)[pool]
    full = used_up(plan)[pool] & price.any()
    return [plan.demand.resources[column] for column in np.argsort(-price, kind="stable").tolist() if full[column]]
