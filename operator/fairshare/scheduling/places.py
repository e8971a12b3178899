"""Where a pod should go, of the nodes that it may take."""

from collections.abc import Iterable

import numpy as np

from fairshare.cluster.demand import Floats, Mask
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.placement.nodes import Indexes, NodeTable, fit
from fairshare.shares.plan import SLACK

_SHORTAGE = 1.5


class Rounding:
    """Turns the plan's fractions into whole pods. An error in one pool's favour is made up for by the next pod."""

    def __init__(self, bids: Iterable[Bid], spare: Floats, room: NodeTable) -> None:
        self._room = room
        self._parts = {bid.key: (_parts(bid), bid.request) for bid in bids}
        parts, requests = map(np.array, zip(*self._parts.values(), strict=True))
        # [resources, pools] free room that the plan has no waiting pod for
        self._slack = np.add.reduceat(np.maximum(spare, 0), room.starts, axis=1) - requests.T @ parts

    def ranks(self, bid: Bid) -> Floats:
        """[pools] where the plan has whole pods for it, those fill evenly. Else, where most of a pod is unclaimed."""
        asked, parts = bid.request > 0, self._parts[bid.key][0]
        unclaimed = (self._slack[asked] / bid.request[asked, None]).min(axis=0) + parts
        evenly = 2 + parts / np.maximum(bid.entitlement.planned, 1)
        urge = np.where(parts > 1 - SLACK, evenly, 1 + unclaimed / (1 + np.abs(unclaimed)))
        ranked: Floats = self._room.ranks(bid.request, bid.pools) // 4 * 4 + urge
        return ranked

    def seated(self, bid: Bid, node: int) -> None:
        before, after = self._parts[bid.key][0], _parts(bid)
        self._parts[bid.key] = after, bid.request
        change = before - after
        change[self._room.pool[node]] -= 1
        self._slack += bid.request[:, None] * change


def _parts(bid: Bid) -> Floats:
    """[pools] its waiting pods, as far as the plan has a place for them."""
    planned = np.maximum(bid.planned, 0)
    parts: Floats = planned * min(1, max(bid.waiting, 0) / max(planned.sum(), SLACK))
    return parts


def best_node(bid: Bid, nodes: Indexes, free: Floats, room: NodeTable, rank: Floats) -> int:
    """In the best pool, the emptiest node. For devices, the fullest that strands none, which keeps others whole."""
    of_pool = rank[room.pool[nodes]]
    nodes = nodes[of_pool == of_pool.max()]
    if len(nodes) == 1:
        return int(nodes[0])
    here, offered = free[:, nodes], np.maximum(room.offered[:, nodes], 1)
    others = (bid.request > 0) & ~room.devices
    emptiness = (here / offered)[others].min(axis=0)
    device = int((room.devices & (bid.request > 0)).argmax())
    if not room.devices[device] or not bid.request[device]:
        return int(nodes[emptiness.argmax()])
    # Devices are stranded when a far greater part of them is free than of the CPU or memory that their pods will need.
    after = ((here - bid.request[:, None]) / offered)[others].min(axis=0)
    stranded = np.maximum(here[device] - bid.request[device] - _SHORTAGE * after * offered[device], 0)
    stranded -= np.maximum(here[device] - _SHORTAGE * emptiness * offered[device], 0)
    return int(nodes[(30 * stranded + here[device] - emptiness / 2).argmin()])


def draining_node(bid: Bid, possible: Mask, coming: Floats, room: NodeTable, current: int | None) -> int | None:
    """The node nearest to fitting a pod that smaller ones would starve. `coming` is free room and what is leaving."""
    plan, asked = room.plan, bid.request > 0
    nodes = np.flatnonzero(possible & plan.shared[room.pool] & fit(room.offered, bid.request))
    if not nodes.size:
        return None
    request = bid.request[asked, None]
    lack = np.maximum(request - coming[asked][:, nodes], 0) / request
    off_plan = 1 - bid.planned.clip(0, 1)
    distance = lack.sum(axis=0) + 2 * off_plan[room.pool[nodes]] - 1e-6 * (nodes == current)
    best = int(distance.argmin())
    taken = room.sizes.on(bid.key.shape, nodes[best], bid.request)[asked]
    starved = (taken > plan.smallest[room.pool[nodes[best]], asked]) & (room.free[asked, nodes[best]] < taken)
    return int(nodes[best]) if starved.any() else None


def is_pinned(bid: Bid, node: int, room: NodeTable) -> bool:
    """Whether its seat is hard to find again, so that other pods may not change places with it."""
    large = (2 * bid.request >= np.maximum(room.offered[:, node], 2)) | (room.devices & (bid.request > 1))
    return bool((large & (bid.request > 1)).any() or bid.key.ties.terms or bid.nodes is not None)
