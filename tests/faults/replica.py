"""One replica of the real operator, wired by its own constructor, with its loops driven by events instead of polling.

Stand-ins take the place of our Lease and the scheduler's, the solver's process, quotas and reports.
"""

import math
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import msgspec

from fairshare.kube import sources
from fairshare.kube.api import ApiError
from fairshare.runtime import enforcer, operator
from fairshare.runtime.serving.admission import Router
from fairshare.runtime.serving.extender import Extender
from fairshare.runtime.settings import Settings
from fairshare.shares.plan import make_plan
from tests.faults import objects
from tests.faults.api_server import Watch
from tests.faults.clock import ring

_SOURCES = {source.kind: source for source in sources.ALL}
_AS_SENT = {
    "Node": objects.node_object,
    "Team": objects.team_object,
    "Namespace": objects.namespace_object,
    "Pod": objects.pod_object,
    "Job": lambda job_and_status: objects.job_object(*job_and_status),
}
# The loops that keep ResourceQuotas, wake the controllers that those refused, and tell admission about namespaces.
_NOT_SIMULATED = ("quotas", "waking", "admission")
_IDLE_SECONDS = 0.25  # after which the operator runs a cycle though nothing has changed
_FRESH_SECONDS = 8.0  # a decision lapses after 10


def settings_of(workload):
    return Settings(
        namespace="fairshare-system",
        name="fairshare",
        identity="simulated",
        enforcement="full",
        alpha=1.0,
        scheduler_name="fairshare",
        route_all_pods=True,
        routed_schedulers=(),
        interval=math.inf,
        quota_headroom=0.0,
        excluded_namespaces=(),
        hold=workload.hold,
        gang_undo=workload.undo,
        queue=workload.gates,
        gate_backlogs=True,
        placeholders=False,
        reclaim=workload.reclaim,
        reclaim_grace=3.0,
        reclaim_min_run_time=3.0,
        reclaim_per_minute=10.0,
        tls_dir=None,
        listen_address="127.0.0.1",
        advertise_address="127.0.0.1",
        webhook_port=0,
        extender_port=0,
        metrics_port=0,
    )


class _Solver:
    def __init__(self, simulation):
        self._simulation, self._last = simulation, None

    async def plan(self, snapshot):
        await self._simulation.loop.sleep(self._simulation.faults.seconds((0.1, 0.8), "slow plan", (2, 8)))
        plan = make_plan(snapshot, last=self._last)
        self._last = plan if plan.certified else None
        return plan


class _NoQuotas:
    def must_change(self, pod, *, routed):
        return False

    async def admit(self, pod, *, routed):
        pass


class _Request:
    content_length = None

    def __init__(self, body):
        self._body = msgspec.json.encode(body)

    async def read(self):
        return self._body


