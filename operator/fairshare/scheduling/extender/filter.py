"""The answer to the scheduler's `filter`. It only reads the last decision."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import le

import numpy as np

from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.scheduling.decision import Decision, Place
from fairshare.scheduling.extender.scores import ranks_for
from fairshare.scheduling.placement.devices import is_pickier
from fairshare.scheduling.placement.nodes import UNKNOWN, Indexes, covers
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.scoring import best_node
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.refusal import Reason, Refusal, kept_on, refusal_on
from fairshare.scheduling.reservation import Reservation, State

LEAST_SAMPLE = 100  # kube-scheduler's smallest sample; a shorter list holds every feasible node
_FIRST_NODES = 24  # how many candidate nodes `_among_first_nodes` looks at


@dataclass(slots=True)
class Answer:
    allowed: Sequence[str]
    refused: dict[str, Refusal] = field(default_factory=dict)  # by node; filled in only if none is allowed
    node: str | None = None  # where the pod will probably go
    place: Place | None = None  # the reserved place that the pod uses
    # Where the scheduler's candidates contradict the decision, which may be out of date.
    found: Sequence[str] = ()  # nodes where kube-scheduler sees room and we do not
    ruled_out: Sequence[str] = ()  # nodes where we see room and kube-scheduler does not
    unplanned: Sequence[str] = ()  # candidates that are new, or have changed, since the plan was made


def filter_nodes(decision: Decision, pod: Pod, names: Sequence[str]) -> Answer:
    """Which of the nodes that the scheduler found feasible a pod of a managed namespace may take."""
    entry, pods = decision.request_of(pod)
    if decision.is_backed_off(pod):
        return refusal(names, Refusal(Reason.GANG))
    is_sent_back = len(names) == 1 and names[0] == pod.nominated_node and not decision.timeline.outlasts(pod, names[0])
    if is_sent_back and (answer := _where_it_preempted(decision, entry, pod)):
        return answer
    if places := decision.ready.get(pods.key):
        return _after_pickier(decision, entry, pod, _on_its_reservation(decision, pods, places, pod, names), names)
    if decision.nodes.state.gangs.holds(pod):
        answer = refusal(names, Refusal(Reason.GANG))
        answer.refused |= for_maintenance(decision, pod, names)
        answer.found, answer.ruled_out = (
            _unseen(decision, pods, _planned(decision, names)[0]),
            _not_offered(decision, pods, pod, names),
        )
        return answer
    return _after_pickier(decision, entry, pod, _beside_reservations(decision, entry, pods, pod, names), names)


def filter_unmanaged(decision: Decision, pod: Pod, names: Sequence[str]) -> Answer:
    """Filters nodes for a pod that no share applies to.

    It is kept only from room that a gang is starting on or that pods were evicted for, and only if its priority is no
    higher than that entry's. Maintenance keeps it off a node as it does any pod.
    """
    nodes, refused = decision.nodes, dict[str, Refusal]()
    for node, holders in decision.on_node.items():
        firm = (each for each in holders if each.entry.first.priority >= pod.priority and is_firm(each, decision))
        if (holder := next(firm, None)) and not covers(decision.spare.amounts[:, [node]], nodes.request(pod.shape))[0]:
            refused[nodes.names[node]] = Refusal(Reason.RESERVED, pod.namespace, holder)
    refused |= for_maintenance(decision, pod, names)
    allowed = [name for name in names if name not in refused] if refused else names
    return Answer(allowed, {} if allowed else {name: refused[name] for name in names})


def refusal(names: Sequence[str], why: Refusal) -> Answer:
    return Answer((), dict.fromkeys(names, why))


def for_maintenance(decision: Decision, pod: Pod, names: Sequence[str]) -> dict[str, Refusal]:
    """The refusals for those of the nodes whose maintenance the pod might outlast."""
    if not decision.timeline.minds_maintenance(pod):
        return {}
    return {name: Refusal(Reason.MAINTENANCE) for name in names if decision.timeline.outlasts(pod, name)}


def _where_it_preempted(decision: Decision, entry: Entry, pod: Pod) -> Answer | None:
    """Lets a pod onto its nominated node, unless a maximum, a team's room or another entry's reservation is in the way.

    If it were refused there, its victims would have been preempted for nothing, and it would preempt again.
    """
    nodes, name = decision.nodes, pod.nominated_node or ""
    node = nodes.index.get(name, UNKNOWN)
    if nodes.state.gangs.holds(pod):
        return None
    if place := next((each for each in decision.ready.get(pod_set_key(pod), ()) if each[0] == node), None):
        return Answer([name], node=name, place=place)
    others = (each for each in decision.on_node.get(node, ()) if each.entry.key != entry.key)
    capped = decision.free.maximums.in_the_way(pod, UNKNOWN if node == UNKNOWN else int(nodes.pool[node]))
    is_kept = node != UNKNOWN and kept_on(node, pod, decision)
    return None if capped or is_kept or any(others) else Answer([name], node=name)


def _after_pickier(decision: Decision, entry: Entry, pod: Pod, answer: Answer, names: Sequence[str]) -> Answer:
    """Holds a pod back from nodes where a pod with a narrower choice of devices has a READY reservation.

    kube-scheduler allocates the first devices that match, so this pod could take the only ones the other can use.
    """
    nodes, needs = decision.nodes, pod.shape.placement.devices
    if not (needs and answer.allowed) or (entry.gang and decision.queued.of(entry).started):
        return answer
    first = {
        nodes.names[node]: holder
        for key, places in decision.ready.items()
        if key.shape.placement.devices not in ((), needs)
        for node, holder in places
        if holder.entry.key != entry.key and is_pickier(key.shape.placement.devices, needs, nodes.nodes[node].devices)
    }
    # A gang does not begin until all its members can follow.
    own = nodes.names[answer.place[1].on_nodes()].tolist() if answer.place else []
    if not (in_the_way := [name for name in (*own, *answer.allowed) if name in first]):
        return answer
    allowed = [] if answer.place else [name for name in answer.allowed if name not in first]
    if not allowed:
        return refusal(names, Refusal(Reason.RESERVED, entry.tenant, first[in_the_way[0]]))
    return Answer(allowed, node=answer.node if answer.node in allowed else allowed[0])


def _on_its_reservation(
    decision: Decision, pods: PodSetRequest, places: list[Place], pod: Pod, names: Sequence[str]
) -> Answer:
    """Answers for a pod with a READY reservation.

    Only one node is allowed, because kube-scheduler does not say which of several it picks.
    """
    nodes, offered, gang = decision.nodes, set(names), places[0][1].entry.gang
    usable = [place for place in places if nodes.names[place[0]] in offered]
    # A gang member must not start unless every reserved node is offered. The exception is pod affinity or topology
    # spread, which may make nodes feasible only as members start.
    may_open = any(term.kind in ("near", "spread") for term in pods.key.constraints.terms)
    some_missing = gang and not may_open and len(usable) < len(places)
    if some_missing and (ruled_out := _not_offered(decision, pods, pod, names)):
        return Answer((), dict.fromkeys(names, Refusal(Reason.GANG)), ruled_out=ruled_out)
    if usable:
        name = nodes.names[usable[0][0]]
        return Answer([name], node=name, place=usable[0])
    if moved := _in_the_same_pool(decision, pods, places, names):
        name = nodes.names[moved[1]]
        return Answer([name], node=name, place=moved[0])
    answer = refusal(names, Refusal(Reason.GANG if gang else Reason.NOMINATED))
    answer.node, answer.place = nodes.names[places[0][0]], places[0]
    answer.found, answer.ruled_out = (
        _unseen(decision, pods, _planned(decision, names)[0]),
        _not_offered(decision, pods, pod, names),
    )
    return answer


def _in_the_same_pool(
    decision: Decision, pods: PodSetRequest, places: list[Place], names: Sequence[str]
) -> tuple[Place, int] | None:
    """A reserved place to give up, and a candidate node in the same pool with unreserved room to use instead."""
    nodes, entry = decision.nodes, places[0][1].entry
    # With affinity, spread or host ports, moving one pod affects the others.
    if any(each.key.constraints.terms for each in entry.pod_sets):
        return None
    by_pool = {int(nodes.pool[place[0]]): place for place in places}
    among = _planned(decision, names)[0]
    among = among[np.isin(nodes.pool[among], list(by_pool))]
    if entry.gang and (label := entry.gang.topology):
        among = among[nodes.domains(label)[among] == nodes.domains(label)[places[0][0]]]
    if not len(among := among[decision.spare.fit(pods, among, capped=False).possible]):
        return None
    node = best_node(pods, among, np.zeros(len(nodes.pool_names)), decision.spare)
    return by_pool[int(nodes.pool[node])], node


def _beside_reservations(
    decision: Decision, entry: Entry, pods: PodSetRequest, pod: Pod, names: Sequence[str]
) -> Answer:
    nodes, spare = decision.nodes, decision.spare
    is_free = decision.is_quiet and pods.domain is None and not spare.maximums.over(pods.pod)
    is_free = is_free and not decision.timeline.minds_maintenance(pod) and spare.withheld(pods) is None
    if is_free and (node := _among_first_nodes(decision, entry, pods, names)):
        return Answer(names, node=node)

    planned, unplanned = _planned(decision, names)
    among = planned[spare.fit(pods, planned).possible]
    if decision.unreached is not None and not (entry.key in decision.entries and decision.queued.of(entry).due):
        among = among[~decision.unreached[nodes.pool[among]]]
    if not len(among):
        refused = {nodes.names[node]: _why_not(decision, pods, node) for node in planned.tolist()}
        # An uncontested entry has no reservation because there seemed to be room for all. Report the nodes that we
        # counted on and kube-scheduler did not offer.
        ruled_out = _not_offered(decision, pods, pod, names) if entry.key in decision.uncontested else ()
        return Answer((), refused, found=_unseen(decision, pods, planned), ruled_out=ruled_out, unplanned=unplanned)
    ranks = ranks_for(decision, entry, pods)
    if pods.request[nodes.devices].any():
        likely = best_node(pods, among, ranks, spare)
    else:
        likely = int(among[ranks[nodes.pool[among]].argmax()])
    # Maximums are charged for the likely node only, and kube-scheduler may pick another. So leave out the nodes where a
    # maximum counts that is not being charged.
    for bound, _ in spare.maximums.over(pods.pod):
        if not (counts := nodes.pools_under(bound))[nodes.pool[likely]]:
            among = among[~counts[nodes.pool[among]]]
    # The same goes for the room beside a reservation that has a start: two pods could both be let into it.
    if spare.backfill and decision.timeline.has_limits:
        has_start = spare.backfill.until < np.inf
        among = np.array([likely]) if has_start[likely] else among[~has_start[among]]
    # And for the room beside what is kept for a team.
    if (withheld := spare.withheld(pods)) is not None:
        is_beside = (pods.request > 0) @ withheld > 0
        among = np.array([likely]) if is_beside[likely] else among[~is_beside[among]]
    return Answer(names if is_free else nodes.names[among].tolist(), node=nodes.names[likely])


def _among_first_nodes(decision: Decision, entry: Entry, pods: PodSetRequest, names: Sequence[str]) -> str | None:
    """A quick guess at the pod's node: an early candidate with room in a best pool. None if it requests devices."""
    nodes, ranks, request = decision.nodes, ranks_for(decision, entry, pods), pods.request.tolist()
    if pods.request[nodes.devices].any():
        return None
    best = (pods.pools & (ranks == ranks[pods.pools].max(initial=0))).tolist()
    for name in names[:_FIRST_NODES]:
        node = nodes.index.get(name)
        if (
            node is not None
            and best[nodes.pool[node]]
            and all(map(le, request, decision.spare.amounts[:, node].tolist()))
        ):
            return name
    return None


