"""Water-filling: an amount is shared by weight, and each member's share stays between its own two bounds."""

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask, sum_by


def water_fill(amount: Floats, group: Ints, weight: Floats, least: Floats, most: Floats) -> Floats:
    """[members] clip(level · weight, least, most), at the level where each group's members add up to its amount.

    If no level does that, all of the group's members get their least, or all get their most.
    """
    share, free = least.copy(), np.flatnonzero(least < most)
    left = amount - sum_by(group, share * (least >= most), len(amount))
    while len(free):
        among, claim = group[free], weight[free]
        asked = claim * (left[among] / sum_by(among, claim, len(amount))[among])
        share[free] = got = np.minimum(np.maximum(asked, least[free]), most[free])
        beyond = asked - got
        settled = stays_clipped(beyond, among, len(amount))
        left -= sum_by(among, got * settled, len(amount))
        free = free[~settled & (np.bincount(among, settled, len(amount)) > 0)[among]]
    return share


def stays_clipped(beyond: Floats, group: Ints, groups: int) -> Mask:
    """[members] those that will still be at their least or their most when the level is right.

    `beyond` is what clipping took from each at a trial level, and is negative where it added. If a group lost more than
    it gained, its level must rise, so the members at their most stay there. Otherwise those at their least stay.
    """
    return np.asarray((beyond != 0) & ~(np.sign(beyond) * sum_by(group, beyond, groups)[group] < 0))
