"""Computes the rates that the record keeps, from a plan and the running pods."""

from collections.abc import Iterator

import numpy as np

from fairshare.allocation.teams import TOP
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.pools.demand import Demand, Floats
from fairshare.cluster.pools.gpu_parts import gpu_part
from fairshare.cluster.state import ClusterState
from fairshare.shares.history.dues import dues, loans
from fairshare.shares.history.prices import Prices, price_of
from fairshare.shares.history.record import Rates
from fairshare.shares.history.running import Running, adding_up
from fairshare.shares.history.table import (
    BILLED,
    MEASURES,
    OWNED,
    USED,
    Column,
    Member,
    Table,
    is_recorded,
    significant,
)
from fairshare.shares.plan import Plan

_DIGITS = 5  # fewer digits than the solver gets right, so that its noise does not look like a change
_BILLED_DIGITS = 8
_DUST = 1e-6  # amounts below this fraction of an owner's largest measure count as zero

Units = dict[Column, dict[str, Floats]]  # by resource: [pools] what one of its units adds to the column


def sampling(plan: Plan, state: ClusterState, prices: Prices | None = None) -> Iterator[Rates | None]:
    """Yields None after each small step, when the state may change, and finally yields the rates."""
    demand, tree, units = plan.demand, plan.demand.tree, units_of(plan.demand)
    yield None
    found: Running = {}
    yield from adding_up(found, demand, state, prices or {})
    found = {key: by_tenant for key, by_tenant in found.items() if by_tenant}
    units = {column: units.get(column, {}) for column in sorted({*units, *(column for column, _ in found)})}
    columns = {column: index for index, column in enumerate(units)}
    users = [(user.name, row) for row, tenant in enumerate(demand.tenants) for user in tenant.users]
    tenants = [*((tenant.name, row) for row, tenant in enumerate(demand.tenants)), *users]
    rows = {name: row for row, (name, _) in enumerate(tenants)}

    weighing = _weighing(demand, units, prices or {})
    running = np.zeros((len(tenants), len(units), 2))  # used and owned
    parts = np.zeros((len(tenants), weighing.shape[2]))
    owned_parts = np.zeros((tree.teams, weighing.shape[2]))  # of what a team, or one below it, owns
    for (column, kind), by_tenant in found.items():
        index = columns[column]
        weights = weighing[index, int(kind.covered)]
        known = {rows[name]: amount for name, amount in by_tenant.items() if name in rows}
        running[list(known), index, 0] += list(known.values())
        parts[list(known)] += np.outer(list(known.values()), weights)
        for row, amount in known.items() if kind.owners else ():
            if teams := _from_the_owner_up(demand, kind.owners, namespace := tenants[row][1]):
                running[row, index, 1] += amount
                if row == namespace:
                    owned_parts[teams] += amount * weights
        yield None

    namespaces, nodes = len(demand.tenants), len(tree.names)
    values = np.zeros((nodes + len(users), len(units), len(MEASURES)))
    for index, by_resource in enumerate(units.values()):
        for measure, amounts in zip(BILLED, running[:, index].T, strict=True):
            values[:, index, measure] = np.r_[tree.summed(amounts[:namespaces]), amounts[namespaces:]]
        used, (share, due) = values[:nodes, index, USED], _share_and_due(plan, by_resource)
        planned = np.stack([share, due, *loans(tree, used, due)], axis=1)
        planned *= planned > _DUST * np.maximum(planned.max(axis=1), used)[:, None]
        values[:nodes, index, USED + 1 : OWNED] = significant(planned, _DIGITS)
        yield None
    values[:, :, BILLED] = significant(values[:, :, BILLED], _BILLED_DIGITS)

    above = ["" if parent == TOP else tree.names[parent] for parent in tree.parent]
    members = [Member(owner.kind, owner.name, team) for owner, team in zip(tree.owners, above, strict=True)]
    members += [Member("User", name, above[tree.teams + row]) for name, row in users]
    # The members of an owning team compete only with each other, so among them their use of its hardware does count.
    parts = np.r_[tree.summed(parts[:namespaces]), parts[namespaces:]]
    parts[: tree.teams] = (parts[: tree.teams] - owned_parts).round(12)
    dominant = significant(parts.max(axis=1, initial=0).clip(max=1), _DIGITS).tolist()
    yield None
    table = Table(members, list(units), values)
    busy = (values[:, :, USED].any(axis=1) | (np.arange(len(values)) < nodes)).tolist()
    yield Rates(
        table.of([owner for owner, is_kept in zip(members, busy, strict=True) if is_kept]),
        {each.owner: part for each, part in zip(members, dominant, strict=True) if part},
    )


def units_of(demand: Demand) -> Units:
    """The columns that have capacity. The record has these even while nobody uses them."""
    units: Units = {}
    for index, pool in enumerate(demand.pools):
        repeated = pool.sample.devices.repeated if pool.sample.devices else frozenset()
        for resource in pool.capacity:
            if is_recorded(resource) and resource not in repeated:
                part = gpu_part(pool, resource)
                by_resource = units.setdefault((part.resource, part.model), {})
                factors = by_resource.setdefault(resource, np.zeros(len(demand.pools)))
                factors[index] = in_base_units(resource, 1) * part.fraction
    return dict(sorted(units.items()))


def _from_the_owner_up(demand: Demand, owners: frozenset[int], namespace: int) -> list[int]:
    """The team of the namespace that is one of a node's owners, and the teams above that."""
    teams, node = list[int](), int(demand.tree.parent[demand.tree.teams + namespace])
    while node != TOP:
        if teams or node in owners:
            teams.append(node)
        node = int(demand.tree.parent[node])
    return teams


def _weighing(demand: Demand, units: Units, prices: Prices) -> Floats:
    """[columns, 2, kinds] the part of the cluster that one unit is, in each kind of which use can be dominant.

    All that has a price is one kind, weighed by price. Each other resource is a kind, but for the CPU and memory of a
    node whose accelerators have a price: that price is taken to cover them. The second axis is whether it is such
    a node.
    """
    capacity = np.zeros(len(units))
    for column, by_resource in enumerate(units.values()):
        for resource, factors in by_resource.items():
            capacity[column] += demand.capacity[:, demand.resources.index(resource)] @ factors
    listed = [price_of(prices, column) for column in units]
    resources = sorted({resource for resource, _ in units})
    covered = np.array([False, True])

    weights = np.zeros((len(units), 1 + len(resources)))
    counts = np.ones((len(units), 2, 1 + len(resources)))
    for column, ((resource, _), price) in enumerate(zip(units, listed, strict=True)):
        kind = 1 + resources.index(resource)
        weights[column, [0, kind]] = price or 0, 1
        counts[column, :, kind] = (price is None) & (is_accelerator(resource) | ~covered)
    whole = capacity @ weights
    return np.asarray(counts * (weights / np.where(whole > 0, whole, 1))[:, None])


def _share_and_due(plan: Plan, by_resource: dict[str, Floats]) -> tuple[Floats, Floats]:
    """[owners] in the units of one column."""
    demand = plan.demand
    share, due = np.zeros(len(demand.tenants)), np.zeros(len(demand.tree.names))
    for resource, factors in by_resource.items():
        share += plan.share[:, :, demand.resources.index(resource)] @ factors
        for factor in np.unique(factors[factors > 0]):
            due += dues(plan, resource, factors == factor) * factor
    return demand.tree.summed(share), due
