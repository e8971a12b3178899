"""Evicts through the Eviction API, so that PodDisruptionBudgets hold."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import msgspec

from fairshare.cluster.objects.core_v1 import Expression, PodObject
from fairshare.cluster.records import Pod
from fairshare.kube.api import Api, ApiError
from fairshare.runtime import metrics, timers
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.history import History
from fairshare.scheduling.preemption.eviction import Eviction

_OPERATORS = {
    "In": "{key} in ({values})",
    "NotIn": "{key} notin ({values})",
    "Exists": "{key}",
    "DoesNotExist": "!{key}",
}

_AT_ONCE = 16
_TRIES = 3  # attempts at one eviction, if the API server is failing or unreachable

log = logging.getLogger(__name__)


class _Selector(msgspec.Struct, rename="camel"):
    match_labels: dict[str, str] = {}
    match_expressions: list[Expression] = []

    def __str__(self) -> str:
        parts = [f"{key}={value}" for key, value in self.match_labels.items()]
        parts += [
            _OPERATORS[e.operator].format(key=e.key, values=",".join(e.values or ())) for e in self.match_expressions
        ]
        return ",".join(parts)


class _BudgetSpec(msgspec.Struct):
    selector: _Selector | None = None  # None selects nothing, and an empty one everything


class _BudgetStatus(msgspec.Struct, rename="camel"):
    disruptions_allowed: int = 0


class _Budget(msgspec.Struct):
    spec: _BudgetSpec = msgspec.field(default_factory=_BudgetSpec)
    status: _BudgetStatus = msgspec.field(default_factory=_BudgetStatus)


class _Outcome(Enum):
    DONE = auto()
    GONE = auto()  # the pod was already gone
    REFUSED = auto()


class Evictor:
    def __init__(self, api: Api, writer: Writer, record: deque[Eviction]) -> None:
        self._api = api
        self._writer = writer
        self._record = record
        self._writes = asyncio.Semaphore(_AT_ONCE)

    async def carry_out(self, evictions: Sequence[Eviction], history: History) -> None:
        """Carries out a group of evictions that only help if all succeed, and tells History of those not done."""
        victims, outcomes = [each.victim for each in evictions], dict[str, _Outcome]()

        async def evict(pod: Pod) -> None:
            outcomes[pod.uid] = await self._evict(pod)

        try:
            # Check PodDisruptionBudgets first: evicting only some of the victims would harm them and help nobody.
            if len(victims) > 1 and (protected := await self._protected(victims)):
                outcomes |= {pod.uid: _Outcome.REFUSED for pod in protected}
            else:
                await asyncio.gather(*map(evict, victims))
        finally:
            refused = [pod for pod in victims if outcomes.get(pod.uid) is _Outcome.REFUSED]
            left = [e for e in evictions if outcomes.get(e.victim.uid, _Outcome.REFUSED) is _Outcome.REFUSED]
            history.eviction_failed(left, refused, time.time())
        metrics.EVICTIONS.labels("refused").inc(bool(refused))
        metrics.GANGS_UNDONE.inc(not left and evictions[0].beneficiary is None)
        await asyncio.gather(*(self._announce(e) for e in evictions if outcomes.get(e.victim.uid) is _Outcome.DONE))
        # A PodDisruptionBudget does not stop kube-scheduler's own preemption, so have it retry the waiting pod.
        if refused and evictions[0].cause.is_preemption and (waiting := evictions[0].beneficiary) and not waiting.gated:
            await self._writer.retry(waiting)

    async def _announce(self, eviction: Eviction) -> None:
        victim = eviction.victim
        self._record.append(eviction)
        metrics.EVICTIONS.labels("done").inc()
        log.info("Pod %s/%s: %s", victim.namespace, victim.name, eviction.why)
        about = {"kind": "Pod", "namespace": victim.namespace, "name": victim.name, "uid": victim.uid}
        async with self._writes:
            await self._writer.event(about, "Warning", eviction.reason, eviction.why)

    async def _evict(self, pod: Pod, *, dry_run: bool = False) -> _Outcome:
        body = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": {"name": pod.name, "namespace": pod.namespace},
            "deleteOptions": {"preconditions": {"uid": pod.uid}, "dryRun": ["All"] if dry_run else []},
        }
        path = f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}/eviction"
        tries = _TRIES
        while True:
            try:
                async with self._writes:
                    sent = await self._writer.send("Eviction", "POST", path, body, "application/json")
                return _Outcome.REFUSED if sent is None else _Outcome.DONE
            except ApiError as error:
                if error.status in (404, 409):  # 409: the uid precondition failed, so the name is another pod's now
                    return _Outcome.GONE
                if 0 < error.status < 500 or not (tries := tries - 1):
                    log.info("Sparing pod %s/%s: %s", pod.namespace, pod.name, error)
                    return _Outcome.REFUSED
            await asyncio.sleep(timers.WRITES.eviction_retry)

    async def _protected(self, victims: list[Pod]) -> list[Pod]:
        """The victims that cannot be evicted: those refused in a dry run, or else those beyond a budget they share."""
        outcomes = await asyncio.gather(*(self._evict(pod, dry_run=True) for pod in victims))
        if protected := [pod for pod, outcome in zip(victims, outcomes, strict=True) if outcome is _Outcome.REFUSED]:
            return protected
        nodes = {pod.node for pod in victims}
        for namespace in {pod.namespace for pod in victims}:
            async for page in self._api.pages(f"/apis/policy/v1/namespaces/{namespace}/poddisruptionbudgets", _Budget):
                for budget in page.items:
                    if budget.spec.selector is not None and budget.status.disruptions_allowed < len(victims):
                        covered = await self._selected(namespace, nodes, budget.spec.selector)
                        protected += [pod for pod in victims if pod.uid in covered][budget.status.disruptions_allowed :]
        return protected

    async def _selected(self, namespace: str, nodes: set[str | None], selector: _Selector) -> set[str]:
        where = f"spec.nodeName={next(iter(nodes))}" if len(nodes) == 1 else "spec.nodeName!="
        params = {"labelSelector": str(selector), "fieldSelector": where}
        pages = self._api.pages(f"/api/v1/namespaces/{namespace}/pods", PodObject, params=params)
        return {pod.metadata.uid async for page in pages for pod in page.items}
