"""Keeps a copy of each namespace's own use in that namespace, where its tenants may read it."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from fairshare import names
from fairshare.cluster.state import ClusterState
from fairshare.errors import FairshareError
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.history_store import history_config_maps, month_config_map
from fairshare.kube.release.usage_records import COMPLETE_LABEL, MONTH_LABEL, find_copies, object_of, path_of
from fairshare.runtime import metrics, timers
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.writer import Writer, logging_refusal
from fairshare.shares.history.calendar import month_name, month_of, month_span
from fairshare.shares.history.copies import REFRESH_SECONDS, copy_for
from fairshare.shares.history.months import MONTHS_KEPT, filed
from fairshare.shares.history.record import Period, UsageRecord, between
from fairshare.shares.history.stored import encode_month
from fairshare.shares.history.table import BILLED

ROUND_SECONDS = 5.0
WRITES_PER_ROUND = 10  # for the current month, and as many for earlier ones
_MOST_BYTES = 200_000
_APPLY = "application/apply-patch+yaml"

log = logging.getLogger(__name__)


@dataclass
class _Progress:
    """What has been done in one term of leadership and one month."""

    term: int
    month: int
    earlier: list[int]  # the months whose copies are yet to be checked
    written: dict[str, tuple[float, bytes]] = field(default_factory=dict)  # by namespace: when, and at which rates
    days: list[Period] = field(default_factory=list)  # this month's, up to `days_until`
    days_until: float = -math.inf
    lacking: list[str] = field(default_factory=list)  # the namespaces that lack a complete copy of `earlier[-1]`
    earlier_days: list[Period] = field(default_factory=list)
    expired: bool = False


class UsagePublisher:
    def __init__(self, settings: Settings, api: Api, state: ClusterState, writer: Writer) -> None:
        self._installation, self._api, self._state, self._writer = (
            (settings.namespace, settings.name),
            api,
            state,
            writer,
        )
        self._progress: _Progress | None = None
        self._next_at = -math.inf

    async def step(self, record: UsageRecord, term: int) -> None:
        if time.monotonic() < self._next_at:
            return
        now, pause = max(time.time(), record.at), ROUND_SECONDS
        month, progress = month_of(now), self._progress
        if progress is None or (progress.term, progress.month) != (term, month):
            progress = self._progress = _Progress(term, month, list(range(month - MONTHS_KEPT + 1, month)))
        try:
            await self._refresh(progress, record, now)
            await self._complete(progress, record, now)
            await self._expire(progress)
        except FairshareError as error:
            pause = timers.HISTORY.retry
            metrics.ERRORS.labels("history").inc()
            missing = isinstance(error, ApiError) and error.status == 404
            log.warning("Tenants cannot read their latest use: %s%s", error, "; apply helm/fairshare/crds" * missing)
        self._next_at = time.monotonic() + pause

    async def _refresh(self, progress: _Progress, record: UsageRecord, now: float) -> None:
        """Writes this month's copy where use has changed. A reader carries the rates forward, so the rest can wait."""
        written = progress.written = {ns: last for ns, last in progress.written.items() if ns in self._state.weights}
        due, pacer = dict[str, bytes](), Pacer()
        for namespace in sorted(self._namespaces(), key=lambda name: written.get(name, (-math.inf,))[0]):
            at, last_rates = written.get(namespace, (-math.inf, b""))
            await pacer.checkpoint()
            table = record.rates.amounts.in_namespace(namespace)
            rates = repr([list(table.owners), table.columns]).encode() + table.values[:, :, BILLED].tobytes()
            if table.owners and (rates != last_rates or now >= at + REFRESH_SECONDS):
                due[namespace] = rates
            if len(due) == WRITES_PER_ROUND:
                break
        if not due:
            return
        # What the record no longer holds is in the ConfigMaps, and no longer changes.
        settled = record.periods[0].start if record.periods else record.at
        if progress.days_until != settled:
            progress.days = await self._read_month(progress.month, await self._read_archive())
            progress.days_until = settled
        for namespace, rates in due.items():
            own = copy_for(namespace, record).until(now, None)
            stored = copy_for(namespace, UsageRecord(periods=tuple(progress.days))).periods
            days = filed(stored, own.periods, progress.month)
            await self._write(namespace, progress.month, replace(own, periods=tuple(days)), complete=False)
            written[namespace] = now, rates

    async def _find_lacking(self, progress: _Progress, record: UsageRecord, now: float) -> None:
        """Goes back to the next month of which a namespace lacks its final copy."""
        archive, recent = await self._read_archive(), record.until(now, None).periods
        while progress.earlier and not progress.lacking:
            month = progress.earlier[-1]
            stored = await self._read_month(month, archive)
            progress.earlier_days = await asyncio.to_thread(filed, stored, recent, month)
            recorded = {
                owner.name for day in progress.earlier_days for owner in day.hours.owners if owner.kind == "Namespace"
            }
            if wanted := recorded.intersection(self._namespaces()):
                selector = f"{MONTH_LABEL}={month_name(month)},{COMPLETE_LABEL}=true"
                wanted -= {each.namespace async for each in find_copies(self._api, selector)}
            progress.lacking = sorted(wanted)
            if not wanted:
                progress.earlier.pop()

    async def _complete(self, progress: _Progress, record: UsageRecord, now: float) -> None:
        for _ in range(WRITES_PER_ROUND):
            if progress.earlier and not progress.lacking:
                await self._find_lacking(progress, record, now)
            if not progress.lacking:
                break
            namespace, month = progress.lacking[0], progress.earlier[-1]
            whole = UsageRecord(month_span(month)[1], periods=tuple(progress.earlier_days), prices=record.prices)
            await self._write(namespace, month, copy_for(namespace, whole), complete=True)
            progress.lacking.remove(namespace)
            if not progress.lacking:
                progress.earlier.pop()
        if not progress.lacking:
            progress.earlier_days = []

    async def _expire(self, progress: _Progress) -> None:
        if progress.expired or progress.earlier:
            return
        kept = [month_name(progress.month - back) for back in range(MONTHS_KEPT)]
        old = []
        async for each in find_copies(self._api, f"{MONTH_LABEL} notin ({','.join(kept)})"):
            if each.name < kept[-1]:
                old.append(each)
            if len(old) == WRITES_PER_ROUND:
                break
        for each in old:
            await self._writer.write("UsageRecord", "DELETE", path_of(each.namespace, each.name), None)
        progress.expired = len(old) < WRITES_PER_ROUND

    def _namespaces(self) -> list[str]:
        found = (self._state.namespaces.get(name) for name in self._state.weights)
        return [namespace.name for namespace in found if namespace and not namespace.terminating]

    async def _read_archive(self) -> Sequence[Period]:
        return (await history_config_maps(*self._installation)[1].read(self._api)).periods

    async def _read_month(self, month: int, archive: Sequence[Period]) -> list[Period]:
        """All that is stored of a month, but for the periods that the record still holds."""
        stored = await month_config_map(*self._installation, month).read(self._api)
        return await asyncio.to_thread(filed, between(stored.periods, *month_span(month)), archive, month)

    async def _write(self, namespace: str, month: int, copy: UsageRecord, *, complete: bool) -> None:
        body = object_of(month, await asyncio.to_thread(encode_month, copy, _MOST_BYTES), complete=complete)
        path = f"{path_of(namespace, month_name(month))}?fieldManager={names.MANAGED_BY}&force=true"
        with logging_refusal("history", f"Namespace {namespace}"):
            await self._writer.write("UsageRecord", "PATCH", path, body, _APPLY)
