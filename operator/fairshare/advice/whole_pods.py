"""Finds pods that wait although their share covers them.

Shares count fractions of nodes, so the solver treats these pods as served even if no single node has room.
"""

import numpy as np

from fairshare.advice.packing import Packer
from fairshare.advice.resizing import free_room
from fairshare.advice.trials import Gain, Trials
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.pools.demand import Floats, as_rows
from fairshare.cluster.snapshot import Offer
from fairshare.shares.plan import SLACK, Plan


def due(plan: Plan) -> Floats:
    """[workloads] whole pods that the share covers, and that do not run."""
    running = np.array([workload.running for workload in plan.demand.workloads])
    pods: Floats = np.maximum(np.floor(plan.solution.tasks.sum(axis=1) + SLACK) - running, 0)
    return pods


def in_held_gangs(plan: Plan) -> Floats:
    """[workloads] waiting gang members. They start only together, so room for one of them is of no use."""
    pods = np.zeros(len(plan.demand.workloads))
    for tenant in plan.demand.tenants:
        for shape, count in (each for gangs in tenant.gangs for each in gangs.waiting):
            if (row := plan.row_of(tenant.name, shape)) is not None:
                pods[row] += count
    return pods


def fitting_now(trials: Trials) -> Floats:
    """[workloads] how many due pods fit in today's free room. Pods with the fewest pools are placed first."""
    demand, pods, worth = trials.plan.demand, due(trials.plan), trials.worth(trials.plan)
    rows = sorted(np.flatnonzero(pods).tolist(), key=lambda row: (demand.eligible[row].sum(), -worth[row]))
    nodes = [offer.node for pool in demand.pools for offer in pool.offers if offer.node.usable]
    packer = Packer(nodes, [free_room(trials.state, node) for node in nodes], {demand.workloads[r].shape for r in rows})
    placed = np.zeros(len(pods))
    for row in rows:
        while placed[row] < pods[row] and packer.place(demand.workloads[row].shape):
            placed[row] += 1
    return placed


def starting_on(offer: Offer, pods: Floats, trials: Trials, namespace: str | None) -> Gain:
    """The gain from filling an empty node with these `pods` [workloads], largest first."""
    plan, demand, worth = trials.plan, trials.plan.demand, trials.worth(trials.plan)
    room, started = as_rows([offer.amounts], demand.resources)[0], np.zeros(len(pods))
    rows = np.flatnonzero((pods > 0) & (demand.request <= room).all(axis=1))
    for row in rows[np.argsort(-worth[rows], kind="stable")].tolist():
        request = demand.request[row]
        if (request <= room).all() and allows(demand.workloads[row].shape.placement, offer.node):
            started[row] = min(pods[row], (room[request > 0] // request[request > 0]).min())
            room -= started[row] * request
    own = plan.workloads_of(namespace) if namespace else slice(None)
    amounts = zip(demand.resources, (started[own] @ demand.request[own]).tolist(), strict=True)
    return Gain(float(started[own] @ worth[own]), {resource: amount for resource, amount in amounts if amount})
