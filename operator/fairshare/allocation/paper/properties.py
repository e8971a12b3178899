"""The paper's measures of fairness, for any allocation of tasks[workloads, pools]."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fairshare.allocation.arrays import Floats, Mask, amounts, max_by, ratio, sum_by
from fairshare.allocation.certificate import TOLERANCE
from fairshare.allocation.limits.division import certify
from fairshare.allocation.market import Market
from fairshare.allocation.paper.programmes import possible_gain
from fairshare.allocation.problem import Problem


@dataclass(frozen=True)
class Violations:
    """The worst relative violation of each property, from 0 to 1."""

    feasibility: float  # over a capacity or a limit, or in a pool that the workload cannot use
    sharing_incentive: float  # a tenant would run more with its weight's part of every pool
    envy_freeness: float  # a tenant would run more with another's resources, scaled by their weights
    bottleneck_fairness: float  # a resource that is dominant for all of a pool's users is not shared max-min
    pareto_optimality: float  # a workload could run more, and none less


def violations(problem: Problem, tasks: ArrayLike) -> Violations:
    market, placed = _read(problem, tasks)
    feasibility = certify(problem, tasks, np.zeros(problem.capacity.shape)).excess
    if not len(market.members):
        return Violations(feasibility, 0.0, 0.0, 0.0, 0.0)
    total = placed.sum(axis=0)
    gain = possible_gain(market, placed)
    with np.errstate(all="ignore"):
        return Violations(
            feasibility=feasibility,
            sharing_incentive=_regret(market, total, (market.budget / market.budget.sum())[market.tenant]),
            envy_freeness=_envy(market, placed),
            bottleneck_fairness=_unfair_bottleneck(market, placed),
            pareto_optimality=float(ratio(gain, total + gain).max()),
        )


def deviation(problem: Problem, tasks: ArrayLike) -> Floats:
    """[workloads] the paper's D: how far its weighted virtual dominant share lies above the least, where it runs."""
    market, placed = _read(problem, tasks)
    share, least = _virtual_shares(market, placed)
    result = np.zeros(len(problem.demand))
    with np.errstate(all="ignore"):
        above = np.where(placed > 0, placed / placed.sum(axis=0) * np.maximum(share / least - 1, 0), 0)
    result[market.members] = above.sum(axis=0)
    return result


def _read(problem: Problem, tasks: ArrayLike) -> tuple[Market, Floats]:
    given = amounts("tasks", tasks, workloads=len(problem.demand), pools=len(problem.capacity))
    market = Market.of(problem)
    return market, given[market.members].T / market.reach


def _wanting(market: Market, placed: Floats) -> Mask:
    return np.asarray(market.usable & (placed.sum(axis=0) < market.limit * (1 - TOLERANCE)))


def _virtual_shares(market: Market, placed: Floats) -> tuple[Floats, Floats]:
    """The weighted virtual dominant shares [pools, workloads], and the least [pools, 1] among those who want more.

    A tenant's weight is split over its workloads in proportion to what they hold.
    """
    weighted = (sum_by(market.tenant, placed.sum(axis=0), len(market.budget)) / market.budget)[market.tenant]
    share = ratio(weighted, market.portion)
    return share, np.where(_wanting(market, placed), share, np.inf).min(axis=1, initial=np.inf, keepdims=True)


def _regret(market: Market, total: Floats, instead: Floats) -> float:
    """The largest relative gain that any tenant would make by swapping its resources for another bundle.

    instead[workloads] is what each workload could run if it had that whole bundle to itself.
    """
    tenants = len(market.budget)
    needed = sum_by(market.tenant, np.where(instead > 0, total / instead, np.where(total > 0, np.inf, 0)), tenants)
    wanted = max_by(market.tenant, (1 - total / market.limit) * (instead > 0), tenants)
    return float(np.minimum(1 - needed, wanted).max(initial=0))


def _envy(market: Market, placed: Floats) -> float:
    """The worst regret of any tenant for another's resources, scaled by their weights."""
    total, worst = placed.sum(axis=0), 0.0
    for other, weight in enumerate(market.budget):
        held = market.load(placed * (market.tenant == other))
        pools = held.any(axis=1)
        usage = market.usage[pools]
        fits = np.where(usage > 0, held[pools, :, None] / usage, np.inf).min(axis=1)
        instead = np.where(market.usable[pools], fits, 0).sum(axis=0) * market.budget[market.tenant] / weight
        worst = max(worst, _regret(market, total, instead * (market.tenant != other)))
    return worst


def _unfair_bottleneck(market: Market, placed: Floats) -> float:
    """Where one resource is dominant for all of a pool's users: how far it is idle, or held above the least share."""
    dominant = market.usage * market.portion[:, None] >= 1 - 1e-12
    bottleneck = np.asarray((dominant | ~market.usable[:, None]).all(axis=2))
    bottleneck &= _wanting(market, placed).any(axis=1, keepdims=True)
    share, least = _virtual_shares(market, placed)
    presence = ratio(placed, np.minimum(placed.sum(axis=0), market.portion))
    ahead = np.where(presence > 0, np.minimum(presence, 1 - least / share), 0)[bottleneck.any(axis=1)]
    return float(max(ahead.max(initial=0), (1 - market.load(placed)[bottleneck]).max(initial=0)))
