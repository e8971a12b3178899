"""What the scheduler is told, as read from the seats."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.demand import Floats
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.placement.nodes import UNKNOWN, Indexes, fit
from fairshare.scheduling.places import best_node
from fairshare.scheduling.seats import Seat, Seats
from fairshare.shares.plan import SLACK

LEAST_SAMPLE = 100  # kube-scheduler's own; a shorter list of nodes is all that it found
BEST = 10  # the highest score that an extender may give
_GLANCE = 24  # nodes


@dataclass(slots=True)
class Answer:
    allowed: Sequence[str]
    refused: dict[str, str] = field(default_factory=dict)  # node -> why
    node: str | None = None  # where it will probably go
    bid: Bid | None = None
    seats: Seats | None = None  # that it was read from
    seat: Seat | None = None  # that it takes
    elsewhere: str | None = None  # a better node, which the scheduler's sample lacks
    unseen: bool = False  # the scheduler knows of room that the deal does not
    unsure: bool = False  # worth a short wait for the watch or the plan, since others may want the room

    @property
    def may_change(self) -> bool:
        """Whether a new deal is worth asking for. The lines that want unseen room may be as new as the room."""
        return self.unseen or self.unsure or not (self.allowed or self.node)


def judge(seats: Seats, bid: Bid, names: Sequence[str], *, sampled: bool = False) -> Answer:
    """A node passes if the line has a seat there, or the pod fits beside everyone else's seats.

    `sampled` says that the scheduler stopped looking early, and that the pod can be sent to another node.
    """
    room, own, ready = seats.room, seats.by_line.get(bid.key, ()), seats.ready(bid.key)
    offered = set(names) if len(own) > 1 else names
    seat = next((seat for seat in own if room.names[seat.node] in offered), None)
    answer = Answer(names, bid=bid, seats=seats, seat=seat)
    # If the scheduler has ruled out its seats, it may change places with any in their pools that is not pinned.
    if barred := _barred(seats, bid, own, () if seat or sampled else ready):
        answer.allowed = list(filterfalse(barred.__contains__, names))
        if not answer.allowed:
            answer.refused = {name: _reason(bid, *barred[name]) for name in names}
    if seat:
        answer.node = room.names[seat.node]
        return answer

    rank = _ranks(seats, bid)
    if not (own or bid.request[room.devices].any()):  # any node of its best pools will do, and one is soon found
        best, request = (bid.pools & (rank == rank[bid.pools].max(initial=0))).tolist(), bid.request.tolist()
        for name in answer.allowed[:_GLANCE]:
            node = room.index.get(name)
            if (
                node is not None
                and best[room.pool[node]]
                and all(map(float.__le__, request, seats.free[:, node].tolist()))
            ):
                answer.node = name
                return answer
    seated = np.isin(np.arange(len(rank)), room.pool[[seat.node for seat in ready]])  # [pools]
    nodes = room.locate(answer.allowed)
    nodes = nodes[nodes != UNKNOWN]
    nodes = nodes[room.open[nodes] & (bid.pools[room.pool[nodes]] | (not bid.entitlement.in_plan))]
    # We guess where pods go, so in a pool where it has a seat the scheduler knows better which node has room.
    free = seats.claimed.seen(bid.key.shape, seats.free[:, nodes], nodes)
    known = nodes[fit(free, bid.request) | seated[room.pool[nodes]]]
    if known.size:
        node = best_node(bid, known, seats.free, room, rank + 8 * seated)
        answer.node = room.names[node]
        answer.seat = min(ready, key=lambda seat: room.pool[seat.node] != room.pool[node], default=None)
    elif answer.allowed:
        answer.unseen = True
        _by_order(seats, bid, answer, nodes)
    if sampled and not seated[room.pool[known]].any():
        in_sample = rank[room.pool[known]].max(initial=-2)
        answer.elsewhere = room.names[ready[0].node] if ready else _better_node(seats, bid, rank, in_sample)
    return answer


def scores(answer: Answer) -> dict[int, NDArray[np.object_]]:
    """Score -> nodes, where a node that is left out has 0. Its own seat is first, then the best pools."""
    seats, bid = answer.seats, answer.bid
    if bid is None or seats is None or not bid.pools.any():
        return {}
    room, rank = seats.room, _ranks(seats, bid)
    devices = room.devices & (bid.request > 0)
    if not (answer.seat or devices.any() or seats.by_node or np.ptp(rank[bid.pools])):
        return {}
    nodes = room.locate(answer.allowed)
    nodes = nodes[nodes != UNKNOWN]
    charged = nodes == room.index.get(answer.node or "", UNKNOWN)
    score = rank[room.pool[nodes]] * (fit(seats.spare[:, nodes], bid.request) | charged)
    if answer.seat:
        score = np.where(charged, BEST, np.minimum(score, BEST / 2))
    elif devices.any():  # the scheduler spreads pods, which would leave no node whole
        left = seats.free[devices][:, nodes].sum(axis=0) + bid.request[devices].sum() * charged
        in_use = (score == score.max(initial=0)) & (left < room.offered[devices][:, nodes].sum(axis=0))
        score = score + 2 * in_use + (in_use & (left == left[in_use].min(initial=np.inf)))
    points = (score - score.min(initial=BEST)).astype(np.intp)
    return {value: room.names[nodes[points == value]] for value in np.bincount(points).nonzero()[0].tolist() if value}


def _ranks(seats: Seats, bid: Bid) -> Floats:
    """[pools] up to 7. Where it has all that it asks for, the plan's choice among pools is only a tie."""
    rank = seats.room.ranks(bid.request, bid.pools)
    better = seats.room.sizes.preferred(bid.key.shape) if bid.entitlement.satisfied else bid.planned > SLACK
    return rank + 2 * better


