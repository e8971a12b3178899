"""The loops that act on shares, in the modes that want them."""

import asyncio
import time
from collections import deque

from fairshare.cluster.state import ClusterState
from fairshare.runtime.api import Api
from fairshare.runtime.leading.scheduler_pulse import SchedulerPulse
from fairshare.runtime.pacing import Loop, Pacer, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.evictor import Evictor
from fairshare.runtime.writing.quota_keeper import Quotas
from fairshare.runtime.writing.waking import Waker
from fairshare.runtime.writing.writer import Writer
from fairshare.seating.eviction import Eviction
from fairshare.seating.ledger import Ledger
from fairshare.seating.nominations import Nominations
from fairshare.seating.reclaim import Reclaim, ReclaimSettings
from fairshare.seating.upkeep import Upkeep

_EVICTIONS_REMEMBERED = 50


class Enforcer:
    def __init__(
        self, settings: Settings, api: Api, state: ClusterState, writer: Writer, planner: Planner, pulse: SchedulerPulse
    ) -> None:
        self._settings = settings
        self._writer = writer
        self._planner = planner
        self._pulse = pulse
        self._upkeep: Upkeep | None = None
        self._nominations: Nominations | None = None
        self.quotas = Quotas(settings, state, writer, planner.plan)
        self.evictions: deque[Eviction] = deque(maxlen=_EVICTIONS_REMEMBERED)
        self._waker = Waker(state, writer)
        self._evictor = Evictor(api, writer, self.evictions)
        self._reclaim: Reclaim | None = None

    def loops(self) -> list[Loop]:
        loops = [repeat("quotas", self.quotas.step, 0.02), repeat("waking", self._waker.step, 0.25)]
        if self._settings.enforcement == "full":
            loops += [repeat("upkeep", self._keep_up, 0.1), repeat("nominations", self._nominate, 0.02)]
            if self._settings.reclaim:
                loops.append(repeat("reclaim", self._take_back, 0.5))
        return loops

    def _ledger(self) -> Ledger | None:
        """None while we may not write, or the scheduler is away: room that stays unused then says nothing of a pod."""
        scheduler_works = self._pulse.steady or not self._settings.routes_pods
        return self._planner.ledger if scheduler_works and self._writer.permitted() else None

    async def _keep_up(self) -> None:
        ledger = self._ledger()
        if ledger is None:
            self._upkeep = None  # this time counts towards nothing
            return
        self._upkeep = self._upkeep or Upkeep(ledger, time.monotonic())
        pacer, busy = Pacer(), time.thread_time()
        for pod in self._upkeep.stepping(time.monotonic()):
            await (self._writer.retry(pod) if pod else pacer.breathe())
        await asyncio.sleep(min(10 * (time.thread_time() - busy), 0.4))  # a large cluster is visited less often

    def nominations(self) -> Nominations | None:
        if (ledger := self._ledger()) is None:
            return None
        self._nominations = self._nominations or Nominations(ledger)
        return self._nominations

    async def _nominate(self) -> None:
        if nominations := self.nominations():
            for nomination in nominations.stepping(time.monotonic()):
                await self._writer.nominate(nomination.pod, nomination.node)

    async def _take_back(self) -> None:
        ledger, settings = self._ledger(), self._settings
        # Shares that could not be recomputed are good enough to order a queue, but not to end pods.
        if ledger is None or not ledger.up_to_date:
            self._reclaim = None
            return
        limits = ReclaimSettings(settings.reclaim_grace, settings.reclaim_min_run_time, settings.reclaim_per_minute)
        self._reclaim = self._reclaim or Reclaim(ledger, limits, time.monotonic())
        await self._evictor.step(self._reclaim)
