"""The watches that kopf runs: the kinds that do not churn with pods.

kopf has a thread and a loop to itself, because it cancels every task of its loop when it ends, as it does after
an error in a watch. It can also hang while it ends, so a run that stops asking is ended from outside.

It neither says when a list is complete nor reports what was deleted between two lists, so each time that it lists
a kind, we list it instead: its own list is narrowed to nothing, and only gives it a version to watch from.
"""

import asyncio
import itertools
import logging
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import closing
from functools import partial
from typing import Any

import aiohttp
import kopf
import msgspec
from yarl import URL

from fairshare import names
from fairshare.kube import sources
from fairshare.kube.api import Api
from fairshare.kube.decoding import Seen, see
from fairshare.kube.sources import Source
from fairshare.kube.stored_json import simplified
from fairshare.runtime.watching.view import SILENCE_SECONDS, WATCH_SECONDS, View

_NO_OBJECT = "metadata.name=-"
_REQUEST_SECONDS = 60.0
_STUCK_SECONDS = _REQUEST_SECONDS + 5  # without a request for some kind
_ENDING_SECONDS = 5.0

log = logging.getLogger(__name__)


class KopfWatches:
    def __init__(self, api: Api, view: View) -> None:
        self._api = api
        self._view = view
        self._loop = asyncio.get_running_loop()
        self._sources = {source.path: source for source in sources.BY_KOPF}
        self._must_list = {source: asyncio.Event() for source in self._sources.values()}
        self._watch_began: dict[Source, float] = {}
        self._asked: dict[Source, float] = {}  # only kopf's thread uses this
        self._stop = threading.Event()

    async def run(self) -> None:
        threading.Thread(target=self._run_kopf, name="kopf", daemon=True).start()
        try:
            await asyncio.gather(*map(self._list_when_kopf_does, self._must_list))
        finally:
            self._stop.set()

    async def _list_when_kopf_does(self, source: Source) -> None:
        while await self._must_list[source].wait():
            self._must_list[source].clear()
            await self._view.relist(self._api, source)

    def _run_kopf(self) -> None:
        while not self._stop.is_set():
            with closing(asyncio.new_event_loop()) as loop:  # asyncio.run would wait for tasks that never end
                loop.run_until_complete(self._supervise())
            self._stop.wait(1)

    async def _supervise(self) -> None:
        """One run of kopf, until it fails, gets stuck or is no longer wanted."""
        self._asked = dict.fromkeys(self._sources.values(), time.monotonic())
        headers, proxy = {"User-Agent": "fairshare"}, self._api.credentials.login.proxy
        async with aiohttp.ClientSession(middlewares=[self._send], headers=headers, proxy=proxy) as session:
            run = asyncio.create_task(self._operate(session))
            while not (run.done() or session.closed or self._stop.is_set()):  # kopf closes it as it ends
                if time.monotonic() - min(self._asked.values()) > _STUCK_SECONDS:
                    break
                await asyncio.wait([run], timeout=0.25)
            await _end_other_tasks()
        if not self._stop.is_set():
            failure = run.exception() if run.done() and not run.cancelled() else None
            log.warning("Restarting the watches: %r", failure or "they stopped")

    async def _operate(self, session: aiohttp.ClientSession) -> None:
        settings = kopf.OperatorSettings()
        settings.posting.enabled = False
        settings.scanning.disabled = True
        settings.persistence.finalizer = f"{names.GROUP}/unused"  # or it would try to remove other kopf operators'
        settings.process.ultimate_exiting_timeout = None  # it would kill the whole process
        settings.watching.server_timeout = WATCH_SECONDS
        settings.watching.inactivity_timeout = SILENCE_SECONDS
        settings.networking.request_timeout = _REQUEST_SECONDS
        settings.networking.error_backoffs = itertools.repeat(2)  # outlast any outage
        settings.queueing.idle_timeout = 0.1

        registry = kopf.OperatorRegistry()
        for source in self._sources.values():
            kopf.on.event(source.group, "v1", source.plural, id=source.plural, param=source, registry=registry)(
                self._on_event
            )
        kopf.on.login(id="login", registry=registry)(partial(self._log_in, session))
        identity: Any = "fairshare"  # else kopf looks up the user's name, which an arbitrary uid lacks
        await kopf.operator(registry=registry, settings=settings, identity=identity, clusterwide=True, standalone=True)

    async def _log_in(self, session: aiohttp.ClientSession, /, **_: Any) -> kopf.AiohttpSession:
        return kopf.AiohttpSession(server=self._api.credentials.server, aiohttp_session=session)

    async def _send(self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        """Every request of kopf's passes here, to get today's login and to show us how its watches fare."""
        credentials = self._api.credentials
        request.headers.update(credentials.headers)
        request._ssl = credentials.ssl_context  # renewed with the login, so it cannot be the connector's
        request.server_hostname = credentials.login.server_hostname
        prefix = URL(credentials.server).path.rstrip("/")  # as behind Rancher
        source, query = self._sources.get(request.url.path.removeprefix(prefix)), request.url.query
        if source:
            self._asked[source] = time.monotonic()
            if "watch" not in query:
                request.url = request.url.update_query(fieldSelector=_NO_OBJECT)
        response = await send(request)
        if source and response.ok:
            self._tell(self._on_watch if "watch" in query else self._on_list, source)
            if "watch" in query:
                response.content = _SimplifiedEvents(response.content)  # type: ignore[assignment]
        return response

    def _on_list(self, source: Source) -> None:
        self._view.lost_track_of(source)
        self._must_list[source].set()

    def _on_watch(self, source: Source) -> None:
        now = time.monotonic()
        if now - self._watch_began.get(source, now) < SILENCE_SECONDS:  # the server ended the last one, not kopf
            self._view.heard_from(source)
        self._watch_began[source] = now

    async def _on_event(self, event: kopf.RawEvent, param: Any = None, **_: Any) -> None:
        # kopf would patch any other return value into the object.
        self._tell(self._apply, param, see(param, msgspec.json.encode(event["object"])), event["type"] == "DELETED")

    def _apply(self, source: Source, seen: Seen, deleted: bool) -> None:
        self._view.observe(source, seen, deleted=deleted)
        self._view.heard_from(source)

    def _tell(self, callback: Callable[..., None], *args: object) -> None:
        if not self._stop.is_set():
            self._loop.call_soon_threadsafe(callback, *args)


class _SimplifiedEvents:
    """The body of a watch, as kopf reads it. One event that `json.loads` refuses would end all of kopf's watches."""

    def __init__(self, content: aiohttp.StreamReader) -> None:
        self._content = content

    def __getattr__(self, name: str) -> Any:
        return getattr(self._content, name)

    async def iter_chunked(self, size: int) -> AsyncIterator[bytes]:
        rest = b""
        async for chunk in self._content.iter_chunked(size):
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                yield simplified(line) + b"\n"
        yield rest


async def _end_other_tasks() -> None:
    """kopf's watchers can swallow a cancellation, so it is repeated."""
    deadline = time.monotonic() + _ENDING_SECONDS
    while (tasks := asyncio.all_tasks() - {asyncio.current_task()}) and time.monotonic() < deadline:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.02)
