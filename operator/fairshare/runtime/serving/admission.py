"""The mutating webhook, which routes pods to our scheduler by setting `schedulerName`, and adds our scheduling gate.

It also gives pods their namespace's run-time limit.

It denies a request only if that would exceed a maximum and our scheduler cannot make it wait: a pod that bypasses our
scheduler, or an in-place resize.
"""

from collections.abc import Awaitable, Callable, Iterator

import msgspec
from aiohttp import web
from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.objects.core_v1 import Annotations, PodObject
from fairshare.cluster.records import Namespace, Pod
from fairshare.runtime import metrics
from fairshare.runtime.leading.scheduler_lease import SchedulerLease
from fairshare.runtime.serving.bypass_check import Bypass
from fairshare.runtime.serving.server import patching, read_json, refusing, review_response, routing_to
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.resource_quotas import Quotas
from fairshare.scheduling.extender.gates import is_backed_up, is_under_a_maximum
from fairshare.scheduling.extender.other_schedulers import shares_our_scheduler
from fairshare.scheduling.scheduler import Scheduler


class _Request(msgspec.Struct, rename="camel"):
    uid: str
    namespace: str
    object: PodObject
    dry_run: bool = False
    sub_resource: str = ""


class _Review(msgspec.Struct):
    request: _Request


_REVIEW = msgspec.json.Decoder(_Review)
_PATH = "/route"


class Router:
    """Handles AdmissionReviews of pods.

    It may hold a request briefly while the namespace's ResourceQuota is adjusted for the pod. `relay` forwards a
    request to the leader.
    """

    def __init__(
        self,
        settings: Settings,
        view: View,
        scheduler_lease: SchedulerLease,
        quotas: Quotas,
        scheduler: Callable[[], Scheduler | None],
        may_gate: Callable[[], bool],
        relay: Callable[[web.Request, str], Awaitable[web.StreamResponse | None]],
    ) -> None:
        self._state = state = view.state
        self._pod_of = view.pod_of
        self._scheduler_lease = scheduler_lease
        self._quotas = quotas
        self._bypass = Bypass(scheduler, view.changed)
        self._may_gate = may_gate
        self._gate_backlogs = settings.gate_backlogs
        self._relay = relay
        self._all_pods = settings.route_all_pods
        self._schedulers = {*settings.routed_schedulers, names.DEFAULT_SCHEDULER, names.GKE_SCHEDULER, state.scheduler}
        self._excluded = {*names.SYSTEM_NAMESPACES, settings.namespace, *settings.excluded_namespaces}

    def routes(self) -> list[web.RouteDef]:
        return [web.post(_PATH, self._route)]

    async def _route(self, request: web.Request) -> web.StreamResponse:
        review = (await read_json(request, _REVIEW)).request
        review.object.metadata.namespace = review.namespace
        verdict: dict[str, object] = {}
        is_excluded = review.namespace in self._excluded
        # The limit comes first, since it decides which pod set the pod joins.
        limiting = [] if is_excluded else _limit_run_time(review.object, self._state.namespaces.get(review.namespace))
        pod = None if is_excluded else await self._pod_of(review.object)
        if isinstance(pod, Pod):
            routed = (pod.scheduler in self._schedulers or _is_jupyterhubs(pod)) and not (pod.node or pod.per_node)
            relayed = await self._relay(request, _PATH) if self._is_for_the_leader(pod, review, routed) else None
            if relayed is not None:
                return relayed
            if not routed and (bound := await self._bypass.admit(pod, dry_run=review.dry_run)):
                may_wait = not (pod.per_node or review.sub_resource)
                mend = "; without nodeName and schedulerName it can wait its turn" * may_wait
                verdict = refusing(f"fairshare: it would exceed {bound.owner}'s {bound}{mend}")
            elif not review.sub_resource:
                verdict = patching(limiting + await self._admit(pod, review, routed))
        response = review_response(review.uid, verdict)
        if self._state.scheduler != names.DEFAULT_SCHEDULER and not self._scheduler_lease.alive:
            # Perhaps only this replica cannot see the scheduler's Lease. Closing the connection lets the API server's
            # next call reach another replica.
            response.force_close()
        return response

    def _meets_quota(self, pod: Pod, review: _Request) -> bool:
        return pod.namespace in self._state.weights and not (pod.per_node or review.dry_run or review.sub_resource)

    def _is_for_the_leader(self, pod: Pod, review: _Request, routed: bool) -> bool:
        """Whether the leader must answer: only it can change a quota, or count a whole burst against a maximum."""
        if self._meets_quota(pod, review) and self._quotas.must_change(pod, routed=routed):
            return True
        return not routed and self._bypass.counts(pod)

    async def _admit(self, pod: Pod, review: _Request, routed: bool) -> list[dict[str, object]]:
        if self._meets_quota(pod, review):
            await self._quotas.admit(pod, routed=routed)
        ours = pod.namespace in self._state.weights or shares_our_scheduler(pod, self._state, all_pods=self._all_pods)
        changes = list(self._changes(pod, review)) if routed and ours else []
        # Once we have handled the pod, the admission policies have nothing left to do, so remove their temporary
        # annotations here. If the policies removed them, the API server would call this webhook again.
        return changes + _without_notes(review.object) if changes or not routed else []

    def _changes(self, pod: Pod, review: _Request) -> Iterator[dict[str, object]]:
        """The JSON patch operations that route and gate the pod.

        The API server calls us again if a later webhook changes the pod, which may put it in another pod set.
        """
        if pod.scheduler != self._state.scheduler and self._scheduler_lease.alive:
            pod = replace(pod, scheduler=self._state.scheduler)
            metrics.ROUTED.inc(not review.dry_run)
            yield routing_to(pod.scheduler)
        if (
            pod.scheduler == self._state.scheduler
            and not pod.gated
            and self._may_gate()
            and (is_under_a_maximum(pod, self._state) or (self._gate_backlogs and is_backed_up(pod, self._state)))
        ):
            gate = {"name": names.QUEUE_GATE}
            has_gates = review.object.spec and review.object.spec.scheduling_gates
            path, value = ("/spec/schedulingGates/-", gate) if has_gates else ("/spec/schedulingGates", [gate])
            yield {"op": "add", "path": path, "value": value}


def _limit_run_time(pod: PodObject, namespace: Namespace | None) -> list[dict[str, object]]:
    """Sets or lowers `activeDeadlineSeconds` in `pod`, and returns the JSON patch operations that do the same."""
    if namespace is None or (limit := namespace.max_run_time) is None or (spec := pod.spec) is None:
        return []
    has_controller = any(owner.controller for owner in pod.metadata.owner_references or ())
    is_service = has_controller and spec.restart_policy not in ("Never", "OnFailure")
    if is_service or (spec.active_deadline_seconds is not None and spec.active_deadline_seconds <= limit):
        return []
    spec.active_deadline_seconds = limit
    return [{"op": "add", "path": "/spec/activeDeadlineSeconds", "value": limit}]


def _is_jupyterhubs(pod: Pod) -> bool:
    return pod.scheduler.endswith(names.JUPYTERHUB_SCHEDULER_SUFFIX) and ("app", "jupyterhub") in pod.labels


def _without_notes(pod: PodObject) -> list[dict[str, object]]:
    said = pod.metadata.annotations or Annotations()
    notes = {names.WEBHOOK_NOTE: said.webhook_note, names.SCHEDULER_NOTE: said.scheduler_note}
    paths = (f"/metadata/annotations/{key.replace('/', '~1')}" for key, value in notes.items() if value is not None)
    return [{"op": "remove", "path": path} for path in paths]
