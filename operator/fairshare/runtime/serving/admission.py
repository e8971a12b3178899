"""The webhook that sends pods to our scheduler and gives them our scheduling gate.

It refuses only a pod that would go around both, and exceed a maximum.
"""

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
from fairshare.runtime.serving.bypass import Bypass
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import PodReader
from fairshare.runtime.writing.quota_keeper import Quotas
from fairshare.scheduling.extender.gates import is_backed_up, is_under_a_maximum
from fairshare.scheduling.extender.other_schedulers import shares_our_scheduler
from fairshare.shares.plan import Plan


class _Request(msgspec.Struct, rename="camel"):
    uid: str
    namespace: str
    object: PodObject
    dry_run: bool = False


class _Review(msgspec.Struct):
    request: _Request


_REVIEW = msgspec.json.Decoder(_Review)


class Router:
    """A pod may be delayed a little, until its namespace's quota suits it. `relay` has the leader answer for us."""

    def __init__(
        self,
        settings: Settings,
        state: ClusterState,
        pod_of: PodReader,
        pulse: SchedulerPulse,
        quotas: Quotas,
        plan: Callable[[], Plan | None],
        may_gate: Callable[[], bool],
        relay: Callable[[web.Request], Awaitable[web.StreamResponse | None]],
    ) -> None:
        self._state = state
        self._pod_of = pod_of
        self._pulse = pulse
        self._quotas = quotas
        self._bypass = Bypass(state, plan)
        self._may_gate = may_gate
        self._relay = relay
        self._all_pods = settings.route_all_pods
        self._schedulers = {*settings.routed_schedulers, names.DEFAULT_SCHEDULER, state.scheduler}
        self._excluded = {*names.SYSTEM_NAMESPACES, settings.namespace, *settings.excluded_namespaces}

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/route", self._route)]

    async def _route(self, request: web.Request) -> web.StreamResponse:
        review = (await read_json(request, _REVIEW)).request
        review.object.metadata.namespace = review.namespace
        answer: dict[str, object] = {"uid": review.uid, "allowed": True}
        pod = None if review.namespace in self._excluded else await self._pod_of(review.object)
        if isinstance(pod, Pod):
            routed = pod.scheduler in self._schedulers and not (pod.node or pod.per_node)
            if self._is_for_the_leader(pod, review, routed) and (relayed := await self._relay(request)) is not None:
                return relayed
            answer |= await (self._admit_routed(pod, review) if routed else self._admit_unrouted(pod, review))
        response = json_response({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": answer})
        if self._state.scheduler != names.DEFAULT_SCHEDULER and not self._pulse.alive:
            response.force_close()  # it may be only we who cannot see the scheduler, so let another replica be asked
        return response

    def _meets_quota(self, pod: Pod, review: _Request) -> bool:
        return pod.namespace in self._state.weights and not (pod.per_node or review.dry_run)

    def _is_for_the_leader(self, pod: Pod, review: _Request, routed: bool) -> bool:
        """Only it can change a quota, and count a whole burst."""
        if self._meets_quota(pod, review) and self._quotas.must_change(pod, routed=routed):
            return True
        return not routed and self._bypass.counts(pod)

    async def _admit_routed(self, pod: Pod, review: _Request) -> dict[str, object]:
        if self._meets_quota(pod, review):
            await self._quotas.admit(pod, routed=True)
        ours = pod.namespace in self._state.weights or shares_our_scheduler(pod, self._state, all_pods=self._all_pods)
        if ours and (patch := list(self._changes(pod, review))):
            return {"patchType": "JSONPatch", "patch": base64.b64encode(msgspec.json.encode(patch)).decode()}
        return {}

    async def _admit_unrouted(self, pod: Pod, review: _Request) -> dict[str, object]:
        async with self._bypass.admitting(pod, dry_run=review.dry_run) as bound:
            if bound:
                mend = "" if pod.per_node else "; without nodeName and schedulerName it can wait its turn"
                message = f"fairshare: it would exceed {bound.owner}'s {bound}{mend}"
                return {"allowed": False, "status": {"code": 403, "message": message}}
            if self._meets_quota(pod, review):
                await self._quotas.admit(pod, routed=False)
            return {}

    def _changes(self, pod: Pod, review: _Request) -> Iterator[dict[str, object]]:
        """We are asked again if a later webhook changes the pod, since that may put it in another pod set."""
        if pod.scheduler != self._state.scheduler and self._pulse.alive:
            pod = replace(pod, scheduler=self._state.scheduler)
            metrics.ROUTED.inc(not review.dry_run)
            yield {"op": "add", "path": "/spec/schedulerName", "value": pod.scheduler}
        if (
            pod.scheduler == self._state.scheduler
            and not pod.gated
            and self._may_gate()
            and (is_backed_up(pod, self._state) or is_under_a_maximum(pod, self._state))
        ):
            gate = {"name": names.QUEUE_GATE}
            has_gates = review.object.spec and review.object.spec.scheduling_gates
            path, value = ("/spec/schedulingGates/-", gate) if has_gates else ("/spec/schedulingGates", [gate])
            yield {"op": "add", "path": path, "value": value}
