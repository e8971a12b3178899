"""What is remembered of gangs between deals. Times are seconds since the epoch."""

import math
from dataclasses import dataclass, field

from fairshare.cluster.gangs import GangId
from fairshare.cluster.pod_sets import PodSetKey
from fairshare.cluster.records import Pod, Shape
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.seats import Seating, Seats
from fairshare.shares.plan import SLACK

SETBACK_SECONDS = (10.0, 1800.0)  # without seats after a start that failed: the first time, and at most
TURN_CREDIT_SECONDS = 5.0  # before room is gathered for a gang that is only partly within the share
_DISBANDING_SECONDS = 5.0  # for all members' evictions to be sent and seen


@dataclass(slots=True)
class Attempt:
    """One gang's way to its start."""

    nodes: dict[PodSetKey, list[str]] = field(default_factory=dict)  # of its seats in the last deal
    lacking: int = 0  # of those, how many had no free room
    kept: bool = False  # it had room under a maximum instead
    since: float = math.inf  # when it got either
    least_lacking: float = math.inf
    progressed: float = math.inf  # when that last fell
    asked: dict[str, float] = field(default_factory=dict)  # for all members together, before any was bound
    vetted: set[PodSetKey] = field(default_factory=set)  # lines whose seats the scheduler has found feasible
    let_through: float = math.inf  # when a member last was
    bound: int = 0
    stuck_since: float = math.inf  # with only that many bound
    setbacks: int = 0
    lapses: int = 0  # times that it gathered room in vain
    barred_until: float = -math.inf  # from any seat
    rest_until: float = -math.inf  # from gathering
    look_after: float = -math.inf
    hopeless: bool = False  # when last looked, it would not fit even if every other pod ended

    @property
    def holds_room(self) -> bool:
        return bool(self.nodes) or self.kept

    def unseat(self) -> None:
        self.nodes, self.vetted, self.lacking, self.kept = {}, set(), 0, False
        self.since = self.least_lacking = self.progressed = self.let_through = math.inf


@dataclass(slots=True)
class Credit:
    """What a namespace is owed for gangs that are only partly within its share."""

    shape: Shape
    size: float  # of its latest gang, in pods of that shape
    seconds: float = 0.0  # for which it could run such a gang, and come out at its share
    needed: float = TURN_CREDIT_SECONDS  # for its turn


