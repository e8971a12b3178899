import numpy as np
import pytest
from scipy.optimize import brentq

from fairshare.allocation.water_filling import water_fill


def by_root_finding(amount, weight, least, most):
    if not least.sum() < amount < most.sum():
        return least if amount <= least.sum() else most
    level = brentq(lambda level: np.clip(level * weight, least, most).sum() - amount, 0, 1e4, xtol=1e-13)
    return np.clip(level * weight, least, most)


@pytest.mark.parametrize("seed", range(50))
def test_each_group_is_filled_to_one_level(seed):
    rng = np.random.default_rng(seed)
    group, weight = rng.integers(0, 4, 20), rng.choice([0.1, 1, 3], 20)
    least = rng.choice([0.0, 0, 1, 4], 20)
    most, amount = least + rng.choice([0, 1, 5, np.inf], 20), rng.uniform(0, 30, 4)
    got = water_fill(amount, group, weight, least, most)
    for each in np.unique(group):
        members = group == each
        assert got[members] == pytest.approx(
            by_root_finding(amount[each], *(a[members] for a in (weight, least, most)))
        )
