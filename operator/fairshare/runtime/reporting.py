"""Reports to people, through statuses, Events, metrics and the web page. Nothing here affects scheduling."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from fairshare import names
from fairshare.kube.api import Api
from fairshare.kube.release.history_store import read_periods
from fairshare.runtime import metrics, timers
from fairshare.runtime.cycles import Cycles
from fairshare.runtime.forecaster import Forecaster
from fairshare.runtime.pacing import Loop, Pacer, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.serving.callers import Callers
from fairshare.runtime.serving.page.handler import Page
from fairshare.runtime.serving.page.past import Past
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.fair_shares import FairShares
from fairshare.runtime.writing.start_events import StartEvents
from fairshare.runtime.writing.team_statuses import TeamStatuses
from fairshare.runtime.writing.warning_events import WarningEvents
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.preemption.eviction import Eviction

_PAGE_URL = "/fairshare/page"  # the page's nonResourceURL in RBAC; not "/", which some clusters let everyone get


class Reporting:
    """`evictions` are the most recent, oldest first."""

    def __init__(
        self,
        settings: Settings,
        api: Api,
        view: View,
        planner: Planner,
        cycles: Cycles,
        writer: Writer,
        evictions: Sequence[Eviction],
        leading: Callable[[], bool],
    ) -> None:
        self._callers, self._leading = Callers(api), leading
        self._view, self._cycles, self._planner = view, cycles, planner
        self._trial: Decision | None = None
        self._rest_until = -math.inf
        self._warnings = WarningEvents(view.state, writer, lambda: planner.scheduler)
        self._fair_shares = FairShares(api, view.state, writer, self._decision)
        self._start_events = StartEvents(view.state, writer)
        listeners = self._fair_shares.show_starts, self._start_events.show_starts
        self._forecaster = Forecaster(settings.alpha, cycles.scheduler, leading, view.changed, listeners)
        self._teams = TeamStatuses(view.state, writer, planner.plan)
        record = partial(read_periods, api, settings.namespace, settings.name)
        self._past = Past(lambda: planner.plan() if view.current else None, record)
        self._page = Page(settings.enforcement, view, planner.plan, cycles.to_show, self._past, evictions)
        self._collector = metrics.ClusterCollector(
            lambda: planner.snapshot, planner.plan, view.staleness, view.unreadable
        )
        metrics.REGISTRY.register(self._collector)

    def routes(self) -> list[web.RouteDef]:
        guard = self._callers.guard
        return [web.get("/", guard(_PAGE_URL, self._show_page)), web.get("/metrics", guard("/metrics", self._metrics))]

    def loops(self) -> list[Loop]:
        changes = self._view.changed, self._planner.adopted
        return [
            repeat("complaints", self._warnings.step, timers.PAUSES.warning_events, *changes),
            repeat("fairshares", self._fair_shares.step, timers.PAUSES.statuses),
            repeat("forecasts", self._forecaster.step, timers.PAUSES.start_times),
            repeat("starts", self._start_events.step, timers.STARTS.event_gap),
            repeat("teams", self._teams.step, timers.PAUSES.statuses),
            repeat("usage", self._past.step, timers.REPORTS.sample),
        ]

    async def _decision(self) -> Decision | None:
        """The decision in force. Quota and observe modes have none, so a trial one is computed for each new plan."""
        if scheduler := self._cycles.scheduler():
            self._trial = None
            return scheduler.decision
        last, started = self._trial, time.monotonic()
        if last is None or (last.nodes.plan is not self._planner.plan() and started >= self._rest_until):
            self._trial = await self._cycles.to_show()
            rest = timers.REPORTS.rest_factor * (time.monotonic() - started)
            self._rest_until = started + min(rest, timers.REPORTS.longest_rest)
        return self._trial

    async def _show_page(self, request: web.Request) -> web.Response:
        if names.LEADER_ONLY_HEADER in request.headers and not self._leading():
            return web.Response(status=421, text="This replica does not lead.\n")
        return await self._page.serve(request)

    async def _metrics(self, _: web.Request) -> web.Response:
        scheduler = self._cycles.scheduler()
        await Pacer().drain(self._collector.looking(self._view.state, scheduler.decision if scheduler else None))
        body = await asyncio.to_thread(generate_latest, metrics.REGISTRY)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
