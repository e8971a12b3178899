"""Finds a node for every pod of an entry, or for none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fairshare.cluster.parsing.constraints import may_select
from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import Indexes, slots
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.scoring import best_node, node_costs, pool_ranks

_MOST_DOMAINS = 8  # the most topology domains to try, of those that seem to have room

Assignment = dict[PodSetKey, list[int]]  # a node for each pod

# A callback that frees capacity on the given nodes for the given number of pods. It returns False if it cannot.
MakeRoom = Callable[[PodSetRequest, FreeCapacity, Mask, int], bool]


@dataclass(slots=True)
class Wanted:
    """The pods to place, with their constraints and preferences."""

    pod_sets: Sequence[PodSetRequest]
    planned: Floats  # [pools] how many more pods of the first set the plan puts there
    topology: str = ""  # a node label, of which all its nodes must have one value
    previous: Mask | None = None  # [nodes] where its reservation was in the last cycle
    within: Mask | None = None  # [nodes] if set, only these may be used


def assign(wanted: Wanted, capacity: FreeCapacity) -> Assignment | None:
    """Places the pods in capacity that is free now, without changing `capacity`. None if they do not all fit."""
    pod_sets = wanted.pod_sets
    if len(pod_sets) == 1 and pod_sets[0].count == 1 and not wanted.topology:  # the usual case needs no trial
        nodes = _best_places(pod_sets[0], 1, wanted, wanted.within, capacity)
        return {pod_sets[0].key: nodes.tolist()} if len(nodes) else None
    orders = _orders(pod_sets, capacity)
    for domain in domains(wanted, capacity):
        for order in orders:
            if found := _place(order, wanted, domain, capacity.copy(), None):
                return found
    return None


def assign_making_room(wanted: Wanted, domain: Mask, trial: FreeCapacity, make_room: MakeRoom) -> Assignment | None:
    """Places the pods in one domain, in free room first and then in what `make_room` frees. It modifies `trial`."""
    return _place(_orders(wanted.pod_sets, trial)[0], wanted, domain, trial, make_room)


def domains(wanted: Wanted, capacity: FreeCapacity, most: Floats | None = None) -> Iterator[Mask]:
    """The topology domains where the capacity `most`, or else the room free now, seems to hold all the pods.

    Those that lack the least free room come first, then the previous reservation's, then the tightest fit.
    """
    within = capacity.nodes.open if wanted.within is None else wanted.within
    if not (label := wanted.topology or _shared_domain(wanted.pod_sets)):
        yield within
        return
    domain = capacity.nodes.domains(label)
    enough = np.arange(domain.max(initial=0) + 1) > 0
    lack, excess = np.zeros(len(enough)), np.zeros(len(enough))
    for pods in wanted.pod_sets:
        allowed = capacity.allowed(pods, by_affinity=False) & within
        rooms = (room := capacity.room(pods)), room if most is None else most
        now, ever = (np.bincount(domain, slots(each, pods.request) * allowed, 1) for each in rooms)
        enough &= ever >= pods.count
        lack += np.maximum(pods.count - now, 0) / max(pods.count, 1)
        excess += now * (pods is wanted.pod_sets[0])
    was_there = np.bincount(domain, within if wanted.previous is None else wanted.previous, 1) > 0
    order = np.lexsort((excess, ~was_there, lack))
    yield from ((domain == number) & within for number in order[enough[order]][:_MOST_DOMAINS].tolist())


def has_room(assignment: Assignment, pod_sets: Sequence[PodSetRequest], capacity: FreeCapacity) -> bool:
    """Whether every pod fits on its node now."""
    trial = capacity.copy()
    for pods in pod_sets:
        for node in assignment.get(pods.key, ()):
            if not trial.fit(pods, np.array([node])).possible[0]:
                return False
            trial.take(pods.pod, node)
    return True


def take(assignment: Assignment, pod_sets: Sequence[PodSetRequest], capacity: FreeCapacity) -> None:
    for pods in pod_sets:
        _take(pods, assignment.get(pods.key, ()), capacity)


def _place(
    order: Sequence[PodSetRequest], wanted: Wanted, domain: Mask, trial: FreeCapacity, make_room: MakeRoom | None
) -> Assignment | None:
    one_by_one = any(pods.key.constraints.terms for pods in order)  # each may change where the next can go
    assignment: Assignment = {}
    for pods in order:
        nodes = assignment[pods.key] = []
        while short := pods.count - len(nodes):
            at_once = 1 if one_by_one else short
            roomy = domain if nodes or make_room else domain & _room_to_follow(pods, order, assignment, trial)
            found = _best_places(pods, at_once, wanted, roomy, trial)
            if not len(found) and make_room and make_room(pods, trial, domain, at_once):
                found = _best_places(pods, at_once, wanted, domain, trial)
            if not len(found):
                return None
            _take(pods, found.tolist(), trial)
            nodes += found.tolist()
    return assignment


def _room_to_follow(
    pods: PodSetRequest, order: Sequence[PodSetRequest], placed: Assignment, trial: FreeCapacity
) -> Mask | bool:
    """[nodes] for pods with affinity to each other: where the first can go so that its domain has room for all."""
    term = next(
        (term for term in pods.key.constraints.terms if term.kind == "near" and may_select(term, pods.pod)), None
    )
    if term is None:
        return True
    together = [each for each in order if term in each.key.constraints.terms and each.key.shape == pods.key.shape]
    if any(placed.get(each.key) for each in together):
        return True
    domain = trial.nodes.domains(term.domain)
    room = np.bincount(domain, slots(trial.room(pods), pods.request) * trial.allowed(pods, by_affinity=False), 1)
    # Where a pod that the term selects already runs, they may use several domains.
    enough = (room >= sum(each.count for each in together))[domain]
    return enough if (enough & trial.fit(pods).possible).any() else True


def _take(pods: PodSetRequest, nodes: Sequence[int], capacity: FreeCapacity) -> None:
    for node in dict.fromkeys(nodes):
        capacity.take(pods.pod, node, nodes.count(node))


def _best_places(pods: PodSetRequest, most: int, wanted: Wanted, within: Mask | None, free: FreeCapacity) -> Indexes:
    """Nodes for up to `most` pods. It prefers the previous reservation's, then the best pools, then the best nodes."""
    possible = free.fit(pods).possible
    among = np.flatnonzero(possible if within is None else possible & within)
    if not len(among):
        return among
    planned = wanted.planned if pods is wanted.pod_sets[0] else pods.entitlement.planned
    ranks = pool_ranks(pods, planned, free.nodes)
    was_there = np.ones(len(among), dtype=bool) if wanted.previous is None else wanted.previous[among]
    if most == 1:
        return np.array([best_node(pods, among[was_there] if was_there.any() else among, ranks, free)])
    among = among[np.lexsort((node_costs(pods, among, free), -ranks[free.nodes.pool[among]], ~was_there))]
    places = np.repeat(among, np.minimum(free.slots(pods, among), most).astype(np.intp))
    return free.maximums.within(pods.pod, places)[:most]


