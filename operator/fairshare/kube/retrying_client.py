"""Plain JSON requests, retried with back-off while the API server is busy or restarting."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import msgspec

from fairshare import names
from fairshare.kube import timeouts
from fairshare.kube.api import Api, ApiError, Params, ignoring

Json = dict[str, Any]
Result = TypeVar("Result")

_ATTEMPTS = 8


async def with_retries(attempt: Callable[[], Awaitable[Result]]) -> Result:
    for failures in range(_ATTEMPTS - 1):
        try:
            return await attempt()
        except ApiError as error:
            if not (error.is_temporary or error.status == 410):
                raise
            delay = error.retry_after or timeouts.REQUESTS.retry * 2**failures
            await asyncio.sleep(min(delay, timeouts.REQUESTS.longest_retry))
    return await attempt()


class Client:
    def __init__(self, api: Api) -> None:
        self.api = api

    async def create(self, path: str, body: Json, params: Params | None = None) -> bool:
        """Returns False if an object of that name already exists."""
        return await self._send("POST", path, body, params, tolerated=(409,)) is not None

    async def get(self, path: str) -> Json | None:
        return await self._send("GET", path, None)

    async def patch(self, path: str, body: Json) -> bool:
        """Returns False if the object is gone, or is not at the resourceVersion that `body` names."""
        return await self._send("PATCH", path, body) is not None

    async def apply(self, path: str, body: Json) -> None:
        """Server-side apply: creates the object, or takes ownership of the fields in `body`."""
        params, media = {"fieldManager": names.MANAGED_BY, "force": "true"}, "application/apply-patch+yaml"
        await with_retries(lambda: self.api.request("PATCH", path, params=params, body=body, content_type=media))

    async def delete(self, path: str, *, orphan: bool = False, **preconditions: str) -> bool:
        """False if it is gone, or a precondition fails. With `orphan`, what it owns stays."""
        options = {"preconditions": preconditions, "propagationPolicy": "Orphan" if orphan else "Background"}
        return await self._send("DELETE", path, options) is not None

    async def items(self, path: str, **params: str) -> list[Json]:
        """Lists a collection. The result is empty if the API server does not serve the kind."""

        async def read() -> list[Json]:
            return [item async for page in self.api.pages(path, dict, params=params) for item in page.items]

        with ignoring(404):
            return await with_retries(read)
        return []

    async def _send(
        self,
        method: str,
        path: str,
        body: Json | None,
        params: Params | None = None,
        tolerated: tuple[int, ...] = (404, 409),
    ) -> Json | None:
        media = "application/merge-patch+json" if method == "PATCH" else "application/json"
        with ignoring(*tolerated):
            answer = await with_retries(
                lambda: self.api.request(method, path, params=params, body=body, content_type=media)
            )
            return msgspec.json.decode(answer, type=Json)
        return None


def path_of(prefix: str, plural: str, obj: Json) -> str:
    return f"{prefix}/namespaces/{obj['metadata']['namespace']}/{plural}/{obj['metadata']['name']}"
