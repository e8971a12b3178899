"""One run: a workload under faults, then calm until the cluster is at rest, and then the deletion of everything."""

import asyncio
import traceback
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from random import Random
from unittest.mock import patch

from fairshare.scheduling.scheduler import Scheduler
from tests.faults import tables
from tests.faults.api_server import ApiServer
from tests.faults.clock import Clock, VirtualLoop, replaced
from tests.faults.controllers import Controller
from tests.faults.evictions import EvictionChecks
from tests.faults.injection import FAULTS_END, Faults
from tests.faults.kube_scheduler import KubeScheduler
from tests.faults.placements import PlacementChecks
from tests.faults.progress import ProgressChecks
from tests.faults.reasons import Reasons
from tests.faults.replicas import Replicas
from tests.faults.room import Promises, Room, maximums_of, promises_of
from tests.faults.workload import (
    FIRST_SEED_WITH_LIMITS,
    FIRST_SEED_WITH_OWNERS,
    draw_workload,
    give_limits,
    give_owners,
)

_AFTERMATH_SECONDS = 20.0  # by then the last late event and the last slow binding have come
_AT_REST_SECONDS = 60.0  # with no pod starting or ending: longer than any pod that ends runs
_LONGEST_BACK_OFF_SECONDS = 1800.0
_LONGEST_CALM_SECONDS = 2 * _LONGEST_BACK_OFF_SECONDS


@dataclass
class Outcome:
    seed: int
    check: str | None  # the one that failed
    message: str
    trace: list[str]
    counts: Counter  # of what happened, to show that the seeds reach it

    def __str__(self):
        replay = f"python -m tests.faults --seed {self.seed} --trace"
        return f"seed {self.seed} fails the check '{self.check}': {self.message}\n  replay: {replay}"


def simulate(seed):
    return Simulation(seed).run()


