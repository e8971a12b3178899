"""Adds up what runs, node by node. A pool will not do: it has only the capacity that is left to share."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.pools.demand import Demand
from fairshare.cluster.pools.gpu_parts import gpu_part_on
from fairshare.cluster.pools.team_pools import settle_in_order
from fairshare.cluster.records import Node
from fairshare.cluster.state import ClusterState
from fairshare.shares.history.prices import Prices, price_of
from fairshare.shares.history.table import Column, is_recorded


class NodeKind(NamedTuple):
    owners: frozenset[int]  # the teams that own the node, by their numbers in the tree
    covered: bool  # it has accelerators with a price


Running = dict[tuple[Column, NodeKind], dict[str, float]]  # by namespace or user: cores, bytes or devices


def adding_up(running: Running, demand: Demand, state: ClusterState, prices: Prices) -> Iterator[None]:
    """Adds the pods of managed namespaces to `running`. It yields after each node, when the state may change."""
    inventories = {pool.sample.devices for pool in demand.pools}
    repeated = {resource for each in inventories if each for resource in each.repeated}
    for name in list(state.by_node):
        if (node := state.nodes.get(name)) and node.alive and name in state.by_node:
            # A node that has stopped offering a device no longer says which of its names count the same devices.
            resources = node.allocatable.keys() | (state.by_node[name].used.keys() - repeated)
            units = _units_on(node, resources)
            covered = any(is_accelerator(c[0]) and price_of(prices, c) is not None for c, _ in units.values())
            kind = NodeKind(_owners_of(node, demand), covered)
            sums = {
                resource: (running.setdefault((column, kind), defaultdict(float)), factor)
                for resource, (column, factor) in units.items()
            }
            for pod in state.pods_on(name):
                for resource, amount in pod.shape.request if pod.namespace in state.weights else ():
                    if resource in sums:
                        by_tenant, factor = sums[resource]
                        by_tenant[pod.namespace] += amount * factor
                        if pod.user:
                            by_tenant[pod.user] += amount * factor
        yield None


def _units_on(node: Node, resources: set[str]) -> dict[str, tuple[Column, float]]:
    """By resource: its column, and what one of its units adds to that."""
    parts = ((resource, gpu_part_on(node, resource)) for resource in resources if is_recorded(resource))
    return {r: ((part.resource, part.model), in_base_units(r, 1) * part.fraction) for r, part in parts if part.fraction}


def _owners_of(node: Node, demand: Demand) -> frozenset[int]:
    labels = node.labels.items()
    claims = [claim for claim in demand.owned if all(map(labels.__contains__, claim.selector))]
    won = settle_in_order(claims, demand.tree, {claim.selector: np.ones(1, dtype=bool) for claim in claims})
    return frozenset(demand.tree.index[claim.owner] for claim, has_it in won.items() if has_it[0])
