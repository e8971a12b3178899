"""Which pool's next node would serve the most waiting work, and which resources are short in that pool."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fairshare.advice.resizing import new_offers, with_offers
from fairshare.advice.trials import Gain, Trials, prices, used_up
from fairshare.advice.whole_pods import due, fitting_now, in_held_gangs, starting_on
from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.snapshot import Offer
from fairshare.shares.plan import Plan


@dataclass(frozen=True)
class NextNode:
    pool: str
    gain: Gain  # how much the shares would grow
    starts: Gain  # whole pods that fit nowhere today, would be within their shares, and fit on the new node
    binds: list[str]  # the resources that are used up, highest price first
    cost: float | None

    @property
    def serves(self) -> Gain:
        """The larger of `gain` and `starts`. They are not added, because they may count the same pods."""
        return max(self.gain, self.starts, key=lambda each: each.work)


def next_nodes(trials: Trials, costs: Mapping[str, float], namespace: str | None = None) -> list[NextNode]:
    """The best first, and only those that gain anything. Pools that have a cost come before those that have none."""

    def rank(pool: str, work: float) -> tuple[bool, float]:
        return pool not in costs, -work / costs.get(pool, 1)

    plan, pools = trials.plan, trials.plan.demand.pools
    offers = [new_offers(trials.state, pool, 1)[0] for pool in pools]
    fitting = fitting_now(trials)
    single = np.array([workload.waiting for workload in plan.demand.workloads]) - in_held_gangs(plan)
    guess = _likely_gains(trials, offers, trials.unmet + due(plan) - fitting, namespace)
    likely = sorted(np.flatnonzero(guess).tolist(), key=lambda index: rank(pools[index].name, float(guess[index])))
    found = []
    for index in trials.shortlist(likely, "pools", "`fairshare plan --add POOL=1` tries another", effort=2):
        name, offer = pools[index].name, offers[index]
        after = trials.solve(with_offers(trials.snapshot, [offer]), f"another node in {name}")
        if after is None:
            continue
        stuck = np.minimum(due(after), single) - fitting
        gain, starts = trials.gain(after, namespace), starting_on(offer, stuck, trials, namespace)
        if gain.work > 0 or starts.work > 0:
            joined = next(i for i, pool in enumerate(after.demand.pools) if any(each is offer for each in pool.offers))
            # If the new node leaves nothing short, report the resources that are short today.
            found.append(
                NextNode(name, gain, starts, _binding(after, joined) or _binding(plan, index), costs.get(name))
            )
    return sorted(found, key=lambda each: rank(each.pool, float(f"{each.serves.work:.4g}")))


def _likely_gains(trials: Trials, offers: list[Offer], unserved: Floats, namespace: str | None) -> Floats:
    """[pools] an estimate of the work that one more node would serve; 0 only where it cannot help."""
    plan = trials.plan
    if not unserved[plan.workloads_of(namespace) if namespace else slice(None)].any():
        return np.zeros(len(offers))
    # In a pool with a price, demand exceeds capacity. So a new node would fill much like the existing ones, if only
    # with pods that move there and free room elsewhere.
    sizes = np.array([len(pool.offers) for pool in plan.demand.pools])
    by_price = prices(plan).any(axis=1) * (trials.worth(plan) @ plan.solution.tasks) / sizes
    guess: Floats = np.maximum(by_price, [starting_on(offer, unserved, trials, None).work for offer in offers])
    return guess


def _binding(plan: Plan, pool: int) -> list[str]:
    price = prices(plan)[pool]
    full = used_up(plan)[pool] & price.any()
    return [plan.demand.resources[column] for column in np.argsort(-price, kind="stable").tolist() if full[column]]
