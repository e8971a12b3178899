"""Enforces maximums on pods that our scheduler cannot make wait: those that bypass it, or are resized in place."""

import time
from collections.abc import Callable

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.records import Pod
from fairshare.runtime import timers
from fairshare.runtime.pacing import Trigger, wait
from fairshare.scheduling.extender.bypass import added_by, exceeded
from fairshare.scheduling.scheduler import Scheduler


class Bypass:
    def __init__(self, scheduler: Callable[[], Scheduler | None], changed: Trigger) -> None:
        self._scheduler = scheduler
        self._changed = changed

    def counts(self, pod: Pod) -> bool:
        scheduler = self._scheduler()
        return bool(scheduler and added_by(pod, scheduler.state))

    async def admit(self, pod: Pod, *, dry_run: bool) -> NamedBound | None:
        """Returns the maximum that the pod would exceed. If there is none, the pod is counted as admitted."""
        patience = time.monotonic() + timers.CALLS.hold
        while (scheduler := self._scheduler()) and (added := added_by(pod, scheduler.state)):
            recent = scheduler.history.lately_admitted(time.time())
            if not (bound := exceeded(added, scheduler, recent)):
                if not dry_run:
                    scheduler.history.admit(added, time.time())
                    scheduler.changed()
                return None
            # A recently admitted pod is counted twice for a moment once the watch shows it. So if only recent pods
            # cause the excess, wait briefly before refusing.
            if exceeded(added, scheduler, {}) or time.monotonic() >= patience:
                return bound
            seconds = min(patience - time.monotonic(), scheduler.history.admitted_changes_in(time.time()))
            await wait(seconds, self._changed, pause=timers.CALLS.between_tries)
        return None