class Simulation:
    def __init__(self, seed):
        self._seed, self._trace, self._counts = seed, [], Counter()
        self.random, self.loop = Random(seed), VirtualLoop()
        self.workload = draw_workload(self.random)
        if seed >= FIRST_SEED_WITH_OWNERS:
            give_owners(self.workload, self.random)
        elif seed >= FIRST_SEED_WITH_LIMITS:
            give_limits(self.workload, self.random)
        self.faults = Faults(self.random, self.loop, self.trace)
        self.api = ApiServer(self)
        self.replicas = Replicas(self)
        self.evictions = EvictionChecks(self)
        self._kube_scheduler = KubeScheduler(self)
        self._controllers = {job.name: Controller(self, job) for job in self.workload.jobs}
        self._placements, self._progress = PlacementChecks(self), ProgressChecks(self)
        self._maximums, self._promises = maximums_of(self.workload), promises_of(self.workload)
        self._judges = {}  # by uid: the replica whose decision last let the pod through, or None
        self._first_let_through = {}  # by gang: when its present start began
        self._gone = {}  # by uid: since when
        self._last_change = 0.0
        self._tasks = []
        self._end = self.loop.create_future()

    def run(self):
        clock = Clock(self.loop, lambda: self.faults.seconds((0.002, 0.04), "slow cycle", (0.05, 0.2)))
        self.loop.set_exception_handler(lambda _, context: self._crashed(context.get("exception") or context))
        with ExitStack() as stack:
            stack.enter_context(replaced("fairshare.runtime", "time", clock))
            stack.enter_context(patch.object(Scheduler, "cycle", self._observed(Scheduler.cycle)))
            if self.workload.sample:
                stack.enter_context(replaced("fairshare.scheduling", "LEAST_SAMPLE", self.workload.sample))
            self.spawn(self._main())
            check, message = self.loop.run_until_complete(self._end)
            trace = list(self._trace)
            for replica in self.replicas.all:
                replica.stop()
            for task in self._tasks:
                task.cancel()
            self.loop.run_until_complete(asyncio.wait(self._tasks))
            self.loop.close()
        self._counts.update(self.faults.struck, evictions=self.evictions.count)
        return Outcome(self._seed, check, message, trace, self._counts)

    def spawn(self, coroutine):
        self._tasks.append(task := self.loop.create_task(coroutine))
        task.add_done_callback(lambda _: task.cancelled() or (task.exception() and self._crashed(task.exception())))
        return task

    def trace(self, text):
        self._trace.append(f"{self.loop.now:8.3f} {text}")

    def fail(self, check, message):
        if not self._end.done():
            self.trace(f"FAILED: {message}")
            self._end.set_result((check, message))

    # The truth, for the checks. A pod that the scheduler has assumed counts as being on its node.

    def job_of(self, pod):
        return self._controllers[pod.uid.partition("-")[0]].job

    def room(self, *, without=(), soon=False):
        """With `soon`, pods that are being deleted have gone."""
        pods = (pod for pod in self.api.pods.values() if not (pod.succeeded or pod.uid in without))
        placed = ((pod.job, self._node_of(pod)) for pod in pods if not (soon and pod.gone_by is not None))
        return Room(self.api.nodes, self._maximums, self._promises, (each for each in placed if each[1]))

    def first_room(self):
        """For the pods that run from the start."""
        placed = ((pod.job, pod.node) for pod in self.api.pods.values())
        return Room(
            self.api.nodes, self._maximums, Promises() if self.workload.filled_first else self._promises, placed
        )

    def waiting(self):
        return [pod for pod in self.api.pods.values() if not self._node_of(pod)]

    def has_node(self, uid):
        pod = self.api.pods.get(uid)
        return bool(pod and self._node_of(pod) and not pod.succeeded)

    def placed(self, job):
        """How many of its pods run or are being bound."""
        return sum(pod.runs or (pod.waits and bool(self._node_of(pod))) for pod in self._controllers[job.name].pods)

    def next_starts(self):
        """By job: how many of its waiting pods must start together, if it has so many."""
        found = {}
        for job, count in Counter(pod.job for pod in self.waiting()).items():
            together = job.pods - self.placed(job) if job.gang and not self._controllers[job.name].has_started else 1
            if together <= count:
                found[job] = together
        return found

    def begun_gangs(self, replica):
        """By gang that has begun and not started: since when, and how many members are missing.

        It leaves out one that began before the replica's first list, and that for all it can tell has lost a member.
        """
        found = {}
        for job, since in self._first_let_through.items():
            controller, placed = self._controllers[job.name], self.placed(job)
            if 0 < placed < job.pods and not controller.has_started:
                unseen = controller.began is not None and controller.began <= replica.listed
                if not (unseen and (job.bare or controller.failed)):
                    found[job] = since, job.pods - placed
        return found

    def _node_of(self, pod):
        return pod.node or self._kube_scheduler.assumed.get(pod.uid)

    # What the checks are told.

    def let_through(self, pod, node, judge):
        """The scheduler is about to assume the pod."""
        self.trace(f"the scheduler assumes {pod.uid} on {node}")
        informed = self._is_informed(judge)
        self._counts["pods let through by an informed decision" if informed else "pods let through otherwise"] += 1
        if pod.uid in self.api.pods:
            if informed:
                self._placements.let_through(pod, node, judge)
                self._counts["pods backfilled"] += self._placements.backfills(pod, node, judge)
            self.evictions.let_through(pod, node, informed=informed)
        self._judges[pod.uid] = judge
        if pod.job.gang and not self.placed(pod.job):
            self._counts["gangs begun"] += 1
            self._first_let_through[pod.job] = self.loop.now

    def _is_informed(self, judge):
        """Whether a decision was in force, whose replica had let through or seen bound every pod that has a node."""
        if judge is None:
            return False
        others = (pod for pod in self.api.pods.values() if self._node_of(pod) and not pod.succeeded)
        unknown = (judge.state.pods.get(pod.uid) for pod in others if self._judges.get(pod.uid) is not judge)
        return all(seen and seen.node for seen in unknown)

    def shown(self, replica, uid, pod):
        self.trace(f"    the operator sees {uid} {_describe(pod)}")
        if pod:
            self._placements.shown(replica, pod)

    def _changed(self, kind, key, old, new):
        if kind == "Pod":
            self.trace(f"{key} {_describe(new)}")
            if not (old and new and old.waits and new.waits):
                self._last_change = self.loop.now
            if new is None:
                self._gone[key] = self.loop.now
            elif new.node and not (old and old.node):
                self._placements.bound(new)
            self._controllers[(old or new).job.name].pod_changed(old, new)
        elif kind != "Job":
            self.trace(f"{kind} {key}: {new}")

    def _observed(self, cycle):
        def observed(scheduler, *args, **keywords):
            self.replicas.note_reservations()
            believed = {name for each in scheduler.history.corrections.values() for name in each.found}
            decision = cycle(scheduler, *args, **keywords)
            self._counts["cycles"] += 1
            self._counts.update({f"cycles with a reservation {each.state.name}" for each in decision.reservations})
            self.trace(f"    cycle: {_describe_decision(decision, scheduler.history)}")
            self._placements.decided(scheduler, believed)
            replica = next(each for each in self.replicas.all if each.scheduler is scheduler)
            self.evictions.decided(decision, Reasons(self, replica), informed=self._is_informed(replica))
            replica.cycled()
            return decision

        return observed

    def _crashed(self, error):
        text = "".join(traceback.format_exception(error)) if isinstance(error, BaseException) else str(error)
        self.fail("crash", text)

    # The three parts of a run.

    async def _main(self):
        self._set_up()
        arrival = self.random.choice([job.arrives for job in self.workload.jobs if job.arrives])
        await self.replicas.disturb(arrival + self.random.choice([0.05, 0.3, 1, 4, 7]))
        await self.loop.sleep(max(FAULTS_END - self.loop.now, 0) + _AFTERMATH_SECONDS)
        self.trace("the faults have stopped")
        await self._come_to_rest(replica := self.replicas.current)
        await self._delete_everything(replica)
        if not self._end.done():
            self._end.set_result((None, ""))

    def _set_up(self):
        workload, api = self.workload, self.api
        for line in (*workload.jobs, replace(workload, jobs=[], nodes=[], namespaces=[], teams=[]), self.faults.kinds):
            self.trace(line)
        api.watchers += [self._changed, self._kube_scheduler.changed]
        for kind, tenants in (("Team", workload.teams), ("Namespace", workload.namespaces)):
            for tenant in tenants:
                api.put(kind, tenant.name, tenant)
        for node in workload.nodes:
            if node.joins:
                self.loop.after(node.joins, api.put, "Node", node.name, node)
            else:
                api.put("Node", node.name, node)
        if workload.new_weight:
            at, name, weight = workload.new_weight
            self.loop.after(at, api.put, "Namespace", name, replace(api.objects["Namespace"][name], weight=weight))
        for controller in self._controllers.values():
            controller.start()
        self.replicas.start()
        self.spawn(self._kube_scheduler.run())

    async def _come_to_rest(self, replica):
        began = self.loop.now
        while True:
            outstanding = self._progress.outstanding(replica)
            if not outstanding and self.loop.now >= self._last_change + _AT_REST_SECONDS:
                break
            if self.loop.now > began + _LONGEST_CALM_SECONDS:
                self.fail(*next(iter(outstanding), ("rest", "pods go on starting and ending")))
            await self.loop.sleep(5)
        replica.catch_up()
        tables.check_pods_are_forgotten(self, replica, self._gone.keys())

    async def _delete_everything(self, replica):
        self.trace("everything is deleted")
        for controller in self._controllers.values():
            controller.cancel()
        for uid in list(self.api.pods):
            self.api.delete(uid, at_once=True)
        for kind in ("Namespace", "Team"):
            for name in list(self.api.objects[kind]):
                self.api.put(kind, name, None)
        await self.loop.sleep(_LONGEST_BACK_OFF_SECONDS)
        replica.catch_up()
        await self.loop.sleep(1)
        tables.check_all_is_forgotten(self, replica)