def _why_not(decision: Decision, pods: PodSetRequest, node: int) -> Refusal:
    if pods.domain is not None and not pods.domain[node]:
        return Refusal(Reason.TOPOLOGY)
    if decision.timeline.outlasts(pods.pod, decision.nodes.names[node]):
        return Refusal(Reason.MAINTENANCE)
    return refusal_on(node, pods, decision) or Refusal(Reason.NOT_REACHED)


def _planned(decision: Decision, names: Sequence[str]) -> tuple[Indexes, list[str]]:
    """The candidates that the plan has, and the others."""
    among = decision.nodes.locate(names)
    known = among != UNKNOWN
    known[known] = decision.nodes.open[among[known]]
    return among[known], [] if known.all() else [names[at] for at in np.flatnonzero(~known).tolist()]


def _unseen(decision: Decision, pods: PodSetRequest, among: Indexes) -> list[str]:
    among = among if pods.domain is None else among[pods.domain[among]]
    if (outlasted := decision.seen.outlasted(pods)) is not None:  # kube-scheduler knows nothing of maintenance
        among = among[~outlasted[among]]
    return list(decision.nodes.names[among[~decision.seen.fit(pods, among, capped=False).possible]].tolist())


def _not_offered(decision: Decision, pods: PodSetRequest, pod: Pod, names: Sequence[str]) -> list[str]:
    """The nodes where we see room for the pod, but which kube-scheduler did not offer.

    Empty if the list may be incomplete: kube-scheduler tries a nominated node alone, and samples a large cluster.
    """
    if len(names) >= LEAST_SAMPLE or list(names) == [pod.nominated_node]:
        return []
    return list(decision.nodes.names[decision.free.fit(pods, capped=False).possible & ~decision.nodes.mask(names)])


def is_firm(reservation: Reservation, decision: Decision) -> bool:
    if reservation.held and reservation.held.evicted:
        return True
    entry = reservation.entry
    starting = reservation.state is State.READY and decision.queued.of(entry).started
    return starting and all(pods.is_made for pods in entry.pod_sets)
