"""A simulated kube-scheduler: its queue, its cache, filtering, preemption, and asynchronous bindings."""

from collections import Counter
from dataclasses import dataclass

from tests.faults.api_server import Watch
from tests.faults.clock import ring
from tests.faults.room import NO_ROOM, REPELLED, why_not

_LONGEST_BACK_OFF = 10.0
_FLUSH_SECONDS = 300.0  # after which it tries an unschedulable pod with no event


@dataclass
class _Queued:
    since: float
    attempts: int = 0
    back_off_ends: float = 0.0
    unschedulable: bool = False  # it waits for an event
    by_extender: bool = False  # then any event will do, since an extender cannot say which would help
    errored: bool = False
    # What has happened since it was last taken from the queue.
    room_came_free: bool = False
    any_event: bool = False

    def due(self, pops_early):
        if self.unschedulable and not (self.room_came_free or (self.by_extender and self.any_event)):
            return self.since + _FLUSH_SECONDS
        return 0.0 if pops_early and not self.errored else self.back_off_ends


class KubeScheduler:
    def __init__(self, simulation):
        self._simulation, self._api, self._loop = simulation, simulation.api, simulation.loop
        self._faults, self._workload = simulation.faults, simulation.workload
        self._nodes, self._pods = {}, {}  # as its watches have shown them
        self._queue = {}
        self._nominated = {}  # by uid
        self.assumed = {}  # by uid: the node
        self._next_node = 0
        self._alarm = None
        self._watches = {kind: Watch(self._loop, self._lag, self._seen) for kind in ("Node", "Pod")}

    def changed(self, kind, key, old, new):
        if kind in self._watches:
            self._watches[kind].send(kind, key, new)

    async def run(self):
        while True:
            now, early = self._loop.now, self._workload.pops_early
            due = {uid: each.due(early) for uid, each in self._queue.items() if uid not in self.assumed}
            if ready := [uid for uid, at in due.items() if at <= now + 1e-6]:
                await self._attempt(self._pods[min(ready, key=self._place)])
                await self._loop.sleep(self._faults.seconds((0.001, 0.01)))
            else:
                self._alarm = self._loop.alarm(min(due.values(), default=now + 3600) - now)
                await self._alarm

    def _place(self, uid):
        queued = self._queue[uid]
        return queued.back_off_ends > self._loop.now, -self._pods[uid].job.priority, queued.since

    def _lag(self):
        return self._faults.seconds((0.001, 0.02), "late event for the scheduler", (0.1, 2))

    def _seen(self, kind, key, new):
        if kind == "Node":
            self._nodes[key] = new
            self._requeue(room=True)
            return
        old = self._pods.pop(key, None)
        if new is None or new.succeeded:
            held = [table.pop(key, None) for table in (self.assumed, self._nominated)]
            self._queue.pop(key, None)
            if old and (old.node or any(held)):
                self._requeue(room=True)
            return
        self._pods[key] = new
        if new.node:
            for table in (self.assumed, self._nominated, self._queue):
                table.pop(key, None)
            self._requeue(room=False)
        elif not new.gated and key not in self.assumed:
            queued = self._queue.setdefault(key, _Queued(self._loop.now))
            queued.any_event |= bool(old and old.retried != new.retried)
            if new.nominated or (old and old.nominated):
                self._nominate(key, new.nominated)
            if old and old.nominated and old.nominated != new.nominated:
                self._requeue(room=True, but=key)
            ring(self._alarm)

    def _requeue(self, *, room, but=None):
        for uid, queued in self._queue.items():
            queued.any_event |= uid != but
            queued.room_came_free |= room and uid != but
        ring(self._alarm)

    def _nominate(self, uid, node):
        self._nominated.pop(uid, None)
        if node:
            self._nominated[uid] = node

    async def _attempt(self, pod):
        queued = self._queue[pod.uid]
        queued.attempts += 1
        queued.room_came_free = queued.any_event = queued.by_extender = False
        reasons, allowed, judge = {}, [], None
        if pod.nominated in self._nodes:
            allowed, judge = await self._filter(pod, [pod.nominated], reasons, queued)
        if not allowed:
            names = sorted(self._nodes)
            start = self._next_node = (self._next_node + 1) % max(len(names), 1)
            allowed, judge = await self._filter(pod, names[start:] + names[:start], reasons, queued)
        if allowed:
            scores = await self._simulation.replicas.prioritize(pod, allowed) if len(allowed) > 1 else {}
            node = max(allowed, key=lambda name: (scores.get(name, 0), self._simulation.random.random()))
            if pod.uid in self._queue:
                self._assume(pod, node, judge)
            return
        nominated = await self._preempt(pod, reasons)
        counts = sorted(Counter(reasons.values()).items())
        message = f"0/{len(self._nodes)} nodes are available: " + ", ".join(f"{n} {why}" for why, n in counts)
        self._failed(pod, message, nominated, errored=False)

    async def _filter(self, pod, names, reasons, queued):
        """The nodes that pass its own filters and then the extender, and the replica whose decision said so."""
        feasible = []
        for name in names:
            if why := self._why_not(pod, name, self._pods_on(name)):
                reasons[name] = why
            elif len(feasible) != self._workload.sample:
                feasible.append(name)
        if not feasible:
            return [], None
        allowed, refused, judge = await self._simulation.replicas.filter(pod, feasible)
        reasons |= refused
        queued.by_extender |= len(allowed) < len(feasible)
        return allowed, judge

    def _pods_on(self, name):
        return [pod for uid, pod in self._pods.items() if (pod.node or self.assumed.get(uid)) == name]

    def _why_not(self, pod, name, others):
        """A nominated pod keeps its room from all others that have no higher priority."""
        nominated = (self._pods[uid].job for uid, node in self._nominated.items() if node == name and uid != pod.uid)
        ahead = [job for job in nominated if job.priority >= pod.job.priority]
        return why_not(pod.job, self._nodes[name], [*ahead, *(other.job for other in others)])

    def _assume(self, pod, node, judge):
        self._simulation.let_through(pod, node, judge)
        self.assumed[pod.uid] = node
        self._nominated.pop(pod.uid, None)
        self._loop.after(self._faults.seconds((0.005, 0.05), "slow binding", (0.5, 12)), self._bind, pod, node)

    def _bind(self, pod, node):
        if pod.uid in self._api.pods and not self._faults.strikes("failed binding"):
            self._api.update(pod.uid, node=node, started=self._loop.now, nominated=None, message="")
            return
        self.assumed.pop(pod.uid, None)
        self._requeue(room=True)
        self._failed(self._pods.get(pod.uid, pod), "binding rejected", None, errored=True)

    def _failed(self, pod, message, nominated, *, errored):
        if queued := self._queue.get(pod.uid):
            queued.since, queued.unschedulable, queued.errored = self._loop.now, not errored, errored
            queued.back_off_ends = queued.since + min(2.0 ** min(queued.attempts - 1, 4), _LONGEST_BACK_OFF)
            self._nominate(pod.uid, nominated)
            # It patches only what differs from its own copy, so a nomination that it has not seen yet stays.
            self._api.update(
                pod.uid, message=message, **({} if nominated == pod.nominated else {"nominated": nominated})
            )

    async def _preempt(self, pod, reasons):
        """Returns the node that the pod is nominated for afterwards."""
        curable = [name for name, why in reasons.items() if why in (NO_ROOM, REPELLED)]
        lower = {name: [p for p in self._pods_on(name) if p.job.priority < pod.job.priority] for name in curable}
        if any(other.preempted for other in lower.get(pod.nominated, ())):
            return pod.nominated
        proposals = {name: victims for name in curable if (victims := self._victims(pod, name, lower[name]))}
        if not proposals:
            return None
        accepted, judge = await self._simulation.replicas.preempt(pod, proposals)
        if not all(set(uids) <= {other.uid for other in self._pods_on(name)} for name, uids in accepted.items()):
            accepted, judge = proposals, None  # it takes an answer that it cannot read for a failure of the extender
        accepted = {name: uids for name, uids in accepted.items() if uids and set(uids) <= self._pods.keys()}
        if not accepted or pod.uid not in self._queue:
            return None
        node = min(accepted, key=lambda n: (max(self._pods[uid].job.priority for uid in accepted[n]), len(accepted[n])))
        self._simulation.evictions.preempted(pod, accepted[node], judge)
        for uid in accepted[node]:
            self._api.delete(uid, preempted=True)
        for uid, name in list(self._nominated.items()):
            if name == node and self._pods[uid].job.priority < pod.job.priority:
                self._api.update(uid, nominated=None)
        return node

    def _victims(self, pod, name, lower):
        """It takes all pods of lower priority away, and puts back those that it can, the most important first."""
        staying, victims = [other for other in self._pods_on(name) if other not in lower], []
        if not lower or self._why_not(pod, name, staying):
            return []
        for other in sorted(lower, key=lambda other: (-other.job.priority, other.started or self._loop.now)):
            (victims if self._why_not(pod, name, [*staying, other]) else staying).append(other)
        return [victim.uid for victim in victims]
