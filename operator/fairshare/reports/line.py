"""The line, as a deal left it: who is next, what each waits for, and which nodes are held for whom."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.demand import Mask
from fairshare.cluster.quantity import format_rounded
from fairshare.reports.amounts import in_reading_order
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.capped import maximum_in_the_way
from fairshare.scheduling.memory import Memory
from fairshare.scheduling.seats import Seats
from fairshare.shares.plan import SLACK

Stage = Literal["Starting", "Draining", "Gathering", "WithinShare", "BeyondShare", "AtMaximum", "Stuck"]

_RANK = {"Starting": 0, "Draining": 1, "Gathering": 1, "WithinShare": 2, "BeyondShare": 2, "AtMaximum": 3, "Stuck": 3}


class Entry(Struct, frozen=True):
    """A namespace's pods that can take each other's place, or a gang."""

    namespace: str
    name: str  # of the first pod, or of the gang
    is_gang: bool
    pods: int
    request: str  # of one pod
    created: float
    stage: Stage
    message: str
    pools: Mask  # where it can go now
    order: tuple[int, float, int, float]
    position: int = 0
    next_in: tuple[str, ...] = ()  # the pools where no other entry comes first


class HeldNode(Struct, frozen=True):
    """Room that comes free there is kept for someone."""

    node: str
    pool: str
    namespace: str
    name: str
    is_gang: bool
    pods: int
    lacks: str  # empty once it has the room
    since: float | None
    evicting: bool


def entries(seats: Seats, memory: Memory) -> Iterator[Entry]:
    """In no order. The seats and the state may change between two of them."""
    for bid in list(seats.bids.values()):
        if bid.party and not bid.leads:
            continue
        own = seats.by_line.get(bid.key, ())
        pods = sum(bid.party.status.wanted.values()) if bid.party else bid.waiting + len(own)
        if pods <= 0 or not bid.entitlement.eligible.any():
            continue
        pools = seats.ceilings.open_pools(bid)
        seated = _seated_gang(bid, seats) if bid.party else _seated_pods(bid, seats)
        stage, message = seated or _unseated(bid, seats, memory, pools)
        request = _amounts(each for each in bid.key.shape.request if each[0] != "pods") or "no requests"
        order = _RANK[stage], bid.level, -bid.key.priority, bid.first.created
        yield Entry(
            bid.key.namespace, _name(bid), bool(bid.party), pods, request, order[-1], stage, message, pools, order
        )


def in_order(unordered: Iterable[Entry], pools: list[str]) -> list[Entry]:
    line, open_pools = [], np.ones(len(pools), dtype=bool)
    for position, entry in enumerate(sorted(unordered, key=lambda each: each.order), 1):
        first = np.flatnonzero(entry.pools & open_pools) if _RANK[entry.stage] in (1, 2) else np.zeros(0, dtype=int)
        open_pools[first] = False
        line.append(replace(entry, position=position, next_in=tuple(pools[pool] for pool in first)))
    return line


def held_nodes(seats: Seats, memory: Memory) -> Iterator[HeldNode]:
    """The seats may change between two of them."""
    room = seats.room
    for node in sorted(seats.by_node):
        unready = [seat for seat in seats.by_node.get(node, ()) if not seat.ready]
        if not unready:
            continue
        short = zip(room.resources, (-seats.spare[:, node]).tolist(), strict=True)
        lacks = _amounts((resource, amount) for resource, amount in short if amount > SLACK)
        bids = [seats.bids[seat.key] for seat in unready]
        waiters = [bid.party.lead if bid.party else bid.key for bid in bids]
        for key, pods in Counter(waiters).items():
            bid, seat = seats.bids[key], unready[waiters.index(key)]
            since = memory.gangs[bid.party.id].since if bid.party else seat.since
            yield HeldNode(
                str(room.names[node]),
                room.pool_names[room.pool[node]],
                key.namespace,
                _name(bid),
                bool(bid.party),
                pods,
                lacks,
                None if since == math.inf else since,
                seat.cleared,
            )


def _seated_pods(bid: Bid, seats: Seats) -> tuple[Stage, str] | None:
    own = seats.by_line.get(bid.key, ())
    if draining := [seat for seat in own if not seat.ready]:
        nodes = ", ".join(dict.fromkeys(str(seats.room.names[seat.node]) for seat in draining))
        how = "evictions" if any(seat.cleared for seat in draining) else "pods to end"
        return "Draining", f"{how} on {nodes}" + (f", for {len(draining)} of them" if bid.waiting > 0 else "")
    if bid.key in seats.sure or bid.waiting <= 0:
        return "Starting", "the scheduler: it has room"
    return None


def _seated_gang(bid: Bid, seats: Seats) -> tuple[Stage, str] | None:
    assert bid.party
    if (seating := seats.gangs.get(bid.party.id)) is None:
        return None
    status = bid.party.status
    members, where = sum(status.wanted.values()), f" in one {status.topology}" if status.topology else ""
    running = f"; {status.bound} more run already" if status.bound else ""
    if not seating.lacking:
        return "Starting", f"the scheduler: all have room{running}"
    return "Gathering", f"room for all{where}: {members - seating.lacking} of {members} have it{running}"


def _unseated(bid: Bid, seats: Seats, memory: Memory, pools: Mask) -> tuple[Stage, str]:
    resource = bid.entitlement.resource
    if not bid.pools.any():
        return "Stuck", "the scheduler, which has not used the room that it was given"
    if bound := maximum_in_the_way(seats, bid, pools):
        return "AtMaximum", f"room under {bound.owner}'s {bound}"
    if bid.party:
        attempt = memory.gangs[bid.party.id]
        if seats.unseated.get(bid.party.id, attempt.hopeless):
            return "Stuck", "other nodes: it would not fit even if every other pod ended"
        if attempt.barred_until > memory.updated:
            return "Stuck", "a pause to end, after a start that failed"
    if bid.behind:
        return "BeyondShare", "an older gang of its namespace to start"
    if bid.within_share:
        due = min(bid.waiting, math.floor(bid.left + SLACK))
        who = "it is" if bid.party or due == bid.waiting == 1 else f"{due} {'is' if due == 1 else 'are'}"
        return "WithinShare", f"pods to end: {who} within its {'minimum' if bid.below_minimum else 'share'}"
    if bid.left > SLACK:
        return "BeyondShare", "its turn: it is partly within its share"
    return "BeyondShare", f"spare room: it is beyond its share of {resource}"


def _name(bid: Bid) -> str:
    return bid.party.id[1] if bid.party else bid.first.name


def _amounts(amounts: Iterable[tuple[str, float]]) -> str:
    """Devices say most, so the rest is left out beside them."""
    by_resource = dict(amounts)
    shown = [name for name in by_resource if "/" in name] or by_resource
    return ", ".join(f"{format_rounded(name, by_resource[name])} {name}" for name in in_reading_order(shown)[:3])
