"""Keeps a FairShare object in each managed namespace, and in no other."""

import asyncio
import logging
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass

import msgspec

from fairshare import names
from fairshare.cluster.objects.core_v1 import LabelledMetadata
from fairshare.cluster.state import ClusterState
from fairshare.kube.api import Api, ApiError, ignoring
from fairshare.kube.stored_json import decode
from fairshare.reports.namespace_report import NamespaceReporter
from fairshare.reports.start_times.start import PublishedStart
from fairshare.reports.statuses.fair_share_status import FairShareStatus, WritePace, fair_share_status, is_worth_writing
from fairshare.reports.waits import Waits
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.writing.writer import JSON_PATCH, Writer, logging_refusal, timestamp
from fairshare.scheduling.decision import Decision

API_VERSION = f"{names.GROUP}/v1alpha1"
UPDATES_PER_SECOND = 20.0  # for all FairShares together: 1,000 that keep changing are each updated within a minute
UPDATE_BURST = 50.0
CORE_PART = 0.05  # the fraction of a CPU core for computing statuses, whether or not they have changed
CORE_BURST_SECONDS = 0.1

_PAGE_SIZE = 50
_STILL_OURS = {
    "op": "test",
    "path": f"/metadata/labels/{names.MANAGED_BY_LABEL.replace('/', '~1')}",
    "value": names.MANAGED_BY,
}

log = logging.getLogger(__name__)


class FairShareObject(msgspec.Struct):
    metadata: LabelledMetadata
    raw_status: msgspec.Raw = msgspec.field(default=msgspec.Raw(b"null"), name="status")

    @property
    def ours(self) -> bool:
        return (self.metadata.labels or {}).get(names.MANAGED_BY_LABEL) == names.MANAGED_BY

    @property
    def status(self) -> FairShareStatus | None:
        """The status, or None if it is missing or not in the form that we write."""
        try:
            return msgspec.json.decode(self.raw_status, type=FairShareStatus)
        except msgspec.DecodeError:
            return None


def path_of(namespace: str) -> str:
    return f"{_collection(namespace)}/{names.OBJECT_NAME}"


def _collection(namespace: str) -> str:
    return f"/apis/{API_VERSION}/namespaces/{namespace}/fairshares"


async def list_all(api: Api, namespace: str | None = None) -> AsyncIterator[FairShareObject]:
    params: dict[str, str | int] = {"fieldSelector": f"metadata.name={names.OBJECT_NAME}", "limit": _PAGE_SIZE}
    path = _collection(namespace) if namespace else f"/apis/{API_VERSION}/fairshares"
    async for page in api.pages(path, FairShareObject, params=params):
        for item in page.items:
            yield item


@dataclass
class _TokenBucket:
    per_second: float
    most: float
    left: float = 0.0
    refilled: float = -math.inf

    def refill(self, now: float) -> None:
        self.left = min(self.left + (now - self.refilled) * self.per_second, self.most)
        self.refilled = now


