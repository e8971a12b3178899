"""A loopback proxy between the operators and the API server, which records their requests and injects faults."""

import asyncio
import contextlib
import json
import math
import ssl
import threading
import time
from dataclasses import dataclass

import aiohttp
from aiohttp import web

from tests.localcluster.processes import LOOPBACK, free_port

_FAILURE = {"kind": "Status", "apiVersion": "v1", "metadata": {}, "status": "Failure", "message": "injected fault"}


@dataclass
class Request:
    at: float  # by time.monotonic
    token: str
    verb: str  # list, watch, or the method of any other request
    resource: str  # with any subresource: pods, pods/status
    status: int = 0
    path: str = ""

    @property
    def checks_a_caller(self):
        return self.resource in ("tokenreviews", "subjectaccessreviews")

    @property
    def writes(self):
        return self.verb not in ("list", "watch", "GET") and not self.checks_a_caller


@dataclass
class Refusal:
    status: int
    matches: object
    left: float


@dataclass(eq=False)
class _Watch:
    resource: str
    silent: bool = False
    error: int = 0


def _describe(request):
    parts = request.path.strip("/").split("/")
    parts = parts[2:] if parts[0] == "api" else parts[3:]
    parts = parts[2:] if len(parts) > 2 and parts[0] == "namespaces" else parts
    verb = request.method
    if verb == "GET" and len(parts) == 1:
        verb = "watch" if "watch" in request.query else "list"
    token = request.headers.get("Authorization", "").removeprefix("Bearer ")
    return Request(time.monotonic(), token, verb, "/".join(parts[::2]), path=request.path)


class ApiProxy:
    def __init__(self, cluster):
        self._server = cluster.api.server
        self._pki = cluster.folder / "pki"
        self._port = free_port()
        self.url = f"https://{LOOPBACK}:{self._port}"
        self.requests = []
        self._refusals = []
        self._held_lists = set()
        self.lists_held = False
        self._watches = set()

    def writes(self, since=0, by=None):
        """All but those of the Lease."""
        token = by and by.token()
        return [
            request
            for request in list(self.requests)
            if request.writes
            and request.resource != "leases"
            and request.at >= since
            and token in (None, request.token)
        ]

    def refuse(self, status, matches, times=math.inf):
        """Answer requests for which `matches(request)` holds with this status."""
        self._refusals.append(refusal := Refusal(status, matches, times))
        return refusal

    def hold_lists(self, resource):
        """Its paged lists, which are the operator's own, get no answer."""
        self._held_lists.add(resource)

    def silence(self, resource):
        """The open watches of this resource stay open, and pass on nothing more. Returns how many there are."""
        watches = [watch for watch in self._watches.copy() if watch.resource == resource]
        for watch in watches:
            watch.silent = True
        return len(watches)

    def has_silent_watch(self):
        return any(watch.silent for watch in self._watches.copy())

    def expire(self, resource, code=410):
        """The open watches of this resource end with an error, by default as when their version is compacted away.

        Returns how many there are.
        """
        watches = [watch for watch in self._watches.copy() if watch.resource == resource]
        for watch in watches:
            watch.error = code
        return len(watches)

    def heal(self):
        """Watches that were silenced stay so."""
        self._refusals, self._held_lists, self.lists_held = [], set(), False

    @contextlib.contextmanager
    def running(self):
        started, stop = threading.Event(), threading.Event()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(started, stop)), daemon=True)
        thread.start()
        assert started.wait(10), "the proxy did not start"
        try:
            yield self
        finally:
            stop.set()
            thread.join()

    async def _serve(self, started, stop):
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        tls.load_cert_chain(self._pki / "server.crt", self._pki / "server.key")
        connector = aiohttp.TCPConnector(ssl=ssl.create_default_context(cafile=self._pki / "server.crt"), limit=0)
        async with aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout()) as self._session:
            runner = web.ServerRunner(web.Server(self._handle, handler_cancellation=True), shutdown_timeout=0.1)
            await runner.setup()
            await web.TCPSite(runner, LOOPBACK, self._port, ssl_context=tls).start()
            started.set()
            await asyncio.to_thread(stop.wait)
            await runner.cleanup()

    async def _handle(self, request):
        self.requests.append(seen := _describe(request))
        body = await request.read()
        for refusal in self._refusals:
            if refusal.left and refusal.matches(seen):
                refusal.left -= 1
                seen.status = refusal.status
                status = _FAILURE | {"code": refusal.status}
                return web.json_response(status, status=refusal.status, headers={"Retry-After": "1"})
        while seen.verb == "list" and "limit" in request.query and seen.resource in self._held_lists:
            self.lists_held = True
            await asyncio.sleep(0.1)
        headers = {
            name: request.headers[name]
            for name in ("Authorization", "Accept", "Content-Type")
            if name in request.headers
        }
        url = self._server + request.path_qs
        try:
            async with self._session.request(request.method, url, data=body or None, headers=headers) as answer:
                seen.status = answer.status
                if seen.verb == "watch" and answer.ok:
                    return await self._stream(request, answer, _Watch(seen.resource))
                return web.Response(status=answer.status, body=await answer.read(), content_type=answer.content_type)
        except (aiohttp.ClientError, OSError):
            if request.transport:
                request.transport.abort()  # as the API server did
            raise asyncio.CancelledError from None

    async def _stream(self, request, answer, watch):
        response = web.StreamResponse(headers={"Content-Type": "application/json"})
        await response.prepare(request)

        async def copy():
            async for line in answer.content:
                if not (watch.silent or watch.error):
                    await response.write(line)

        self._watches.add(watch)
        copying = asyncio.create_task(copy())
        try:
            while not watch.error and (watch.silent or not copying.done()):
                await asyncio.sleep(0.05)
            if watch.error:
                await response.write(
                    json.dumps({"type": "ERROR", "object": _FAILURE | {"code": watch.error}}).encode() + b"\n"
                )
            else:
                copying.result()
        finally:
            self._watches.discard(watch)
            copying.cancel()
        return response


@contextlib.contextmanager
def api_proxy(cluster, *helm_arguments):
    """Upgrades to these values with the operators behind a proxy, and afterwards to the defaults without it."""
    with ApiProxy(cluster).running() as proxy:
        try:
            cluster.use_api_proxy(proxy.url)
            cluster.install("--set=podAnnotations.proxy=yes", *helm_arguments)  # the annotation replaces the pods
            yield proxy
        finally:
            cluster.use_api_proxy(None)
            cluster.install()
