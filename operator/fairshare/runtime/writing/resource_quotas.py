"""Keeps our ResourceQuota in each managed namespace and in no other, with the LimitRange that a quota on CPU needs."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from fairshare import names
from fairshare.cluster.objects.accelerators import quota_key
from fairshare.cluster.objects.quantity import format_amount
from fairshare.cluster.records import Amounts, LimitRange, Pod, Quota, Request
from fairshare.quotas.headroom_quota import HeadroomQuota, always_limited
from fairshare.quotas.quota_resources import (
    NEEDS_DEFAULT,
    claimable,
    default_requests,
    overcounted,
    safe_to_limit,
    shifted,
)
from fairshare.quotas.share_quota import ShareQuota
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer, Trigger, wait
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.arrivals import Arrivals
from fairshare.runtime.writing.writer import JSON_PATCH, Writer, logging_refusal, replacing
from fairshare.shares.plan import Plan

_NAMESPACES_A_SECOND = 200
_PLURALS = {"ResourceQuota": "resourcequotas", "LimitRange": "limitranges"}


@dataclass
class _Sent:
    amounts: Amounts | None  # None for a deletion
    at: float
    seen: bool = False


class Quotas:
    def __init__(self, settings: Settings, view: View, writer: Writer, plan: Callable[[], Plan | None]) -> None:
        self._settings = settings
        self._state = view.state
        self._quota_changed = view.non_pod_changed
        self._writer = writer
        self._plan = plan
        self._headroom_quota = lru_cache(maxsize=1)(partial(HeadroomQuota, headroom=settings.quota_headroom))
        self._share_quota = lru_cache(maxsize=1)(ShareQuota)
        self._sent: dict[tuple[str, str], _Sent] = {}
        self._urgent_namespaces: set[str] = set()
        self.urgent = Trigger()  # fires when a pod waits in admission for its quota to change
        self._resynced = -math.inf
        # After a wait for a namespace's quota times out, its pods skip the wait until this time.
        self._unanswered: dict[str, float] = {}
        self._bypassed: dict[str, float] = {}  # namespace -> until when all its resources stay under quota
        self._arrivals: dict[str, Arrivals] = {}  # by namespace, recently admitted pods that the quota counts

    async def step(self) -> float | None:
        """Returns the seconds until it is time to look at every namespace again."""
        if not (self._writer.permitted() and self._plan()):
            return None
        await self._reconcile_urgent()
        pause = max(timers.QUOTAS.resync, len(self._state.weights) / _NAMESPACES_A_SECOND)
        if time.monotonic() >= self._resynced + pause:
            await self._resync()
        return self._resynced + pause - time.monotonic()

    async def _resync(self) -> None:
        pacer = Pacer()
        for namespace in {*self._state.weights, *self._state.by_namespace}:
            await self._reconcile(namespace)
            await self._reconcile_urgent()
            await pacer.checkpoint()
        self._resynced = now = time.monotonic()
        self._sent = {key: sent for key, sent in self._sent.items() if key[1] in self._state.namespaces}
        self._unanswered = {namespace: until for namespace, until in self._unanswered.items() if until > now}
        self._bypassed = {namespace: until for namespace, until in self._bypassed.items() if until > now}

    def must_change(self, pod: Pod, *, routed: bool) -> bool:
        """Whether the quota of a managed namespace may have to change before this pod is admitted."""
        return not routed or (self._counts(pod) and self._is_tight(pod.namespace, pod.shape.request))

    async def admit(self, pod: Pod, *, routed: bool) -> None:
        """Holds a pod briefly in admission while its namespace's quota is adjusted.

        A routed pod waits until the quota has room for it. A pod that bypasses our scheduler and is too large waits
        until the quota would refuse it.
        """
        namespace = pod.namespace
        if not routed:
            self._bypassed[namespace] = time.monotonic() + timers.QUOTAS.bypassed
            self._mark_urgent(namespace)
            await self._wait_while(namespace, partial(self._escapes, pod))
        elif self._counts(pod):
            if namespace not in self._arrivals:  # prune old entries here, since a standby does not run `step`
                self._arrivals = {name: each for name, each in self._arrivals.items() if each.requests()}
                self._arrivals[namespace] = Arrivals()
            with self._arrivals[namespace].admitting(pod.shape.request):
                await self._wait_while(namespace, partial(self._is_tight, namespace))

    async def _wait_while(self, namespace: str, is_off: Callable[[], bool]) -> None:
        patience = time.monotonic() + timers.CALLS.hold
        while is_off() and time.monotonic() > self._unanswered.get(namespace, -math.inf):
            if time.monotonic() >= patience:
                self._unanswered[namespace] = patience + timers.WRITES.echo
                return
            self._mark_urgent(namespace)
            # No quota is written until the pods just admitted have been charged to it, so ask again at that moment.
            # If there are none, one may be admitted right now, so sleep no longer than it would take.
            seconds = self._in_flight(namespace) or timers.QUOTAS.in_flight
            await wait(min(seconds, patience - time.monotonic()), self._quota_changed)

    def _in_flight(self, namespace: str) -> float:
        return self._arrivals[namespace].in_flight if namespace in self._arrivals else 0

    def _mark_urgent(self, namespace: str) -> None:
        self._urgent_namespaces.add(namespace)
        self.urgent.fire()

    def _counts(self, pod: Pod) -> bool:
        quota = self._state.totals(pod.namespace).our_quota
        return quota is not None and any(resource in quota.enforced for resource, _ in pod.shape.request)

    def _is_tight(self, namespace: str, *more: Request) -> bool:
        quota, plan = self._state.totals(namespace).our_quota, self._plan()
        if not (quota and plan and namespace in self._state.weights):
            return False
        return self._headroom_quota(plan).is_tight(quota.enforced, self._need(plan, namespace, *more))

    def _escapes(self, pod: Pod) -> bool:
        """Whether the quota that we want would refuse the pod, for a resource that it does not limit yet."""
        totals, plan = self._state.totals(pod.namespace), self._plan()
        if not ((quota := totals.our_quota) and plan and pod.namespace in self._state.weights):
            return False
        unenforced = tuple(item for item in pod.shape.request if item[0] not in quota.enforced)
        return self._headroom_quota(plan).would_refuse(unenforced, self._need(plan, pod.namespace), totals.total)

    def _need(self, plan: Plan, namespace: str, *more: Request) -> Amounts:
        coming, weight = Counter(more), self._state.weights[namespace]
        if namespace in self._arrivals:
            coming += self._arrivals[namespace].requests()
        return self._headroom_quota(plan).need(namespace, weight, self._state.totals(namespace), coming.items())

    def _limits_all(self, plan: Plan, namespace: str) -> bool:
        if self._settings.enforcement == "quota":
            return True
        if self._headroom_quota(plan).is_bypassed(
            namespace, self._state.weights[namespace], self._state.totals(namespace)
        ):
            self._bypassed[namespace] = time.monotonic() + timers.QUOTAS.bypassed
        return namespace in self._bypassed

    async def _reconcile_urgent(self) -> None:
        while self._urgent_namespaces:
            await self._reconcile(self._urgent_namespaces.pop())

    async def _reconcile(self, name: str) -> None:
        namespace = self._state.namespaces.get(name)
        if namespace is None or namespace.terminating or (plan := self._plan()) is None:
            return
        managed = name in self._state.weights and self._settings.enforcement != "observe"
        with logging_refusal("quotas", f"Namespace {name}"):
            # Create the LimitRange before the quota, and remove it last: without default requests, a quota on CPU or
            # memory refuses pods that request none.
            if managed and self._limits_all(plan, name):
                if await self._sync_defaults(name, default_requests(self._state.totals(name))):
                    await self._sync_quota(plan, name, limits_all=True)
            elif await (self._sync_quota(plan, name, limits_all=False) if managed else self._sync_limits(name, None)):
                quota = self._state.totals(name).our_quota
                if not (quota and quota.enforced.keys() & NEEDS_DEFAULT):
                    await self._sync_defaults(name, {})

    async def _sync_defaults(self, namespace: str, defaults: Amounts) -> bool:
        held = self._state.totals(namespace).limit_ranges.values()
        return await self._sync("LimitRange", namespace, held, defaults or None)

    async def _sync_limits(self, namespace: str, hard: Amounts | None) -> bool:
        return await self._sync("ResourceQuota", namespace, self._state.totals(namespace).quotas.values(), hard)

    async def _sync_quota(self, plan: Plan, namespace: str, *, limits_all: bool) -> bool:
        totals = self._state.totals(namespace)
        quota, sent = totals.our_quota, self._sent.get(("ResourceQuota", namespace))
        current = quota.hard if quota else {}
        if sent and sent.seen and sent.amounts != current:  # someone edited it
            current = {}
        age = time.monotonic() - sent.at if sent else math.inf
        beyond = overcounted(totals) if limits_all and claimable(plan) else {}
        current = shifted(current, beyond, -1)
        if self._settings.enforcement == "quota":
            hard = self._share_quota(plan).hard(namespace, totals, current, may_lower=age > timers.QUOTAS.lower_share)
            return await self._sync_limits(namespace, shifted(safe_to_limit(hard, totals), beyond, 1))
        need = self._need(plan, namespace)
        need = safe_to_limit(need, totals) if limits_all else always_limited(need, claimable(plan))
        # A write now could fail the pods being admitted. New pods are held, so a quiet moment soon comes.
        if self._in_flight(namespace) and self._headroom_quota(plan).is_tight(current, need):
            return False
        hard = self._headroom_quota(plan).hard(current, need, totals.total, may_lower=age > timers.QUOTAS.lower)
        return await self._sync_limits(namespace, shifted(hard, beyond, 1))

    async def _sync(
        self, kind: str, namespace: str, held: Iterable[Quota | LimitRange], wanted: Amounts | None
    ) -> bool:
        """Creates, patches or deletes the object to match `wanted`. Returns True if there was nothing to do."""
        record = next((record for record in held if record.name == names.OBJECT_NAME), None)
        if record and not record.ours:
            return True
        found = (record.hard if isinstance(record, Quota) else record.default_requests) if record else None
        sent = self._sent.get((kind, namespace))
        if sent and not sent.seen:
            sent.seen = sent.amounts == found
            if not sent.seen and time.monotonic() - sent.at < timers.WRITES.echo:
                return False
        if found == wanted and not (isinstance(record, Quota) and record.other_keys):
            return True

        self._sent[kind, namespace] = _Sent(wanted, time.monotonic())
        path = f"/api/v1/namespaces/{namespace}/{_PLURALS[kind]}"
        if record is None:
            metadata = {"name": names.OBJECT_NAME, "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY}}
            await self._writer.write(kind, "POST", path, {"metadata": metadata, "spec": _spec(kind, wanted or {})})
        elif wanted is None:
            await self._writer.write(kind, "DELETE", f"{path}/{record.name}", {"preconditions": {"uid": record.uid}})
        else:
            # The patch tests the uid and not the resourceVersion, which changes with every pod that a quota counts.
            patch = replacing("spec", _spec(kind, wanted), record.uid)
            await self._writer.write(kind, "PATCH", f"{path}/{record.name}", patch, JSON_PATCH)
        return False


def _spec(kind: str, amounts: Amounts) -> dict[str, object]:
    quantities = {resource: format_amount(resource, amount) for resource, amount in amounts.items()}
    if kind == "LimitRange":
        return {"limits": [{"type": "Container", "defaultRequest": quantities}]}
    return {"hard": {quota_key(resource): quantity for resource, quantity in quantities.items()}}
