"""A decision as tables for the web page: the entries in order, and the nodes with reserved room."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fairshare.reports.amounts import amounts_in_words
from fairshare.reports.waits import UNPLACEABLE, Wait, Waits
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.reservation import State
from fairshare.shares.plan import SLACK


class EntryRow(Struct, frozen=True):
    wait: Wait
    namespace: str
    name: str  # of the oldest pod, or of the gang
    is_gang: bool
    request: str  # of one pod
    reason: str
    message: str
    position: int = 0
    next_in: tuple[str, ...] = ()  # the pools where no other entry comes first


class ReservedNode(Struct, frozen=True):
    """A node on which room is reserved for an entry as it comes free."""

    node: str
    pool: str
    namespace: str
    name: str
    is_gang: bool
    pods: int
    lacks: str  # empty once it has the room
    since: float | None  # of this node, which the entry may have moved to
    evicting: bool


def entry_rows(waits: Waits) -> Iterator[EntryRow]:
    """Rows for the entries that free room could start, tenant by tenant. The state may change between rows."""
    for wait in waits.of_all():
        if wait.reason in UNPLACEABLE:
            continue
        entry = wait.entry
        request = _amounts(each for each in entry.pod_sets[0].key.shape.request if each[0] != "pods") or "no requests"
        name, reason = entry.name if entry.gang else wait.example, wait.detail or wait.reason
        cause = f"{wait.due} {wait.cause}" if 0 < wait.due < len(wait.span) else wait.cause
        message = "; ".join(filter(None, (cause, waits.progress(wait))))
        yield EntryRow(wait, entry.tenant, name, bool(entry.gang), request, reason, message)


def numbered(rows: Iterable[EntryRow], pools: list[str]) -> list[EntryRow]:
    """Sorts and numbers the rows, and marks the first row that waits for room in each pool."""
    found, unclaimed = [], np.ones(len(pools), dtype=bool)
    for position, row in enumerate(sorted(rows, key=lambda each: each.wait.order), 1):
        wants_room = row.wait.refusal is not None and not row.wait.is_stuck
        first = np.flatnonzero(row.wait.entry.pools & unclaimed & wants_room)
        unclaimed[first] = False
        found.append(replace(row, position=position, next_in=tuple(pools[pool] for pool in first)))
    return found


def reserved_nodes(decision: Decision) -> Iterator[ReservedNode]:
    """A row for each node and each entry that waits for room on it. The decision may change between rows."""
    nodes = decision.nodes
    for node in sorted(decision.on_node):
        if not (waiting := [each for each in dict.fromkeys(decision.on_node[node]) if each.state is not State.READY]):
            continue
        name = str(nodes.names[node])
        short = zip(nodes.resources, (-decision.spare.amounts[:, node]).tolist(), strict=True)
        lacks = _amounts((resource, amount) for resource, amount in short if amount > SLACK)
        pods = Counter(each.entry for each in waiting for at in each.on_nodes() if at == node)
        for entry, reservation in {each.entry: each for each in waiting}.items():
            yield ReservedNode(
                name,
                nodes.pool_names[nodes.pool[node]],
                entry.tenant,
                entry.name,
                bool(entry.gang),
                pods[entry],
                lacks,
                reservation.held.nodes.get(name) if reservation.held else None,
                reservation.state is State.EVICTING,
            )


def _amounts(amounts: Iterable[tuple[str, float]]) -> str:
    """Formats up to three amounts. If there are devices, only those are shown, since they matter most."""
    by_resource = dict(amounts)
    devices = {name: amount for name, amount in by_resource.items() if "/" in name}
    return amounts_in_words(devices or by_resource, 3)
