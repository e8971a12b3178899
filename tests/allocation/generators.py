"""Seeded problems, for the tests and the benchmarks."""

import numpy as np

from fairshare.allocation import Bound, Problem, Teams


def tied(seed, alpha=1.0):
    """Small whole numbers, so that exact ties and demand equal to capacity are the rule."""
    rng = np.random.default_rng(seed)
    pools, resources, tenants, workloads = rng.integers(1, [5, 4, 5, 9])
    demand = rng.integers(0, 3, (workloads, resources))
    demand[~demand.any(axis=1), 0] = 1
    return Problem(
        capacity=rng.choice([0, 4, 4, 8, 8, 8, 16], (pools, resources)),
        demand=demand,
        weight=rng.choice([1, 1, 2, 3], tenants),
        tenant=rng.integers(0, tenants, workloads),
        eligible=rng.random((workloads, pools)) < 0.7,
        limit=rng.choice([0, 1, 2, 2, 4, 4, 8, 100, np.inf], workloads),
        alpha=alpha,
    )


def cluster(seed, alpha=1.0, *, pools=None, tenants=None, workloads=None, pressure=None):
    """Millicores, bytes, GPUs and pods, with finite demand that may or may not fit."""
    rng = np.random.default_rng(seed)
    pools, tenants = pools or rng.integers(1, 10), tenants or rng.integers(1, 10)
    workloads = workloads or rng.integers(1, 60)
    cores = rng.choice([4, 16, 32, 96], pools)
    node = [cores * 1000, cores * rng.choice([2, 4, 8], pools) * 2**30, rng.choice([0, 0, 2, 8], pools), [110] * pools]
    capacity = np.transpose(node) * rng.choice([1, 2, 10, 100], (pools, 1))
    demand = np.transpose(
        [
            rng.choice([0, 100, 500, 1000, 4000], workloads),
            rng.choice([0, 128, 1024, 4096, 16384], workloads) * 2**20,
            rng.choice([0, 0, 0, 1, 2], workloads),
            np.ones(workloads),
        ]
    )
    pressure = pressure or rng.choice([0.1, 1, 3, 10])
    return Problem(
        capacity=capacity,
        demand=demand,
        weight=rng.choice([1, 1, 2, 5, 100], tenants),
        tenant=rng.integers(0, tenants, workloads),
        eligible=rng.random((workloads, pools)) < rng.choice([0.3, 0.7, 1], (workloads, 1)),
        limit=np.ceil(rng.exponential(1, workloads) ** 2 * pressure * capacity[:, 0].sum() / 2000 / workloads),
        alpha=alpha,
    )


def lopsided(seed, alpha=1.0):
    """Weights, pool sizes and task sizes across six orders of magnitude."""
    rng = np.random.default_rng(seed)
    pools, resources, tenants, workloads = rng.integers(1, [8, 5, 10, 25])
    capacity = rng.uniform(0.1, 1, (pools, resources)) * 10 ** rng.uniform(0, 6, (pools, 1))
    demand = rng.uniform(0.05, 1, (workloads, resources)) * (rng.random((workloads, resources)) < 0.8)
    demand[~demand.any(axis=1), 0] = 1
    return Problem(
        capacity=capacity * (rng.random(capacity.shape) < 0.9),
        demand=demand * 10 ** rng.uniform(-3, 3, (workloads, 1)),
        weight=10 ** rng.uniform(-3, 3, tenants),
        tenant=rng.integers(0, tenants, workloads),
        eligible=rng.random((workloads, pools)) < 0.7,
        limit=np.where(rng.random(workloads) < 0.6, 10 ** rng.uniform(0, 6, workloads), np.inf),
        alpha=alpha,
    )


def generic(seed, alpha=1.0, *, pools=20, workloads=1000):
    """One shape a tenant and four resources, in real numbers. About 60% of the workloads reach their limit."""
    rng = np.random.default_rng(seed)
    return Problem(
        capacity=rng.uniform(200, 1000, (pools, 4)),
        demand=rng.uniform(0.05, 1, (workloads, 4)),
        weight=rng.choice([1, 2, 4], workloads),
        eligible=rng.random((workloads, pools)) < 0.7,
        limit=rng.exponential(2000, workloads) * pools / workloads,
        alpha=alpha,
    )


def papers(seed, alpha=1.0, **fields):
    """The paper's own model: one unlimited shape a tenant, which can run somewhere."""
    rng = np.random.default_rng(seed)
    pools, resources, workloads = rng.integers([2, 2, 2], [5, 4, 8])
    eligible = rng.random((workloads, pools)) < 0.7
    eligible[np.arange(workloads), rng.integers(0, pools, workloads)] = True
    drawn = {
        "capacity": rng.uniform(4, 20, (pools, resources)),
        "demand": rng.uniform(0.1, 1, (workloads, resources)),
        "weight": rng.choice([1, 2, 3], workloads),
        "eligible": eligible,
    }
    return Problem(**(drawn | fields), alpha=alpha)


