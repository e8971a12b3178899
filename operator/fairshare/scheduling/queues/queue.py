"""A queue: a tenant's entries, by priority and age."""

from collections import Counter
from collections.abc import Container

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.records import GangKind, Pod
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.queues.backlog import Backlog, in_turns, place
from fairshare.scheduling.queues.entry import Entry, EntryKey, entry_of_gang, entry_of_pods

# A cycle sees only so many of a tenant's gangs, so that its backlog cannot slow down the others.
MOST_GANGS = 32
MOST_GANGS_OF_A_KIND = 8


def queue_of(backlog: Backlog, nodes: NodeTable, reserved: Container[EntryKey] = ()) -> list[Entry]:
    """The tenant's entries, in order. Gangs that have a member bound, or are in `reserved`, are never left out."""
    entries = [entry_of_pods(pod_set, pod_set.first, nodes) for pod_set in backlog.pod_sets(nodes)]
    gangs = [gang for gang in nodes.state.gangs.within(backlog.tenant) if gang.status.held and gang.status.wanted]
    of_kind = Counter[GangKind]()
    for gang in in_turns(gangs, _oldest, nodes.state):
        kind = gang.status.kind
        has_a_place = of_kind.total() < MOST_GANGS and of_kind[kind] < MOST_GANGS_OF_A_KIND
        if gang.status.bound or gang.id in reserved or (has_a_place and kind not in nodes.plan.demand.unfit):
            entries.append(entry_of_gang(gang, nodes))
            of_kind[kind] += 1
    return sorted(entries, key=lambda entry: place(entry.first))


def gang_place(gang: Gang) -> tuple[int, object]:
    return place(_oldest(gang))


def _oldest(gang: Gang) -> Pod:
    assert gang.status.oldest
    return gang.status.oldest