class Replica(operator.Operator):
    def __init__(self, simulation):
        self._simulation, self._loop = simulation, simulation.loop
        self.leadership = SimpleNamespace(leading=False, standing_by=False, drains="")
        stand_ins = {
            "Leadership": lambda *_: self.leadership,
            "SchedulerLease": lambda *_: SimpleNamespace(alive=True, steady=True),
            "Worker": lambda *_: _Solver(simulation),
            "UsageRecorder": lambda *_: None,
            "Reporting": lambda *_: None,
        }
        with patch.multiple(operator, **stand_ins):
            super().__init__(settings_of(simulation.workload), simulation.api)
        router = Router(
            self._settings, self._view, self._scheduler_lease, _NoQuotas(), self._current, self._may_gate, None
        )
        self._handlers = {r.path: r.handler for r in (*router.routes(), *Extender(self._cycles, self._view).routes())}
        lag = partial(simulation.faults.seconds, (0.001, 0.03), "late event", (0.1, 6))
        self._watches = {kind: Watch(self._loop, lag, self._seen) for kind in _AS_SENT}
        self.state = self._state
        self.listed = self._loop.now
        self.stalled_until = 0.0
        self._stopped = False
        self._cycled = self._active = self._heard = self._due = self._loop.now
        self._alarms = {}  # of the loops that have nothing to do, by name
        self._woken = set()
        self._tasks = []

    @property
    def scheduler(self):
        return self._planner.scheduler

    @property
    def adapter(self):
        """None unless a decision is in force."""
        return self._cycles.adapter()

    def start(self):
        for source in sources.ALL:
            self._view.not_served(source)  # which counts as an empty list
        self._state.gangs.begin_list()
        for kind, existing in self._simulation.api.objects.items():
            for key, each in existing.items():
                self._apply(kind, key, each)
        self._state.gangs.end_list()
        with patch.object(enforcer, "repeat", self._repeat):
            loops = [self._repeat("planner", self._planner.step, 0.05), self._run_cycles(), *self._enforcer.loops()]
        self._tasks = [self._simulation.spawn(loop) for loop in loops]

    def stop(self):
        self._stopped, self.leadership.leading, self.leadership.standing_by = True, False, False
        for task in self._tasks:
            task.cancel()

    def took_over(self):
        self._active, self._due = self._loop.now, 0.0
        self.wake("cycles")

    def changed(self, kind, key, old, new):
        if not self._stopped:
            self._watches[kind].send(kind, key, new)

    async def post(self, path, body):
        self.catch_up()
        answer = msgspec.json.decode((await self._handlers[path](_Request(body))).body)
        if path != "/route":
            self._active = self._loop.now
            self.wake("cycles", "nominations", "retries")
        return answer

    def cycled(self):
        """A cycle has run, whoever asked for it. One that the extender asked for may have left work for the next."""
        self._due = min(self._due, self._loop.now + _IDLE_SECONDS)
        self.wake("cycles", "retries", "nominations", "gates", "autoscaling", "evictions")

    def wake(self, *names):
        for name in names:
            self._woken.add(name)
            ring(self._alarms.get(name))

    def catch_up(self):
        """Before anything happens: the cycle that would have run a moment ago, had idle time not been skipped."""
        if self._loop.now > self._cycled + _FRESH_SECONDS:
            self._step_cycles()

    def _seen(self, kind, key, new):
        if not self._stopped:
            self.catch_up()
            self._apply(kind, key, new)
            self._active = self._loop.now
            self.wake("cycles", "planner")

    def _apply(self, kind, key, new):
        source = _SOURCES[kind]
        self._view.apply(source, key, new and source.read(msgspec.convert(_AS_SENT[kind](new), source.object_type)))
        if kind == "Pod":
            self._simulation.shown(self, key, new)

    def _step_cycles(self):
        now, before = self._loop.now, self.scheduler and self.scheduler.decision
        if now > self._heard + _FRESH_SECONDS:
            self._heard = now
            for source in sources.ALL:
                self._view.heard_from(source)
        if now >= self.stalled_until:
            for _ in self._cycles.step().__await__():
                raise AssertionError("a cycle gives way only when time passes, and none does within a step")
        if ran := self.scheduler and self.scheduler.decision is not before:
            self._cycled = now
        return ran

    async def _run_cycles(self):
        """With no change, the operator runs five cycles a second. Here they grow rarer as the quiet goes on."""
        while True:
            scheduler, now = self.scheduler, self._loop.now
            if (
                scheduler
                and (self.leadership.leading or self.leadership.standing_by)
                and (scheduler.stale or now >= self._due - 1e-6)
            ):
                if not self._step_cycles():
                    await self._loop.sleep(0.06)
                    continue
                in_hand = scheduler.decision.ready or scheduler.decision.uncontested or scheduler.evictions
                self._due = now + (2.1 if in_hand else min(max(2 * (now - self._active), 3.1), 300))
            await self._rest("cycles", self._due - now if self._due > now else 0.5)
            await self._loop.sleep(0.005)

    async def _repeat(self, name, step, pause, *_triggers):
        """As `pacing.repeat`, but a step runs only if something has happened, and no fault of its own is forgiven."""
        again = False
        while name not in _NOT_SIMULATED:
            try:
                self._woken.discard(name)
                plan = self._planner.plan()
                await step()
            except ApiError:
                await self._loop.sleep(1)
                continue
            if name == "planner" and plan is not self._planner.plan():
                self.wake("cycles")
            # Pods are woken only when the scheduler has been silent for a moment.
            again = name == "retries" and (not again or name in self._woken)
            if not (name == "planner" and self._state.changed):
                await self._rest(name, 0.25 if again else 3600)
            again &= name not in self._woken
            await self._loop.sleep(pause * self._simulation.random.random())

    async def _rest(self, name, seconds):
        if name not in self._woken:
            self._alarms[name] = self._loop.alarm(seconds)
            await self._alarms[name]
        if name == "cycles":
            self._woken.discard(name)
