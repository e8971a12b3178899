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
from fairshare.scheduling import entry as scheduled
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.order import OrderKey, order_key
from fairshare.scheduling.refusal import Reason, refusal_of
from fairshare.scheduling.reservation import Reservation, State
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
    order: tuple[int, int, OrderKey]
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


def entries(decision: Decision) -> Iterator[Entry]:
    """In no order. The decision and the state may change between two of them."""
    for entry in list(decision.entries.values()):
        queued, own = decision.standings.of(entry), list(decision.reservations_of(entry.key))
        pods = entry.pods if entry.gang else queued.waiting + len(own)
        if pods <= 0 or not entry.pools.any():
            continue
        stage, message = _stage(entry, own, decision)
        request = _amounts(each for each in entry.pod_sets[0].key.shape.request if each[0] != "pods") or "no requests"
        place = decision.reservations.index(own[-1]) if own else len(decision.reservations)
        order = _RANK[stage], place, order_key(queued, decision.standings)
        created = entry.first.created
        yield Entry(
            entry.tenant, entry.name, bool(entry.gang), pods, request, created, stage, message, entry.pools, order
        )


def in_order(unordered: Iterable[Entry], pools: list[str]) -> list[Entry]:
    line, open_pools = [], np.ones(len(pools), dtype=bool)
    for position, entry in enumerate(sorted(unordered, key=lambda each: each.order), 1):
        first = np.flatnonzero(entry.pools & open_pools) if _RANK[entry.stage] in (1, 2) else np.zeros(0, dtype=int)
        open_pools[first] = False
        line.append(replace(entry, position=position, next_in=tuple(pools[pool] for pool in first)))
    return line


def held_nodes(decision: Decision) -> Iterator[HeldNode]:
    """The decision may change between two of them."""
    nodes = decision.nodes
    for node in sorted(decision.on_node):
        unready = [each for each in decision.on_node[node] if each.state is not State.READY]
        short = zip(nodes.resources, (-decision.spare.amounts[:, node]).tolist(), strict=True)
        lacks = _amounts((resource, amount) for resource, amount in short if amount > SLACK) if unready else ""
        for entry, each in {each.entry: each for each in unready}.items():
            yield HeldNode(
                str(nodes.names[node]),
                nodes.pool_names[nodes.pool[node]],
                entry.tenant,
                entry.name,
                bool(entry.gang),
                sum(other.on_nodes().count(node) for other in set(unready) if other.entry is entry),
                lacks,
                each.held.since if each.held else None,
                each.state is State.EVICTING,
            )


def with_room(reservation: Reservation, decision: Decision) -> int:
    """How many of its pods could start now."""
    have, short = 0, np.maximum(-decision.spare.amounts, 0)
    for pods in reservation.entry.pod_sets:
        for node, count in Counter(reservation.nodes.get(pods.key, ())).items():
            asked = pods.request > 0
            lacking = min(count, math.ceil((short[asked, node] / pods.request[asked]).max()))
            short[:, node] = np.maximum(short[:, node] - lacking * pods.request, 0)
            have += count - lacking
    return have


def _stage(entry: scheduled.Entry, own: list[Reservation], decision: Decision) -> tuple[Stage, str]:
    queued, refusal, gang = decision.standings.of(entry), refusal_of(entry, decision), entry.gang
    running = f"; {gang.bound} more run already" if gang and gang.bound else ""
    if refusal is None:
        return "Starting", f"the scheduler: all have room{running}" if gang else "the scheduler: it has room"
    if refusal.bound:
        return "AtMaximum", f"room under {refusal.bound.owner}'s {refusal.bound}"
    if waiting := [each for each in own if each.state is not State.READY]:
        if gang:
            where = f" in one {gang.topology}" if gang.topology else ""
            return "Gathering", f"room for all{where}: {with_room(own[0], decision)} of {entry.pods} have it{running}"
        nodes = ", ".join(dict.fromkeys(decision.nodes.names[node] for each in waiting for node in each.on_nodes()))
        how = "evictions" if any(each.state is State.EVICTING for each in waiting) else "pods to end"
        return "Draining", f"{how} on {nodes}" + (f", for {len(waiting)} of them" if queued.waiting > 0 else "")
    if refusal.reason is Reason.NO_NODE:
        return "Stuck", "other nodes: it would not fit even if every other pod ended"
    if refusal.reason is Reason.BACK_OFF:
        return "Stuck", "a pause to end, after a start that failed"
    if queued.yields:
        return "BeyondShare", "an older gang of its namespace to start"
    if queued.due:
        due = min(queued.waiting, max(math.floor(queued.left + SLACK), 1))
        who = "it is" if gang or due == queued.waiting == 1 else f"{due} {'is' if due == 1 else 'are'}"
        return "WithinShare", f"pods to end: {who} within its {'minimum' if queued.below_minimum else 'share'}"
    if queued.left > SLACK:
        return "BeyondShare", "its turn: it is partly within its share"
    return "BeyondShare", f"spare room: it is beyond its share of {entry.entitlement.resource}"


def _amounts(amounts: Iterable[tuple[str, float]]) -> str:
    """Devices say most, so the rest is left out beside them."""
    by_resource = dict(amounts)
    shown = [name for name in by_resource if "/" in name] or by_resource
    return ", ".join(f"{format_rounded(name, by_resource[name])} {name}" for name in in_reading_order(shown)[:3])
