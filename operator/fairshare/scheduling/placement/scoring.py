"""Which of the nodes that a pod fits on suit it best."""

import numpy as np

from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import Indexes, NodeTable
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.shares.plan import SLACK

_SHORTAGE = 1.5
_STRANDED_COST = 30.0


def pool_ranks(pods: PodSetRequest, planned: Floats, nodes: NodeTable) -> Floats:
    """[pools] higher is better. `planned` is how many more of these pods the plan puts in each.

    Pools with devices that the pod would leave idle come last. Those where the plan has whole pods fill evenly.
    The pools that its team owns win a tie.
    """
    rank = nodes.ranks(pods.request, pods.pools)
    evenly = 2 + planned / np.maximum(pods.entitlement.planned, 1)
    by_plan = np.where(planned > 1 - SLACK, evenly, planned.clip(0, 1) + rank % 4 / 2)
    ranked: Floats = rank // 4 * 8 + 4 * leaves_minimums_free(pods, nodes) + by_plan
    return ranked + nodes.owned_for(pods.key.namespace) / 4 if nodes.plan.demand.owned else ranked


def leaves_minimums_free(pods: PodSetRequest, nodes: NodeTable) -> Mask:
    """[pools] the pools to prefer so that other tenants' minimums stay free.

    It applies only to pods that get all they ask for, since the plan's choice of pool is then arbitrary.
    """
    return nodes.outside_minimums(pods.key.namespace) | (not pods.entitlement.satisfied)


def node_costs(pods: PodSetRequest, among: Indexes, capacity: FreeCapacity) -> Floats:
    """A cost for each node, where lower is better.

    A pod without devices prefers the emptiest node. A pod with devices prefers the fullest node on which it strands no
    device, so that other nodes stay wholly free.
    """
    nodes, request = capacity.nodes, pods.request
    free, offered = capacity.room(pods, among), np.maximum(nodes.offered[:, among], 1)
    others, devices = (request > 0) & ~nodes.devices, (request > 0) & nodes.devices
    emptiness: Floats = (free[others] / offered[others]).min(axis=0)
    if not devices.any():
        return -emptiness
    # Devices are stranded when a far greater part of them is free than of the CPU or memory that their pods will need.
    device = int(devices.argmax())
    after = ((free[others] - request[others, None]) / offered[others]).min(axis=0)
    stranded = np.maximum(free[device] - request[device] - _SHORTAGE * after * offered[device], 0)
    stranded -= np.maximum(free[device] - _SHORTAGE * emptiness * offered[device], 0)
    costs: Floats = _STRANDED_COST * stranded + free[device] - emptiness / 2
    return costs


def best_node(pods: PodSetRequest, among: Indexes, ranks: Floats, capacity: FreeCapacity) -> int:
    of_pool = ranks[capacity.nodes.pool[among]]
    among = among[of_pool == of_pool.max()]
    return int(among[0] if len(among) == 1 else among[node_costs(pods, among, capacity).argmin()])