class FairShares:
    def __init__(
        self,
        api: Api,
        state: ClusterState,
        writer: Writer,
        decision: Callable[[], Awaitable[Decision | None]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._api = api
        self._state = state
        self._writer = writer
        self._decision = decision
        self._waits: Waits | None = None
        self._clock = clock
        self._ours: dict[str, FairShareStatus | None] = {}  # by namespace, as last read or written
        self._foreign: set[str] = set()
        self._served = True  # whether the CRD is there
        self._relist_at = -math.inf
        self._reporter: NamespaceReporter | None = None
        self._checked: set[str] = set()  # namespaces already compared with `_reporter`
        self._paces: dict[str, WritePace] = defaultdict(WritePace)
        self._looked_at: dict[str, float] = {}
        # Two rate limits. While either is used up, only new namespaces, and those with a new weight or team, are
        # handled.
        self._updates = _TokenBucket(UPDATES_PER_SECOND, UPDATE_BURST)
        self._core_seconds = _TokenBucket(CORE_PART, CORE_BURST_SECONDS)
        self._pacer = Pacer()
        self._starts: Mapping[str, Sequence[PublishedStart]] = {}

    def show_starts(self, starts: Mapping[str, Sequence[PublishedStart]]) -> None:
        """Takes new starts, by namespace, for the next steps to write."""
        self._checked -= starts.keys() | self._starts.keys()
        self._starts = starts

    async def step(self) -> None:
        if not (self._writer.permitted() and await self._decision()):
            self._relist_at = -math.inf  # another replica may write meanwhile
            return
        if self._clock() >= self._relist_at:
            await self._relist()
        if not self._served:
            return
        for bucket in (self._updates, self._core_seconds):
            # Refilling only once per step keeps each step short, so that a new weight is reported soon.
            bucket.refill(self._clock())
        for namespace in self._ours.keys() - self._state.weights.keys():
            await self._guarded(self._remove, namespace)
            await self._pacer.checkpoint()
        for namespace in self._paces.keys() - self._state.weights.keys():
            del self._paces[namespace]
            self._looked_at.pop(namespace, None)
        # Start with the namespaces that were checked longest ago, so that the rate limits starve none.
        for namespace in sorted(self._state.weights, key=lambda name: self._looked_at.get(name, -math.inf)):
            await self._guarded(self._sync, namespace)
            await self._pacer.checkpoint()

    async def _relist(self) -> None:
        ours, foreign = {}, set()
        try:
            async for item in list_all(self._api):
                if item.ours:
                    ours[item.metadata.namespace] = item.status
                else:
                    foreign.add(item.metadata.namespace)
                await self._pacer.checkpoint()
        except ApiError as error:
            if error.status != 404:
                raise
            if self._served:
                log.warning("No FairShare is written until the CRD is there: kubectl apply -f helm/fairshare/crds")
            self._served, self._relist_at = False, self._clock() + timers.REPORTS.relist_retry
            return
        self._ours, self._foreign, self._checked = ours, foreign, set()
        self._served, self._relist_at = True, self._clock() + timers.REPORTS.relist

    async def _guarded(self, action: Callable[[str], Awaitable[None]], name: str) -> None:
        namespace = self._state.namespaces.get(name)
        if namespace is None or namespace.terminating:
            self._ours.pop(name, None)  # the FairShare is deleted along with its namespace
            return
        with logging_refusal("fairshares", f"Namespace {name}"):
            await action(name)

    async def _remove(self, namespace: str) -> None:
        del self._ours[namespace]  # if the deletion fails, the next list restores this entry
        with ignoring(404):
            found = decode(msgspec.json.Decoder(FairShareObject), await self._api.request("GET", path_of(namespace)))
            if found.ours:
                await self._write("DELETE", path_of(namespace), {"preconditions": {"uid": found.metadata.uid}})

    async def _sync(self, namespace: str) -> None:
        decision, now = await self._decision(), self._clock()
        if decision is None or namespace in self._foreign:
            return
        if namespace not in (plan := decision.nodes.plan).tenant_index:
            return
        if self._reporter is None or self._reporter.plan is not plan:
            self._reporter, self._checked = NamespaceReporter(plan), set()
        if namespace in self._checked:
            return
        last, pace = self._ours.get(namespace), self._paces[namespace]
        # A new weight or team skips the rate limits, since whoever set it is probably waiting to see the result.
        tenant = plan.demand.tenants[plan.tenant_index[namespace]]
        reweighted = last is not None and (last.weight, last.team) != (tenant.weight, tenant.team)
        routine = last is not None and not reweighted
        affordable = self._updates.left >= 1 and self._core_seconds.left > 0
        if not (reweighted or pace.allows(now)) or (routine and not affordable):
            return

        self._checked.add(namespace)
        self._looked_at[namespace] = now
        status, seconds = await self._changed_status(self._reporter, decision, namespace, last)
        self._core_seconds.left -= seconds * routine
        if status:
            self._updates.left -= routine
            pace.note_write(now)
            await self._publish(namespace, status)

    async def _changed_status(
        self, reporter: NamespaceReporter, decision: Decision, namespace: str, last: FairShareStatus | None
    ) -> tuple[FairShareStatus | None, float]:
        """The new status, or None if it has changed too little to write, and the CPU seconds spent computing it."""
        if self._waits is None or self._waits.decision is not decision:
            self._waits = Waits(decision)
        report, seconds = await self._pacer.result_of(reporter.in_steps(namespace, self._waits))
        started = time.thread_time()
        complaint, starts = self._state.complaints.get(("Namespace", namespace)), self._starts.get(namespace, ())
        status = fair_share_status(report, complaint, last, timestamp(), starts)
        needed = last is None or is_worth_writing(last, status)
        return status if needed else None, seconds + time.thread_time() - started

    async def _publish(self, namespace: str, status: FairShareStatus) -> None:
        exists = namespace in self._ours
        self._ours[namespace] = None  # unknown, unless the write succeeds
        done = False
        try:
            if exists:
                patch = [_STILL_OURS, {"op": "add", "path": "/status", "value": status}]
                done = await self._write("PATCH", path_of(namespace), patch, JSON_PATCH)
            else:
                metadata = {"name": names.OBJECT_NAME, "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY}}
                body = {"apiVersion": API_VERSION, "kind": "FairShare", "metadata": metadata, "status": status}
                done = await self._write("POST", _collection(namespace), body)
        finally:
            if done:
                self._ours[namespace] = status
            else:
                self._relist_at = min(self._relist_at, self._clock() + timers.REPORTS.relist_retry)

    async def _write(self, method: str, path: str, body: object, media: str = "application/json") -> bool:
        done = await self._writer.write("FairShare", method, path, body, media)
        await asyncio.sleep(timers.REPORTS.write_gap)
        return done
