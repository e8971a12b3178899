"""Everything that tells people how things stand. It changes no scheduling."""

import asyncio
from collections.abc import Sequence

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from fairshare.runtime import metrics
from fairshare.runtime.api import Api
from fairshare.runtime.pacing import Loop, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.serving.page import Page
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.complaints import Complaints
from fairshare.runtime.writing.fair_shares import FairShares
from fairshare.runtime.writing.team_statuses import TeamStatuses
from fairshare.runtime.writing.writer import Writer
from fairshare.seating.eviction import Eviction


class Reporting:
    """`evictions` are the most recent, oldest first."""

    def __init__(
        self, settings: Settings, api: Api, view: View, planner: Planner, writer: Writer, evictions: Sequence[Eviction]
    ) -> None:
        self._complaints = Complaints(view.state, writer, planner.plan)
        self._fair_shares = FairShares(api, view.state, writer, planner.plan)
        self._teams = TeamStatuses(view.state, writer, planner.plan)
        self._page = Page(settings.enforcement, view, planner.plan, evictions)
        metrics.REGISTRY.register(metrics.ClusterCollector(lambda: planner.snapshot, planner.plan, view.staleness))

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/", self._page.serve), web.get("/metrics", _metrics)]

    def loops(self) -> list[Loop]:
        return [
            repeat("complaints", self._complaints.step, 0.2),
            repeat("fairshares", self._fair_shares.step, 0.5),
            repeat("teams", self._teams.step, 0.5),
        ]


async def _metrics(_: web.Request) -> web.Response:
    body = await asyncio.to_thread(generate_latest, metrics.REGISTRY)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})
