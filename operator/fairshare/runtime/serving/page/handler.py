"""The read-only web page. Its one script only refreshes it, and it loads nothing else."""

import asyncio
import base64
import hashlib
import math
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from aiohttp import web

from fairshare.reports import order_tables
from fairshare.reports.namespace_report import NamespaceReporter
from fairshare.reports.timelines import pool_timelines
from fairshare.reports.waits import Waits
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.serving.page.drawing import SCRIPT, Survey, draw
from fairshare.runtime.serving.page.past import Past
from fairshare.runtime.serving.page.query import Query
from fairshare.runtime.watching.view import View
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.shares.plan import Plan

_MOST_KEPT = 16  # rendered pages cached for one survey
_MOST_WAITING = 8
_SCRIPT_HASH = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'sha256-{_SCRIPT_HASH}'; connect-src 'self'; style-src 'unsafe-inline'; "
        "img-src data:; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_Item = TypeVar("_Item")


class Page:
    """The cluster is surveyed on the event loop, in small steps. Each query is drawn from that survey, in a thread."""

    def __init__(
        self,
        enforcement: str,
        view: View,
        plan: Callable[[], Plan | None],
        decision: Callable[[], Awaitable[Decision | None]],
        past: Past,
        evictions: Sequence[Eviction],
    ) -> None:
        self._enforcement, self._view, self._plan, self._decision = enforcement, view, plan, decision
        self._past, self._evictions = past, evictions
        self._turn, self._waiting = asyncio.Lock(), 0
        self._survey: Survey | None = None
        self._drawn: dict[Query, bytes] = {}
        self._good_until = self._rest_until = -math.inf

    async def serve(self, request: web.Request) -> web.Response:
        query = Query.read(request.query)
        if self._plan() is None:
            return _later(query, "fairshare has no shares yet: it is still reading the cluster.")
        if time.monotonic() >= self._good_until or (body := self._drawn.get(query)) is None:
            if self._waiting >= _MOST_WAITING:
                return _later(query, "Too many pages are being asked for at once.")
            self._waiting += 1
            try:
                async with self._turn:
                    body = await self._draw(query)
            finally:
                self._waiting -= 1
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=HEADERS)

    async def _draw(self, query: Query) -> bytes:
        if self._survey is None or time.monotonic() >= self._good_until:
            await self._past.reread()
            started = time.monotonic()
            self._survey, self._drawn = await self._look(), {}
            rest = timers.REPORTS.rest_factor * (time.monotonic() - started)
            self._good_until = started + max(timers.REPORTS.page_cache, rest)
        if query not in self._drawn:
            await asyncio.sleep(max(self._rest_until - time.monotonic(), 0))
            body, took = await asyncio.to_thread(_timed, self._survey, query)
            self._drawn = dict([*self._drawn.items(), (query, body)][-_MOST_KEPT:])
            self._rest_until = time.monotonic() + (timers.REPORTS.rest_factor - 1) * took
        return self._drawn[query]

    async def _look(self) -> Survey:
        decision = await self._decision()
        assert decision  # `serve` has checked that there is a plan
        reporter, waits, ordered = NamespaceReporter(decision.nodes.plan), Waits(decision), self._enforcement == "full"
        everyone = await _paced(step for name in reporter.plan.tenant_index for step in reporter.in_steps(name, waits))
        rows = await _paced(order_tables.entry_rows(waits)) if ordered else None
        reserved = await _paced(order_tables.reserved_nodes(decision)) if ordered else []
        timelines = await _paced(pool_timelines(decision))
        await self._past.step()
        return Survey(
            time.time(),
            self._enforcement,
            self._view.current,
            reporter,
            everyone,
            None if rows is None else await asyncio.to_thread(order_tables.numbered, rows, decision.nodes.pool_names),
            reserved,
            {each.pool: each if ordered else replace(each, reserved=[]) for each in timelines},
            self._past.usage,
            self._past.trouble,
            list(self._evictions),
        )


async def _paced(steps: Iterable[_Item | None]) -> list[_Item]:
    found, pacer = [], Pacer()
    for step in steps:
        if step is not None:
            found.append(step)
        await pacer.checkpoint()
    return found


def _timed(survey: Survey, query: Query) -> tuple[bytes, float]:
    started = time.thread_time()
    return draw(survey, query), time.thread_time() - started


def _later(query: Query, why: str) -> web.Response:
    headers = HEADERS | {"Refresh": query.reload_after(2)}
    return web.Response(status=503, text=f"{why} This page reloads by itself.\n", headers=headers)
