"""Runs a scheduling cycle soon after each change, to keep the decision current.

Cycles share the event loop with the extender, so they are spaced out to leave it time to answer kube-scheduler.
"""

import math
import time
from collections.abc import Callable

from fairshare.runtime import timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import Pacer, Trigger
from fairshare.runtime.planner import Planner
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.history import History
from fairshare.scheduling.scheduler import Scheduler
from fairshare.scheduling.stored_reservations import read_reservations, write_reservations


class Cycles:
    def __init__(
        self,
        planner: Planner,
        leadership: Leadership,
        urgent: Trigger,
        may_judge: Callable[[], bool],
        may_act: Callable[[], bool],
    ) -> None:
        self._urgent = urgent
        self._urgent_seen = 0  # how often the `urgent` trigger had fired when the last cycle ran
        self._planner = planner
        self._leadership = leadership
        self._may_judge = may_judge
        self.may_act = may_act
        self._adapter: Adapter | None = None
        self._ran = -math.inf
        self._took = 0.0
        self._led = False
        self._announced: Decision | None = None
        self.decided = Trigger()

    def scheduler(self) -> Scheduler | None:
        """The scheduler, or None if this replica may not judge pods or has not run a cycle recently."""
        scheduler = self._planner.scheduler
        if scheduler is None or not self._may_judge() or time.monotonic() >= self._ran + timers.CYCLES.good_for:
            return None
        self._permit(scheduler)
        return scheduler

    def adapter(self) -> Adapter | None:
        if (scheduler := self.scheduler()) is None:
            return None
        self._adapter = self._adapter or Adapter(scheduler)
        return self._adapter

    async def to_show(self) -> Decision | None:
        """The decision to report. If none is in force, this computes the one that would be made on taking over."""
        if scheduler := self.scheduler():
            return scheduler.decision
        if (scheduler := self._planner.scheduler) is None:
            return None
        await Pacer().drain(scheduler.catching_up())
        return scheduler.dry_run(History(held=read_reservations(self._leadership.drains, scheduler.state)), time.time())

    def announce(self) -> None:
        """Wakes the writers if there is a new decision, or a nomination to write.

        The extender calls this too, because answering kube-scheduler may run a cycle or nominate a pod.
        """
        decision = self._planner.scheduler.decision if self._planner.scheduler else None
        if decision is not self._announced or (self._adapter and self._adapter.nominations()):
            self._announced = decision
            self.decided.fire()

    async def step(self) -> float | None:
        """Returns the seconds until a cycle is due, if nothing changes."""
        if (scheduler := self._planner.scheduler) is None:
            return None
        if self._due_in(scheduler) <= 0:
            await Pacer().drain(scheduler.catching_up())
            if not self._may_judge():
                return None
            self._run(scheduler)
            self.announce()
        return self._due_in(scheduler)

    def _due_in(self, scheduler: Scheduler) -> float:
        if not self._leadership.leading:
            pause = timers.CYCLES.standby
        elif len(scheduler.nodes.nodes) > len(scheduler.decision.nodes.nodes):
            pause = 0  # new nodes get no pods until a cycle has seen them
        else:
            is_urgent = self._urgent.times > self._urgent_seen and (scheduler.stale or scheduler.was_quick)
            has_new_plan = scheduler.nodes is not scheduler.decision.nodes
            quiet = 0 if is_urgent or has_new_plan or not self._led else timers.CYCLES.every
            pause = max(quiet, min(timers.CYCLES.rest_factor * self._took, timers.CYCLES.longest_rest))
        return self._ran + pause - time.monotonic()

    def _run(self, scheduler: Scheduler) -> None:
        started, leadership = time.thread_time(), self._leadership
        if not (self._led and leadership.leading):
            scheduler.history.take_over(read_reservations(leadership.drains, scheduler.state))
        self._permit(scheduler)
        self._urgent_seen = self._urgent.times
        decision = scheduler.cycle(time.time())
        if leadership.leading:
            leadership.drains = write_reservations(decision)
        self._led, self._ran, self._took = leadership.leading, time.monotonic(), time.thread_time() - started

    def _permit(self, scheduler: Scheduler) -> None:
        scheduler.acting, scheduler.may_evict = self.may_act(), self._planner.up_to_date
