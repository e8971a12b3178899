"""Why an entry waits, or why a pod may not have a node."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from fairshare.cluster.bounds import Bound
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.entry import Entry, could_ever_fit
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.reservation import Reservation, State


class Reason(Enum):
    NO_NODE = auto()  # it would not fit even if the other pods left it their room
    NO_ROOM = auto()  # other pods run there
    RESERVED = auto()  # the room is free, but `holder` has it
    MAXIMUM = auto()  # `bound` has too little left; with a `holder`, that one has reserved it
    BACK_OFF = auto()  # the scheduler has not used the room that it was given, or a start of its gang failed
    NOT_REACHED = auto()  # the cycle ended before entries that are ahead of it had their room
    # Only of one pod, when the scheduler asks:
    GANG = auto()  # not all members have room
    TOPOLOGY = auto()  # its gang runs elsewhere
    NEW_NODE = auto()
    OTHER_SCHEDULER = auto()  # that one has nominated a pod for the room
    NOMINATED = auto()  # it is being sent to a better node


_MESSAGES = {
    Reason.NO_NODE: "it would not fit even if every other pod ended",
    Reason.NO_ROOM: "other pods have the room that it needs",
    Reason.BACK_OFF: "it is being left alone for a while, after a start that failed",
    Reason.NOT_REACHED: "the free room is due to namespaces that are further below their shares",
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
    bound: Bound | None = None

    def __str__(self) -> str:
        """No live figure goes into it: the scheduler rewrites the pod's status whenever the text changes."""
        holder, bound = self.holder, self.bound
        if bound and holder:
            held = "room is being held for a gang under" if holder.entry.gang else "room is being held for a pod under"
            return f"{held} {bound.owner}'s {bound}"
        if bound:
            return f"{bound.owner} is at its {bound}"
        if holder is None:
            return _MESSAGES[self.reason]
        if holder.state is not State.READY:
            return f"room is being held for a pod of namespace {holder.entry.tenant} (below its share)"
        if holder.entry.tenant == self.tenant:
            return "the free room is due to another pod of this namespace (ahead in line)"
        return f"the free room is due to namespace {holder.entry.tenant} (further below its share)"


def refusal_of(entry: Entry, decision: Decision) -> Refusal | None:
    """Why the next of the entry's count has no READY reservation. None if none is left that needs one."""
    queued, tenant, spare = decision.standings.of(entry), entry.tenant, decision.spare
    own = [each for each in decision.reservations_of(entry.key) if each.state is not State.READY]
    if entry.key in decision.uncontested or not (own or queued.waiting > 0):
        return None
    if own:
        lacking = (bound for bound in own[0].maximums if spare.maximums.left(bound) < 0)
        bound = next(lacking, None)
        return Refusal(Reason.MAXIMUM if bound else Reason.NO_ROOM, tenant, bound=bound)
    if entry.key in decision.backed_off:
        return Refusal(Reason.BACK_OFF, tenant)
    for bound in spare.maximums.lacking(spare.maximums.needed_by(entry.pod_sets)) if entry.pools.any() else ():
        return under_maximum(bound, tenant, decision)
    if not could_ever_fit(entry, decision.nodes):
        return Refusal(Reason.NO_NODE, tenant)
    if not all(decision.free.allowed(pods, by_affinity=False).any() for pods in entry.pod_sets):
        return Refusal(Reason.BACK_OFF, tenant)
    pods = entry.pod_sets[0]
    roomy = np.flatnonzero(decision.free.fit(pods, capped=False).possible).tolist()
    refusals = (refusal for node in roomy if (refusal := refusal_on(node, pods, decision)))
    unreached = roomy and decision.unreached is not None and not entry.gang
    return next(refusals, Refusal(Reason.NOT_REACHED if unreached else Reason.NO_ROOM, tenant))


def refusal_on(node: int, pods: PodSetRequest, decision: Decision) -> Refusal | None:
    """The maximum or the reservation that keeps a pod off a node which has room for it."""
    tenant = pods.key.namespace
    if bound := decision.spare.maximums.in_the_way(pods.pod, int(decision.nodes.pool[node])):
        return under_maximum(bound, tenant, decision)
    holder = next((each for each in decision.on_node.get(node, ()) if pods.key not in each.nodes), None)
    return Refusal(Reason.RESERVED, tenant, holder) if holder else None


def under_maximum(bound: Bound, tenant: str, decision: Decision) -> Refusal:
    holders = (each for each in decision.reservations if bound in each.maximums)
    return Refusal(
        Reason.MAXIMUM, tenant, next(holders, None) if decision.free.maximums.left(bound) > 0 else None, bound
    )
