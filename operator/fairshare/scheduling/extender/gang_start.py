"""Decides whether a gang's first member may pass the filter. It may only if the others are sure to follow."""

from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.scheduling import durations
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.assignment import follows_others
from fairshare.scheduling.placement.nodes import covers
from fairshare.scheduling.reservation import Reservation


def may_begin(key: PodSetKey, reservation: Reservation, decision: Decision, history: History, now: float) -> bool:
    """Whether the pod may take the READY node that kube-scheduler has offered it."""
    entry = reservation.entry
    if not entry.gang or entry.gang.native or decision.queued.of(entry).started:
        return True
    if _may_have_lost_room(reservation, decision, history, now):
        history.held_back(key)
        return False
    # Where we cannot tell whether a pod set fits, kube-scheduler must first have offered it a reserved node.
    history.accept(key)
    asked = (p for p in entry.pod_sets if p.key.scheduler == key.scheduler and not follows_others(p, entry.pod_sets))
    return all(pods.key in history.accepted for pods in asked if pods.unknown)


def still_stands(reservation: Reservation, decision: Decision, history: History) -> bool:
    """Whether the gang and its nodes are unchanged since the cycle. This saves a cycle for each gang in a burst."""
    entry, nodes, state = reservation.entry, decision.nodes, decision.nodes.state
    gang = state.gangs.of(entry.first)
    if not (gang and entry.gang and gang.status.held and gang.status.wanted == entry.gang.wanted):
        return False
    if any(decision.free.is_restricted(pods) or pods.unknown or pods.pod.claims for pods in entry.pod_sets):
        return False
    reserved = reservation.on_nodes()
    nodes.refresh(nodes.names[reserved].tolist())
    free = nodes.free.copy()
    for assumed in history.assumed.values():
        if (node := nodes.index.get(assumed.node)) is not None:
            free[:, node] -= decision.free.devices.request(assumed.pod.shape, node)
    return bool((free[:, reserved] >= decision.free.amounts[:, reserved]).all())


def _may_have_lost_room(reservation: Reservation, decision: Decision, history: History, now: float) -> bool:
    """Whether a pod assumed before the reservation may have taken its room, as we only guessed that pod's node."""
    since, spare = (
        reservation.held.since if reservation.held else now,
        decision.spare.amounts[:, reservation.on_nodes()],
    )
    earlier = (each for each in history.assumed.values() if now - durations.BINDING.assumed < each.guessed <= since)
    return not all(covers(spare, decision.nodes.request(each.pod.shape)).all() for each in earlier)
