"""Computes the rates that the record keeps, from a plan and the running pods."""

from collections.abc import Iterator

import numpy as np

from fairshare.allocation.teams import TOP
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.pools.demand import Demand, Mask
from fairshare.cluster.state import ClusterState
from fairshare.shares.history.dues import dues, loans
from fairshare.shares.history.record import Rates
from fairshare.shares.history.table import MEASURES, Column, Table, is_recorded, significant
from fairshare.shares.plan import Plan

_DIGITS = 5  # fewer digits than the solver gets right, so that its noise does not look like a change
_DUST = 1e-6  # amounts below this fraction of an owner's largest measure count as zero


def sampling(plan: Plan, state: ClusterState) -> Iterator[Rates | None]:
    """Yields None after each small step, when the state may change, and finally yields the rates."""
    demand, tree = plan.demand, plan.demand.tree
    columns = _columns(demand)
    number = {column: index for index, column in enumerate(columns)}
    column_of = {
        (resource, demand.pools[pool].name): number[resource, model]
        for (resource, model), pools in columns.items()
        for pool in np.flatnonzero(pools)
    }
    running = np.zeros((len(demand.tenants), len(columns)))
    for row, tenant in enumerate(demand.tenants):
        for resource, by_pool in state.totals(tenant.name).usage.items():
            for pool, amount in by_pool.items():
                if (resource, pool) in column_of:
                    running[row, column_of[resource, pool]] += amount
        yield None

    used, values = tree.summed(running), np.zeros((len(tree.names), len(columns), len(MEASURES)))
    parts = np.zeros((len(tree.names), len(demand.resources)))
    for index, ((resource, _), pools) in enumerate(columns.items()):
        column, due = demand.resources.index(resource), dues(plan, resource, pools)
        share, capacity = tree.summed(plan.share[:, :, column] @ pools), demand.capacity[:, column].sum()
        amounts = np.stack([used[:, index], share, due, *loans(tree, used[:, index], due)], axis=1)
        amounts[:, 1:] *= amounts[:, 1:] > _DUST * amounts.max(axis=1, keepdims=True)
        values[:, index] = significant(amounts * in_base_units(resource, 1), _DIGITS)
        parts[:, column] += used[:, index] / max(capacity, 1)
        yield None
    owners = {o: "" if above == TOP else tree.names[above] for o, above in zip(tree.owners, tree.parent, strict=True)}
    dominant = significant(parts.max(axis=1, initial=0).clip(max=1), _DIGITS).tolist()
    yield Rates(
        Table(owners, list(columns), values), {o: part for o, part in zip(owners, dominant, strict=True) if part}
    )


def _columns(demand: Demand) -> dict[Column, Mask]:
    """The record's columns, each with its pools. They come from capacity, so that they do not vary with demand."""
    columns: dict[Column, Mask] = {}
    for index, pool in enumerate(demand.pools):
        model, repeated = pool.model, pool.sample.devices.repeated if pool.sample.devices else frozenset()
        for resource in pool.capacity:
            if is_recorded(resource) and resource not in repeated:
                column = resource, model * is_accelerator(resource)
                columns.setdefault(column, np.zeros(len(demand.pools), dtype=bool))[index] = True
    return dict(sorted(columns.items()))
