"""Evicts through the Eviction API, so that PodDisruptionBudgets hold."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import msgspec

from fairshare.cluster.objects import Expression, PodObject
from fairshare.cluster.records import Pod
from fairshare.runtime import metrics
from fairshare.runtime.api import Api, ApiError
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.history import History
from fairshare.scheduling.preemption.eviction import Eviction

_OPERATORS = {
    "In": "{key} in ({values})",
    "NotIn": "{key} notin ({values})",
    "Exists": "{key}",
    "DoesNotExist": "!{key}",
}

_TRIES = 3  # of one eviction, when the API server fails
_RETRY_SECONDS = 0.5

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
    GONE = auto()  # before we came to it
    REFUSED = auto()


class Evictor:
    def __init__(self, api: Api, writer: Writer, record: deque[Eviction]) -> None:
        self._api = api
        self._writer = writer
        self._record = record

    async def carry_out(self, evictions: Sequence[Eviction], history: History) -> None:
        """Evictions that are of use only together. History is told of those that were not done."""
        left, done, refused = deque(evictions), list[Eviction](), list[Pod]()
        try:
            # Half of the evictions would harm their pods and help nobody.
            refused += await self._protected([each.victim for each in evictions]) if len(evictions) > 1 else ()
            while left and not refused:
                if (outcome := await self._evict(left[0].victim)) is _Outcome.REFUSED:
                    refused.append(left[0].victim)
                elif (eviction := left.popleft()) and outcome is _Outcome.DONE:
                    done.append(eviction)
                    self._record.append(eviction)
                    metrics.EVICTIONS.labels("done").inc()
                    log.info("Pod %s/%s: %s", eviction.victim.namespace, eviction.victim.name, eviction.why)
        finally:
            history.eviction_failed(left, refused, time.time())
            metrics.EVICTIONS.labels("refused").inc(bool(refused))
            metrics.GANGS_UNDONE.inc(not left and evictions[0].beneficiary is None)
            for eviction in done:
                victim = eviction.victim
                about = {"kind": "Pod", "namespace": victim.namespace, "name": victim.name, "uid": victim.uid}
                await self._writer.event(about, "Warning", eviction.reason, eviction.why)
        # A budget does not stop the scheduler's own preemption, which it tries when it next sees the pod.
        if refused and evictions[0].cause.is_preemption and (waiting := evictions[0].beneficiary) and not waiting.gated:
            await self._writer.retry(waiting)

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
                sent = await self._writer.send("Eviction", "POST", path, body, "application/json")
                return _Outcome.REFUSED if sent is None else _Outcome.DONE
            except ApiError as error:
                if error.status in (404, 409):  # 409: another pod has its name by now
                    return _Outcome.GONE
                if 0 < error.status < 500 or not (tries := tries - 1):
                    log.info("Sparing pod %s/%s: %s", pod.namespace, pod.name, error)
                    return _Outcome.REFUSED
            await asyncio.sleep(_RETRY_SECONDS)

    async def _protected(self, victims: list[Pod]) -> list[Pod]:
        """Those that could not be evicted alone, or else those beyond a budget that they share."""
        if protected := [pod for pod in victims if await self._evict(pod, dry_run=True) is _Outcome.REFUSED]:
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
