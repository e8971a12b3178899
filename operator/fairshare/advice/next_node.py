"""Which pool's next node would serve the most waiting work, and which resources are short in that pool.

Shares count fractions of nodes, so the solver treats a pod as served even if no single node has room for it. So each
new node is also filled with such whole pods.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fairshare.advice.packing import Packer
from fairshare.advice.resizing import free_room, new_node_infos, with_node_infos
from fairshare.advice.what_if import Gain, WhatIf, due_pods, prices, used_up
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.pools.demand import Floats, as_rows
from fairshare.cluster.snapshot import NodeInfo
from fairshare.shares.plan import Plan


@dataclass(frozen=True)
class NextNode:
    pool: str
    gain: Gain  # how much the shares would grow
    starts: Gain  # whole pods that fit nowhere today, would be within their shares, and fit on the new node
    binds: list[str]  # the resources that are used up, highest price first
    cost: float | None

    @property
    def serves(self) -> Gain:
        """The larger of `gain` and `starts`. They are not added, because they may count the same pods."""
        return max(self.gain, self.starts, key=lambda each: each.work)


def next_nodes(what_if: WhatIf, costs: Mapping[str, float], namespace: str | None = None) -> list[NextNode]:
    """The best first, and only those that gain anything. Pools that have a cost come before those that have none."""

    def rank(pool: str, work: float) -> tuple[bool, float]:
        return pool not in costs, -work / costs.get(pool, 1)

    plan, pools = what_if.plan, what_if.plan.demand.pools
    node_infos = [new_node_infos(what_if.state, pool, 1)[0] for pool in pools]
    fitting = _fitting_now(what_if)
    single = np.array([workload.waiting for workload in plan.demand.workloads]) - _in_waiting_gangs(plan)
    guess = _likely_gains(what_if, node_infos, what_if.unmet + due_pods(plan) - fitting, namespace)
    likely = sorted(np.flatnonzero(guess).tolist(), key=lambda index: rank(pools[index].name, float(guess[index])))
    found = []
    for index in what_if.shortlist(likely, "pools", "`fairshare plan --add POOL=1` tries another", effort=2):
        name, info = pools[index].name, node_infos[index]
        after = what_if.solve(with_node_infos(what_if.snapshot, [info]), f"another node in {name}")
        if after is None:
            continue
        stuck = np.minimum(due_pods(after), single) - fitting
        gain, starts = what_if.gain(after, namespace), _starting_on(info, stuck, what_if, namespace)
        if gain.work > 0 or starts.work > 0:
            joined = next(
                i for i, pool in enumerate(after.demand.pools) if any(each is info for each in pool.node_infos)
            )
            # If the new node leaves nothing short, report the resources that are short today.
            found.append(
                NextNode(name, gain, starts, _binding(after, joined) or _binding(plan, index), costs.get(name))
            )
    return sorted(found, key=lambda each: rank(each.pool, float(f"{each.serves.work:.4g}")))


def _likely_gains(what_if: WhatIf, node_infos: list[NodeInfo], unserved: Floats, namespace: str | None) -> Floats:
    """[pools] an estimate of the work that one more node would serve; 0 only where it cannot help."""
    plan = what_if.plan
    if not unserved[plan.workloads_of(namespace) if namespace else slice(None)].any():
        return np.zeros(len(node_infos))
    # In a pool with a price, demand exceeds capacity. So a new node would fill much like the existing ones, if only
    # with pods that move there and free room elsewhere.
    sizes = np.array([len(pool.node_infos) for pool in plan.demand.pools])
    by_price = prices(plan).any(axis=1) * (what_if.work_per_pod @ plan.solution.tasks) / sizes
    guess: Floats = np.maximum(by_price, [_starting_on(info, unserved, what_if, None).work for info in node_infos])
    return guess


def _binding(plan: Plan, pool: int) -> list[str]:
    price = prices(plan)[pool]
    # A pool that its owner fills has no price, because nothing of it is left to share.
    is_wanted = price.any() or (plan.demand.eligible[:, pool] & ~plan.satisfied).any()
    full = used_up(plan)[pool] & is_wanted
    return [plan.demand.resources[column] for column in np.argsort(-price, kind="stable").tolist() if full[column]]


def _in_waiting_gangs(plan: Plan) -> Floats:
    """[workloads] waiting gang members. They start only together, so room for one of them is of no use."""
    pods = np.zeros(len(plan.demand.workloads))
    for tenant in plan.demand.tenants:
        for shape, count in (each for gangs in tenant.gangs for each in gangs.waiting):
            if (row := plan.row_of(tenant.name, shape)) is not None:
                pods[row] += count
    return pods


def _fitting_now(what_if: WhatIf) -> Floats:
    """[workloads] how many due pods fit in today's free room. Pods with the fewest pools are placed first."""
    demand, pods, work_per_pod = what_if.plan.demand, due_pods(what_if.plan), what_if.work_per_pod
    rows = sorted(np.flatnonzero(pods).tolist(), key=lambda row: (demand.eligible[row].sum(), -work_per_pod[row]))
    nodes = [info.node for pool in demand.pools for info in pool.node_infos if info.node.usable]
    packer = Packer(
        nodes, [free_room(what_if.state, node) for node in nodes], {demand.workloads[r].shape for r in rows}
    )
    placed = np.zeros(len(pods))
    for row in rows:
        while placed[row] < pods[row] and packer.place(demand.workloads[row].shape):
            placed[row] += 1
    return placed


def _starting_on(info: NodeInfo, pods: Floats, what_if: WhatIf, namespace: str | None) -> Gain:
    """The gain from filling an empty node with these `pods` [workloads], largest first."""
    plan, demand, work_per_pod = what_if.plan, what_if.plan.demand, what_if.work_per_pod
    room, started = as_rows([info.amounts], demand.resources)[0], np.zeros(len(pods))
    rows = np.flatnonzero((pods > 0) & (demand.request <= room).all(axis=1))
    for row in rows[np.argsort(-work_per_pod[rows], kind="stable")].tolist():
        request = demand.request[row]
        if (request <= room).all() and allows(demand.workloads[row].shape.placement, info.node):
            started[row] = min(pods[row], (room[request > 0] // request[request > 0]).min())
            room -= started[row] * request
    own = plan.workloads_of(namespace) if namespace else slice(None)
    amounts = zip(demand.resources, (started[own] @ demand.request[own]).tolist(), strict=True)
    return Gain(float(started[own] @ work_per_pod[own]), {resource: amount for resource, amount in amounts if amount})