def _describe(pod):
    if pod is None or pod.succeeded:
        return "has succeeded" if pod else "is gone"
    if pod.node:
        return f"runs on {pod.node}" if pod.runs else f"is leaving {pod.node}"
    more = {"gated": pod.gated, f"nominated for {pod.nominated}": pod.nominated, f"woken {pod.retried}": pod.retried}
    return ", ".join(["waits", *(text for text, holds in more.items() if holds), *filter(None, [pod.message])])


def _describe_decision(decision, history):
    names, entries = decision.nodes.names, decision.entries
    parts = [
        f"{each.entry.first.uid} {each.state.name} {[names[node] for node in each.on_nodes()]}"
        for each in decision.reservations
    ]
    parts += sorted(f"{entries[key].first.uid} uncontested" for key in decision.uncontested)
    parts += [f"{uid} assumed on {each.node}" for uid, each in history.assumed.items()]
    parts += sorted(f"{gang} backed off" for _, gang in decision.backed_off)
    for key, (entry, _) in decision.requests.items():
        if each := history.corrections.get(key):
            parts.append(f"{entry.first.uid} found {sorted(each.found)}, ruled out {sorted(each.ruled_out)}")
        if pools := history.unused_pools.get(key):
            parts.append(f"{entry.first.uid} left {sorted(pools)} unused")
    return "; ".join(parts)
