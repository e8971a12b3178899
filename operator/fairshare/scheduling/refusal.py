"""Why an entry waits, or why a pod may not have a node."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fairshare.cluster.matching.labels import matches
from fairshare.cluster.named_bounds import Kept, NamedBound
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.placement.assignment import Wanted, assign
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.unknown import in_reach, unknown_terms
from fairshare.scheduling.queues.entry import Entry, could_ever_fit, waits_for_maintenance
from fairshare.scheduling.reservation import Reservation, State


class Reason(Enum):
    NO_NODE = auto()  # it would not fit even if every pod of the managed namespaces ended
    AFFINITY = auto()  # running pods rule out its nodes, by anti-affinity, a spread or a host port
    NO_ROOM = auto()  # running pods use the room that it needs
    MAINTENANCE = auto()  # it might still run when maintenance begins on the nodes that it needs, or that have room
    RESERVED = auto()  # the room is free, but `holder` has reserved it
    KEPT = auto()  # the room is `kept` for a team
    MAXIMUM = auto()  # too little is left under `bound`; if `holder` is set, it has reserved the rest
    BACK_OFF = auto()  # the scheduler has not used the room that it was given, or a start of its gang failed
    NOT_REACHED = auto()  # the cycle ended before the entries ahead of this one got their room
    # The remaining reasons apply only to a single pod, in an answer to kube-scheduler's `filter`.
    GANG = auto()  # not all members have room
    TOPOLOGY = auto()  # its gang runs in another topology domain
    NEW_NODE = auto()
    OTHER_SCHEDULER = auto()  # another scheduler has nominated a pod of its own for the room
    NOMINATED = auto()  # we are nominating a better node for it


_MESSAGES = {
    Reason.NO_NODE: "it would not fit even if every other pod ended",
    Reason.AFFINITY: "running pods rule out its nodes, by anti-affinity, topology spread or host ports",
    Reason.NO_ROOM: "other pods have the room that it needs",
    Reason.MAINTENANCE: "it might still be running when planned maintenance begins on the nodes that could take it",
    Reason.BACK_OFF: "it is in back-off, as it did not start in the room that it was given",
    Reason.NOT_REACHED: "the free room is due to pods that are ahead in the order",
    Reason.GANG: "its gang starts only when all its members have room",
    Reason.TOPOLOGY: "its gang runs in another part of the cluster",
    Reason.NEW_NODE: "shares are being computed for this new node",
    Reason.OTHER_SCHEDULER: "another scheduler has made this room for a pod of its own",
    Reason.NOMINATED: "it is being sent to a node that suits its share better",
}


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: Reason
    tenant: str = ""  # of the entry that is refused
    holder: Reservation | None = None
    bound: NamedBound | None = None
    kept: Kept | None = None

    def __str__(self) -> str:
        """The message. It has no changing numbers, as kube-scheduler rewrites the pod's status whenever it changes."""
        if self.kept:
            return str(self.kept)
        holder, bound = self.holder, self.bound
        gang = holder is not None and holder.entry.gang is not None
        if bound and holder:
            held = "room is being held for a gang under" if gang else "room is being held for a pod under"
            return f"{held} {bound.owner}'s {bound}"
        if bound:
            return f"{bound.owner} is at its {bound}"
        if holder is None:
            return _MESSAGES[self.reason]
        if holder.state is not State.READY:
            held = "room is being held for a gang of namespace" if gang else "room is being held for a pod of namespace"
            return f"{held} {holder.entry.tenant}"
        if holder.entry.tenant == self.tenant:
            return "the free room is due to another pod of this namespace (ahead in its queue)"
        return f"the free room is due to namespace {holder.entry.tenant} (ahead in the order)"


def refusal_of(entry: Entry, decision: Decision) -> Refusal:
    """Why the entry, or the rest of its pods, got no reservation."""
    tenant, maximums = entry.tenant, decision.spare.maximums
    if entry.key in decision.backed_off:
        return Refusal(Reason.BACK_OFF, tenant)
    if not entry.pools.any():
        return Refusal(Reason.NO_NODE, tenant)
    if bound := maximum_exceeded(entry, decision):
        return Refusal(Reason.MAXIMUM, tenant, bound=bound)
    if not could_ever_fit(entry, decision.nodes):
        return Refusal(Reason.AFFINITY if _fits_without_conflicts(entry, decision) else Reason.NO_NODE, tenant)
    if waits_for_maintenance(entry, decision.timeline, decision.nodes):
        return Refusal(Reason.MAINTENANCE, tenant)
    if bound := next(iter(maximums.lacking(maximums.needed_by(entry.pod_sets))), None):
        return under_maximum(bound, tenant, decision)
    if not all(decision.free.allowed(pods, by_affinity=False).any() for pods in entry.pod_sets):
        return Refusal(Reason.BACK_OFF, tenant)
    if kept := _kept_from(entry, decision):
        return Refusal(Reason.KEPT, tenant, kept=kept)
    if entry.gang and assign(wanted_by(entry), decision.free) is None:  # nobody's reservation is to blame
        return _without_room(entry, decision)

    roomy = [(pods, np.flatnonzero(decision.free.fit(pods, capped=False).possible)) for pods in entry.pod_sets]
    refusals = (refusal_on(node, pods, decision) for pods, nodes in roomy for node in nodes.tolist())
    if refusal := next(filter(None, refusals), None):
        return refusal
    if not any(len(nodes) for _, nodes in roomy):
        return _without_room(entry, decision)
    own = next(decision.reservations_of(entry.key), None)
    return Refusal(Reason.RESERVED, tenant, own) if own else Refusal(Reason.NOT_REACHED, tenant)


