"""A standby passes the scheduler's calls to the leader, so that one replica decides for all."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable
from typing import Self

import aiohttp
from aiohttp import web
from aiohttp.typedefs import Handler

from fairshare.runtime import metrics, timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import wait
from fairshare.runtime.serving.server import read_body
from fairshare.runtime.serving.tls.reloading import Certificates

_FORWARDED = "Fairshare-Forwarded"

log = logging.getLogger(__name__)


class Forwarder:
    """Connects to the leader by its IP address, and requires a certificate for `server_name`."""

    def __init__(self, leadership: Leadership, certificates: Certificates, server_name: str) -> None:
        self._leadership = leadership
        self._certificates = certificates
        self._server_name = server_name
        self._rest_until: dict[str, float] = {}
        self._closed = 0.0
        self._gave_up = -math.inf

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(headers={_FORWARDED: "1", "Content-Type": "application/json"})
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    def around(self, routes: Iterable[web.RouteDef]) -> list[web.RouteDef]:
        """Wraps routes so that a standby forwards them to the leader.

        If no leader answers, the route's own handler does, and it must then not keep the pod waiting.
        """
        return [web.route(route.method, route.path, self._wrap(route.handler)) for route in routes]

    async def relay(self, request: web.Request, path: str) -> web.StreamResponse | None:
        """The leader's answer to the webhook, or None if this replica must give its own."""
        if self._leadership.leading or _FORWARDED in request.headers:
            return None
        return await self._forward(request, path, time.monotonic() + timers.CALLS.relay)

    def _wrap(self, handler: Handler) -> Handler:
        async def answer(request: web.Request) -> web.StreamResponse:
            if self._leadership.leading:
                return await handler(request)
            response = await self._ask_leader(request)
            if response is None:
                response = await handler(request)
            # Close the connection, so that the Service may send kube-scheduler's next one to the leader. While no
            # leader is known, do so less often.
            if self._leadership.leader_url or time.monotonic() > self._closed + timers.CALLS.after_failure:
                self._closed = time.monotonic()
                response.force_close()
            return response

        return answer

    async def _ask_leader(self, request: web.Request) -> web.StreamResponse | None:
        """The leader's response, or None if no other replica answers, or this one has become the leader meanwhile."""
        if _FORWARDED in request.headers:
            return None
        leadership, began = self._leadership, time.monotonic()
        # Wait briefly for a change of leader. After one wait in vain, skip it for a Lease's duration, or every pod
        # would be delayed until a dead leader's Lease expires.
        patience = began + timers.CALLS.hand_over * (began > self._gave_up + timers.LEASES.duration)
        while not leadership.leading:
            if (response := await self._forward(request, request.path, began + timers.CALLS.forward)) is not None:
                return response
            if time.monotonic() >= patience:
                self._gave_up = began if patience > began else self._gave_up
                break
            leadership.read_soon()
            await wait(patience - time.monotonic(), leadership.was_read)
        return None

    async def _forward(self, request: web.Request, path: str, deadline: float) -> web.StreamResponse | None:
        url = self._leadership.leader_url
        if url is None or time.monotonic() < self._rest_until.get(url, 0):
            return None
        body = await read_body(request)
        try:
            async with (
                asyncio.timeout(deadline - time.monotonic()),
                self._session.post(
                    url + path,
                    data=body,
                    ssl=self._certificates.client,
                    server_hostname=self._server_name,
                    allow_redirects=False,
                ) as answer,
            ):
                return web.Response(status=answer.status, body=await answer.read(), content_type=answer.content_type)
        except (aiohttp.ClientError, OSError) as error:
            self._rest_until = {url: time.monotonic() + timers.CALLS.after_failure}
            metrics.ERRORS.labels("forwarding").inc()
            log.warning("The leader at %r does not answer (%s). Pods pass until one does.", url, type(error).__name__)
            return None
