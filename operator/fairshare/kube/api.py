"""A thin client for the API server. It moves raw JSON: the `kubernetes` package's models are too slow for lists."""

import asyncio
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import aiohttp
import msgspec

from fairshare.cluster.objects.core_v1 import Identity
from fairshare.errors import FairshareError
from fairshare.kube import timeouts
from fairshare.kube.login.credentials import Credentials
from fairshare.kube.stored_json import decode

__all__ = ["Api", "ApiError", "Credentials", "ListPage", "ignoring"]

PAGE_SIZE = 500

Item = TypeVar("Item")
Params = Mapping[str, str | int]

log = logging.getLogger(__name__)


class ApiError(FairshareError):
    def __init__(self, message: str, status: int = 0, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.status = status  # 0 when no usable answer came
        self.retry_after = retry_after  # seconds, when the server named a wait

    @property
    def is_temporary(self) -> bool:
        """Whether the API server is unreachable, busy or failing, as opposed to refusing this request."""
        return self.status in (0, 429) or self.status >= 500


@contextmanager
def ignoring(*statuses: int) -> Iterator[None]:
    """Like `contextlib.suppress`, for an ApiError with one of these statuses."""
    try:
        yield
    except ApiError as error:
        if error.status not in statuses:
            raise


@dataclass(frozen=True)
class ListPage(Generic[Item]):
    items: list[Item]
    resource_version: str


class _ListMetadata(msgspec.Struct, rename={"resource_version": "resourceVersion", "next_page": "continue"}):
    resource_version: str = ""
    next_page: str = ""


class _List(msgspec.Struct):
    metadata: _ListMetadata
    items: list[msgspec.Raw] | None


class _Named(msgspec.Struct):
    metadata: Identity


_LIST = msgspec.json.Decoder(_List)
_NAMED = msgspec.json.Decoder(_Named)


class _Status(msgspec.Struct):
    message: str = ""


class Api:
    """Use as `async with Api(credentials) as api`. Only a 401 is retried, once, after renewing the login."""

    def __init__(self, credentials: Credentials) -> None:
        self.credentials = credentials
        self._renewal: asyncio.Future[None] | None = None

    async def __aenter__(self) -> Self:
        self._session = aiohttp.ClientSession(
            headers={"Accept": "application/json", "User-Agent": "fairshare"}, read_bufsize=2**20
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def request(
        self,
        method: str,
        path: str,
        *,
        params: Params | None = None,
        body: Any = None,
        content_type: str = "application/json",
        timeout: float = timeouts.REQUESTS.usual,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """The body of a successful answer. `body` is sent as it is if bytes, else as JSON."""
        data = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
        limits = aiohttp.ClientTimeout(total=timeout, sock_connect=timeouts.REQUESTS.connect)
        async with self._open(method, path, params, limits, data, content_type, headers) as response:
            return await response.read()

    async def stream(self, path: str, params: Params | None, *, silence: float) -> AsyncGenerator[list[bytes], None]:
        """Yields a watch's lines in batches, until the server ends it. The caller passes `watch` in `params`."""
        limits = aiohttp.ClientTimeout(total=None, sock_connect=timeouts.REQUESTS.connect, sock_read=silence)
        async with self._open("GET", path, params, limits) as response:
            partial = b""
            async for chunk in response.content.iter_any():
                *lines, partial = (partial + chunk).split(b"\n")
                if batch := [line for line in lines if line]:
                    yield batch
            if partial.strip():
                raise ApiError(f"the watch of {path} ended in the middle of an event")

    async def pages(
        self, path: str, item_type: type[Item], *, params: Params | None = None
    ) -> AsyncGenerator[ListPage[Item], None]:
        """As `raw_pages`, but decoded. An item that is not of the type is logged and left out."""
        decoder = msgspec.json.Decoder(item_type)
        async for page in self.raw_pages(path, params=params):
            items = []
            for text in page.items:
                try:
                    items.append(decode(decoder, text))
                except msgspec.DecodeError as error:
                    log.warning("Ignoring %r in %s: %r", _name_in(text), path, str(error))
            yield ListPage(items, page.resource_version)

    async def raw_pages(
        self, path: str, *, params: Params | None = None
    ) -> AsyncGenerator[ListPage[msgspec.Raw], None]:
        """Yields one consistent list, in at least one page. After an ApiError with status 410, start the list again."""
        query: dict[str, str | int] = {"limit": PAGE_SIZE, **(params or {})}
        while True:
            body = await self.request("GET", path, params=query, timeout=timeouts.REQUESTS.page)
            try:
                page = decode(_LIST, body)
            except msgspec.DecodeError as error:
                raise ApiError(
                    f"{self.credentials.server}{path} is not a Kubernetes list ({error}); check the server's address"
                ) from error
            yield ListPage(page.items or [], page.metadata.resource_version)
            if not page.metadata.next_page:
                return
            # The continue token includes the resourceVersion, and the API server rejects a request that has both.
            query = {key: value for key, value in query.items() if not key.startswith("resourceVersion")}
            query["continue"] = page.metadata.next_page

    @asynccontextmanager
    async def _open(
        self,
        method: str,
        path: str,
        params: Params | None,
        limits: aiohttp.ClientTimeout,
        data: bytes | None = None,
        content_type: str = "",
        headers: Mapping[str, str] | None = None,
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        credentials = self.credentials
        patience = limits.total or limits.sock_read
        headers = {**(headers or {}), **({} if data is None else {"Content-Type": content_type})}
        if credentials.stale:
            await self._renew(patience)
        try:
            for may_retry in (True, False):
                login = credentials.login
                async with self._session.request(
                    method,
                    login.server + path,
                    params=params,
                    data=data,
                    headers={**login.headers, **headers},
                    ssl=credentials.ssl_context,
                    server_hostname=login.server_hostname,
                    proxy=login.proxy,
                    timeout=limits,
                    allow_redirects=False,
                ) as response:
                    if response.status < 300:
                        yield response
                        return
                    refusal = _refusal(method, path, response, await response.read())
                if refusal.status != 401 or not may_retry:
                    raise refusal
                if credentials.login is login:
                    await self._renew(patience)
        except (aiohttp.ClientError, OSError) as error:
            raise _unreachable(credentials.server, error) from error

    async def _renew(self, patience: float | None) -> None:
        """Renew the login in a thread, once for all callers. If that fails, the old one may still be good."""
        if self._renewal is None or self._renewal.done():
            self._renewal = asyncio.get_running_loop().run_in_executor(None, self._refresh)
        await asyncio.wait([self._renewal], timeout=patience)

    def _refresh(self) -> None:
        try:
            self.credentials.refresh()
        except (FairshareError, OSError) as error:
            log.warning("Could not renew the login: %s", error)


def _name_in(text: msgspec.Raw) -> str:
    try:
        return decode(_NAMED, text).metadata.path
    except msgspec.DecodeError:
        return "an item"


def _refusal(method: str, path: str, response: aiohttp.ClientResponse, body: bytes) -> ApiError:
    try:
        detail = msgspec.json.decode(body, type=_Status).message
    except (msgspec.DecodeError, UnicodeDecodeError):
        detail = body[:200].decode(errors="replace")
    detail = " ".join(detail.split())[:500] or response.reason or "no reason given"
    status = response.status
    if status == 401:
        message = "the API server refused the login; log in again, or check --kubeconfig and --context"
    elif status == 403:
        message = f"{method} {path} is not allowed: {detail}"
        if " cannot " in detail:  # RBAC's wording; admission refuses with 403 too
            message += "; ask an administrator for that permission"
    else:
        mend = "; try again shortly" if status == 429 or status >= 500 else ""
        message = f"{method} {path} failed with status {status}: {detail}{mend}"
    wait = response.headers.get("Retry-After", "")
    return ApiError(message, status, float(wait) if wait.isdecimal() else None)


def _unreachable(server: str, error: Exception) -> ApiError:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        cause = getattr(error.certificate_error, "verify_message", error.certificate_error)
        return ApiError(f"the certificate of {server} is not trusted ({cause}); check the kubeconfig's authority")
    if isinstance(error, TimeoutError):
        cause = "it did not answer in time"
    elif isinstance(error, aiohttp.ClientConnectorError) and isinstance(error.os_error, ConnectionRefusedError):
        cause = "connection refused"
    else:
        cause = " ".join(str(error).split()) or type(error).__name__
    return ApiError(f"cannot reach the API server at {server} ({cause}); check that it is up, and --context")
