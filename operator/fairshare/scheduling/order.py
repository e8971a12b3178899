"""The fair order: whose entry is next."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from fairshare.scheduling.standing import QueuedEntry, Standings
from fairshare.shares.plan import SLACK

_WHOLE_SHARE_SECONDS = 600.0  # to be owed an entry for so long weighs as much as to run nothing now


class Tier(IntEnum):
    STARTED = 0  # members of its gang have nodes, or pods have been evicted for it
    MINIMUM = 1  # it goes towards a minimum that is not met
    RESERVED = 2  # it has had room kept for it since an earlier cycle
    LARGE = 3  # it is within the share, and would soon fit nowhere; or its start ends other pods
    WITHIN_SHARE = 4
    PARTLY_WITHIN = 5  # or its only room is in a pool that the plan gives to others
    BEYOND_SHARE = 6


class OrderKey(NamedTuple):
    """The least goes first."""

    tier: Tier
    deficit: tuple[float, ...]  # negated. Beyond the share, that of each team from the top down comes first.
    age: float  # when its oldest pod was made, or its reservation


def order_key(queued: QueuedEntry, standings: Standings) -> OrderKey:
    entry, held = queued.entry, queued.held[0] if queued.held else None
    created = entry.first.created
    if queued.started or (held and held.evicted):
        # A gang with members on nodes wastes those while it waits, so it comes first.
        return OrderKey(Tier.STARTED, (-queued.started,), held.since if held else created)
    due = queued.due and not queued.off_plan
    if due and queued.below_minimum:
        return OrderKey(Tier.MINIMUM, () if held else (queued.part - 1,), created)
    if held:  # one within its share never waits for room behind one that only has a turn
        return OrderKey(Tier.RESERVED, (-due,), held.since)
    if queued.lent:
        return OrderKey(Tier.LARGE, (), created)
    if due:
        return OrderKey(Tier.LARGE if entry.large else Tier.WITHIN_SHARE, (queued.part - 1,), created)
    if (left := queued.left) > SLACK and not queued.yields:
        # As a time that it has waited, so that the gaps between turns cost each tenant the same part of its share.
        owed = (queued.deficit / min(max(left, 0.01), 1) + min(left, 1)) / _WHOLE_SHARE_SECONDS
        return OrderKey(Tier.PARTLY_WITHIN, (queued.part - 1 - owed,), created)
    part = 1 + (0.5 - left) * entry.size / max(entry.entitlement.share, 1e-9)
    return OrderKey(Tier.BEYOND_SHARE, tuple(each - 1 for each in (*standings.team_parts(entry), part)), created)


def fair_order(entries: Iterable[QueuedEntry], standings: Standings) -> Iterator[tuple[OrderKey, QueuedEntry]]:
    """Each entry comes again and again, until none of it waits or it is closed. They must be in their queues' order."""
    queues: dict[str, list[QueuedEntry]] = defaultdict(list)
    for queued in entries:
        queues[queued.entry.tenant].append(queued)
    heads = [(*_head(queue, standings), tenant) for tenant, queue in queues.items()]
    heap = sorted((key, tenant, queued) for key, queued, tenant in heads)
    while heap:
        key, tenant, queued = heapq.heappop(heap)
        # A team-mate's reservation may have changed its place since it was put there.
        if not queued.closed and (key.tier < Tier.BEYOND_SHARE or order_key(queued, standings) == key):
            yield key, queued
        if queue := [each for each in queues[tenant] if each.waiting > 0 and not each.closed]:
            queues[tenant], (key, queued) = queue, _head(queue, standings)
            heapq.heappush(heap, (key, tenant, queued))


def _head(queue: list[QueuedEntry], standings: Standings) -> tuple[OrderKey, QueuedEntry]:
    """Entries that compete for a resource go by priority. Of the rest, the one with the least key is first."""
    if len(queue) == 1:
        return order_key(queue[0], standings), queue[0]
    higher: dict[str, int] = {}  # by resource: the pools, as bits, of entries with a higher priority
    seen: dict[str, int] = {}
    contenders: list[tuple[bool, OrderKey, int, QueuedEntry]] = []
    priority = None
    for queued in queue:
        entry = queued.entry
        if entry.first.priority != priority:
            higher, priority = dict(seen), entry.first.priority
        pools = int.from_bytes(entry.pools.tobytes())
        urgent = queued.started or entry.replaces_member
        if urgent or queued.lent or not any(pools & higher.get(each, 0) for each in entry.contested):
            key = order_key(queued, standings)
            contenders.append((not urgent and key.tier is not Tier.STARTED, key, len(contenders), queued))
        for resource in entry.contested:
            seen[resource] = seen.get(resource, 0) | pools
    ordinary, key, _, head = min(contenders)
    # Where all of them are due, the one with the least choice takes its pools first.
    if ordinary and key.tier is Tier.WITHIN_SHARE:
        resource = head.entry.entitlement.resource
        due = (queued for _, other, _, queued in contenders if other.tier is key.tier)
        rivals = (
            each for each in due if each.entry.entitlement.resource == resource and each.entry.pools @ head.entry.pools
        )
        head = min(rivals, key=lambda each: each.entry.pools.sum(), default=head)
    return key, head
