"""The pod stream. It alone is not kopf's, which spends over a millisecond on each event."""

import logging
from contextlib import aclosing

import msgspec

from fairshare.cluster.objects import PodObject
from fairshare.runtime.api import Api, ApiError
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.watching.sources import NAMESPACES, NODES, PODS
from fairshare.runtime.watching.view import SILENCE_SECONDS, WATCH_SECONDS, View

log = logging.getLogger(__name__)


class _Event(msgspec.Struct, gc=False):
    type: str
    object: msgspec.Raw


_decode_event = msgspec.json.Decoder(_Event).decode
_decode_pod = msgspec.json.Decoder(PodObject).decode


class PodWatch:
    def __init__(self, api: Api, view: View) -> None:
        self._api = api
        self._view = view
        self._version: str | None = None

    async def step(self) -> None:
        """One watch request, after a list if we have no version to resume from."""
        if self._version is None:
            if not (self._view.is_whole(NODES) and self._view.is_whole(NAMESPACES)):
                return  # pods that came first would all be counted again
            self._version = await self._view.relist(self._api, PODS)
        params = {
            **PODS.params,
            "watch": "true",
            "allowWatchBookmarks": "true",
            "resourceVersion": self._version,
            "timeoutSeconds": str(WATCH_SECONDS),
        }
        pacer = Pacer()
        try:
            async with aclosing(self._api.stream(PODS.path, params, silence=SILENCE_SECONDS)) as batches:
                async for lines in batches:
                    for line in lines:
                        self._apply(line)
                        await pacer.breathe()
                    self._view.heard_from(PODS)
        except (ApiError, msgspec.DecodeError) as error:
            if isinstance(error, ApiError) and error.status != 410:
                raise
            log.info("Listing pods again: %s", error)
            self._view.lost_track_of(PODS)
            self._version = None
        else:
            self._view.heard_from(PODS)

    def _apply(self, line: bytes) -> None:
        event = _decode_event(line)
        if event.type == "ERROR":
            status = msgspec.json.decode(event.object)
            # A version from the future, as after a restore of etcd, is as useless as one that has expired.
            unusable = status.get("code") == 410 or "Too large resource version" in status.get("message", "")
            raise ApiError(f"the watch of pods failed: {status.get('message')}", 410 if unusable else 0)
        pod = _decode_pod(event.object)
        if event.type != "BOOKMARK":
            self._view.apply(PODS, PODS.key(pod), None if event.type == "DELETED" else PODS.read(pod))
        self._version = pod.metadata.resource_version
