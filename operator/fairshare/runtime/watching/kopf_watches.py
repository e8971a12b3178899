"""The watches that kopf runs: those of the kinds that do not change with every pod.

kopf gets its own thread and event loop, because it cancels every task on its loop when it exits, which it does after an
error in a watch. It can also hang while exiting, so a run that stops sending requests is cancelled.

kopf neither says when a list is complete nor reports what was deleted between two lists. So whenever it lists a kind,
we make our own list. kopf's list gets a field selector that matches nothing, and only supplies the resourceVersion to
watch from.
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
from fairshare.runtime import timers
from fairshare.runtime.watching.view import View

_NO_OBJECT = "metadata.name=-"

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
            self._stop.wait(timers.KOPF.restart)

    async def _supervise(self) -> None:
        """One run of kopf, until it fails, gets stuck or is no longer wanted."""
        self._asked = dict.fromkeys(self._sources.values(), time.monotonic())
        headers, proxy = {"User-Agent": "fairshare"}, self._api.credentials.login.proxy
        async with aiohttp.ClientSession(middlewares=[self._send], headers=headers, proxy=proxy) as session:
            run = asyncio.create_task(self._operate(session))
            while not (run.done() or session.closed or self._stop.is_set()):  # kopf closes the session as it exits
                if time.monotonic() - min(self._asked.values()) > timers.KOPF.stuck:
                    break
                await asyncio.wait([run], timeout=timers.KOPF.check)
            await _end_other_tasks()
        if not self._stop.is_set():
            failure = run.exception() if run.done() and not run.cancelled() else None
            log.warning("Restarting the watches: %r", failure or "they stopped")

    async def _operate(self, session: aiohttp.ClientSession) -> None:
        settings = kopf.OperatorSettings()
        settings.posting.enabled = False
        settings.scanning.disabled = True
        # With the default name, kopf would try to remove the finalizers of other kopf operators.
        settings.persistence.finalizer = f"{names.GROUP}/unused"
        settings.process.ultimate_exiting_timeout = None  # or kopf would kill the whole process on a slow exit
        settings.watching.server_timeout = timers.WATCHES.length
        settings.watching.inactivity_timeout = timers.WATCHES.silence
        settings.networking.request_timeout = timers.KOPF.request
        settings.networking.error_backoffs = itertools.repeat(timers.KOPF.retry)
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
        """Middleware for all of kopf's requests: it adds the current credentials, and tracks lists and watches."""
        credentials = self._api.credentials
        request.headers.update(credentials.headers)
        request._ssl = credentials.ssl_context  # set per request, because renewing the login may replace it
        request.server_hostname = credentials.login.server_hostname
        prefix = URL(credentials.server).path.rstrip("/")  # the server's URL may have a path, as behind Rancher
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
        # The last watch was too short for kopf's inactivity timeout, so the API server ended it, and it was alive.
        if now - self._watch_began.get(source, now) < timers.WATCHES.silence:
            self._view.heard_from(source)
        self._watch_began[source] = now

    async def _on_event(self, event: kopf.RawEvent, param: Any = None, **_: Any) -> None:
        # This must return None: kopf would patch any other return value into the object.
        self._tell(self._apply, param, see(param, msgspec.json.encode(event["object"])), event["type"] == "DELETED")

    def _apply(self, source: Source, seen: Seen, deleted: bool) -> None:
        self._view.observe(source, seen, deleted=deleted)
        self._view.heard_from(source)

    def _tell(self, callback: Callable[..., None], *args: object) -> None:
        if not self._stop.is_set():
            self._loop.call_soon_threadsafe(callback, *args)


class _SimplifiedEvents:
    """Simplifies each watch event before kopf parses it: one that `json.loads` rejects would end all its watches."""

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
    """Cancels the loop's other tasks repeatedly, because kopf's watchers can swallow a cancellation."""
    deadline = time.monotonic() + timers.KOPF.exit
    while (tasks := asyncio.all_tasks() - {asyncio.current_task()}) and time.monotonic() < deadline:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=0.02)
