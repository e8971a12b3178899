"""Which new pods wait behind our scheduling gate, and which gates are lifted."""

from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest

from fairshare.cluster.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.records import Kind, Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.capped import Openings
from fairshare.scheduling.entries import gang_place
from fairshare.scheduling.memory import Memory
from fairshare.scheduling.placement.nodes import slots
from fairshare.scheduling.seats import Seats

IN_THE_OPEN = 4  # pods of a line beyond its seats: the scheduler needs them when room comes free, an autoscaler always
MOST_IN_THE_OPEN = 1000
GROWTH_SECONDS = 600.0
_AT_ONCE = 64  # of one line
_KINDS_IN_THE_OPEN = 8  # of one namespace's gangs


def is_backed_up(pod: Pod, state: ClusterState) -> bool:
    if pod.namespace in state.weights and state.gangs.holds(pod):
        return True
    line = state.totals(pod.namespace).pod_sets.get(pod_set_key(pod))
    return line is not None and (bool(line.gated) or line.failed >= IN_THE_OPEN)


def gates_to_lift(seats: Seats, memory: Memory, now: float) -> Iterator[Pod]:
    """The most urgent first: lines take turns, those with seats before the others."""
    state, queues = seats.room.state, []
    taken = Counter(each.key for each in memory.taken.values())  # they stay in line until the watch shows them bound
    openings = Openings(seats, taken)
    for namespace, gated in state.gated.items():
        if namespace not in state.weights:
            queues.append((False, list(gated.values())))
        held, shown = _gangs_in_the_open(namespace, seats)
        for key, line in state.totals(namespace).pod_sets.items():
            if not line.gated:
                continue
            if key.gang in held:
                more = shown.get(key, 0) - len(line.open)
            else:
                more = min(_wanted(key, seats, memory, now) + taken[key] - len(line.open), _AT_ONCE)
            if (more := min(more, len(line.gated))) > 0:
                queues.append((key not in seats.by_line, line.gated[: openings.grant(key, len(line.open), more)]))
    queues.sort(key=lambda queue: queue[0])
    return filter(None, (pod for turn in zip_longest(*(pods for _, pods in queues)) for pod in turn))


def _gangs_in_the_open(namespace: str, seats: Seats) -> tuple[set[str], dict[PodSetKey, int]]:
    """The names of the gangs that have yet to start, and how many pods of their lines the scheduler should have.

    It gets those that have seats, and the first of each kind, which an autoscaler must see whole.
    """
    held = [gang for gang in seats.room.state.gangs.within(namespace) if gang.status.held]
    shown, kinds = dict[PodSetKey, int](), set[Kind]()
    for gang in sorted((gang for gang in held if gang.status.wanted), key=gang_place):
        status, seating = gang.status, seats.gangs.get(gang.id)
        if seating and not seating.lacking:
            shown |= status.wanted
        elif status.bound or seating or (status.kind not in kinds and len(kinds) < _KINDS_IN_THE_OPEN):
            shown |= status.wanted
            kinds.add(status.kind)
    return {gang.id[1] for gang in held}, shown


def _wanted(key: PodSetKey, seats: Seats, memory: Memory, now: float) -> int:
    """How many of the line's pods the scheduler should have."""
    room, bid, past = seats.room, seats.bids.get(key), memory.lines.get(key)
    if bid is None or past is None:
        return IN_THE_OPEN
    if key in seats.sure:
        return bid.waiting
    beyond = IN_THE_OPEN << min(past.strikes, 10)  # later ones may be able to use what the first could not
    # An autoscaler sees only open pods. With as many as its new nodes hold, each of its rounds can double them.
    if room.newest > (since := max(bid.first.created, now - GROWTH_SECONDS)):
        joined = (room.created > since) & bid.entitlement.eligible[room.pool]
        beyond = max(beyond, int(slots(room.offered[:, joined], bid.request).sum()))
    return len(seats.by_line.get(key, ())) + min(beyond, MOST_IN_THE_OPEN)
