from dataclasses import replace

import numpy as np
import pytest

from fairshare.allocation import solve
from fairshare.allocation.market import Market
from fairshare.allocation.newton.jacobian import Jacobian
from fairshare.allocation.newton.pricing import Pricing, StageCosts
from fairshare.allocation.newton.smoothed import SmoothedDemand, Smoothing
from tests.allocation.generators import cluster, organised

SMOOTHING = Smoothing(np.log(0.01), 0.2, 0.2)


def markets(seed):
    """A flat one, and one with teams and subworkloads if a bound binds."""
    problem = organised(3 * seed + 1, (1, 3)[seed % 2])
    yield Market.of(cluster(seed))
    whole, division = Market.of(problem), solve(problem).division
    reach = np.zeros(len(problem.demand))
    reach[whole.members] = whole.reach
    yield division.subworkloads.market(problem, reach, division.spared)[1] if division else whole


def demand_in(market, log_price):
    pricing = Pricing(market)
    return SmoothedDemand(StageCosts(pricing, pricing.utility, -8.0), log_price, SMOOTHING)


@pytest.mark.parametrize("factored", [True, False])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_matrix_is_the_derivative_of_the_loads(seed, factored):
    rng = np.random.default_rng(seed)
    for market in (each if factored else replace(each, factors=None) for each in markets(seed)):
        used = market.usage.any(axis=2)
        log_price = np.where(used, rng.normal(-1.5, 1, used.shape), -np.inf)
        rise = rng.normal(0, 1e-6, used.shape) * used
        with np.errstate(all="ignore"):
            jacobian = Jacobian(here := demand_in(market, log_price))
            step = rise / market.utility.alpha[:, None]
            fall = (demand_in(market, log_price - step).excess - demand_in(market, log_price + step).excess) / 2
        counts = here.load[jacobian.unknown] > 1e-6
        expected = jacobian.matrix @ rise[jacobian.unknown]
        assert expected[counts] == pytest.approx(fall[jacobian.unknown][counts], rel=1e-4, abs=1e-11)
