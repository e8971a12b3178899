"""Evicts through the Eviction API, so that PodDisruptionBudgets hold."""

import logging
import time
from collections import deque
from collections.abc import Sequence

import msgspec

from fairshare.cluster.objects import Expression, PodObject
from fairshare.cluster.records import Pod
from fairshare.runtime import metrics
from fairshare.runtime.api import Api, ApiError
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.memory import Memory

_OPERATORS = {
    "In": "{key} in ({values})",
    "NotIn": "{key} notin ({values})",
    "Exists": "{key}",
    "DoesNotExist": "!{key}",
}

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


class Evictor:
    def __init__(self, api: Api, writer: Writer, record: deque[Eviction]) -> None:
        self._api = api
        self._writer = writer
        self._record = record

    async def clear(self, evictions: Sequence[Eviction], memory: Memory) -> bool:
        """Evictions that are of use only together. Returns whether all were carried out."""
        # Half of the evictions would harm their pods and help nobody.
        if len(evictions) > 1 and (protected := await self._protected([eviction.victim for eviction in evictions])):
            for victim in protected:
                memory.spare(victim, time.time())
            metrics.EVICTIONS.labels("refused").inc()
            return False
        for eviction in evictions:
            victim = eviction.victim
            if not await self._evict(victim):
                memory.spare(victim, time.time())
                metrics.EVICTIONS.labels("refused").inc()
                return False
            memory.evict(victim)
            self._record.append(eviction)
            metrics.EVICTIONS.labels("done").inc()
            log.info("Pod %s/%s: %s", victim.namespace, victim.name, eviction.why)
        for eviction in evictions:
            victim = eviction.victim
            about = {"kind": "Pod", "namespace": victim.namespace, "name": victim.name, "uid": victim.uid}
            reason = "Reclaimed" if eviction.beneficiary else "GangUndone"
            await self._writer.event(about, "Warning", reason, eviction.why)
        return True

    async def _evict(self, pod: Pod, *, dry_run: bool = False) -> bool:
        body = {
            "apiVersion": "policy/v1",
            "kind": "Eviction",
            "metadata": {"name": pod.name, "namespace": pod.namespace},
            "deleteOptions": {"preconditions": {"uid": pod.uid}, "dryRun": ["All"] if dry_run else []},
        }
        path = f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}/eviction"
        try:
            return await self._writer.write("Eviction", "POST", path, body)
        except ApiError as error:
            if not error.status:
                raise
            log.info("Sparing pod %s/%s: %s", pod.namespace, pod.name, error)
            return False

    async def _protected(self, victims: list[Pod]) -> list[Pod]:
        """Those that could not be evicted alone, or else those beyond a budget that they share."""
        if protected := [pod for pod in victims if not await self._evict(pod, dry_run=True)]:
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