def _kept_from(entry: Entry, decision: Decision) -> Kept | None:
    """A team's room, if the entry would fit but for such room: now, or else once every pod has ended."""
    kept = decision.spare.kept
    if not kept or all(decision.spare.withheld(pods) is None for pods in entry.pod_sets):
        return None
    for capacity in (decision.free.copy(), FreeCapacity(decision.nodes, decision.timeline, unused=True)):
        places, capacity.kept = assign(wanted_by(entry), capacity), kept.copy()
        if not places:
            continue
        if assign(wanted_by(entry), capacity):
            return None
        for pods in entry.pod_sets:
            for node in places[pods.key]:
                if found := capacity.kept.in_the_way(pods.pod, node, capacity.amounts[:, node]):
                    return found
                capacity.take(pods.pod, node)
    return None


def kept_on(node: int, pod: Pod, decision: Decision) -> Kept | None:
    """A team's room that the pod would take on the node, whatever is reserved there."""
    kept = decision.spare.kept
    return kept.in_the_way(pod, node, decision.free.amounts[:, node]) if kept else None


def _without_room(entry: Entry, decision: Decision) -> Refusal:
    """The refusal for an entry that does not fit in free capacity, whatever is reserved."""
    if any(decision.free.outlasted(pods) is not None for pods in entry.pod_sets):
        timeless = decision.free.copy()
        timeless.timeline = None
        if assign(wanted_by(entry), timeless):
            return Refusal(Reason.MAINTENANCE, entry.tenant)
    return Refusal(Reason.NO_ROOM, entry.tenant)


def awaited_by(reservation: Reservation, decision: Decision) -> Refusal:
    """Why a reservation is not READY."""
    bound = next((bound for bound in reservation.maximums if decision.spare.maximums.left(bound) < 0), None)
    return Refusal(Reason.MAXIMUM if bound else Reason.NO_ROOM, reservation.entry.tenant, bound=bound)


def maximum_exceeded(entry: Entry, decision: Decision) -> NamedBound | None:
    """A maximum that is smaller than the entry alone."""
    needed = decision.spare.maximums.needed_by(entry.pod_sets)
    return next((bound for bound, amount in needed.items() if amount > bound.amount), None)


def wanted_by(entry: Entry) -> Wanted:
    return Wanted(entry.pod_sets, entry.planned, entry.gang.topology if entry.gang else "")


def conflicts_of(entry: Entry, state: ClusterState) -> list[Pod]:
    """The running pods that rule out some nodes for the entry, apart from members of its own gang."""
    found: list[Pod] = []
    for pods in entry.pod_sets:
        for term, nodes in state.anti_affinity.against(pods.pod, state.namespaces):
            found += (pod for node in nodes for pod in state.pods_on(node) if term in pod.constraints.terms)
        for term in pods.key.constraints.terms:
            if term.kind in ("apart", "spread") and term not in unknown_terms(pods.pod, state):
                found += (pod for group in in_reach(term, state) for pod in group.values() if matches(term, pod))
    members = gang.members if entry.gang and (gang := state.gangs.of(entry.first)) else {}
    return list({pod.uid: pod for pod in found if pod.node and not pod.per_node and pod.uid not in members}.values())


def _fits_without_conflicts(entry: Entry, decision: Decision) -> bool:
    if not (conflicts := conflicts_of(entry, decision.nodes.state)):
        return False
    capacity = FreeCapacity(decision.nodes, unused=True)
    for pod in conflicts:
        capacity.affinity.remove(pod)
    return assign(wanted_by(entry), capacity) is not None


def refusal_on(node: int, pods: PodSetRequest, decision: Decision) -> Refusal | None:
    """The maximum, the team or the reservation that keeps a pod off a node which has room for it."""
    tenant = pods.key.namespace
    if bound := decision.spare.maximums.in_the_way(pods.pod, int(decision.nodes.pool[node])):
        return under_maximum(bound, tenant, decision)
    if kept := kept_on(node, pods.pod, decision):
        return Refusal(Reason.KEPT, tenant, kept=kept)
    # A reservation of other resources is not to blame. If the node lacks nothing, a rule such as anti-affinity is.
    lacks = pods.request > np.maximum(decision.spare.amounts[:, node], 0)
    holders = (
        each
        for each in decision.on_node.get(node, ())
        if pods.key not in each.nodes and (not lacks.any() or each.entry.request @ lacks)
    )
    holder = next(holders, None)
    return Refusal(Reason.RESERVED, tenant, holder) if holder else None


def under_maximum(bound: NamedBound, tenant: str, decision: Decision) -> Refusal:
    holders = (each for each in decision.reservations if bound in each.maximums)
    return Refusal(
        Reason.MAXIMUM, tenant, next(holders, None) if decision.free.maximums.left(bound) > 0 else None, bound
    )
