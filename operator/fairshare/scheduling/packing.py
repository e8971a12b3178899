"""Finds places for all members of a gang, or for none."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec import Struct

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.pod_sets import PodSetKey
from fairshare.cluster.records import Pod
from fairshare.cluster.ties import selects
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.claimed_room import ClaimedRoom
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import Indexes, NodeTable, slots
from fairshare.scheduling.seats import Seats
from fairshare.shares.plan import SLACK

_MOST_DOMAINS = 8  # tried, of those that seem to have room
_NONE: Indexes = np.zeros(0, dtype=np.intp)


class Need(Struct, frozen=True):
    """One of the gang's lines."""

    bid: Bid
    pods: int
    possible: Mask  # [nodes]
    before: Mask  # [nodes] where it had seats in the last deal


class Packed(Struct, frozen=True):
    nodes: dict[PodSetKey, Indexes]  # one for each pod
    lacking: int  # pods that were given room which is not free
    within: Mask  # [nodes] its domain


# Places, best first, for so many more pods than fit in the free room. It may add to that room.
Beyond = Callable[[Need, Mask, Floats, int], Indexes]


def pack(
    needs: Sequence[Need],
    within: Mask,
    free: Floats,
    seats: Seats,
    neighbours: Affinity,
    beyond: Beyond | None = None,
    leaving: Sequence[Pod] = (),
) -> Packed | None:
    """Greedily: the pods with the least choice first, and failing that, the largest.

    It may count on the room under its maximums that the pods `leaving` will free.
    """
    freed = {
        bound: seats.ceilings.part_of(bound, leaving) for n in needs for bound, _ in seats.ceilings.over(n.bid.key)
    }
    size = np.maximum(seats.room.offered.max(axis=1, initial=0), 1)
    by_size = sorted(needs, key=lambda need: (_follows(need.bid, needs), -(need.bid.request / size).max()))
    by_choice = sorted(by_size, key=lambda need: (_follows(need.bid, needs), need.possible.sum()))
    differ = any(a is not b for a, b in zip(by_size, by_choice, strict=True))
    for order in (by_choice, by_size) if differ and not beyond else (by_choice,):
        if packed := _Packer(seats, free, freed).pack(order, within, neighbours, beyond):
            return packed
    return None


class _Packer:
    def __init__(self, seats: Seats, free: Floats, freed: dict[Bound, int]) -> None:
        self._room, self._ceilings, self._free = seats.room, seats.ceilings, free.copy()
        self._claimed, self._freed = seats.claimed, freed
        self._spent: Counter[Bound] = Counter()

    def pack(self, needs: Sequence[Need], within: Mask, neighbours: Affinity, beyond: Beyond | None) -> Packed | None:
        if tied := any(need.bid.key.ties.terms for need in needs):
            neighbours = neighbours.copy()
        placed, lacking = {}, 0
        for need in needs:
            found = []
            for pods in [1] * need.pods if tied else [need.pods]:  # each may change where the next can go
                allowed = neighbours.allowed(need.bid.first)
                possible = need.possible & within & (True if allowed is None else allowed)
                nodes = self._take(need, self._free_places(need, possible, pods), pods)
                if beyond and (short := pods - len(nodes)):
                    nodes = np.concatenate([nodes, self._take(need, beyond(need, possible, self._free, short), short)])
                    lacking += short
                if len(nodes) < pods:
                    return None
                if tied:
                    neighbours.place(need.bid.first, self._room.names[nodes[0]])
                found.append(nodes)
            placed[need.bid.key] = np.concatenate(found)
        over = any(spent > max(self._ceilings.spare(bound), 0) for bound, spent in self._spent.items())
        return Packed(placed, max(lacking, int(over)), within)

    def _take(self, need: Need, places: Indexes, pods: int) -> Indexes:
        """The first of the places that its maximums allow."""
        ceilings, pool = self._ceilings, self._room.pool
        for bound, amount in (over := ceilings.over(need.bid.key)):
            counts = ceilings.counted(need.bid.key, bound, amount)[pool[places]]
            left = ceilings.spare(bound) + self._freed[bound] - self._spent[bound]
            places = places[(counts == 0) | (counts.cumsum() <= left)]
        places = places[:pods]
        for bound, amount in over:
            self._spent[bound] += int(ceilings.counted(need.bid.key, bound, amount)[pool[places]].sum())
        np.subtract.at(self._free.T, places, self._claimed.requests(need.bid.key.shape, places).T)
        return places

    def _free_places(self, need: Need, possible: Mask, pods: int) -> Indexes:
        """Where it sat; then its best pools; in those, for devices the fullest nodes, and else the emptiest."""
        bid, room, nodes = need.bid, self._room, np.flatnonzero(possible)
        fitting = self._claimed.slots(bid.key.shape, self._free[:, nodes], nodes).astype(np.intp)
        nodes, fitting = nodes[fitting > 0], fitting[fitting > 0]
        rank = room.ranks(bid.request, bid.pools) + 2 * (bid.planned > SLACK)
        devices = room.devices & (bid.request > 0)
        fullness = self._free[devices][:, nodes].sum(axis=0) if devices.any() else -fitting
        order = np.lexsort((fullness, -rank[room.pool[nodes]], ~need.before[nodes]))
        return np.repeat(nodes[order], np.minimum(fitting[order], pods))


