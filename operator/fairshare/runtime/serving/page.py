"""The read-only web page. It has no script, and loads nothing else."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import jinja2
from aiohttp import web

from fairshare.reports.figures import as_quantity
from fairshare.reports.standing import PoolPart, PoolUse, Standing, Standings
from fairshare.reports.teams import team_standings
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.watching.view import View
from fairshare.seating.eviction import Eviction
from fairshare.shares.plan import Plan

_KEEP_SECONDS = 2.0
_REST_FACTOR = 10  # however often it is asked for, it takes about a tenth of the time at most
_POOLS_SHOWN = 50
_QUEUES_SHOWN = 200
_SEGMENTS = 12  # the other namespaces in a pool are drawn as one
_COLOURS = 10
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_URGENCY = {"BelowShare": 0, "Blocked": 1, "AboveShare": 2, "AtShare": 3, "Satisfied": 4, "Idle": 5}

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("fairshare.runtime.serving", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters["quantity"] = lambda figures, resource: as_quantity(resource, figures.get(resource, 0))
_templates.filters["utc"] = lambda at: datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


@dataclass(frozen=True)
class Segment:
    label: str
    amount: str
    percent: float
    colour: int | None


class Page:
    def __init__(
        self, enforcement: str, view: View, plan: Callable[[], Plan | None], evictions: Sequence[Eviction]
    ) -> None:
        self._enforcement = enforcement
        self._view = view
        self._plan = plan
        self._evictions = evictions
        self._turn = asyncio.Lock()
        self._body = b""
        self._good_until = -math.inf

    async def serve(self, _: web.Request) -> web.Response:
        plan = self._plan()
        if plan is None:
            text = "fairshare has no shares yet: it is still reading the cluster. This page reloads by itself.\n"
            return web.Response(status=503, text=text, headers=_HEADERS | {"Refresh": "2"})
        async with self._turn:
            if (started := time.monotonic()) >= self._good_until:
                self._body = await self._draw(plan)
                self._good_until = started + max(_KEEP_SECONDS, _REST_FACTOR * (time.monotonic() - started))
        return web.Response(body=self._body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    async def _draw(self, plan: Plan) -> bytes:
        standings, everyone, pacer = Standings(plan), [], Pacer()
        for name in plan.tenant_index:
            for standing in standings.in_steps(name, self._view.state.totals(name)):
                if standing:
                    everyone.append(standing)
                await pacer.breathe()
        evictions = list(self._evictions)
        return await asyncio.to_thread(_render, standings, everyone, evictions, self._enforcement, self._view.current)


def _render(
    standings: Standings, everyone: list[Standing], evictions: list[Eviction], enforcement: str, current: bool
) -> bytes:
    colours = {standing.name: index % _COLOURS for index, standing in enumerate(everyone)}
    pools = sorted(standings.pool_uses(everyone), key=lambda use: (not use.share, -use.nodes, use.pool))
    members: dict[str, list[tuple[str, PoolPart]]] = {use.pool: [] for use in pools}
    for standing in everyone:
        for part in standing.pools:
            members[part.pool].append((standing.name, part))
    urgent_first = sorted(everyone, key=lambda standing: (_URGENCY[standing.state], -standing.share.get("pods", 0)))
    queues = [(standing.name, queue) for standing in urgent_first for queue in standing.queues]
    teams = team_standings(standings.plan)
    page = _templates.get_template("page.html").render(
        enforcement=enforcement,
        current=current,
        now=time.time(),
        complaints=standings.plan.complaints,
        colours=colours,
        nodes=sum(use.nodes for use in pools),
        pool_count=len(pools),
        pools=[
            (use, {column: _stack(use, members[use.pool], column, colours) for column in ("share", "running")})
            for use in pools[:_POOLS_SHOWN]
        ],
        namespaces=urgent_first,
        teams=teams,
        members={team.name: [each for each in everyone if each.team == team.name] for team in teams},
        waiting=round(sum(standing.waiting.get("pods", 0) for standing in everyone)),
        queues=queues[:_QUEUES_SHOWN],
        evictions=evictions[::-1],
    )
    return page.encode(errors="replace")


def _stack(use: PoolUse, members: list[tuple[str, PoolPart]], column: str, colours: dict[str, int]) -> list[Segment]:
    """A pool's two bars have the same namespaces in the same order, so that they can be compared."""
    resource = use.resource
    ranked = sorted(members, key=lambda each: -max(each[1].share.get(resource, 0), each[1].running.get(resource, 0)))
    amounts = [(name, getattr(part, column).get(resource, 0)) for name, part in ranked]
    whole = max(use.capacity.get(resource, 0), sum(amount for _, amount in amounts))
    segments = [
        Segment(name, as_quantity(resource, amount), 100 * amount / whole, colours[name])
        for name, amount in amounts[:_SEGMENTS]
        if amount
    ]
    if rest := [amount for _, amount in amounts[_SEGMENTS:] if amount]:
        segments.append(Segment(f"{len(rest)} more", as_quantity(resource, sum(rest)), 100 * sum(rest) / whole, None))
    return segments
