"""A deal's part for gangs: seats for all members, or for none."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.records import Kind, Pod
from fairshare.scheduling.attempts import asked_by
from fairshare.scheduling.bids import Bid, Party, within_domain
from fairshare.scheduling.ceilings import Ceilings
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.memory import Memory, Rules
from fairshare.scheduling.packing import Need, Packed, closeness, domains_for, nearest, pack
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import UNKNOWN, NodeTable
from fairshare.scheduling.reclaim import Reclaim, count_leaving
from fairshare.scheduling.seats import Seat, Seating, Seats
from fairshare.scheduling.victims import leaving_pods
from fairshare.shares.plan import SLACK

MOST_GATHERING = 16  # gangs
MOST_GATHERING_WITHIN_A_SHARE = 4  # of one namespace; beyond its share it has one
_MOST_LOOKS = 4  # for room to gather, in one deal


class GangDealer:
    """`leaving` gives the room that pods on their way out will free."""

    def __init__(
        self,
        seats: Seats,
        neighbours: Affinity,
        reclaim: Reclaim | None,
        leaving: Callable[[], Floats],
        memory: Memory,
        rules: Rules,
        now: float,
    ) -> None:
        self._seats, self._room, self._neighbours, self._reclaim = seats, seats.room, neighbours, reclaim
        self._leaving, self._memory, self._attempts, self._rules, self._now = leaving, memory, memory.gangs, rules, now
        self._leads = [bid for bid in seats.bids.values() if bid.leads and not self._attempts.is_barred(bid.first, now)]
        self._gathering: Counter[str] = Counter()  # by namespace
        self._no_room: set[Kind] = set()  # spare room only shrinks as a deal goes on
        self._looks = _MOST_LOOKS
        self.reserved = np.zeros(len(self._room.nodes), dtype=bool)  # [nodes] no single pod's drain may begin there

    def renew_starting(self) -> None:
        """Before every other seat: some of their members may be bound at any moment."""
        for lead in self._in_order(bid for bid in self._leads if self._is_starting(bid)):
            self._seat(lead, lead.party is not None and lead.party.status.bound > 0 and self._may_gather(lead))

    def renew_gathering(self) -> None:
        for lead in self._in_order(
            bid for bid in self._leads if self._is_open(bid) and _party(bid).id in self._attempts
        ):
            if self._deserves(lead) and self._may_gather(lead):
                self._seat(lead, gather=True)

    def open_leads(self) -> set[object]:
        """The keys of those that have no seats yet. Younger lines of a namespace go behind its first such gang."""
        leads, heads = list(filter(self._is_open, self._leads)), set[tuple[str, str]]()
        for lead in leads:
            attempt, head = self._attempts[_party(lead).id], (lead.key.namespace, lead.entitlement.resource)
            if head in heads or attempt.hopeless or self._now < attempt.rest_until or not lead.pools.any():
                continue
            heads.add(head)
            siblings = self._seats.by_namespace[head[0]]
            place = next(index for index, bid in enumerate(siblings) if bid is lead)
            for bid in siblings[place + 1 :] if self._rules.hold > 0 and not lead.due else ():
                rival = bid.entitlement.resource == head[1] and bool((bid.pools & lead.pools).any())
                bid.behind |= (
                    rival and bid.party is not lead.party and not (bid.mends or bid.frees_room or bid.gathering)
                )
        return {lead.key for lead in leads}

    def serve(self, lead: Bid) -> bool:
        """Whether the gang stays in this deal."""
        attempt = self._attempts[_party(lead).id]
        looks = self._looks > 0 and self._now >= attempt.look_after and not attempt.hopeless
        return self._seat(lead, looks and self._may_gather(lead) and self._deserves(lead), by_plan=True)

    def reconsider(self) -> None:
        """One hopeless gang a deal, in rotation, so that any number of them leave the others their looks."""
        parties = (_party(lead) for lead in self._leads if self._is_open(lead))
        hopeless = (party for party in parties if self._attempts[party.id].hopeless)
        party = min(hopeless, key=lambda party: self._attempts[party.id].look_after, default=None)
        if party and self._now >= self._attempts[party.id].look_after:
            self._judge_prospects(party)

    def _in_order(self, leads: Iterator[Bid]) -> list[Bid]:
        """One within its share never waits for room behind one that only has a turn."""

        def place(bid: Bid) -> tuple[bool, bool, float]:
            return not _party(bid).status.bound, not bid.due, self._attempts[_party(bid).id].since

        return sorted(leads, key=place)

    def _is_open(self, lead: Bid) -> bool:
        return not self._seats.holds_room_for(_party(lead).id)

    def _is_starting(self, lead: Bid) -> bool:
        party = _party(lead)
        attempt = self._attempts[party.id]
        if not party.status.bound:
            return bool(attempt.nodes) and not attempt.lacking
        # A first pod gains no place in line for more than it said that it would make.
        return not attempt.asked or all(n <= attempt.asked.get(r, 0) for r, n in asked_by(party.status.wanted).items())

    def _deserves(self, lead: Bid) -> bool:
        if lead.behind:
            return False
        if lead.due or (lead.left > SLACK and self._attempts.has_turn(lead.key.namespace, lead.entitlement.resource)):
            return True
        others = (bid for bid in self._seats.bids.values() if bid.key.namespace != lead.key.namespace)
        return not any(bid.pools @ lead.pools for bid in others)

    def _may_gather(self, lead: Bid) -> bool:
        gang = _party(lead).id
        # Without holds, only room that reclaim makes is gathered.
        allowed = self._rules.hold > 0 or self._reclaim is not None or gang in self._attempts
        rested = allowed and self._now >= self._attempts[gang].rest_until
        own = MOST_GATHERING_WITHIN_A_SHARE if lead.within_share else 1
        return rested and self._gathering.total() < MOST_GATHERING and self._gathering[lead.key.namespace] < own

    def _seat(self, lead: Bid, gather: bool, *, by_plan: bool = False) -> bool:
        party, room = _party(lead), self._room
        bids = [self._seats.bids[key] for key in party.status.wanted]
        plain = by_plan and not party.status.bound and all(map(self._is_like_its_kind, bids))
        if plain and party.status.kind in self._no_room and not gather:
            return False
        needs = [self._need(bid) for bid in bids if bid.waiting > 0]
        label = party.status.topology or closeness(needs)
        packed, evictions = self._in_free_room(needs, label), tuple[Eviction, ...]()
        if packed and by_plan and lead.due and not lead.off_plan and lead.key in packed.nodes:
            planned = lead.planned[room.pool[packed.nodes[lead.key]]] >= min(0.5, lead.planned.max() - SLACK)
            if planned.mean() < 0.5:
                lead.off_plan = True
                return True
        if plain and not packed:
            self._no_room.add(party.status.kind)
        if gather and not packed:
            self._looks -= by_plan
            for need in needs:
                need.possible[~need.bid.due_pools[room.pool]] = False
            packed, evictions = self._by_reclaim(lead, needs, label) or (self._gathered(lead, needs, label), ())
        if packed:
            self._add(lead, needs, packed, evictions)
        elif gather and self._seats.unseated.get(party.id) is False:
            self._keep_maximums(lead, bids)
        return False

    def _keep_maximums(self, lead: Bid, bids: list[Bid]) -> None:
        """Room under a maximum is gathered before any on nodes, which other teams can use meanwhile."""
        ceilings = self._seats.ceilings
        if short := ceilings.keep(ceilings.needed_by(bids)):
            self._seats.kept[_party(lead).id] = short
            self._gathering[lead.key.namespace] += 1

    def _is_like_its_kind(self, bid: Bid) -> bool:
        past = self._memory.lines.get(bid.key)
        return not (
            bid.key.ties.terms
            or self._seats.ceilings.over(bid.key)
            or (past and (past.struck_pools or past.struck_nodes))
        )

    def _need(self, bid: Bid) -> Need:
        room, party = self._room, _party(bid)
        possible = _possible(bid, room)
        if party.status.topology and (node := self._let_through.get(party.id)) is not None:
            possible &= room.domains(party.status.topology) == room.domains(party.status.topology)[node]
        before, sat = np.zeros(len(possible), dtype=bool), room.locate(self._attempts[party.id].nodes.get(bid.key, ()))
        before[sat[sat != UNKNOWN]] = True
        return Need(bid, bid.waiting, possible, before)

    @cached_property
    def _let_through(self) -> dict[object, int | None]:
        """By gang, the node of a member that the watch has not shown bound."""
        taken = self._memory.taken.values()
        return {(each.key.namespace, each.key.gang): self._room.index.get(each.node) for each in taken}

    def _in_free_room(self, needs: list[Need], label: str) -> Packed | None:
        room, spare = self._room, self._seats.spare
        if not needs:
            return Packed({}, 0, room.open)
        tries = (
            pack(needs, within, spare, self._seats, self._neighbours)
            for within in domains_for(needs, label, spare, room)
        )
        return next(filter(None, tries), None)

    def _gathered(self, lead: Bid, needs: list[Need], label: str) -> Packed | None:
        room, spare, party = self._room, self._seats.spare, _party(lead)
        if self._rules.hold <= 0 and party.id not in self._attempts:
            return None
        returning = room.offered - room.free
        gang = room.state.gangs.get(party.id)
        for pod in gang.members.values() if gang and gang.bound else ():
            if pod.node in room.index:
                returning[:, room.index[pod.node]] -= room.request(pod.shape)
        beyond = nearest(returning, self._leaving(), self._seats.claimed)
        domains = domains_for(needs, label, spare, room, spare + returning)
        tries = (pack(needs, d, spare, self._seats, self._neighbours, beyond, self._leaving_pods) for d in domains)
        if not (packed := next(filter(None, tries), None)):
            self._judge_prospects(party)
        return packed

    @cached_property
    def _leaving_pods(self) -> list[Pod]:
        return list(leaving_pods(self._room.state, self._memory, self._now))

    def _judge_prospects(self, party: Party) -> None:
        """Seats, and pods that the watch has yet to show, are in the way only for a while."""
        bids = [self._seats.bids[key] for key in party.status.wanted]
        self._seats.unseated[party.id] = not could_ever_fit(bids, self._room)

    def _by_reclaim(self, lead: Bid, needs: list[Need], label: str) -> tuple[Packed, tuple[Eviction, ...]] | None:
        room, reclaim = self._room, self._reclaim
        if not (reclaim and lead.due and reclaim.is_due(lead)):
            return None
        coming = self._seats.spare + self._leaving()
        for within in domains_for(needs, label, coming, room, self._seats.spare + room.offered - room.free):
            if not reclaim.is_due(lead):
                break
            clearing, free = reclaim.for_gang(), coming.copy()
            clearing.clear_maximums(lead, self._seats.ceilings.needed_by(need.bid for need in needs), free)
            packed = pack(needs, within, free, self._seats, self._neighbours, clearing.places, clearing.leaving())
            if packed and (evictions := reclaim.carry_out(clearing)) is not None:
                count_leaving(evictions, self._leaving(), room)
                return Packed(packed.nodes, max(packed.lacking, 1), within), evictions
        return None

    def _add(self, lead: Bid, needs: list[Need], packed: Packed, evictions: tuple[Eviction, ...]) -> None:
        seats, ready = self._seats, not packed.lacking
        for need in needs:
            key, nodes = need.bid.key, packed.nodes[need.bid.key].tolist()
            new = [Seat(key, node, True, ready, joint=True) for node in nodes]
            if evictions:  # together, so that none is carried out unless all can be
                new[0], evictions = Seat(key, nodes[0], True, False, evictions=evictions, joint=True), ()
            seats.count_joint(new)
            self.reserved[nodes] = True
            for node in nodes:
                self._neighbours.place(need.bid.first, self._room.names[node])
        tied = any(key.ties.terms for key in _party(lead).status.wanted)
        elsewhere = None if tied else {need.bid.key: need.possible & packed.within for need in needs}
        seats.gangs[_party(lead).id] = Seating(packed.lacking, packed.nodes, elsewhere)
        if not ready:
            lead.gathering = True
            self._gathering[lead.key.namespace] += 1


def could_ever_fit(bids: Sequence[Bid], room: NodeTable) -> bool:
    """Whether the pods that wait in a gang's lines would fit if those of managed namespaces ended."""
    nowhere, seats = np.zeros(len(room.nodes), dtype=bool), Seats(room, ())
    seats.ceilings = Ceilings(room, (), unused=True)
    needs = [Need(bid, bid.waiting, _possible(bid, room), nowhere) for bid in bids if bid.waiting > 0]
    if not needs:
        return True
    domains = domains_for(needs, _party(bids[0]).status.topology or closeness(needs), room.offered, room)
    return any(pack(needs, within, room.offered, seats, Affinity(room)) for within in domains)


def _possible(bid: Bid, room: NodeTable) -> Mask:
    possible: Mask = bid.pools[room.pool] & room.open
    nodes = within_domain(_party(bid).status, room, bid.nodes)
    return possible if nodes is None else possible & nodes


def _party(bid: Bid) -> Party:
    assert bid.party
    return bid.party