def _orders(pod_sets: Sequence[PodSetRequest], capacity: FreeCapacity) -> list[list[PodSetRequest]]:
    """Placing is greedy, so two orders are worth a try: the pods with the least choice first, and the largest first."""
    if len(pod_sets) == 1:
        return [list(pod_sets)]
    size = np.maximum(capacity.nodes.offered.max(axis=1, initial=0), 1)
    follows = {pods.key: follows_others(pods, pod_sets) for pods in pod_sets}
    by_size = sorted(pod_sets, key=lambda pods: (follows[pods.key], -(pods.request / size).max()))
    by_choice = sorted(by_size, key=lambda pods: (follows[pods.key], capacity.allowed(pods, by_affinity=False).sum()))
    return [by_choice] if by_choice == by_size else [by_choice, by_size]


def follows_others(pods: PodSetRequest, pod_sets: Sequence[PodSetRequest]) -> bool:
    """Whether these pods have affinity to other members, and so cannot be scheduled until those are."""
    terms = (term for term in pods.key.constraints.terms if term.kind == "near" and not may_select(term, pods.pod))
    return any(may_select(term, other.pod) for term in terms for other in pod_sets)


def _shared_domain(pod_sets: Sequence[PodSetRequest]) -> str:
    """The label of a pod affinity by which several pods must all be near each other, if there is one."""
    if sum(pods.count for pods in pod_sets) == 1:
        return ""
    terms = (term for pods in pod_sets for term in pods.key.constraints.terms if term.kind == "near")
    return next((term.domain for term in terms if all(may_select(term, pods.pod) for pods in pod_sets)), "")
