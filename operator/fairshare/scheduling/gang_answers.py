"""What the scheduler is told about a member of a gang that has yet to start."""

from collections.abc import Sequence

import numpy as np

from fairshare.cluster.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.answers import LEAST_SAMPLE, Answer
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.memory import STRUCK_SECONDS, Memory
from fairshare.scheduling.placement.nodes import UNKNOWN, fit
from fairshare.scheduling.places import best_node
from fairshare.scheduling.seats import Seat, Seats

WHOLE_REASON = "fairshare: its gang starts only when all its members have room"
FAR_REASON = "fairshare: its gang runs in another part of the cluster"


def far_from_its_gang(pod: Pod, names: Sequence[str], state: ClusterState) -> list[str]:
    """The nodes outside the rack or zone of a running gang whose member the pod replaces."""
    gang = state.gangs.of(pod) if pod.namespace in state.weights else None
    if not (gang and gang.status.phase == "Mending" and (label := gang.status.topology)):
        return []
    home = state.nodes.get(gang.status.node or "")
    if home is None or label not in home.labels:
        return []
    return [
        name for name in names if name not in state.nodes or state.nodes[name].labels.get(label) != home.labels[label]
    ]


def refusal(names: Sequence[str], *, unsure: bool = False) -> Answer:
    return Answer((), dict.fromkeys(names, WHOLE_REASON), unsure=unsure)


def vet(seats: Seats, memory: Memory, pod: Pod, names: Sequence[str], now: float) -> bool:
    """Learns from the nodes that the scheduler found feasible. False if they rule out some of the line's seats."""
    room, key = seats.room, pod_set_key(pod)
    if not (ready := seats.ready(key)) or not (party := (bid := seats.bids[key]).party):
        return True
    # For a nominated pod it tries that node alone, and it keeps a nominated pod's room from the others.
    if len(names) < LEAST_SAMPLE and not pod.nominated_node:
        lines = (seats.bids[each].line for each in party.status.wanted)
        feasible = {*names, *(other.nominated_node for line in lines for other in line.open)}
        offered = [room.names[seat.node] in feasible for seat in ready]
        # A rule on neighbours may open some of them only as other members start.
        if not (any(offered) if key.ties.terms else all(offered)):
            roomy = room.names[bid.pools[room.pool] & fit(seats.free, bid.request)].tolist()
            ruled_out = (name for name in roomy if name not in feasible)
            memory.lines[key].struck_nodes |= dict.fromkeys(ruled_out, now + STRUCK_SECONDS[0])
            return False
    memory.gangs.open(party.id).vetted.add(key)
    return True


def judge_member(seats: Seats, memory: Memory, pod: Pod, names: Sequence[str], *, may_redirect: bool) -> Answer:
    """It passes to exactly one node, so that we know what is left for the others."""
    room, key = seats.room, pod_set_key(pod)
    if not (ready := seats.ready(key)) or not (party := (bid := seats.bids[key]).party):
        return refusal(names, unsure=pod.uid not in room.state.pods)
    attempt, status = memory.gangs[party.id], party.status
    begun = status.bound or attempt.let_through < np.inf
    if not (begun or status.native or all(each in attempt.vetted or _is_silent(seats, each) for each in status.wanted)):
        return refusal(names)

    offered = set(names)
    if seat := next((seat for seat in ready if room.names[seat.node] in offered), None):
        node = seat.node
    elif moved := _other_place(seats, bid, ready, names):
        seat, node = moved
    elif may_redirect:
        return Answer(names, bid=bid, elsewhere=room.names[ready[0].node])
    else:
        return refusal(names)
    return Answer([room.names[node]], node=room.names[node], bid=bid, seats=seats, seat=seat)


def _is_silent(seats: Seats, key: PodSetKey) -> bool:
    """Whether the scheduler will not ask about the line before other members have nodes."""
    return key.scheduler != seats.room.state.scheduler or any(term.kind == "near" for term in key.ties.terms)


def _other_place(seats: Seats, bid: Bid, ready: list[Seat], names: Sequence[str]) -> tuple[Seat, int] | None:
    """A seat to give up, and as good a node among those offered, with room that nobody has a seat on."""
    assert bid.party
    room, elsewhere = seats.room, seats.gangs[bid.party.id].elsewhere
    if elsewhere is None:
        return None
    by_pool = {int(room.pool[seat.node]): seat for seat in ready}
    nodes = room.locate(names)
    nodes = nodes[nodes != UNKNOWN]
    nodes = nodes[elsewhere[bid.key][nodes] & np.isin(room.pool[nodes], list(by_pool))]
    if not (nodes := nodes[seats.claimed.slots(bid.key.shape, seats.spare[:, nodes], nodes) > 0]).size:
        return None
    node = best_node(bid, nodes, seats.spare, room, np.zeros(len(bid.pools)))
    return by_pool[int(room.pool[node])], node
