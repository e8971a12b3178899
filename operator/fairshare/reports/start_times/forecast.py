"""Runs the cycle forward in time on a copy of the cluster.

Pods end as `ends.py` says. Where like pods have finished before, more are taken to keep coming: each that ends is
followed by a new one. Otherwise other namespaces would seem to run out of work, and leave their shares free.
"""

import heapq
import math
from bisect import bisect_right, insort
from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import dataclass
from itertools import chain, count, islice
from operator import itemgetter

from msgspec.structs import replace

from fairshare.cluster.pods.pod_sets import age
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.start_times.ends import end_of, follower_of
from fairshare.scheduling import durations
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import MOST_GRACES, History
from fairshare.scheduling.placement.assignment import Assignment, assign, take
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.refusal import wanted_by
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan

# Work is counted and not timed, so that one input always gives one answer. A unit takes about a millisecond.
MOST_WORK = 3000  # up to half as much again in a large cluster
_EXACT_UP_TO = 200  # nodes and workloads; in a larger cluster, a step covers several ends and shares are kept
_MOST_REPEATS = 3  # of a cycle, at one time
_COARSEST = 0.25  # the longest step, as a fraction of the time that has been covered
_SECONDS_A_THOUSAND = 4  # the shortest step, for each thousand nodes and workloads
_WITH_FOLLOWERS = 0.15  # the least such fraction once new pods come, since their times are only rough
_MADE_UP = "forecast-"  # begins the uid of a pod that does not exist
_FARTHEST = 30 * 24 * 3600.0  # seconds to look ahead while new pods keep coming


@dataclass(frozen=True)
class Forecast:
    starts: dict[str, float]  # by uid, for the waiting pods that start in it
    until: float  # how far ahead it looked; `inf` if nothing more would ever start
    given_up: Collection[str] = ()  # the uids of the pods that still wait at their Job's deadline


def forecast(scheduler: Scheduler, alpha: float, now: float, wanted: Collection[str]) -> Forecast:
    """Looks ahead until the pods with the `wanted` uids have started, nothing more can, or the work is used up.

    It changes the scheduler and its state.
    """
    scheduler.acting = scheduler.may_evict = True
    scheduler.evictions.clear()
    return _Future(scheduler, alpha, now).run(set(wanted))


def spare_scheduler(decision: Decision, history: History, rules: Rules) -> Scheduler:
    """A scheduler with its own copy of the cluster, for `forecast`."""
    return Scheduler(_copy_of(decision.nodes.state), decision.nodes.plan, deepcopy(history), rules)


def _copy_of(state: ClusterState) -> ClusterState:
    """Records never change, so the copy shares them, which is many times faster."""
    records = chain(state.pods.values(), state.nodes.values(), state.namespaces.values(), state.controllers.values())
    # A gang's finished members are a view of a dict, which cannot be copied.
    gangs = (gang for namespace in state.by_namespace for gang in state.gangs.within(namespace))
    views = {id(gang.finished): tuple(gang.finished) for gang in gangs}
    return deepcopy(state, {id(record): record for record in records} | views)