@dataclass
class Attempts:
    by_gang: dict[GangId, Attempt] = field(default_factory=dict)
    credits: dict[tuple[str, str], Credit] = field(default_factory=dict)  # by namespace and resource

    def __getitem__(self, gang: GangId) -> Attempt:
        """To read."""
        return self.by_gang.get(gang) or _NEW

    def __contains__(self, gang: object) -> bool:
        """Whether it held room in the last deal."""
        return gang in self.by_gang and self.by_gang[gang].holds_room

    def open(self, gang: GangId) -> Attempt:
        """To change."""
        return self.by_gang.get(gang) or self.by_gang.setdefault(gang, Attempt())

    def credit(self, namespace: str, resource: str) -> float:
        return credit.seconds if (credit := self.credits.get((namespace, resource))) else 0.0

    def has_turn(self, namespace: str, resource: str) -> bool:
        credit = self.credits.get((namespace, resource))
        return credit is not None and credit.seconds >= credit.needed

    def is_barred(self, pod: Pod, now: float) -> bool:
        return pod.gang is not None and now < self[pod.namespace, pod.gang.name].barred_until

    def set_back(self, gang: GangId, now: float) -> None:
        attempt = self.open(gang)
        attempt.barred_until = now + min(SETBACK_SECONDS[0] * 2 ** min(attempt.setbacks, 10), SETBACK_SECONDS[1])
        attempt.setbacks += 1
        attempt.unseat()

    def pause(self) -> None:
        for attempt in self.by_gang.values():
            attempt.stuck_since = attempt.let_through = math.inf

    def learn(self, seats: Seats, before: list[Bid], hold: float, now: float, seconds: float) -> None:
        room, gangs = seats.room, seats.room.state.gangs
        for gang_id, attempt in list(self.by_gang.items()):
            gang = gangs.get(gang_id)
            if not (now < attempt.barred_until or (gang and gang.status.held)):
                del self.by_gang[gang_id]
            elif attempt.holds_room and not seats.holds_room_for(gang_id):
                attempt.unseat()
        leads = [bid for bid in before if bid.leads]
        for bid in leads:
            assert bid.party
            if seats.holds_room_for(bid.party.id):
                self._note_seats(bid, seats, hold, now)
        for gang_id, hopeless in seats.unseated.items():
            attempt = self.open(gang_id)
            attempt.look_after, attempt.hopeless = now + 1, hopeless
        for gang in gangs.unsettled.values():
            if gang.status.phase == "Starting" and gang.id[0] in room.state.weights:
                attempt = self.open(gang.id)
                attempt.stuck_since = now if gang.bound > attempt.bound else min(attempt.stuck_since, now)
                attempt.bound = gang.bound
        for eviction in (eviction for seat in seats.all() for eviction in seat.evictions):
            if eviction.with_gang:
                self._disband(eviction.victim, now)
        self._count_credits(leads, seats, seconds)

    def _disband(self, member: Pod, now: float) -> None:
        """No replacement may start alone. Its next turn will be longer than this one, so that it ends some day."""
        assert member.gang
        self.open((member.namespace, member.gang.name)).barred_until = now + _DISBANDING_SECONDS
        for (namespace, _), credit in self.credits.items():
            if namespace == member.namespace:
                credit.needed = max(credit.needed, 2 * (now - (member.started or now)))

    def _note_seats(self, lead: Bid, seats: Seats, hold: float, now: float) -> None:
        assert lead.party
        attempt, status, kept = self.open(lead.party.id), lead.party.status, seats.kept.get(lead.party.id)
        seating = Seating(kept, {}, None) if kept else seats.gangs[lead.party.id]
        if attempt.kept != bool(kept):  # what it lacks is now counted in another unit
            attempt.kept, attempt.least_lacking = bool(kept), math.inf
        attempt.nodes = {key: seats.room.names[nodes].tolist() for key, nodes in seating.nodes.items()}
        attempt.lacking, attempt.since, attempt.hopeless = seating.lacking, min(attempt.since, now), False
        if not status.bound:
            attempt.asked, attempt.bound, attempt.stuck_since = asked_by(status.wanted), 0, math.inf
        if seating.lacking < attempt.least_lacking or not seating.lacking:
            attempt.least_lacking, attempt.progressed = seating.lacking, now
        if seating.lacking:
            attempt.vetted.clear()
        # Each spell is longer than the last, so that pods of any length are outlasted in the end.
        if seating.lacking and now - attempt.progressed >= hold * 2 ** min(attempt.lapses, 10):
            attempt.unseat()
            attempt.rest_until, attempt.lapses = now + hold, attempt.lapses + 1

    def _count_credits(self, leads: list[Bid], seats: Seats, seconds: float) -> None:
        room, waiting = seats.room, dict[tuple[str, str], Bid]()
        for bid in leads:
            if bid.party and not (bid.party.status.bound or self[bid.party.id].hopeless):
                waiting.setdefault((bid.key.namespace, bid.entitlement.resource), bid)
        for key, bid in waiting.items():
            credit = self.credits.setdefault(key, Credit(bid.key.shape, bid.size))
            credit.shape, credit.size = bid.key.shape, bid.size
            credit.seconds += seconds * max(bid.left, -1) if bid.left < 1 - SLACK else 0
        for key in self.credits.keys() - waiting.keys():
            credit, namespace, left = self.credits[key], key[0], 0.0
            if namespace in room.state.weights:
                entitlement = room.entitlement(namespace, credit.shape)
                left = (entitlement.share - entitlement.used(room.state.totals(namespace))) / credit.size
            credit.seconds += seconds * max(left, -1)
            if namespace not in room.state.weights or (left > -SLACK and credit.seconds >= 0):
                del self.credits[key]


def asked_by(wanted: dict[PodSetKey, int]) -> dict[str, float]:
    total: dict[str, float] = {}
    for key, pods in wanted.items():
        for resource, amount in key.shape.request:
            total[resource] = total.get(resource, 0) + pods * amount
    return total


_NEW = Attempt()
