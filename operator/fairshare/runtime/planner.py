"""Keeps a certified plan in force: recomputes soon after a change, and periodically."""

import asyncio
import logging
import math
import time

from fairshare.cluster.snapshot import Snapshot
from fairshare.errors import FairshareError
from fairshare.runtime import metrics, timers
from fairshare.runtime.pacing import Pacer, Trigger
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.worker import Worker
from fairshare.scheduling.history import History
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import Plan, assigning

log = logging.getLogger(__name__)


class Planner:
    def __init__(self, settings: Settings, view: View, history: History, worker: Worker) -> None:
        self._settings = settings
        self._view = view
        self._history = history
        self._worker = worker
        self._due = self._started = -math.inf
        # These two are as of the last snapshot.
        self._reconfigured = 0
        self._satisfied_with: dict[str, int] = {}  # pod count of each namespace whose demand was met in full
        self.scheduler: Scheduler | None = None
        self.adopted = Trigger()
        self.up_to_date = False  # false while newer snapshots give no certified plan
        self.snapshot: Snapshot | None = None  # the latest, whether or not it gave a plan

    def plan(self) -> Plan | None:
        return self.scheduler.plan if self.scheduler else None

    async def step(self) -> float | None:
        view = self._view
        view.pass_time(time.time())
        if not view.current or not (view.state.changed or time.monotonic() >= self._due):
            return None
        if (rest := self._started + timers.PLANS.longest_rest - time.monotonic()) > 0 and not self._is_urgent():
            return rest
        patience = time.monotonic() + timers.PLANS.nodes_patience
        while (wait := min(view.nodes_changed + timers.PLANS.nodes_quiet, patience) - time.monotonic()) > 0:
            await asyncio.sleep(wait)
        if not view.current:
            return None
        started = self._started = time.monotonic()
        for _ in range(2):  # the second pass picks up what changed during the first
            await Pacer().drain(view.state.summarize())
        self.snapshot = view.state.snapshot()
        self._reconfigured, pods = view.reconfigured, {name: self._pods_of(name) for name in view.state.weights}
        plan = await self._solve(self.snapshot)
        last = self.plan()
        # The problem is unchanged when, for example, waiting pods merely start.
        settled = plan and last and plan.demand.same_problem(last.demand)
        if plan:
            self._satisfied_with = {
                name: pods[name] for name, at in plan.tenant_index.items() if not plan.unsatisfied[at]
            }
            await self._adopt(plan)
            self.adopted.fire()
        self.up_to_date = plan is not None
        took = time.monotonic() - started
        metrics.CYCLE_SECONDS.observe(took)
        self._due = started + (self._settings.interval if plan else timers.PLANS.retry)
        # Rest between solves: in a busy cluster something has always changed, so they would run back to back.
        await asyncio.sleep(min((12 if settled else 4) * took, timers.PLANS.longest_rest))
        return None

    def _is_urgent(self) -> bool:
        """Whether to solve again without resting first.

        Shares move most when a node, namespace or team changes, or a satisfied namespace gets more pods. Pods that end,
        start or join a backlog move them little. In quota mode, every change is urgent.
        """
        view = self._view
        if view.reconfigured > self._reconfigured or view.state.quota_mode:
            return True
        return any(self._pods_of(name) > pods for name, pods in self._satisfied_with.items())

    def _pods_of(self, namespace: str) -> int:
        totals = self._view.state.by_namespace.get(namespace)
        return len(totals.pods) if totals else 0

    async def _solve(self, snapshot: Snapshot) -> Plan | None:
        try:
            plan = await self._worker.plan(snapshot)
        except FairshareError as error:
            metrics.SOLVES.labels("failed").inc()
            log.error("Keeping the last good shares: %s", error)
            return None
        metrics.SOLVER_GAP.set(plan.solution.gap)
        metrics.SOLVES.labels("certified" if plan.certified else "uncertified").inc()
        if not plan.certified:
            log.error("Keeping the last good shares: the new ones are %.2g from equilibrium", plan.solution.gap)
            return None
        return plan

    async def _adopt(self, plan: Plan) -> None:
        state = self._view.state
        pacer = Pacer()
        if self.scheduler:
            self.scheduler.adopt(plan)
        else:
            # The first plan assigns every pod to a pool, which is slow, so it is done in slices.
            await pacer.drain(assigning(plan, state))
            self.scheduler = Scheduler(state, plan, self._history, self._settings.rules)
            log.info("Shares are in force: %d namespaces, %d pools", len(plan.demand.tenants), len(plan.demand.pools))
        await pacer.drain(self.scheduler.catching_up())
        metrics.LAST_PLAN.set_to_current_time()
