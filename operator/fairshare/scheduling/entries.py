"""Which of a namespace's lines and gangs take part in a deal."""

import heapq
from collections import Counter
from collections.abc import Container, Iterator

import numpy as np

from fairshare.cluster.gangs import Gang, GangId
from fairshare.cluster.pod_sets import PodSet, age
from fairshare.cluster.records import Kind, Pod
from fairshare.scheduling.bids import Bid, Party, bid_of
from fairshare.scheduling.placement.nodes import NodeTable

MOST_LINES = 256  # of one namespace; later ones take only room that nobody has a seat on
MOST_GANGS = 32  # of one namespace; later ones wait
MOST_GANGS_OF_A_KIND = 8


def bids_of(namespace: str, room: NodeTable, seated: Container[GangId] = ()) -> list[Bid]:
    """By priority, then age. Gangs that were `seated` in the last deal are never left out."""
    state = room.state
    held = {gang.id[1]: gang for gang in state.gangs.within(namespace) if gang.status.held}
    lines = (
        line
        for key, line in state.totals(namespace).pod_sets.items()
        if key.gang not in held or key.scheduler not in state.gangs.schedulers
    )
    bids = [bid_of(line, line.first, room) for line in heapq.nsmallest(MOST_LINES, lines, key=lambda x: place(x.first))]
    if not held:
        return bids
    able = sorted((gang for gang in held.values() if gang.status.wanted), key=gang_place)
    of_kind, gangs = Counter[Kind](), 0
    for gang in able:
        kind = gang.status.kind
        begun = gang.status.bound or gang.id in seated
        if begun or (
            gangs < MOST_GANGS and of_kind[kind] < MOST_GANGS_OF_A_KIND and kind not in room.plan.demand.unfit
        ):
            bids += gang_bids(gang, room)
            of_kind[kind] += 1
            gangs += 1
    return sorted(bids, key=lambda bid: place(bid.first))


def gang_bids(gang: Gang, room: NodeTable) -> Iterator[Bid]:
    status, lines = gang.status, room.state.totals(gang.id[0]).pod_sets
    bids = [bid_of(lines.get(key) or PodSet(key), status.examples[key], room) for key in status.wanted]
    for bid in bids:
        bid.waiting, bid.frees_room = status.wanted[bid.key], False
    total = np.sum([bid.waiting * bid.planned_request for bid in bids], axis=0)

    def weight(bid: Bid) -> float:
        """The whole gang, in pods of this line and the resource that it leans on."""
        return float(total[room.resources.index(bid.entitlement.resource)]) / bid.entitlement.amount

    lead = max(bids, key=lambda bid: (bid.request[room.devices].any(), weight(bid) / max(bid.entitlement.share, 1e-9)))
    lead.size, lead.large, party = max(weight(lead), 1), True, Party(gang.id, status, lead.key)
    for bid in bids:
        bid.party = party
        yield bid


def place(pod: Pod) -> tuple[int, object]:
    return -pod.priority, age(pod)


def gang_place(gang: Gang) -> tuple[int, object]:
    assert gang.status.oldest
    return place(gang.status.oldest)
