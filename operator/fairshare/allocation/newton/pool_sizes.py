"""The weights by which a workload splits among pools that cost it the same, as far as capacity allows."""

import numpy as np

from fairshare.allocation.arrays import Floats, ratio
from fairshare.allocation.market import Market

# Resources this close to the busiest also count towards a pool's size, so that the size is continuous in the input.
NEARLY_BUSIEST = 0.98


def pool_sizes(market: Market, total: Floats) -> Floats:
    """[pools, workloads] summing to 1 over a workload's pools: their capacity in the busiest resource that it needs."""
    holds = ratio(market.divisible[:, None, None].astype(np.float64), market.usage)
    everywhere = holds.sum(axis=0)
    busy = ratio(np.einsum("prw,pr->rw", holds, market.load(market.portion * total)), everywhere)
    say = np.maximum(ratio(busy, busy.max(axis=0)) - NEARLY_BUSIEST, 0)
    size = np.einsum("prw,rw->pw", holds, ratio(say, everywhere))
    size *= ratio(market.portion[market.divisible].sum(axis=0), size.sum(axis=0))
    return np.where(size > 0, size, market.portion)
