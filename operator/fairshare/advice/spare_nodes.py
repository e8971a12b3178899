"""Finds nodes that could all be removed together without lowering any share.

Shares count fractions of pods, so going by shares alone could remove a node whose pods fit nowhere else. So whole pods
are first moved to other nodes, and the solver then checks the shares on the nodes that remain.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairshare.advice.packing import Packer
from fairshare.advice.resizing import fraction_of, free_room, movable_pods, takes_from_offer, utilization, without_nodes
from fairshare.advice.what_if import WhatIf, due_pods, prices
from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pools.demand import Mask
from fairshare.cluster.records import Labels, Node, Pod, Shape
from fairshare.shares.limits import capacity_under
from fairshare.shares.plan import Plan

_CONTROL_PLANE = ("node-role.kubernetes.io/control-plane", "node-role.kubernetes.io/master")


@dataclass(frozen=True)
class SpareNodes:
    pool: str
    nodes: list[str]
    of: int  # nodes in the pool
    saves: float | None


class _MovablePod(NamedTuple):
    shape: Shape
    unmanaged: bool


class _Removal(NamedTuple):
    node: str
    moved: list[tuple[Shape, str]]  # where its unmanaged pods go


def spare_nodes(what_if: WhatIf, costs: Mapping[str, float]) -> list[SpareNodes]:
    removals = _removals(what_if, costs)

    def hurts(count: int) -> bool:
        first = removals[:count]
        fewer = without_nodes(
            what_if.snapshot, (each.node for each in first), (m for each in first for m in each.moved)
        )
        after = what_if.solve(fewer, f"{count} fewer nodes")
        return after is None or what_if.lowers_a_share(after)

    count = len(removals)
    if count and hurts(count):
        count = bisect_left(range(1, count), True, key=hurts)  # the result is a count that was checked, or 0
    gone = {each.node for each in removals[:count]}
    found = []
    for pool in what_if.plan.demand.pools:
        if nodes := [info.node.name for info in pool.node_infos if info.node.name in gone]:
            saves = costs[pool.name] * len(nodes) if pool.name in costs else None
            found.append(SpareNodes(pool.name, nodes, len(pool.node_infos), saves))
    return sorted(found, key=lambda each: (-(each.saves or 0), -len(each.nodes)))


def _removals(what_if: WhatIf, costs: Mapping[str, float]) -> list[_Removal]:
    """The nodes that can be removed, costliest and emptiest first. Each one's pods fit on the nodes that remain."""
    state, plan, demand = what_if.state, what_if.plan, what_if.plan.demand
    # Pods wait for these pools, so they lose no node and take no moved pod.
    kept: Mask = np.asarray(prices(plan).any(axis=1))
    pool_of = {
        o.node.name: index for index, pool in enumerate(demand.pools) if not kept[index] for o in pool.node_infos
    }
    nodes = [node for name in pool_of if (node := what_if.snapshot.node_infos[name].node).usable]
    staying = {node.name for node in nodes if _must_stay(node, movable_pods(state, node.name))}
    # Like a minimum, the nodes that a team owns are promised to it even while it is idle.
    staying |= {node.name for node in nodes if any(pools[pool_of[node.name]] for pools in demand.owned.values())}

    def may_go(node: Node) -> bool:
        return not (kept[pool_of[node.name]] or node.name in staying)

    nodes.sort(key=lambda n: (may_go(n), costs.get(demand.pools[pool_of[n.name]].name, 0), -utilization(state, n)))
    pods_on: dict[str, list[_MovablePod]] = defaultdict(list)
    for node in filter(may_go, nodes):
        pods_on[node.name] = [_MovablePod(p.shape, takes_from_offer(state, p)) for p in movable_pods(state, node.name)]
    pods = due_pods(plan)
    starting = np.flatnonzero((pods > 0) & (demand.eligible & ~kept).any(axis=1)).tolist()
    shapes = {each.shape for here in pods_on.values() for each in here} | {demand.workloads[r].shape for r in starting}
    packer = Packer(nodes, [free_room(state, node) for node in nodes], shapes)

    for row in sorted(starting, key=lambda row: -what_if.work_per_pod[row]):
        shape = demand.workloads[row].shape
        for _ in range(int(pods[row])):
            if (target := packer.place(shape)) is None:
                kept |= demand.eligible[row]  # a pod within its share needs room in these pools, so keep them
                break
            pods_on[target].append(_MovablePod(shape, False))

    removals, beyond = [], _beyond_minimums(plan)
    for node in filter(may_go, reversed(nodes)):
        offered = what_if.snapshot.node_infos[node.name].amounts
        backing = {bound: offered.get(bound.resource, 0) for bound in beyond if bound.counts_on(node)}
        if any(amount > beyond[bound] for bound, amount in backing.items()):
            continue
        leaving = sorted(pods_on[node.name], key=lambda each: -fraction_of(node, each.shape.request))
        if (targets := packer.drain(node.name, [each.shape for each in leaving])) is not None:
            beyond |= {bound: beyond[bound] - amount for bound, amount in backing.items()}
            moves = list(zip(leaving, targets, strict=True))
            for each, new_node in moves:
                pods_on[new_node].append(each)
            removals.append(_Removal(node.name, [(each.shape, to) for each, to in moves if each.unmanaged]))
    return removals


def _beyond_minimums(plan: Plan) -> dict[NamedBound, float]:
    """How much capacity can be removed while all minimums still fit, including those of idle owners.

    Minimums with the same resource and node selector are added up, and one of them serves as the key.
    """
    alike: dict[tuple[str, Labels], dict[NamedBound, None]] = defaultdict(dict)
    for tenant in plan.demand.tenants:
        # The teams' minimums come last in `bounds` and include the namespace's own, so the topmost one wins.
        topmost = {(bound.resource, bound.selector): bound for bound in tenant.bounds if bound.side == "minimum"}
        for kind, bound in topmost.items():
            alike[kind][bound] = None
    return {
        (one := next(iter(bounds))): max(capacity_under(plan.demand, one) - sum(each.amount for each in bounds), 0)
        for bounds in alike.values()
    }


def _must_stay(node: Node, pods: list[Pod]) -> bool:
    """Whether the node must stay: it is a control-plane node, or has pods whose constraints `Packer` ignores."""
    return any(label in node.labels for label in _CONTROL_PLANE) or any(
        pod.constraints.terms or pod.constraints.volumes or (pod.gang and pod.gang.topology) for pod in pods
    )
