"""The fair order: whose entry is next."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from fairshare.scheduling import durations
from fairshare.scheduling.queues.queued_entries import QueuedEntries, QueuedEntry
from fairshare.shares.plan import SLACK


class Tier(IntEnum):
    STARTED = 0  # some members of its gang have nodes, or pods have been evicted for it
    MINIMUM = 1  # it goes towards a minimum that is not met
    RESERVED = 2  # it already had a reservation in the previous cycle
    LARGE = 3  # it is within the share, and would soon fit nowhere; or its start ends other pods
    WITHIN_SHARE = 4
    # Only part of it is within the share, or its only room is in a pool that the plan gives to others.
    PARTLY_WITHIN = 5
    BEYOND_SHARE = 6


class OrderKey(NamedTuple):
    """An entry's place in the fair order. The smallest key goes first."""

    tier: Tier
    # Negated, so the furthest behind is first. Beyond the share: one per team from the top down, then the tenant's.
    deficit: tuple[float, ...]
    age: float  # when its oldest pod was created, or when its reservation was first made


def order_key(queued: QueuedEntry, queued_entries: QueuedEntries) -> OrderKey:
    entry, held = queued.entry, queued.held[0] if queued.held else None
    created = entry.first.created
    if queued.started or (held and held.evicted):
        # A gang with members on nodes wastes those while it waits, so it comes first.
        return OrderKey(Tier.STARTED, (-queued.started,), held.since if held else created)
    due = queued.due and not queued.off_plan
    if due and queued.below_minimum:
        return OrderKey(Tier.MINIMUM, () if held else (queued.part - 1,), created)
    # An entry that is within its share, or has been given a start, goes before one that is only taking a turn.
    if held:
        return OrderKey(Tier.RESERVED, (-(due or held.start < math.inf), held.rank), held.since)
    if queued.lent:
        return OrderKey(Tier.LARGE, (), created)
    if due:
        return OrderKey(Tier.LARGE if entry.large else Tier.WITHIN_SHARE, (queued.part - 1,), created)
    if (left := queued.left) > SLACK and not queued.yields:
        # Divide the deficit by the fraction of the entry that is within the share, which gives the time waited. Then
        # the gaps between turns cost every tenant the same part of its share.
        owed = (queued.deficit / min(max(left, 0.01), 1) + min(left, 1)) / durations.TURNS.whole_share
        return OrderKey(Tier.PARTLY_WITHIN, (queued.part - 1 - owed,), created)
    part = 1 + (0.5 - left) * entry.size / max(entry.entitlement.share, 1e-9)
    return OrderKey(Tier.BEYOND_SHARE, tuple(each - 1 for each in (*queued_entries.team_parts(entry), part)), created)


class _Keys(dict[QueuedEntry, OrderKey]):
    """Computes each entry's key when it is first asked for."""

    def __init__(self, queued_entries: QueuedEntries) -> None:
        self._queued_entries = queued_entries

    def __missing__(self, queued: QueuedEntry) -> OrderKey:
        self[queued] = key = order_key(queued, self._queued_entries)
        return key


def fair_order(entries: Iterable[QueuedEntry], queued_entries: QueuedEntries) -> Iterator[tuple[OrderKey, QueuedEntry]]:
    """Yields the next entry to serve, repeating each until none of its copies waits or it is closed.

    Each tenant's `entries` must be in queue order.
    """
    queues: dict[str, list[QueuedEntry]] = defaultdict(list)
    for queued in entries:
        queues[queued.entry.tenant].append(queued)
    keys = _Keys(queued_entries)
    heads = [(*_head(queue, keys), tenant) for tenant, queue in queues.items()]
    heap = sorted((key, tenant, queued) for key, queued, tenant in heads)
    while heap:
        key, tenant, queued = heapq.heappop(heap)
        # A reservation for another tenant of its team may have changed the key since it was pushed on the heap.
        if not queued.closed and (key.tier < Tier.BEYOND_SHARE or order_key(queued, queued_entries) == key):
            yield key, queued
        # An entry that was closed has used none of the share, so the keys of its tenant's other entries still hold.
        for each in () if queued.closed else queues[tenant]:
            keys.pop(each, None)
            keys.pop(each.user or each, None)
        if queue := [each for each in queues[tenant] if each.waiting > 0 and not each.closed]:
            queues[tenant], (key, queued) = queue, _head(queue, keys)
            heapq.heappush(heap, (key, tenant, queued))


def _head(queue: list[QueuedEntry], keys: _Keys) -> tuple[OrderKey, QueuedEntry]:
    """The entry of a namespace's queue to serve next, with its key.

    Among entries that compete for a resource in the same pools, the user who is first in the fair order goes first, and
    for one user, the higher priority does. Otherwise the smallest key does.
    """
    if len(queue) == 1:
        return keys[queue[0]], queue[0]
    leading = list(_not_outranked(queue))
    contenders: list[tuple[bool, OrderKey, int, QueuedEntry]] = []
    for queued in _of_the_first_users(leading, keys) if queue[0].user else leading:
        key = keys[queued]
        contenders.append((not _is_urgent(queued) and key.tier is not Tier.STARTED, key, len(contenders), queued))
    ordinary, key, _, head = min(contenders)
    # Among due entries that compete for the same pools, the one that can use the fewest pools goes first.
    if ordinary and key.tier is Tier.WITHIN_SHARE:
        resource = head.entry.entitlement.resource
        due = (queued for _, other, _, queued in contenders if other.tier is key.tier)
        rivals = (
            each for each in due if each.entry.entitlement.resource == resource and each.entry.pools @ head.entry.pools
        )
        head = min(rivals, key=lambda each: each.entry.pools.sum(), default=head)
    return key, head


def _is_urgent(queued: QueuedEntry) -> bool:
    return queued.started or queued.entry.replaces_member


def _not_outranked(queue: list[QueuedEntry]) -> Iterator[QueuedEntry]:
    """Leaves out the entries that compete with a higher priority of the same user."""
    higher: dict[tuple[str, str], int] = {}  # by user and resource: the pools, as bits, of entries of a higher priority
    seen: dict[tuple[str, str], int] = {}
    priority = None
    for queued in queue:
        entry, user = queued.entry, queued.entry.first.user
        if entry.first.priority != priority:
            higher, priority = dict(seen), entry.first.priority
        pools = int.from_bytes(entry.pools.tobytes())
        if _is_urgent(queued) or queued.lent or not any(pools & higher.get((user, r), 0) for r in entry.contested):
            yield queued
        for resource in entry.contested:
            seen[user, resource] = seen.get((user, resource), 0) | pools


def _of_the_first_users(queue: list[QueuedEntry], keys: _Keys) -> Iterator[QueuedEntry]:
    """Leaves out the entries that compete with those of a user who is ahead, unless they already have room."""
    wanted: dict[str, int] = defaultdict(int)  # by resource: the pools, as bits, that some entry ahead could use
    first: dict[tuple[str, str], int] = defaultdict(int)  # by user and resource: those where that user's entry is first
    for queued in sorted(queue, key=lambda each: keys[each.user or each]):
        entry, user = queued.entry, queued.entry.first.user
        pools = int.from_bytes(entry.pools.tobytes())
        is_behind = any(pools & wanted[resource] & ~first[user, resource] for resource in entry.contested)
        if not is_behind or queued.held or queued.lent or _is_urgent(queued):
            yield queued
        for resource in entry.contested:
            first[user, resource] |= pools & ~wanted[resource]
            wanted[resource] |= pools
