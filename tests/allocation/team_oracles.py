"""Teams and bounds straight from their definitions, by recursion and cvxpy. They share no code with the solver."""

import numpy as np
from scipy.optimize import brentq

from tests.allocation.oracles import tasks_alone


def children(problem, team):
    """Each as its kind, index and weight. The team -1 is the top."""
    tree = problem.teams
    teams = [("team", each, tree.weight[each]) for each in np.flatnonzero(tree.parent == team)] if tree else []
    of_tenant = tree.of_tenant if tree else np.full(len(problem.weight), -1)
    return teams + [("tenant", each, problem.weight[each]) for each in np.flatnonzero(of_tenant == team)]


def tenants_of(problem, kind, index):
    if kind == "tenant":
        return [index]
    return [each for child in children(problem, index) for each in tenants_of(problem, *child[:2])]


def counted(problem, bound):
    """[workloads, pools] what one task counts towards the bound."""
    owner = ("tenant", bound.tenant) if bound.team is None else ("team", bound.team)
    amount = problem.demand[:, bound.resource] * np.isin(problem.tenant, tenants_of(problem, *owner))
    return np.outer(amount, np.ones(len(problem.capacity)) if bound.pools is None else bound.pools)


def uses(problem, tasks):
    return np.array([(counted(problem, bound) * tasks).sum() for bound in problem.bounds])


def water_fill(amount, weight, least, most):
    """Shares of clip(weight × rate), and that rate."""
    amount = min(amount, most.sum())
    highest = 2 * max((np.minimum(most, amount) / weight).max(), 1e-9)

    def beyond(rate):
        return np.clip(weight * rate, least, most).sum() - amount * (1 - 1e-14)

    rate = brentq(beyond, 0, highest, xtol=1e-15) if beyond(0) < 0 else 0
    return np.clip(weight * rate, least, most), rate


def down_the_tree(problem, amount, enough, team=-1, most_of_team=None):
    """Each tenant's part of an amount, by weight at every level. None takes more than is enough for it."""

    def most(kind, index):
        if kind == "tenant":
            return enough[index]
        return min(sum(most(*child[:2]) for child in children(problem, index)), (most_of_team or {}).get(index, np.inf))

    result = np.zeros(len(problem.weight))
    if below := children(problem, team):
        weight, wanted = np.array([(each[2], most(*each[:2])) for each in below]).T
        for (kind, index, _), share in zip(below, water_fill(amount, weight, 0, wanted)[0], strict=True):
            if kind == "tenant":
                result[index] = share
            else:
                result += down_the_tree(problem, share, enough, index, most_of_team)
    return result


def within_bounds(problem, amount, team=-1):
    """Each tenant's part of the one resource. Siblings share by weight, each between its least and its most."""

    def limits(kind, index):
        if kind == "tenant":
            least, most = 0, problem.limit[index]
        else:
            least, most = sum((np.array(limits(*child[:2])) for child in children(problem, index)), np.zeros(2))
        own = [bound for bound in problem.bounds if getattr(bound, kind) == index]
        most = min([most, *(bound.maximum for bound in own)])
        return max([least, *(min(bound.minimum, most) for bound in own)]), most

    result = np.zeros(len(problem.weight))
    if below := children(problem, team):
        weight, least, most = np.array([(each[2], *limits(*each[:2])) for each in below]).T
        if least.sum() > amount * (1 + 1e-9):
            raise OverflowError("the minimums do not fit")
        for (kind, index, _), share in zip(below, water_fill(amount, weight, least, most)[0], strict=True):
            if kind == "tenant":
                result[index] = share
            else:
                result += within_bounds(problem, share, index)
    return result


def totals_by_cvxpy(problem):
    """At α = 1, with one shape a tenant: a weighted sum of logs, whose own prices send the weights down the tree."""
    import cvxpy

    alone = tasks_alone(problem)
    tasks, money = cvxpy.Variable(alone.shape, nonneg=True), cvxpy.Parameter(len(alone), nonneg=True)
    total, capped = cvxpy.sum(cvxpy.multiply(tasks, alone > 0), axis=1), np.isfinite(problem.limit)
    fits = tasks.T @ problem.demand <= problem.capacity
    programme = cvxpy.Problem(cvxpy.Maximize(money @ cvxpy.log(total)), [fits, total[capped] <= problem.limit[capped]])
    enough, last = np.full(len(alone), np.inf), 0
    for _ in range(200):
        budget = np.zeros(len(alone))
        for kind, index, weight in children(problem, -1):
            if kind == "tenant":
                budget[index] = weight
            else:
                budget += down_the_tree(problem, weight, enough, index)
        # One that is satisfied may have any larger weight. More keeps the programme well conditioned.
        money.value = np.where(budget >= enough * (1 - 1e-9), 2 * budget + 0.01, budget)
        programme.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
        if np.allclose(total.value, last, rtol=1e-6):
            return total.value
        cost = np.where(alone > 0, problem.demand @ fits.dual_value.T, np.inf).min(axis=1)
        fresh = np.where(capped, cost * np.where(capped, problem.limit, 0), np.inf)
        enough, last = fresh if np.isscalar(last) else (fresh + enough) / 2, total.value
    raise AssertionError("the oracle did not converge")


def could_be_granted(problem, granted, raised):
    """The most of the raised bound's resource that its owner could have, while all have what is in `granted`."""
    import cvxpy

    alone = tasks_alone(problem)
    part = cvxpy.Variable(alone.shape, nonneg=True)
    tasks, capped = cvxpy.multiply(part, alone), np.isfinite(problem.limit)
    use = [cvxpy.sum(cvxpy.multiply(tasks, counted(problem, bound))) for bound in problem.bounds]
    rules = [tasks.T @ problem.demand <= problem.capacity, part <= 1]
    rules += [cvxpy.sum(tasks, axis=1)[capped] <= problem.limit[capped]] if capped.any() else []
    for each, bound, least in zip(use, problem.bounds, granted, strict=True):
        rules += [each >= least * (1 - 1e-7), each <= min(bound.maximum, 1e9)]
    return cvxpy.Problem(cvxpy.Maximize(use[raised]), rules).solve("HIGHS")
