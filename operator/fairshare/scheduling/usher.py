"""Keeps the last deal, follows the cluster towards the next, and shows the scheduler's pods to their seats."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from msgspec.structs import replace as changed

from fairshare.cluster.gangs import GangId
from fairshare.cluster.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.answers import LEAST_SAMPLE, Answer
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.capped import NEW_NODE_REASON, has_headroom, judge_under_maximums
from fairshare.scheduling.deal import deal
from fairshare.scheduling.entries import bids_of
from fairshare.scheduling.gang_answers import FAR_REASON, far_from_its_gang, judge_member, refusal, vet
from fairshare.scheduling.memory import PATIENCE_SECONDS, TAKEN_SECONDS, Memory, Rules, Taken
from fairshare.scheduling.other_schedulers import PROMISED_REASON, promised_away
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.seats import Seats
from fairshare.shares.plan import Plan

NEW_NODE_SECONDS = 5.0  # how long contested room on a node that the plan lacks waits for the next plan
DETOUR_REASON = "fairshare: it is being sent to a node that suits its share better"
MOST_DETOURS = 3  # for one pod: the scheduler may ask again before it has seen the first
WAKE_AFTER_SECONDS = 0.2  # the scheduler often comes back unasked
WAKE_EVERY_SECONDS = 2.0
_LEAST_MARGIN = 16  # pods, since a newcomer may be many times the size of the others
_WOKEN_AT_ONCE = 8
_MEMBERS_WOKEN_AT_ONCE = 64
_TRIAL_SECONDS = 3.0  # from the scheduler's last question about one of its own gangs, to its first binding


class Usher:
    def __init__(self, state: ClusterState, plan: Plan, memory: Memory, rules: Rules) -> None:
        """The state must already count each node under the plan's pool, here and in `adopt`."""
        self.state, self.memory, self.rules = state, memory, rules
        self.room = NodeTable(plan, state)
        self.seats = Seats(self.room, ())
        self.nominations: dict[str, tuple[Pod, str | None]] = {}  # to write; None withdraws one
        self._bids: dict[str, list[Bid]] = {}
        self._outdated = set(state.weights)
        self._new_nodes: dict[str, float] = {}  # since when the scheduler has offered them
        self._released: list[Pod] = []
        self._last_asked = 0.0
        self._changed = True

    @property
    def stale(self) -> bool:
        """Whether anything but the time has changed since the last deal."""
        return self._changed or bool(self.state.touched_nodes or self.state.touched_namespaces)

    def adopt(self, plan: Plan) -> None:
        self.room = NodeTable(plan, self.state, self.room)
        self._outdated, self._changed = {*self._bids, *self.state.weights}, True

    def catching_up(self) -> Iterator[None]:
        """Does the work that a deal needs first, in small steps between which anything may change."""
        state = self.state
        while state.touched_nodes or state.touched_namespaces or self._outdated:
            self._changed = True
            if state.touched_nodes:
                self.room.refresh([state.touched_nodes.pop() for _ in range(min(len(state.touched_nodes), 16))])
            else:
                namespace = (self._outdated or state.touched_namespaces).pop()
                state.touched_namespaces.discard(namespace)
                before = self._bids.pop(namespace, [])
                if namespace not in state.weights:
                    self._released += [bid.first for bid in before]
                elif bids := bids_of(namespace, self.room, self.memory.gangs):
                    self._bids[namespace] = bids
            yield

    def deal(self, now: float, *, evicting: bool = False) -> Seats:
        self.state.gangs.pass_time(now)
        for _ in self.catching_up():
            pass
        for gang_id, attempt in self.memory.gangs.by_gang.items():
            gang = self.state.gangs.get(gang_id)
            if gang and gang.status.native and not gang.bound and now >= attempt.let_through + _TRIAL_SECONDS:
                self._give_up(gang_id, now)
        for taken in [taken for taken in self.memory.taken.values() if taken.until <= now]:
            self._release(taken)
        bids = [bid for namespace in sorted(self._bids) for bid in self._bids[namespace]]
        self.seats = deal(self.room, bids, self.memory, self.rules, now, evicting=evicting)
        self.memory.learn(self.seats, bids, self.rules, now)
        self._changed = False
        return self.seats

    def rehearse(self, memory: Memory, now: float) -> Seats:
        """A deal only to look at: it is not put in force, and nothing is learnt from it."""
        self.state.gangs.pass_time(now)
        for _ in self.catching_up():
            pass
        bids = [bid for namespace in sorted(self._bids) for bid in self._bids[namespace]]
        return deal(self.room, bids, memory, self.rules, now)

    def answer(self, pod: Pod, names: Sequence[str], now: float, *, may_redirect: bool = False) -> Answer:
        """Which of the nodes that the scheduler found feasible the pod may take. `commit` what it is told."""
        closed = dict.fromkeys(promised_away(pod, names, self.state), PROMISED_REASON)
        closed |= dict.fromkeys(far_from_its_gang(pod, names, self.state), FAR_REASON)
        sampled = may_redirect and len(names) >= LEAST_SAMPLE
        answer = self._answer(pod, [n for n in names if n not in closed] if closed else names, now, sampled)
        answer.refused |= closed
        return answer

    def _answer(self, pod: Pod, names: Sequence[str], now: float, may_redirect: bool) -> Answer:
        memory, seats = self.memory, self.seats
        if pod.namespace not in self.state.weights or pod.per_node or not (names or may_redirect):
            return Answer(names)
        if memory.gangs.is_barred(pod, now):
            return refusal(names)
        if self.state.gangs.holds(pod):
            return self._answer_member(pod, names, now, may_redirect)
        taken = memory.taken.get(pod.uid)
        promised = {taken.node} if taken and taken.nominated else memory.preempting.get(pod.uid, ())
        if (
            (node := pod.nominated_node)
            and node in promised
            and node in names
            and (taken or has_headroom(seats, pod, node))
        ):
            # Refused now, it would have ended other pods for nothing, and would do so again.
            return Answer([node], node=node, bid=None if taken else seats.bid(pod))
        if taken:
            self._release(taken)
        bid = seats.bid(pod)
        self._revive(bid, names)
        may_redirect &= not pod.nominated_node and memory.detours.get(pod.uid, 0) < MOST_DETOURS
        answer = judge_under_maximums(seats, bid, names, sampled=may_redirect)
        if not answer.seat and _has_rivals(pod, seats):
            self._keep_off_new_nodes(answer, bid, now)
        # A deal that has not counted the pod may have left it out, or left others without the seats that they now need.
        crowds = (
            bid.waiting <= 0 and seats.margin < _LEAST_MARGIN and any(k.namespace != pod.namespace for k in seats.sure)
        )
        answer.unsure |= (crowds and self.stale) or ((crowds or not answer.allowed) and pod.uid not in self.state.pods)
        return self._or_detour(answer, names)

    def _answer_member(self, pod: Pod, names: Sequence[str], now: float, may_redirect: bool) -> Answer:
        memory, seats, gang = self.memory, self.seats, self.state.gangs.of(pod)
        if pod.nominated_node in names:  # its victims have gone
            memory.preempting.pop(pod.uid, None)
        if taken := memory.taken.get(pod.uid):
            if taken.nominated and taken.node in names:
                return Answer([taken.node], node=taken.node)
            if gang and not (gang.bound or taken.nominated):  # the scheduler dropped what we let through
                self._give_up(gang.id, now)
                return refusal(names)
            self._release(taken)
        if bid := seats.bids.get(pod_set_key(pod)):
            self._revive(bid, names)
        if not vet(seats, memory, pod, names, now):
            self._changed = True
            return refusal(names)
        may_redirect &= memory.detours.get(pod.uid, 0) < MOST_DETOURS
        return self._or_detour(judge_member(seats, memory, pod, names, may_redirect=may_redirect), names)

    def _or_detour(self, answer: Answer, names: Sequence[str]) -> Answer:
        if not (answer.elsewhere and answer.bid):
            return answer
        seat = next(iter(self.seats.ready(answer.bid.key)), None)
        return Answer((), dict.fromkeys(names, DETOUR_REASON), answer.elsewhere, answer.bid, seat=seat)

    def _give_up(self, gang: GangId, now: float) -> None:
        self.memory.gangs.set_back(gang, now)
        for taken in [each for each in self.memory.taken.values() if (each.key.namespace, each.key.gang) == gang]:
            self._release(taken)
        self._changed = True

    def commit(self, pod: Pod, answer: Answer, now: float) -> None:
        memory, seats, bid, node = self.memory, self.seats, answer.bid, answer.node
        self._last_asked = now
        if bid is None or node is None or self.state.pods.get(pod.uid, pod).node:
            return
        memory.taken[pod.uid] = taken = Taken(changed(pod, node=node), bid.key, node, now + TAKEN_SECONDS)
        if pod.nominated_node or not answer.allowed:  # one that the scheduler could not place there is not sent again
            memory.detours[pod.uid] = MOST_DETOURS if pod.nominated_node else memory.detours.get(pod.uid, 0) + 1
        if not answer.allowed:
            patience = memory.lines[bid.key].patience if bid.key in memory.lines else 0
            memory.taken[pod.uid] = replace(taken, until=now + max(patience, PATIENCE_SECONDS), nominated=True)
            self.nominations[pod.uid] = pod, node
        if answer.seat:
            seats.count(answer.seat, -1)
        if node in seats.room.index:
            seats.occupy(bid.key, seats.room.index[node])
        seats.margin -= bid.waiting <= 0
        bid.waiting -= 1
        use = sum(self.state.totals(pod.namespace).usage.get(bid.entitlement.resource, {}).values())
        memory.served(pod, bid, answer.seat, self.state.pool_of.get(node, ""), use, now)
        if bid.party:
            memory.gangs.open(bid.party.id).let_through = now
        self._changed = True

    def to_wake(self, now: float) -> list[Pod]:
        """Pods whose line has gained a seat, of which the scheduler hears nothing."""
        pods, self._released = self._released, []
        for key in (*self.seats.by_line, *self.seats.sure):
            past, line = self.memory.lines[key], self.seats.bids[key].line
            # A scheduler that is busy will come to them, and tries those that we refused whenever it binds a pod.
            since = max(past.unused.values(), default=now)
            due = now >= min(max(since, self._last_asked) + WAKE_AFTER_SECONDS, since + past.patience / 2)
            if due and key.scheduler == self.state.scheduler and now >= past.stirred + WAKE_EVERY_SECONDS:
                asleep = [pod for pod in line.open[:100] if pod.unschedulable and pod.uid not in self.memory.taken]
                asleep.sort(key=lambda pod: not pod.nominated_node)  # to its equals, that room looks taken
                at_once = _MEMBERS_WOKEN_AT_ONCE if self.seats.bids[key].party else _WOKEN_AT_ONCE
                pods += asleep[: min(len(self.seats.by_line.get(key, asleep)), at_once)]
                past.stirred = now
                if len(pods) >= _WOKEN_AT_ONCE:
                    break
        return pods

    def _release(self, taken: Taken) -> None:
        """It was not bound after all."""
        uid = taken.pod.uid
        del self.memory.taken[uid]
        self._changed = True
        if taken.nominated and not self.nominations.pop(uid, None):
            self.nominations[uid] = taken.pod, None  # the scheduler never drops that of a pod that may not preempt

    def _revive(self, bid: Bid, names: Sequence[str]) -> None:
        """The scheduler has found that the line can run in these places after all."""
        past = self.memory.lines.get(bid.key)
        if past and (past.struck_pools or past.struck_nodes):
            for name in names:
                revived = past.struck_pools.pop(self.state.pool_of.get(name, ""), 0) + past.struck_nodes.pop(name, 0)
                self._changed |= bool(revived)

    def _keep_off_new_nodes(self, answer: Answer, bid: Bid, now: float) -> None:
        """Others wait too, and no plan has said whose that room is."""
        room, eligible = self.seats.room, bid.entitlement.eligible
        exact = bid.entitlement.in_plan and not bid.key.shape.placement.devices  # some devices are not modelled

        def is_new(name: str) -> bool:
            node = room.index.get(name)
            return node is None or not room.open[node] or (exact and not eligible[room.pool[node]])

        if answer.node and is_new(answer.node):
            self._new_nodes = {name: since for name, since in self._new_nodes.items() if now - since < 60}
            new = [
                n for n in filter(is_new, answer.allowed) if now - self._new_nodes.setdefault(n, now) < NEW_NODE_SECONDS
            ]
            answer.refused |= dict.fromkeys(new, NEW_NODE_REASON)
            answer.allowed = [name for name in answer.allowed if name not in answer.refused]
            answer.node, answer.unsure = next(iter(answer.allowed), None), answer.unsure or bool(new)


def _has_rivals(pod: Pod, seats: Seats) -> bool:
    """Whether another namespace waits, or a higher priority in its own."""
    own = seats.by_namespace.get(pod.namespace, ())
    others_wait = len(seats.by_namespace) > (pod.namespace in seats.by_namespace)
    return others_wait or any(bid.key.priority > pod.priority and bid.waiting > 0 for bid in own)
