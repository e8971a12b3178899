"""An explanation, and the sentences that it is made of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

from msgspec import Struct, field, structs

from fairshare import names
from fairshare.cluster.records import Pod
from fairshare.reports.amounts import MOST_LISTED, amounts_in_words, as_quantities, as_quantity, counted, listed
from fairshare.reports.limit_states import LimitState, effective_weight, limits_of
from fairshare.reports.start_times.start import Outlook, Start
from fairshare.reports.team_report import team_reports
from fairshare.reports.waits import UNPLACEABLE
from fairshare.shares.plan import SLACK, Plan

OUTSIDE_POOLS = "<no pool>"  # the pool name shown for nodes that offer nothing
BLOCKED_HINT = "Free room would not start it, so it claims no share until that changes."
NO_NODE_HINT = "It starts when a node that suits it joins or is uncordoned, or when you change what it asks for."
_MOST_OBSTACLES = 100


class PoolFit(Struct, frozen=True, rename="camel"):
    pool: str
    usable_nodes: int
    why_not: str | None


class Holder(Struct, frozen=True):
    """A namespace that runs pods in the pools that the explained pod could use."""

    namespace: str
    resource: str
    running: float
    share: float | None  # None for a namespace without a weight


class QueuePosition(Struct, frozen=True, rename="camel"):
    """A pod's position among the pods of its entry, and what is ahead of it."""

    position: int
    length: int
    gated: bool
    namespaces_ahead: list[str]
    reserved_nodes: list[str] = field(name="drainingNodes")


class Obstacle(Struct, frozen=True):
    """A pod that keeps the explained pod from starting."""

    namespace: str
    name: str
    node: str | None  # None for one that has the room reserved


class Explanation(Struct, frozen=True, rename="camel"):
    namespace: str
    pod: str | None  # None for a controller or a gang that has no waiting pod
    reason: str
    sentences: list[str]
    pools: list[PoolFit] = []
    holders: list[Holder] = []
    place: QueuePosition | None = field(default=None, name="line")
    in_the_way: list[Obstacle] = []
    start: Start = Start()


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
    request = amounts_in_words({resource: amount for resource, amount in pod.shape.request if resource != "pods"})
    return f"Pod {pod.namespace}/{pod.name} ({request or 'no requests'}) waits: {cause}."


def outside_sharing(pod: Pod) -> str:
    why = "It belongs to a DaemonSet" if pod.per_node else f"Its namespace has no {names.WEIGHT_ANNOTATION} in force"
    return f"{why}, so fairshare neither holds it back nor keeps room for it."


def on_pools(pools: list[PoolFit]) -> Iterator[str]:
    parts = []
    if usable := [pool for pool in pools if pool.usable_nodes]:
        nodes = sum(pool.usable_nodes for pool in usable)
        parts.append(f"It can use {pools_named(pool.pool for pool in usable)} ({counted(nodes, 'node')}).")
    by_reason = defaultdict(list)
    for pool in pools:
        if pool.why_not:
            by_reason[pool.why_not].append(pool.pool)
    commonest = sorted(by_reason.items(), key=lambda item: -len(item[1]))
    parts += [f"It cannot use {pools_named(closed)}: {why}." for why, closed in commonest[:MOST_LISTED]]
    if rest := sum(len(closed) for _, closed in commonest[MOST_LISTED:]):
        parts.append(f"It cannot use {counted(rest, 'more pool')} for other reasons, which -o yaml lists.")
    yield " ".join(parts) or "The cluster has no nodes."


def on_holders(holders: list[Holder]) -> Iterator[str]:
    def described(holder: Holder) -> str:
        share = "no weight" if holder.share is None else f"share {as_quantity(holder.resource, holder.share)}"
        return f"{holder.namespace} holds {as_quantity(holder.resource, holder.running)} ({share})"

    if holders:
        more = len(holders) - MOST_LISTED
        rest = f", and {counted(more, 'more namespace')} the rest" if more > 0 else ""
        yield f"Of the {holders[0].resource} there, {', '.join(map(described, holders[:MOST_LISTED]))}{rest}."


def obstacles(pods: Iterable[Pod]) -> list[Obstacle]:
    return [Obstacle(pod.namespace, pod.name, pod.node) for pod in islice(pods, _MOST_OBSTACLES)]


def on_obstacles(pods: list[Obstacle], opening: str = "In its way") -> Iterator[str]:
    if pods:
        names = [
            f"{pod.namespace}/{pod.name} {f'on {pod.node}' if pod.node else '(it has the room reserved)'}"
            for pod in pods
        ]
        yield f"{opening}: {listed(names)}{' at least' * (len(pods) == _MOST_OBSTACLES)}."


def on_tree(namespace: str, resource: str, plan: Plan) -> Iterator[str]:
    """The namespace's teams, the limits that bind it, and how past use lowers its weight."""
    parts, teams = [], team_reports(plan, namespace)[::-1]
    if teams:
        running, share = as_quantities(resource, teams[0].running, teams[0].share)
        above = "".join(f", in {team.name}" for team in teams[1:])
        due, *asked = (each.get(resource, 0) for each in (teams[0].share, teams[0].running, teams[0].waiting))
        # A share stops at what the pods ask for, so its amount would then read as a limit that the team does not have.
        use = (
            f"{running} {resource}, and its share covers all that it asks for"
            if due >= sum(asked) * (1 - SLACK)
            else f"{running} of its share of {share} {resource}"
        )
        parts.append(f"Its namespace is in team {teams[0].name}{above}. That team uses {use}.")
    parts += on_limits(limits_of(namespace, plan))
    tree = plan.demand.tree
    own = tree.teams + plan.tenant_index[namespace]
    for index in (own, *tree.above(own)):
        if (lowered := effective_weight(plan, index)) and lowered < tree.weight[index]:
            parts.append(
                f"Past use lowers the weight of {tree.owners[index]} from {tree.weight[index]:g} to {lowered:g}."
            )
    if parts:
        yield " ".join(parts)


def on_limits(limits: Iterable[LimitState]) -> Iterator[str]:
    for limit in limits:
        if limit.binds:
            effect = "caps its share" if limit.type == "maximum" else "raises its share, as far as its pods ask for it"
            yield f"{limit.owner.capitalize()}'s {limit} {effect}."


def on_position(place: QueuePosition | None) -> Iterator[str]:
    if place is None:
        return
    parts = [f"It is number {place.position} of {place.length} identical pods in its queue."] * (place.length > 1)
    parts += ["It is gated until its turn is near."] * place.gated
    if ahead := place.namespaces_ahead:
        parts.append(f"Ahead of it: namespace{'s' * (len(ahead) > 1)} {listed(ahead)}.")
    if place.reserved_nodes:
        parts.append(f"Room that comes free is reserved for it on {listed(place.reserved_nodes)}.")
    if parts:
        yield " ".join(parts)


def with_start(explanation: Explanation, outlook: Outlook, now: float) -> Explanation:
    """Adds the start, if the pod waits for room. For any other pod, the explanation says all that there is to say."""
    if explanation.reason in ("Placed", "Deleted", "Unmanaged"):
        return explanation
    told = [] if explanation.reason in (*UNPLACEABLE, "Startable") else [outlook.in_words(now)]
    return structs.replace(explanation, sentences=[*explanation.sentences, *told], start=outlook.start)


def pools_named(pools: Iterable[str]) -> str:
    names = list(pools)
    return "nodes outside any pool" if names == [OUTSIDE_POOLS] else f"pool{'s' * (len(names) > 1)} {listed(names)}"


def quote(message: str) -> str:
    return f'The scheduler last said: "{message[:1000]}"'