def nearest(returning: Floats, leaving: Floats, claimed: ClaimedRoom) -> Beyond:
    """Takes the room that is nearest to being free. `returning` comes free in the end, and `leaving` soon."""

    def places(need: Need, possible: Mask, free: Floats, pods: int) -> Indexes:
        request, nodes = need.bid.request, np.flatnonzero(possible)
        ever = claimed.slots(need.bid.key.shape, free[:, nodes] + returning[:, nodes], nodes)
        more = np.minimum(ever, pods).astype(np.intp)
        if more.sum() < pods:
            return _NONE
        each = np.repeat(nodes, more)
        nth = np.arange(len(each)) - np.repeat(more.cumsum() - more, more) + 1
        asked = request > 0
        soon = (free[asked] + leaving[asked])[:, each] / request[asked, None]
        lack = np.maximum(nth - soon, 0).sum(axis=0) - 1e-3 * need.before[each]
        chosen: Indexes = each[np.argsort(lack, kind="stable")]
        return chosen

    return places


def domains_for(
    needs: Sequence[Need], label: str, free: Floats, room: NodeTable, most: Floats | None = None
) -> Iterator[Mask]:
    """The racks or zones that seem to hold the gang in `free`, tightest first; or in `most`, nearest to it first."""
    domain = room.domains(label)
    enough = np.arange(domain.max(initial=0) + 1) > 0
    lack, excess = np.zeros(len(enough)), np.zeros(len(enough))
    for need in needs:
        now = np.bincount(domain, slots(free, need.bid.request) * need.possible, 1)
        ever = now if most is None else np.bincount(domain, slots(most, need.bid.request) * need.possible, 1)
        enough &= ever >= need.pods
        lack += np.maximum(1 - now / need.pods, 0)
        excess += now / need.pods * need.bid.leads
    sat_there = np.bincount(domain, np.any([need.before for need in needs], axis=0), 1) > 0
    order = np.lexsort((excess, ~sat_there, lack))
    return (domain == number for number in order[enough[order]][:_MOST_DOMAINS].tolist())


def closeness(needs: Sequence[Need]) -> str:
    """The label of a pod affinity by which the members must all be near each other, if there is one."""
    terms = (term for need in needs for term in need.bid.key.ties.terms if term.kind == "near")
    return next((term.domain for term in terms if all(selects(term, need.bid.first) for need in needs)), "")


def _follows(bid: Bid, needs: Sequence[Need]) -> bool:
    """Whether its pods must be near other members, so that the scheduler finds them no node until those have one."""
    terms = (term for term in bid.key.ties.terms if term.kind == "near" and not selects(term, bid.first))
    return any(selects(term, need.bid.first) for term in terms for need in needs)
