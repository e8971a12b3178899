"""Encodes the reservations that wait for pods to end. They are stored in the Lease, so a new leader can keep them."""

from itertools import islice

import msgspec

from fairshare.cluster.state import ClusterState
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.queues.entry import EntryKey, entry_key
from fairshare.scheduling.reservation import Held, State

_MOST_NODES = 128


class _Node(msgspec.Struct):
    namespace: str
    pod: str  # the uid of the entry's oldest pod
    since: float
    cleared: bool = False  # pods have been evicted there
    node_since: float | None = None  # since when this node is reserved; `since` if that is not known


def write_reservations(decision: Decision) -> str:
    """The reservations as JSON, keyed by node name."""
    nodes = (
        (name, _Node(each.entry.tenant, each.entry.first.uid, held.since, held.evicted, node_since))
        for each in decision.reservations
        if (held := each.held) and (each.state is not State.READY or held.evicted)
        for name, node_since in held.nodes.items()
    )
    return msgspec.json.encode(dict(reversed(list(islice(nodes, _MOST_NODES))))).decode()


def read_reservations(text: str, state: ClusterState) -> dict[EntryKey, list[Held]]:
    try:
        stored = msgspec.json.decode(text, type=dict[str, _Node])
    except msgspec.DecodeError:  # no leader has written it yet
        return {}
    found: dict[EntryKey, list[Held]] = {}
    for name, node in sorted(stored.items(), key=lambda item: item[1].since):
        if pod := state.pods.get(node.pod):
            held = found.setdefault(key := entry_key(pod, state), [])
            others = held.pop().nodes if held and isinstance(key, tuple) else {}  # a gang has one for all its nodes
            node_since = node.since if node.node_since is None else node.node_since
            held.append(Held(others | {name: node_since}, node.since, node.cleared))
    return found
