"""The webhook that routes managed namespaces' pods to our scheduler. It never refuses a pod."""

import base64
from collections.abc import Awaitable, Callable

import msgspec
from aiohttp import web

from fairshare import names
from fairshare.cluster.objects import PodObject
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.runtime import metrics
from fairshare.runtime.leading.scheduler_pulse import SchedulerPulse
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.watching.sources import PODS
from fairshare.seating.routing import should_route


class _Request(msgspec.Struct, rename="camel"):
    uid: str
    namespace: str
    object: PodObject
    dry_run: bool = False


class _Review(msgspec.Struct):
    request: _Request


_REVIEW = msgspec.json.Decoder(_Review)


class Router:
    """`make_room` may delay a pod a little, so that a burst does not outrun its namespace's quota."""

    def __init__(self, state: ClusterState, pulse: SchedulerPulse, make_room: Callable[[Pod], Awaitable[None]]) -> None:
        self._state = state
        self._pulse = pulse
        self._make_room = make_room
        patch = [{"op": "add", "path": "/spec/schedulerName", "value": state.scheduler}]
        self._patch = {"patchType": "JSONPatch", "patch": base64.b64encode(msgspec.json.encode(patch)).decode()}

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/route", self._route)]

    async def _route(self, request: web.Request) -> web.Response:
        review = (await read_json(request, _REVIEW)).request
        review.object.metadata.namespace = review.namespace
        answer: dict[str, object] = {"uid": review.uid, "allowed": True}
        pod = PODS.read(review.object) if review.namespace in self._state.weights else None
        if isinstance(pod, Pod) and should_route(pod, self._state.weights):
            if not review.dry_run:
                await self._make_room(pod)
            if self._pulse.alive:
                answer |= self._patch
                metrics.ROUTED.inc(not review.dry_run)
        response = json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": answer})
        if self._state.scheduler != names.DEFAULT_SCHEDULER and not self._pulse.alive:
            response.force_close()  # it may be only we who cannot see the scheduler, so let another replica be asked
        return response
