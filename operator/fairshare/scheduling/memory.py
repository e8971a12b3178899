"""What a deal must know and cannot read from the cluster. Times are seconds since the epoch."""

import math
from dataclasses import dataclass, field

from fairshare.cluster.pod_sets import PodSetKey
from fairshare.cluster.records import Pod
from fairshare.scheduling.attempts import Attempts
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.seats import Seat, Seats
from fairshare.shares.plan import SLACK

TAKEN_SECONDS = 30.0  # a busy scheduler's bindings queue behind its rate limit
PATIENCE_SECONDS = 12.0  # for a seat to be used: a little over kube-scheduler's longest default back-off
STRUCK_SECONDS = (120.0, 1800.0)  # the first time, and at most
SPARED_SECONDS = 30.0  # after an eviction was refused
MOST_GRACES = 20  # that reclaim waits for a namespace whose pods keep starting without it
_SECONDS_PER_OPEN_POD = 0.02  # that the scheduler may need to go through its queue


@dataclass(frozen=True)
class ReclaimRules:
    grace: float = 60.0  # seconds that a line within its share goes unserved
    min_run_time: float = 60.0
    per_minute: float = 10.0  # evictions; as many may come at once


@dataclass(frozen=True)
class Rules:
    hold: float = 300.0  # the longest that a node drains, and how long its line then goes without one
    reclaim: ReclaimRules | None = None
    undo: float = 60.0  # for which a gang may stay partly started; 0 is for ever


@dataclass(slots=True)
class Past:
    """Of one line."""

    owed: float = 0.0  # seconds waited for a pod that is partly within the share, less the cost of running it
    unserved: float = math.inf  # since when it has been within its share
    unused: dict[str, float] = field(default_factory=dict)  # pool -> since when its seats there have been ready
    patience: float = 0.0
    struck_pools: dict[str, float] = field(default_factory=dict)  # until when
    struck_nodes: dict[str, float] = field(default_factory=dict)
    strikes: int = 0  # since one of its pods last started
    look_after: float = -math.inf  # for a node to drain
    rest_until: float = -math.inf
    stirred: float = -math.inf  # when one of its pods was last woken


@dataclass(frozen=True, slots=True)
class Drain:
    key: PodSetKey
    node: str
    since: float
    cleared: bool = False


@dataclass(frozen=True, slots=True)
class Taken:
    """The scheduler asks about the next pod before any watch shows the last, so this one counts as running."""

    pod: Pod
    key: PodSetKey
    node: str
    until: float
    nominated: bool = False