def varied(seed):
    """Each pool has its own α and utility, and some cannot be divided."""
    rng = np.random.default_rng(seed)
    base = (tied, cluster, lopsided)[seed % 3](seed)
    pools = len(base.capacity)
    alpha = rng.choice([0.5, 1, 3, 10, 100, np.inf], pools)
    own = {
        "alpha": alpha,
        "utility_a": rng.choice([0.1, 1, 10], pools),
        "utility_b": rng.choice([0, 0, 0.5], pools) * np.isfinite(alpha),
        "divisible": rng.random(pools) < 0.8,
    }
    return Problem(**(vars(base) | own))


def in_teams(problem, seed):
    """With a random tree of up to six teams, in which some tenants stay at the top."""
    rng = np.random.default_rng([seed, 1])
    teams = rng.integers(1, 7)
    parent = [rng.integers(-1, team) for team in range(teams)]
    tree = Teams(rng.choice([1, 1, 2, 5], teams), parent, rng.integers(-1, teams, len(problem.weight)))
    return Problem(**(vars(problem) | {"teams": tree}))


def with_bounds(problem, seed, *, minimums=True, maximums=True):
    """With up to six bounds, from none of a resource to more than there is. They may overlap and conflict."""
    rng = np.random.default_rng([seed, 2])
    (pools, resources), bounds = problem.capacity.shape, []
    for _ in range(rng.integers(1, 7)):
        resource, mask = rng.integers(resources), rng.random(pools) < 0.6 if rng.random() < 0.4 else None
        there = problem.capacity[slice(None) if mask is None else mask, resource].sum()
        low, high = np.sort(rng.choice([0, 0.03, 0.125, 0.25, 0.25, 0.5, 0.75, 1, 1.5], 2)) * there
        kind = rng.choice([0, 1, 2]) if minimums and maximums else int(maximums)
        amounts = [{"minimum": low or high}, {"maximum": low}, {"minimum": low, "maximum": high}][kind]
        if problem.teams and rng.random() < 0.5:
            owner = {"team": rng.integers(len(problem.teams.weight))}
        else:
            owner = {"tenant": rng.integers(len(problem.weight))}
        bounds.append(Bound(resource, pools=mask, **amounts, **owner))
    return Problem(**(vars(problem) | {"bounds": bounds}))


def organised(seed, alpha=1.0):
    """One of the three kinds, with teams and bounds."""
    return with_bounds(in_teams((tied, cluster, lopsided)[seed % 3](seed, alpha), seed), seed)


def log_normal(seed, alpha=1.0, *, pools=20, workloads=1000, eligible=0.6, gpus=False):
    """One shape a tenant and four resources. Pools and tasks have log-normal sizes, and 60% of workloads a limit.

    With `gpus`, half the pools lack the last resource, and only 40% of the workloads need it.
    """
    rng = np.random.default_rng(seed)
    capacity = rng.lognormal(np.log(500), 0.7, (pools, 4))
    demand = rng.lognormal(0, 1, (workloads, 4))
    if gpus:
        capacity[: pools // 2, -1] = 0
        demand[rng.random(workloads) >= 0.4, -1] = 0
    even = 1 / (demand / capacity.sum(axis=0)).max(axis=1) / workloads
    return Problem(
        capacity=capacity,
        demand=demand,
        weight=rng.choice([1, 2, 4], workloads),
        eligible=rng.random((workloads, pools)) < eligible,
        limit=np.where(rng.random(workloads) < 0.6, even * rng.lognormal(0, 1, workloads), np.inf),
        alpha=alpha,
    )


def convex(seed, alpha=1.0):
    """200 to 1,500 tenants of one shape, of four kinds. At α = 1 the interior-point method takes them."""
    rng = np.random.default_rng([seed, 3])
    size = {"pools": rng.integers(2, 30), "workloads": rng.integers(200, 1500)}
    if seed % 4 < 2:
        return log_normal(seed, alpha, eligible=rng.choice([0.1, 0.3, 0.6, 1]), gpus=seed % 4 == 1, **size)
    weight = (
        rng.choice([1, 1, 2, 5, 100], size["workloads"])
        if seed % 4 == 2
        else 10 ** rng.uniform(-3, 3, size["workloads"])
    )
    return Problem(**(vars(cluster(seed, alpha, **size)) | {"tenant": None, "weight": weight}))
