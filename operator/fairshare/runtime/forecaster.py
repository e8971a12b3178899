"""Has start times computed now and then, in another process, for the writers to publish."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from fairshare.errors import FairshareError
from fairshare.reports.start_times.ends import has_known_ends
from fairshare.reports.start_times.published import starts_to_publish
from fairshare.reports.start_times.start import PublishedStart
from fairshare.runtime import timers
from fairshare.runtime.forking import forked
from fairshare.runtime.pacing import Trigger
from fairshare.scheduling.scheduler import Scheduler

Starts = Mapping[str, Sequence[PublishedStart]]  # by namespace


class Forecaster:
    """`scheduler` gives None while fairshare does not place pods."""

    def __init__(
        self,
        alpha: float,
        scheduler: Callable[[], Scheduler | None],
        leading: Callable[[], bool],
        changed: Trigger,
        listeners: Sequence[Callable[[Starts], None]],
    ) -> None:
        self._alpha, self._scheduler, self._leading = alpha, scheduler, leading
        self._changed, self._listeners = changed, listeners
        self._changes_seen = 0
        self._rest_until = self._refresh_at = -math.inf

    async def step(self) -> None:
        scheduler, now = self._scheduler() if self._leading() else None, time.monotonic()
        if not (scheduler and scheduler.decision.entries and has_known_ends(scheduler.decision)):
            self._refresh_at = -math.inf
            self._tell({})
        elif now >= self._rest_until and (self._changed.times > self._changes_seen or now >= self._refresh_at):
            await self._forecast(scheduler)

    async def _forecast(self, scheduler: Scheduler) -> None:
        self._changes_seen, timer = self._changed.times, timers.STARTS
        starts: Starts = {}
        rest = timer.longest_rest
        try:
            found, cpu = await forked(partial(starts_to_publish, scheduler, self._alpha, time.time()), timer.timeout)
            starts, rest = dict(found), min(max(timer.rest_factor * cpu, timer.shortest_rest), rest)
        except (FairshareError, OSError) as error:
            raise FairshareError(f"no start times were computed: {error}") from error
        finally:
            self._rest_until, self._refresh_at = time.monotonic() + rest, time.monotonic() + timer.refresh
            self._tell(starts)

    def _tell(self, starts: Starts) -> None:
        for listener in self._listeners:
            listener(starts)
