"""Lets only the API server call the webhook. The API server sends no credentials, but only it knows the secret path."""

import hmac
from collections.abc import Awaitable, Callable

from aiohttp import web


class SecretPath:
    def __init__(self, read: Callable[[], Awaitable[str | None]]) -> None:
        self._read = read
        self._path: str | None = None

    async def step(self) -> None:
        self._path = await self._read()

    def around(self, route: web.RouteDef) -> web.RouteDef:
        async def answer(request: web.Request) -> web.StreamResponse:
            if self._path is None or not hmac.compare_digest(request.rel_url.raw_path.encode(), self._path.encode()):
                raise web.HTTPNotFound
            return await route.handler(request)

        return web.route(route.method, f"{route.path}/{{secret}}", answer)