def _barred(seats: Seats, bid: Bid, own: Sequence[Seat], swapping: Sequence[Seat]) -> dict[str, tuple[str, bool]]:
    """Nodes where it would sit on another line's seat: whose, and whether that is ready."""
    room, barred = seats.room, dict[str, tuple[str, bool]]()
    for rival in reversed(seats.undealt) if not (own or bid.within_share) else ():
        barred |= dict.fromkeys(room.names[rival.pools[room.pool]].tolist(), (rival.key.namespace, True))
    if others := seats.by_node.keys() - {seat.node for seat in own}:
        nodes, request = np.fromiter(others, np.intp, len(others)), bid.request[:, None]
        beside = seats.spare[:, nodes]
        if swapping:
            swaps = np.isin(room.pool[nodes], room.pool[[seat.node for seat in swapping]])
            beside = np.where(swaps, seats.unpinned[:, nodes], beside)
        # Only what seats take counts: the scheduler has found room for the pod, whether or not we have seen it.
        short = seats.claimed.seen(bid.key.shape, beside, nodes) < request
        harmed = short & (beside < seats.free[:, nodes]) & (request > 0)
        for node in nodes[harmed.any(axis=0)].tolist():
            seat = seats.by_node[node][0]
            barred[room.names[node]] = seat.key.namespace, seat.ready
    return barred


def _by_order(seats: Seats, bid: Bid, answer: Answer, nodes: Indexes) -> None:
    """Room that we have not seen come free goes to the first line that fits in what the scheduler has shown."""
    room, level = seats.room, bid.level
    shown = np.maximum(seats.free[:, nodes], seats.claimed.needed(bid.key.shape, nodes))
    for rival in seats.order:
        ahead = (rival.level, -rival.key.priority) < (level, -bid.key.priority)
        if len(answer.refused) == len(nodes) or (not ahead and (bid.within_share or answer.unsure)):
            break
        if rival.key != bid.key and (wanted := rival.pools[room.pool[nodes]]).any():
            answer.unsure = True
            fits = fit(seats.claimed.seen(rival.key.shape, shown, nodes), rival.request)
            for name in room.names[nodes[ahead & wanted & fits]]:
                answer.refused.setdefault(name, _reason(bid, rival.key.namespace, ready=True))
    answer.allowed = [name for name in answer.allowed if name not in answer.refused]
    answer.node = next(iter(answer.allowed), None)


def _better_node(seats: Seats, bid: Bid, rank: Floats, in_sample: float) -> str | None:
    # A pool that others merely have less choice of is worth a detour for devices alone.
    room = seats.room
    better = bid.pools & (rank > in_sample + (not bid.request[room.devices].any()))
    if not better.any() or (seats.undealt and not bid.within_share):
        return None
    possible = better[room.pool] & fit(seats.claimed.seen(bid.key.shape, seats.spare), bid.request)
    nodes = np.flatnonzero(possible if bid.nodes is None else possible & bid.nodes)
    return room.names[best_node(bid, nodes, seats.spare, room, rank)] if nodes.size else None


def _reason(bid: Bid, namespace: str, ready: bool) -> str:
    """No live figure goes into it: the scheduler rewrites the pod's status whenever the text changes."""
    if not ready:
        return f"fairshare: room is being held for a pod of namespace {namespace} (below its share)"
    if namespace == bid.key.namespace:
        return "fairshare: the free room is due to another pod of this namespace (ahead in line)"
    return f"fairshare: the free room is due to namespace {namespace} (further below its share)"
