"""The certificate's conditions on money, for a market with teams or bounds.

A result does not include the tenants' levels or the teams' rates. Its tasks imply a lower and an upper bound on each of
them, and the conditions hold if no lower bound exceeds its upper bound.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, max_by, min_by, ratio, sum_by
from fairshare.allocation.market import Market, Terms, level_for
from fairshare.allocation.teams import TOP

SLIVER = 5e-7  # a subworkload within this fraction of being empty or full counts as empty or full


def level_range(market: Market, terms: Terms, total: Floats, cheapest: Floats) -> tuple[Floats, Floats]:
    """[tenants] the lowest level that buys all that the tenant has, and the highest that would buy no more."""
    reached = terms.before + total
    level = level_for(reached / terms.stretch, cheapest * terms.stretch, terms.dearest)
    begun = ~terms.forced & (total > SLIVER * terms.before)
    unfinished = ~terms.forced & (reached < (terms.before + market.limit) * (1 - SLIVER))
    tenants = len(market.budget)
    return (
        max_by(market.tenant, np.where(begun, level, 0), tenants),
        min_by(market.tenant, np.where(unfinished, level, np.inf), tenants),
    )


def misspent(market: Market, terms: Terms, total: Floats, cheapest: Floats) -> tuple[Floats, Floats]:
    """The violations of `budget` and of `balance`."""
    tree, tenant = terms.tree, market.tenant
    lowest, highest = level_range(market, terms, total, cheapest)
    level_per_task = level_for(1 / terms.stretch, cheapest * terms.stretch, terms.dearest)

    def spending(level: Floats) -> Floats:
        """[nodes] what tenants spend. An unpaid minimum is charged only as far as `level` would buy it."""
        affordable = np.clip(ratio(level[tenant], level_per_task) - terms.before, 0, total)
        bought = np.where(terms.forced & ~terms.paid, affordable, total)
        return sum_by(tree.teams + tenant, bought * cheapest, len(tree.weight))

    least, most = spending(lowest), spending(highest)  # [nodes]
    satisfied = np.r_[np.ones(tree.teams, dtype=np.bool_), np.isinf(highest)]

    # A tenant is due the cost of its paid minimums, plus its spared money. A tenant or team may spend more than its
    # weight's part, but only up to what is due below it.
    spent, nominal = least[tree.teams :], tree.nominal[tree.teams :]
    due = sum_by(tenant, total * cheapest * terms.paid, len(spent)) + terms.spared
    due = np.where(np.isinf(highest), np.minimum(due, spent), due)
    scale = np.maximum(due, nominal) * (terms.spared > 0)
    violations = [ratio(due - spent, scale)]
    excused = tree.under @ (due + SLIVER * scale)  # [nodes]

    # From the bottom of the tree up: a team's rate is at least what any child spends per weight, unless that is
    # excused, and at most what any unsatisfied child spends per weight. Those two rates bound the team's own spending.
    for layer in reversed(tree.layers):
        parent, weight = tree.parent[layer], tree.weight[layer]
        low = max_by(parent, (least * (least > excused))[layer] / weight, tree.teams)[parent]
        high = min_by(parent, np.where(satisfied[layer], np.inf, most[layer] / weight), tree.teams)[parent]
        violations.append(np.where(low > high, 1 - high / low, 0))
        for spent, rate in (least, low), (most, high):
            within = np.clip(weight * rate, least[layer], most[layer])
            spent[parent] = sum_by(parent, within, tree.teams)[parent]
        satisfied[parent] = np.isinf(high)

    # A top-level team or tenant has its weight to spend. It may spend less only if it is satisfied.
    top = tree.parent == TOP
    overspent = least[top] / np.maximum(tree.weight, excused)[top] - 1
    violations += [overspent, (1 - most[top] / tree.weight[top]) * ~satisfied[top]]
    return np.concatenate(violations), np.where(lowest > highest, 1 - highest / lowest, 0)
