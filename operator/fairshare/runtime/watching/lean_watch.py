"""Watches the kinds that change with every pod, or may not be served. kopf takes over a millisecond per event."""

import asyncio
import logging
from contextlib import aclosing

import msgspec

from fairshare.kube.api import Api, ApiError
from fairshare.kube.decoding import see
from fairshare.kube.sources import CLAIMS, NAMESPACES, NODES, OWNERS, PODS, Source
from fairshare.kube.stored_json import decode
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer, wait
from fairshare.runtime.watching.view import View, params_of

log = logging.getLogger(__name__)


class _Event(msgspec.Struct, gc=False):
    type: str
    object: msgspec.Raw


_EVENT = msgspec.json.Decoder(_Event)


class LeanWatch:
    def __init__(self, api: Api, view: View, source: Source) -> None:
        self._api = api
        self._view = view
        self._source = source
        self._version: str | None = None
        self._has_warned = False

    async def step(self) -> None:
        source = self._source
        try:
            # First check that the kind is served, because the view does not count as current during a full list.
            if source.optional and self._version is None:
                await self._api.request("GET", source.path, params={"limit": 1})
            await self._watch()
        except ApiError as error:
            if not source.is_absent(error.status):
                raise
            if error.status == 403 and not self._has_warned:
                loss = "they make no gangs" if source in OWNERS else "nothing is evicted for pods with volumes"
                log.warning("Not allowed to watch %s, so %s", source.plural, loss)
                self._has_warned = True
            self._version = None
            self._view.not_served(source)
            await asyncio.sleep(timers.WATCHES.absent_kind)

    async def _watch(self) -> None:
        """One watch request, after a list if we have no version to resume from."""
        source = self._source
        if self._version is None:
            # Pods that were listed before their nodes, namespaces and claims would all have to be recounted.
            while source is PODS and not all(map(self._view.is_whole, (NODES, NAMESPACES, *CLAIMS))):
                await wait(timers.PACING.idle, self._view.changed, pause=timers.PAUSES.watches)
            self._version = await self._view.relist(self._api, source)
        params = {
            **params_of(source),
            "watch": "true",
            "allowWatchBookmarks": "true",
            "resourceVersion": self._version,
            "timeoutSeconds": str(timers.WATCHES.length),
        }
        try:
            async with aclosing(self._api.stream(source.path, params, silence=timers.WATCHES.silence)) as batches:
                async for lines in batches:
                    pacer = Pacer()
                    for line in lines:
                        await pacer.checkpoint()
                        self._apply(line)
                    self._view.heard_from(source)
        except (ApiError, msgspec.DecodeError) as error:
            if isinstance(error, ApiError) and error.status != 410:
                raise
            log.info("Listing %s again: %s", source.plural, error)
            self._view.lost_track_of(source)
            self._version = None
        else:
            self._view.heard_from(source)

    def _apply(self, line: bytes) -> None:
        source, event = self._source, decode(_EVENT, line)
        if event.type == "ERROR":
            status = msgspec.json.decode(event.object)
            # A resourceVersion that is too new, as after a restore of etcd, needs a relist just as an expired one does.
            unusable = status.get("code") == 410 or "Too large resource version" in status.get("message", "")
            raise ApiError(f"the watch of {source.plural} failed: {status.get('message')}", 410 if unusable else 0)
        seen = see(source, event.object)
        if event.type != "BOOKMARK":
            self._view.observe(source, seen, deleted=event.type == "DELETED")
        self._version = seen.metadata.resource_version or None