@dataclass
class Memory:
    lines: dict[PodSetKey, Past] = field(default_factory=dict)
    drains: list[Drain] = field(default_factory=list)  # oldest first
    taken: dict[str, Taken] = field(default_factory=dict)  # by uid, as are the next four
    detours: dict[str, int] = field(default_factory=dict)
    preempting: dict[str, set[str]] = field(default_factory=dict)  # the nodes where we let it
    evicted: dict[str, Pod] = field(default_factory=dict)
    spared: dict[str, float] = field(default_factory=dict)  # until when
    # By namespace and resource: the pod that was lent a seat, and the namespace's use before that.
    loans: dict[tuple[str, str], tuple[str, float]] = field(default_factory=dict)
    # By namespace: since when its pods have kept starting without reclaim's help, and when one last did.
    started: dict[str, tuple[float, float]] = field(default_factory=dict)
    gangs: Attempts = field(default_factory=Attempts)
    evictions: float = 0.0  # lately, as they count against the rate
    updated: float = math.inf

    def settle(self, uid: str) -> None:
        """The watch has shown the pod bound, or gone."""
        for table in (self.taken, self.detours, self.preempting):
            table.pop(uid, None)

    def pause(self) -> None:
        """Nothing can be done for the lines just now, so this time says nothing of them."""
        for past in self.lines.values():
            past.unused.clear()
            past.unserved = math.inf
        self.gangs.pause()

    def learn(self, seats: Seats, before: list[Bid], rules: Rules, now: float) -> None:
        """From a deal, and the bids as they were before it."""
        seconds, self.updated = max(now - self.updated, 0.0), now
        room, pods, grace = seats.room, seats.room.state.pods, rules.reclaim.grace if rules.reclaim else 0
        # A newcomer joins those who take turns at the end, and not far behind it.
        entry = max(
            0.0, min((self.lines[b.key].owed for b in before if b.key in self.lines and 0 < b.left < 1), default=0)
        )
        self.lines = {bid.key: self.lines.get(bid.key) or Past(entry) for bid in before}
        patience = PATIENCE_SECONDS + _SECONDS_PER_OPEN_POD * sum(len(bid.line.open) for bid in before)
        for bid, past in zip(before, self.lines.values(), strict=True):
            if SLACK < abs(left := bid.left) < 1 - SLACK:  # at these rates it runs that pod for its part of the time
                past.owed += seconds * left / max(left % 1, 0.01)
            past.unserved = min(past.unserved, now) if left >= 0.5 or bid.key in seats.claiming else math.inf
            if bid.line and (  # no pod could use the seats that are kept for those that a first pod will make
                past.unused
                or past.struck_pools
                or past.struck_nodes
                or bid.key in seats.by_line
                or bid.key in seats.sure
            ):
                _strike_unused(past, seats, bid.key, patience, now)
        self.gangs.learn(seats, before, rules.hold or Rules.hold, now, seconds)
        for key in seats.looked:
            self.lines[key].look_after = now + 1
        for drain in self.drains:
            if now - drain.since >= rules.hold and drain.key in self.lines:
                self.lines[drain.key].rest_until = now + rules.hold
        drains = (Drain(s.key, room.names[s.node], s.since, s.cleared) for s in seats.all() if s.since is not None)
        self.drains = sorted(drains, key=lambda drain: (drain.since, drain.node))
        self.evicted = {uid: pod for uid, pod in self.evicted.items() if uid in pods}
        self.spared = {uid: until for uid, until in self.spared.items() if until > now}
        self.started = {key: span for key, span in self.started.items() if now - span[1] < MOST_GRACES * grace}
        self.loans = {key: loan for key, loan in self.loans.items() if key[0] in room.state.weights}
        if rules.reclaim:
            self.evictions = max(0.0, self.evictions - seconds * rules.reclaim.per_minute / 60)

    def served(self, pod: Pod, bid: Bid, seat: Seat | None, pool: str, use: float, now: float) -> None:
        """One of the line's pods has been let through, while its namespace had `use` of the scarce resource."""
        loan = bid.key.namespace, bid.entitlement.resource
        if seat and seat.lent:
            self.loans[loan] = pod.uid, use
        else:
            self.loans.pop(loan, None)
        if seat and seat.since is not None:
            drain = next((d for d in self.drains if (d.key, d.since) == (seat.key, seat.since)), None)
            self.drains = [other for other in self.drains if other is not drain]
        if past := self.lines.get(bid.key):
            past.strikes, past.stirred = 0, -math.inf
            past.unused.pop(pool, None)
        if not (seat and seat.cleared):
            self.started[pod.namespace] = self.started.get(pod.namespace, (now, now))[0], now

    def evict(self, victim: Pod) -> None:
        self.evictions += 1
        self.evicted[victim.uid] = victim

    def spare(self, victim: Pod, now: float) -> None:
        """Its eviction was refused, so the node is not being cleared after all."""
        self.spared[victim.uid] = now + SPARED_SECONDS
        self.drains = [drain for drain in self.drains if not (drain.cleared and drain.node == victim.node)]


def _strike_unused(past: Past, seats: Seats, key: PodSetKey, patience: float, now: float) -> None:
    """The scheduler knows constraints that we do not, so a place that stays unused is struck off for a while."""
    room, ready = seats.room, seats.ready(key)
    pools = seats.bids[key].pools.nonzero()[0] if key in seats.sure else {room.pool[seat.node] for seat in ready}
    # The queue shrinks as the scheduler works towards this line, which is no reason to give up sooner.
    past.patience = max(patience, past.patience * bool(past.unused))
    past.unused = {(name := room.pool_names[pool]): past.unused.get(name, now) for pool in pools}
    for struck in (past.struck_pools, past.struck_nodes):
        for place in [place for place, until in struck.items() if until <= now]:
            del struck[place]
    if overdue := {pool for pool, since in past.unused.items() if now - since >= past.patience}:
        until = now + min(STRUCK_SECONDS[0] * 2 ** min(past.strikes, 10), STRUCK_SECONDS[1])
        past.strikes += 1
        past.struck_pools |= dict.fromkeys(overdue, until)
        pinned = (seat.node for seat in ready if seat.pinned and room.pool_names[room.pool[seat.node]] in overdue)
        past.struck_nodes |= {room.names[node]: until for node in pinned}
