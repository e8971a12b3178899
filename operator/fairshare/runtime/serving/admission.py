"""The webhook that sends managed namespaces' pods to our scheduler and its waiting room. It never refuses a pod."""

import base64
from collections.abc import Awaitable, Callable, Iterator

import msgspec
from aiohttp import web
from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.objects import PodObject
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.runtime import metrics
from fairshare.runtime.leading.scheduler_pulse import SchedulerPulse
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.watching.sources import PODS
from fairshare.seating.waiting_room import is_backed_up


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

    def __init__(
        self,
        state: ClusterState,
        pulse: SchedulerPulse,
        make_room: Callable[[Pod], Awaitable[None]],
        may_gate: Callable[[], bool],
    ) -> None:
        self._state = state
        self._pulse = pulse
        self._make_room = make_room
        self._may_gate = may_gate

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/route", self._route)]

    async def _route(self, request: web.Request) -> web.Response:
        review = (await read_json(request, _REVIEW)).request
        review.object.metadata.namespace = review.namespace
        answer: dict[str, object] = {"uid": review.uid, "allowed": True}
        pod = PODS.read(review.object) if review.namespace in self._state.weights else None
        ours = (names.DEFAULT_SCHEDULER, self._state.scheduler)
        if isinstance(pod, Pod) and pod.scheduler in ours and not (pod.node or pod.per_node):
            if not review.dry_run:
                await self._make_room(pod)
            if patch := list(self._changes(pod, review)):
                answer |= {"patchType": "JSONPatch", "patch": base64.b64encode(msgspec.json.encode(patch)).decode()}
        response = json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": answer})
        if self._state.scheduler != names.DEFAULT_SCHEDULER and not self._pulse.alive:
            response.force_close()  # it may be only we who cannot see the scheduler, so let another replica be asked
        return response

    def _changes(self, pod: Pod, review: _Request) -> Iterator[dict[str, object]]:
        """We are asked again if a later webhook changes the pod, since that may put it in another line."""
        if pod.scheduler != self._state.scheduler and self._pulse.alive:
            pod = replace(pod, scheduler=self._state.scheduler)
            metrics.ROUTED.inc(not review.dry_run)
            yield {"op": "add", "path": "/spec/schedulerName", "value": pod.scheduler}
        if (
            pod.scheduler == self._state.scheduler
            and not pod.gated
            and self._may_gate()
            and is_backed_up(pod, self._state)
        ):
            gate = {"name": names.QUEUE_GATE}
            has_gates = review.object.spec and review.object.spec.scheduling_gates
            path, value = ("/spec/schedulingGates/-", gate) if has_gates else ("/spec/schedulingGates", [gate])
            yield {"op": "add", "path": path, "value": value}
