"""How the bounds were divided among workloads, and the certificate of a result that may have bounds."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fairshare.allocation.arrays import Floats, amounts, ratio
from fairshare.allocation.certificate import Certificate, certify_in, worst_of
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.limits.subworkloads import Subworkloads
from fairshare.allocation.market import Market
from fairshare.allocation.problem import Problem


@dataclass(frozen=True, eq=False)
class Division:
    """How the bounds were divided among workloads."""

    subworkloads: Subworkloads
    tasks: Floats  # [subworkloads, pools]
    granted: Floats  # [bounds]
    spared: Floats  # [tenants] the money that a tenant keeps, however much its team's minimums cost


def certify(problem: Problem, tasks: ArrayLike, price: ArrayLike, division: Division | None = None) -> Certificate:
    """Check tasks[workloads, pools] and price[pools, resources], wherever they came from.

    Where a bound binds, they are an equilibrium only under the solution's `division`.
    """
    pools, resources = problem.capacity.shape
    given = amounts("tasks", tasks, workloads=len(problem.demand), pools=pools)
    prices = amounts("price", price, pools=pools, resources=resources)
    with np.errstate(all="ignore"):
        market = Market.of(problem)
        whole = certify_in(market, problem, given, prices)
        if not problem.bounds:
            return whole
        pieces = Pieces(problem, market)
        if division is None:
            return with_bounds(whole, pieces, given, pieces.wanted_minimums())
        subworkloads = division.subworkloads
        split, market = subworkloads.market(problem, pieces.alone.sum(axis=1), division.spared)
        found = certify_in(market, split, division.tasks, prices)
        joined = subworkloads.joined(division.tasks, len(given))
        apart = worst_of(ratio(np.abs(joined - given).sum(axis=1), np.maximum(joined, given).sum(axis=1)))
        return with_bounds(
            replace(found, excess=max(found.excess, whole.excess, apart)), pieces, given, division.granted
        )


def with_bounds(found: Certificate, pieces: Pieces, tasks: Floats, granted: Floats) -> Certificate:
    """Add to a certificate how far the tasks exceed a maximum, or fall short of granted[bounds]."""
    use = pieces.use(pieces.in_pieces(tasks))
    over, under = ratio(np.maximum(use - pieces.maximum, 0), use), ratio(granted - use, granted)
    return replace(found, excess=max(found.excess, worst_of(over)), unmet=max(found.unmet, worst_of(under)))
