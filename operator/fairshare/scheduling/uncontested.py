"""Two fast checks over all entries at once: which may fit, and which fit whatever the others do."""

import math
from collections.abc import Sequence

import numpy as np

from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.queues.entry import Entry, EntryKey
from fairshare.scheduling.queues.queued_entries import QueuedEntry

_UNLIMITED = 1e9
# Pairs of an entry and a node; above this, each pool is judged by the most that any of its nodes has free.
_MOST_PAIRS = 100_000


def may_fit(entries: Sequence[Entry], capacity: FreeCapacity) -> set[EntryKey]:
    """The entries that may fit, judged by their first pod sets. It can include too many, but never too few."""
    nodes = capacity.nodes
    if not (entries and nodes.nodes):
        return set()
    requests = np.array([entry.pod_sets[0].request for entry in entries])
    most = capacity.amounts + capacity.backfill.amounts if capacity.backfill else capacity.amounts
    if len(entries) * len(nodes.nodes) <= _MOST_PAIRS:
        amounts, pool = np.maximum(most, 0), nodes.pool
    else:
        amounts, pool = nodes.most_free(most), np.arange(len(nodes.pool_names))
    roomy = np.array([entry.pools for entry in entries])[:, pool]
    for asked, free in zip(requests.T, amounts, strict=True):
        roomy &= asked[:, None] <= free
    found = {entries[row].key for row in np.flatnonzero(roomy.any(axis=1)).tolist()}
    return found.union(entry.key for entry in entries if capacity.has_found(entry.pod_sets[0]))


def uncontested(fitting: Sequence[QueuedEntry], capacity: FreeCapacity) -> tuple[set[EntryKey], float]:
    """The entries that fit whatever the others do, and how many more pods could arrive before one does not.

    An entry qualifies if its nodes could hold all the `fitting` pods, even if each were as large as the largest.
    """
    if not fitting:
        return set(), math.inf
    nodes, devices, maximums = capacity.nodes, capacity.devices, capacity.maximums
    pod_sets = [pods for queued in fitting for pods in queued.entry.pod_sets]
    requests, pools = np.array([pods.request for pods in pod_sets]), np.array([pods.pools for pods in pod_sets])
    largest = (requests[:, :, None] * pools[:, None, :]).max(axis=0)[:, nodes.pool]
    for shape, pods in {each.key.shape: each for each in pod_sets if not devices.is_plain(each.key.shape)}.items():
        largest = np.maximum(largest, devices.needed(shape) * pods.pools[nodes.pool])
    amounts = capacity.amounts - capacity.kept.everything() if capacity.kept else capacity.amounts
    slots = np.where(largest > 0, np.maximum(amounts, 0) // np.maximum(largest, 1), _UNLIMITED).min(axis=0)
    by_pool = np.add.reduceat(slots, nodes.starts)
    total = sum(queued.waiting * queued.entry.pods for queued in fitting)

    needed = {bound: 0 for pods in pod_sets for bound, _ in maximums.over(pods.pod)}
    for count, pods in ((each.waiting, pods) for each in fitting for pods in each.entry.pod_sets) if needed else ():
        for bound, amount in maximums.over(pods.pod):
            most = nodes.sizes.by_pool(pods.key.shape, bound.resource, amount).max()
            needed[bound] += count * pods.count * int(most)

    found, least = set[EntryKey](), math.inf
    for queued in (each for each in fitting if not (each.entry.gang or each.held)):
        (pods,), over = queued.entry.pod_sets, maximums.over(queued.entry.first)
        margin = float(by_pool @ pods.pools) - total
        if margin >= 0 and capacity.is_restricted(pods):
            margin = float(slots @ capacity.allowed(pods)) - total
        if margin >= 0 and all(amount and needed[bound] <= maximums.left(bound) for bound, amount in over):
            found.add(queued.entry.key)
            least = min(least, margin, *((maximums.left(bound) - needed[bound]) // amount for bound, amount in over))
    return found, least