class _Future:
    def __init__(self, scheduler: Scheduler, alpha: float, now: float) -> None:
        self._scheduler, self._state, self._alpha, self._now = scheduler, scheduler.state, alpha, now
        self._starts: dict[str, float] = {}
        self._given_up: set[str] = set()
        self._ends: list[tuple[float, str]] = []  # in order, with uids
        # A node whose time has passed, and that nobody has drained, may never be.
        self._maintenance = {name: at for name, at in scheduler.nodes.maintenance.items() if at > now}
        self._began, self._serial = now, count()
        self._rests: list[float] = []  # when entries whose reservations timed out may try again
        self._size = len(self._state.nodes) + len(scheduler.plan.demand.workloads)
        self._work = MOST_WORK * min(1 + self._size / 20_000, 1.5)
        self._coarseness = 0.0 if self._size <= _EXACT_UP_TO else min(self._size / 20_000, _COARSEST)
        self._has_followers = False
        self._last_start = now  # of a pod that really waits

    def run(self, wanted: set[str]) -> Forecast:
        self._begin()
        while self._work > 0 and not (self._has_followers and self._now > self._began + _FARTHEST):
            if self._start_what_has_room():
                if wanted - self._given_up <= self._starts.keys():
                    break
                continue
            if (later := self._next_change()) == math.inf:
                return Forecast(self._starts, math.inf, self._given_up)
            self._now = max(later, self._now)
            self._pass_time()
        return Forecast(self._starts, self._now, self._given_up)

    def _begin(self) -> None:
        state, history, now = self._state, self._scheduler.history, self._now
        for uid in list(history.assumed):
            if (pod := state.pods.get(uid)) and not pod.node:
                self._start(pod, history.assumed[uid].node)
            history.settle(uid)
        for pod in [pod for pod in state.pods.values() if pod.node and pod.started is None]:
            state.put(replace(pod, started=now))
        # A Job's deadline also ends the pods that still wait.
        ends = ((end_of(pod, state, now) if pod.node else _deadline_of(pod), pod.uid) for pod in state.pods.values())
        self._ends = sorted(each for each in ends if each[0] < math.inf)

    def _start_what_has_room(self) -> bool:
        """Decides, and does what kube-scheduler and the evictor would. Returns whether that changed anything."""
        decision = self._cycle()
        # One cycle's reservations change the order of the next, and several run before kube-scheduler asks.
        for _ in range(_MOST_REPEATS if not self._coarseness and self._scheduler.history.held else 0):
            before, decision = decision, self._cycle()
            if _outline(before) == _outline(decision):
                break
        placed = list(_with_room(decision))
        for entry, nodes in placed:
            self._bind(entry, nodes, decision)
        victims = [eviction.victim for group in self._scheduler.evictions for eviction in group]
        self._scheduler.evictions.clear()
        for victim in victims:
            self._evict(victim)
        if placed:  # new shares would follow, which let failed searches be tried again
            self._scheduler.history.shares_changed()
        return bool(placed or victims)

    def _cycle(self) -> Decision:
        decision = self._scheduler.cycle(self._now)
        self._work -= 1 + len(decision.entries) / 20 + len(decision.reservations) * (0.2 + len(self._state.nodes) / 1e4)
        self._rests += [self._now + rest for rest in decision.lapsed.values()]
        return decision

    def _bind(self, entry: Entry, nodes: Assignment, decision: Decision) -> None:
        for pods in entry.pod_sets:
            names = decision.nodes.names[nodes.get(pods.key, [])].tolist()
            oldest = heapq.merge(pods.pod_set.open, pods.pod_set.gated, key=age)
            members = list(islice(oldest, len(names))) if pods.is_made else [self._like(pods.pod) for _ in names]
            for pod, name in zip(members, names, strict=False):
                self._start(pod, name)

    def _start(self, pod: Pod, node: str) -> None:
        bound = replace(pod, node=node, started=self._now, gated=False, nominated_node=None, blocked=None)
        self._state.put(bound)
        if not pod.uid.startswith(_MADE_UP):
            self._starts[pod.uid] = self._last_start = self._now
        self._work -= 0.05
        if (end := end_of(bound, self._state, self._now)) < math.inf:
            insort(self._ends, (end, pod.uid))

    def _evict(self, victim: Pod) -> None:
        self._state.remove(Pod, victim.uid)
        if victim.is_replaced:
            self._state.put(replace(self._like(victim), node=None, started=None, created=self._now))

    def _like(self, pod: Pod) -> Pod:
        """A pod that a controller would make."""
        return replace(pod, uid=f"{_MADE_UP}{next(self._serial)}", scheduler=self._state.scheduler)

    def _pass_time(self) -> None:
        state, due = self._state, self._ending_by(self._now)
        ended = [state.pods[uid] for uid in dict.fromkeys(uid for _, uid in self._ends[:due]) if uid in state.pods]
        del self._ends[:due]
        followers = [follower for pod in ended if (follower := follower_of(pod, state, self._now))]
        self._given_up.update(pod.uid for pod in ended if not pod.node)
        for pod in ended:
            state.remove(Pod, pod.uid)
        for follower in followers:
            state.put(self._like(follower))
        self._work -= 0.05 * (len(ended) + len(followers))
        if followers:
            self._has_followers, self._coarseness = True, max(self._coarseness, _WITH_FOLLOWERS)
        if self._apply_dates() or (ended and not self._coarseness):
            plan = make_plan(self._state.snapshot(), alpha=self._alpha, last=self._scheduler.plan)
            self._work -= 8 + self._size / 4
            if plan.certified:
                self._scheduler.adopt(plan)

    def _apply_dates(self) -> bool:
        """Drains the nodes whose maintenance begins, and applies Teams' dates. Returns whether there were any."""
        state, now = self._state, self._now
        teams = [team for team in state.membership.changing.values() if team.next_change <= now]
        for team in teams:
            state.put(team.at(now))
        drained = [name for name, at in self._maintenance.items() if at <= now]
        for name in drained:
            del self._maintenance[name]
            state.put(replace(state.nodes[name], usable=False))
            for pod in [pod for pod in state.pods_on(name) if not pod.per_node]:
                self._evict(pod)
        return bool(teams or drained)

    def _next_change(self) -> float:
        dates = (team.next_change for team in self._state.membership.changing.values())
        return min([self._next_end(), *dates, *self._maintenance.values()])

    def _next_end(self) -> float:
        """When the next pods end, or sooner if a cycle might decide otherwise before then."""
        soonest = self._ends[0][0] if self._ends else math.inf
        if not self._coarseness:
            return min(soonest, min((at for at in self._timeouts() if at > self._now), default=math.inf))
        if not self._ends:
            return math.inf
        limit = soonest + max((soonest - self._began) * self._coarseness, self._size // 1000 * _SECONDS_A_THOUSAND)
        # While only new pods start, short ones would use up the work in small steps.
        is_stalled = self._has_followers and self._now - self._last_start > (self._now - self._began) / 2
        return limit if is_stalled else self._ends[self._ending_by(limit) - 1][0]

    def _ending_by(self, time: float) -> int:
        return bisect_right(self._ends, time, key=itemgetter(0))

    def _timeouts(self) -> Iterator[float]:
        """The times at which a turn may begin, a reservation time out, or reclaim's grace period end."""
        history, rules, now = self._scheduler.history, self._scheduler.rules, self._now
        for deficit in history.deficits.by_tenant.values():
            if deficit.waits and 0 < deficit.left < 1:
                for owed in (deficit.turn, durations.TURNS.late):
                    yield now + math.ceil((owed - deficit.owed / deficit.amount) / deficit.left)
        yield from self._rests
        hold = rules.hold or durations.TURNS.hold
        for key, reservations in history.held.items():
            yield from (held.since + hold * 2 ** history.lapses.times(key) for held in reservations)
            yield from (held.since + hold for held in reservations)
        if rules.reclaim:
            for since in set(history.due_since.values()):
                yield from (since + rules.reclaim.grace * times for times in range(1, MOST_GRACES + 1))


def _deadline_of(pod: Pod) -> float:
    """When a waiting pod's Job deletes it."""
    return pod.constraints.job_ends - pod.grace


def _outline(decision: Decision) -> list[tuple[object, ...]]:
    return [(each.entry.key, each.state, sorted(each.on_nodes())) for each in decision.reservations]


def _with_room(decision: Decision) -> Iterator[tuple[Entry, Assignment]]:
    """The entries that can start now, with their nodes."""
    yield from ((each.entry, each.nodes) for each in decision.reservations if each.state is State.READY)
    for entry in (each for each in decision.entries.values() if each.key in decision.uncontested):
        rest = entry.with_counts([decision.queued.of(entry).waiting])
        if nodes := assign(wanted_by(rest), decision.spare):
            take(nodes, rest.pod_sets, decision.spare)
            yield entry, nodes
