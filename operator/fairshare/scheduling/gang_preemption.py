"""A gang's member may preempt only if that is a step towards room for all its members."""

import numpy as np

from fairshare.cluster.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.scheduling.memory import Memory
from fairshare.scheduling.packing import Need, domains_for, pack
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.running_gangs import RunningGangs
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.victims import Surplus


def nodes_to_preempt_on(seats: Seats, memory: Memory, pod: Pod, surplus: Surplus) -> set[str]:
    room, bid = seats.room, seats.bids.get(pod_set_key(pod))
    if not (bid and (party := bid.party) and (seating := seats.gangs.get(party.id))):
        return set()
    lines = [seats.bids[key] for key in party.status.wanted]
    fellows = {other.uid for each in lines for other in each.line.open} - {pod.uid}
    if len(fellows & memory.preempting.keys()) >= seating.lacking:
        return set()

    free, given = room.free.copy(), surplus
    for other in _preemptible(seats, min(each.key.priority for each in lines), surplus.gangs):
        is_borrowed = other.namespace in room.state.weights and other.namespace != pod.namespace
        if is_borrowed and not given.covers([other]):
            continue
        given = given.without([other]) if is_borrowed else given
        free[:, room.index[other.node or ""]] += room.request(other.shape)
    nowhere = np.zeros(len(room.nodes), dtype=bool)
    needs = [Need(each, party.status.wanted[each.key], each.pools[room.pool] & room.open, nowhere) for each in lines]
    for within in domains_for(needs, party.status.topology, free, room):
        if pack(needs, within, free, seats, Affinity(room)):
            return set(room.names[within].tolist())
    return set()


def _preemptible(seats: Seats, priority: int, gangs: RunningGangs) -> list[Pod]:
    room = seats.room
    lower = (pod for pod in room.state.pods.values() if pod.priority < priority and pod.node in room.index)
    return [pod for pod in lower if not (pod.per_node or room.state.opted_out(pod) or gangs.is_core(pod))]
