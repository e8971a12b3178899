"""Share that a namespace has ceased to ask for goes to its team first, though the plan that says so is yet to come."""

import heapq
import math
from collections.abc import Collection

import numpy as np

from fairshare.cluster.demand import Floats
from fairshare.cluster.pod_sets import PodSetKey
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.plan import SLACK

_MOST_PODS = 256  # for one team in one deal


def pods_inherited(bids: Collection[Bid], room: NodeTable) -> dict[PodSetKey, int]:
    """How many pods beyond its share each line may have, and still come before other teams' borrowers."""
    plan, tree = room.plan, room.plan.demand.hierarchy
    heirs = [bid for bid in bids if bid.key.namespace in plan.tenant_index and not bid.party] if tree.teams else []
    pods: dict[PodSetKey, int] = {}
    for resource in sorted({bid.entitlement.resource for bid in heirs}):
        left = tree.summed(_unclaimed(resource, room))
        below: dict[int, list[Bid]] = {team: [] for team in np.flatnonzero(left[: tree.teams] > 1 - SLACK).tolist()}
        for bid in (bid for bid in heirs if bid.entitlement.resource == resource) if below else ():
            for team in below.keys() & tree.above(tree.teams + plan.tenant_index[bid.key.namespace]):
                below[team].append(bid)
        for team in reversed(below):  # each before those above it
            left[[team, *tree.above(team)]] -= _hand_out(left[team], below[team], pods)
    return {bid.key: pods[bid.key] + math.ceil(max(-bid.left, 0) - SLACK) for bid in heirs if bid.key in pods}


def _unclaimed(resource: str, room: NodeTable) -> Floats:
    """[tenants] below 0 for one that runs more than its share."""
    demand = room.plan.demand
    totals = [room.state.by_namespace.get(tenant.name) for tenant in demand.tenants]
    running = np.array([sum(each.usage.get(resource, {}).values()) if each else 0 for each in totals], dtype=float)
    waiting = np.array([each.waiting.get(resource, 0) if each else 0 for each in totals], dtype=float)
    share = room.plan.total_share[:, demand.resources.index(resource)]
    unclaimed: Floats = share - np.clip(share, running, running + waiting)
    return unclaimed


def _hand_out(amount: float, bids: list[Bid], pods: dict[PodSetKey, int]) -> float:
    """A pod at a time, to the line that is least above its share. Returns how much was taken."""

    def turn(index: int) -> tuple[float, int]:
        bid = bids[index]
        return (pods.get(bid.key, 0) + 0.5 - min(bid.left, 0)) / max(bid.entitlement.share, SLACK), index

    turns, taken = sorted(map(turn, range(len(bids)))), 0.0
    for _ in range(_MOST_PODS):
        if not turns:
            break
        bid = bids[index := heapq.heappop(turns)[1]]
        size = bid.entitlement.amount
        if amount - taken > size * (1 - SLACK) and max(bid.left, 0) + pods.get(bid.key, 0) < bid.waiting - SLACK:
            pods[bid.key], taken = pods.get(bid.key, 0) + 1, taken + size
            heapq.heappush(turns, turn(index))
    return taken
