"""Keeps our ResourceQuota, and the LimitRange that makes it harmless, in each managed namespace and in no other."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from fairshare import names
from fairshare.cluster.quantity import format_amount
from fairshare.cluster.records import Amounts, LimitRange, Pod, Quota
from fairshare.cluster.state import ClusterState
from fairshare.quotas.allowance import Allowance
from fairshare.quotas.backstop import Backstop, default_requests, safe_to_limit
from fairshare.runtime import metrics
from fairshare.runtime.api import ApiError
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.writer import JSON_PATCH, Writer
from fairshare.shares.plan import Plan

_SWEEP_SECONDS = 0.5
_NAMESPACES_A_SECOND = 200
_LOWER_EVERY_SECONDS = 60.0
_LOWER_SHARE_EVERY_SECONDS = 1.0  # in quota mode, where nothing else holds a namespace back
_ECHO_SECONDS = 5.0  # how long we wait to see our own write, or to repeat one that failed
_ADMISSION_PATIENCE_SECONDS = 1.0
_PLURALS = {"ResourceQuota": "resourcequotas", "LimitRange": "limitranges"}

log = logging.getLogger(__name__)


@dataclass
class _Sent:
    amounts: Amounts | None  # None for a deletion
    at: float
    seen: bool = False


class Quotas:
    def __init__(
        self, settings: Settings, state: ClusterState, writer: Writer, plan: Callable[[], Plan | None]
    ) -> None:
        self._settings = settings
        self._state = state
        self._writer = writer
        self._plan = plan
        self._backstop = lru_cache(maxsize=1)(partial(Backstop, headroom=settings.quota_headroom))
        self._allowance = lru_cache(maxsize=1)(Allowance)
        self._sent: dict[tuple[str, str], _Sent] = {}
        self._urgent: set[str] = set()
        self._swept = -math.inf
        self._unanswered: dict[str, float] = {}  # namespace -> until when its pods do not wait for a raise

    async def step(self) -> None:
        if not (self._writer.permitted() and self._plan()):
            return
        await self._reconcile_urgent()
        if time.monotonic() - self._swept < max(_SWEEP_SECONDS, len(self._state.weights) / _NAMESPACES_A_SECOND):
            return
        pacer = Pacer()
        for namespace in {*self._state.weights, *self._state.by_namespace}:
            await self._reconcile(namespace)
            await self._reconcile_urgent()
            await pacer.breathe()
        self._swept = now = time.monotonic()
        self._sent = {key: sent for key, sent in self._sent.items() if key[1] in self._state.namespaces}
        self._unanswered = {namespace: until for namespace, until in self._unanswered.items() if until > now}

    async def make_room(self, pod: Pod) -> None:
        """Wait a moment while the pod's namespace has a queue that is about to outgrow its quota."""
        patience = time.monotonic() + _ADMISSION_PATIENCE_SECONDS
        while self._is_tight(pod) and time.monotonic() > self._unanswered.get(pod.namespace, 0):
            if time.monotonic() > patience:
                self._unanswered[pod.namespace] = patience + _ECHO_SECONDS
                return
            self._urgent.add(pod.namespace)
            await asyncio.sleep(0.01)

    def _is_tight(self, pod: Pod) -> bool:
        quota = self._state.totals(pod.namespace).our_quota
        plan = self._plan()
        if not (quota and plan and pod.namespace in self._state.weights):
            return False
        return self._backstop(plan).is_tight(quota.enforced, self._need(plan, pod.namespace))

    def _need(self, plan: Plan, namespace: str) -> Amounts:
        totals = self._state.totals(namespace)
        return safe_to_limit(self._backstop(plan).need(namespace, self._state.weights[namespace], totals), totals)

    async def _reconcile_urgent(self) -> None:
        while self._urgent:
            await self._reconcile(self._urgent.pop())

    async def _reconcile(self, name: str) -> None:
        namespace = self._state.namespaces.get(name)
        if namespace is None or namespace.terminating:
            return
        try:
            if name in self._state.weights and self._settings.enforcement != "observe":
                if await self._keep_defaults(name, default_requests(self._state.totals(name))):
                    await self._keep_quota(name)
            # The defaults come first and go last, so that the quota never stands alone.
            elif await self._keep("ResourceQuota", name, self._state.totals(name).quotas.values(), None):
                await self._keep_defaults(name, {})
        except ApiError as error:
            if error.status in (0, 429) or error.status >= 500:
                raise
            metrics.ERRORS.labels("quotas").inc()
            log.warning("Namespace %s: %s", name, error)

    async def _keep_defaults(self, namespace: str, defaults: Amounts) -> bool:
        return await self._keep("LimitRange", namespace, self._state.totals(namespace).limit_ranges.values(), defaults)

    async def _keep_quota(self, namespace: str) -> None:
        plan = self._plan()
        if plan is None or namespace not in self._state.weights:
            return
        totals = self._state.totals(namespace)
        quota, sent = totals.our_quota, self._sent.get(("ResourceQuota", namespace))
        current = quota.hard if quota else {}
        if sent and sent.seen and sent.amounts != current:  # someone edited it
            current = {}
        age = time.monotonic() - sent.at if sent else math.inf
        if self._settings.enforcement == "quota":
            hard = self._allowance(plan).hard(namespace, totals, current, may_lower=age > _LOWER_SHARE_EVERY_SECONDS)
            hard = safe_to_limit(hard, totals)
        else:
            need = self._need(plan, namespace)
            hard = self._backstop(plan).hard(current, need, totals.total, may_lower=age > _LOWER_EVERY_SECONDS)
        await self._keep("ResourceQuota", namespace, totals.quotas.values(), hard)

    async def _keep(
        self, kind: str, namespace: str, held: Iterable[Quota | LimitRange], wanted: Amounts | None
    ) -> bool:
        """Write unless the object is as wanted, and say whether nothing was left to do."""
        record = next((record for record in held if record.name == names.OBJECT_NAME), None)
        if record and not record.ours:
            return True
        wanted = wanted or None
        found = (record.hard if isinstance(record, Quota) else record.default_requests) if record else None
        sent = self._sent.get((kind, namespace))
        if sent and not sent.seen:
            sent.seen = sent.amounts == found
            if not sent.seen and time.monotonic() - sent.at < _ECHO_SECONDS:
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
            # No version is named, since every pod that comes or goes changes a quota's.
            patch = [
                {"op": "test", "path": "/metadata/uid", "value": record.uid},
                {"op": "add", "path": "/spec", "value": _spec(kind, wanted)},
            ]
            await self._writer.write(kind, "PATCH", f"{path}/{record.name}", patch, JSON_PATCH)
        return False


def _spec(kind: str, amounts: Amounts) -> dict[str, object]:
    quantities = {resource: format_amount(resource, amount) for resource, amount in amounts.items()}
    if kind == "LimitRange":
        return {"limits": [{"type": "Container", "defaultRequest": quantities}]}
    return {"hard": {f"requests.{resource}": quantity for resource, quantity in quantities.items()}}
