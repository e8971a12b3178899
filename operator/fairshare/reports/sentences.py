"""An explanation, and the sentences that it is made of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from msgspec import Struct

from fairshare import names
from fairshare.cluster.quantity import format_rounded
from fairshare.cluster.records import Pod
from fairshare.reports.figures import as_quantity, in_reading_order

OUTSIDE_POOLS = "<no pool>"  # of nodes that offer nothing
BLOCKED_MEND = "Free room would not start it, so it claims no share until that changes."
NO_NODE_MEND = "It starts when a node that suits it joins, or when you change what it asks for."
_NAMED = 3  # pools, reasons or namespaces in one sentence


class PoolAccess(Struct, frozen=True, rename="camel"):
    pool: str
    usable_nodes: int
    why_not: str | None


class Holder(Struct, frozen=True):
    namespace: str
    resource: str
    running: float
    share: float | None  # None for a namespace without a weight


class Place(Struct, frozen=True, rename="camel"):
    """In its line."""

    position: int
    length: int
    gated: bool
    namespaces_ahead: list[str]
    draining_nodes: list[str]


class Explanation(Struct, frozen=True):
    namespace: str
    pod: str
    reason: str
    sentences: list[str]
    pools: list[PoolAccess] = []
    holders: list[Holder] = []
    line: Place | None = None


def not_waiting(pod: Pod, pool: str | None) -> Explanation | None:
    if pod.node:
        where = f"node {pod.node}" + (f", in pool {pool}" if pool else "")
        text = f"Pod {pod.namespace}/{pod.name} has been placed on {where}. "
        text += "If it is not running, `kubectl describe pod` shows why."
        return Explanation(pod.namespace, pod.name, "Placed", [text])
    if pod.terminating:
        return Explanation(pod.namespace, pod.name, "Deleted", [f"Pod {pod.namespace}/{pod.name} is being deleted."])
    return None


def opening(pod: Pod, cause: str) -> str:
    request = dict(pod.shape.request)
    amounts = [f"{format_rounded(r, request[r])} {r}" for r in in_reading_order(request) if r != "pods"]
    return f"Pod {pod.namespace}/{pod.name} ({', '.join(amounts) or 'no requests'}) waits: {cause}."


def outside_sharing(pod: Pod) -> str:
    why = "It belongs to a DaemonSet" if pod.per_node else f"Its namespace has no {names.WEIGHT_ANNOTATION} in force"
    return f"{why}, so fairshare neither holds it back nor keeps room for it."


def on_pools(pools: list[PoolAccess]) -> Iterator[str]:
    parts = []
    if usable := [pool for pool in pools if pool.usable_nodes]:
        nodes = sum(pool.usable_nodes for pool in usable)
        parts.append(f"It can use {pools_named(pool.pool for pool in usable)} ({counted(nodes, 'node')}).")
    by_reason = defaultdict(list)
    for pool in pools:
        if pool.why_not:
            by_reason[pool.why_not].append(pool.pool)
    commonest = sorted(by_reason.items(), key=lambda item: -len(item[1]))
    parts += [f"It cannot use {pools_named(closed)}: {why}." for why, closed in commonest[:_NAMED]]
    if rest := sum(len(closed) for _, closed in commonest[_NAMED:]):
        parts.append(f"It cannot use {counted(rest, 'more pool')} for other reasons, which -o yaml lists.")
    yield " ".join(parts) or "The cluster has no nodes."


def on_holders(holders: list[Holder]) -> Iterator[str]:
    def described(holder: Holder) -> str:
        share = "no weight" if holder.share is None else f"share {as_quantity(holder.resource, holder.share)}"
        return f"{holder.namespace} holds {as_quantity(holder.resource, holder.running)} ({share})"

    if holders:
        rest = f", and {counted(len(holders) - _NAMED, 'more namespace')} the rest" if holders[_NAMED:] else ""
        yield f"Of the {holders[0].resource} there, {', '.join(map(described, holders[:_NAMED]))}{rest}."


def on_place(place: Place | None) -> Iterator[str]:
    if place is None:
        return
    where = ", in the waiting room" * place.gated
    parts = [f"It is number {place.position} of {place.length} in its line{where}."]
    if ahead := place.namespaces_ahead:
        more = f" and {len(ahead) - _NAMED} more" if ahead[_NAMED:] else ""
        parts.append(f"Ahead of that line: namespace{'s' * (len(ahead) > 1)} {', '.join(ahead[:_NAMED])}{more}.")
    if nodes := place.draining_nodes:
        parts.append(f"Nearest to fitting it, and so the first to drain for it: {', '.join(nodes)}.")
    yield " ".join(parts)


def pools_named(pools: Iterable[str]) -> str:
    listed = list(pools)
    if listed == [OUTSIDE_POOLS]:
        return "nodes outside any pool"
    more = f" and {len(listed) - _NAMED} more" if listed[_NAMED:] else ""
    return f"pool{'s' * (len(listed) > 1)} {', '.join(listed[:_NAMED])}{more}"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def quote(message: str) -> str:
    return f'The scheduler last said: "{message[:1000]}"'
