"""Keeps the usage history in its ConfigMaps, and gives past usage to `ClusterState`.

It never overwrites a history that it cannot read.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from fairshare.cluster.state import ClusterState
from fairshare.errors import FairshareError
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.history_store import HistoryConfigMap, history_config_maps, month_config_map
from fairshare.runtime import metrics, timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.usage_publisher import UsagePublisher
from fairshare.runtime.writing.writer import MERGE_PATCH, Writer
from fairshare.shares.history.calendar import month_span
from fairshare.shares.history.months import MONTHS_KEPT, filed, filed_until, months_of, unfiled
from fairshare.shares.history.prices import with_prices
from fairshare.shares.history.record import Period, UsageRecord, between, thinned
from fairshare.shares.history.sampling import sampling
from fairshare.shares.history.stored import UnreadableHistory, encode, encode_archive, encode_month
from fairshare.shares.plan import Plan

_BYTES_PER_SECOND = 4000
_STEPS_PER_HALF_LIFE = 200
_MOST_UNARCHIVED = 4

log = logging.getLogger(__name__)


class UsageRecorder:
    def __init__(
        self,
        settings: Settings,
        api: Api,
        state: ClusterState,
        writer: Writer,
        leadership: Leadership,
        plan: Callable[[], Plan | None],
    ) -> None:
        self._api, self._state, self._writer, self._leadership, self._plan = api, state, writer, leadership, plan
        self._settings, self._half_life, self._prices = settings, settings.history_half_life, dict(settings.prices)
        self._publisher = UsagePublisher(settings, api, state, writer)
        self._head, self._archive = history_config_maps(settings.namespace, settings.name)
        self._record = UsageRecord()
        # the leadership term in which the history was read; it is written only in that term
        self._term: int | None = None
        self._led = 0  # the last term in which a read was tried
        self._unsaved = False
        self._filed_until = -math.inf  # the months are known to have all use before this
        self._inherited_until = -math.inf  # an earlier leader may have filed the use before this
        self._sampled: Plan | None = None
        self._read_at = self._sample_at = self._save_at = self._archive_at = self._weigh_at = -math.inf
        # With a half-life, planning waits for the first attempt to read the history, since shares depend on it.
        self.first_read = asyncio.Event()
        if not self._half_life:
            self.first_read.set()

    async def step(self) -> None:
        leadership = self._leadership
        if leadership.leading and self._led != leadership.term:
            self._led, self._read_at = leadership.term, -math.inf
        wanted = self._term != leadership.term if leadership.leading else self._half_life
        if wanted and time.monotonic() >= self._read_at:
            await self._read()
        if self._writer.permitted() and self._led == leadership.term:
            await self._sample()
            if self._unsaved and self._term == leadership.term and time.monotonic() >= self._save_at:
                await self._save()
            if self._sampled and self._term == leadership.term:
                await self._publisher.step(self._record, leadership.term)
        if self._half_life and time.monotonic() >= self._weigh_at:
            pause = min(self._half_life / _STEPS_PER_HALF_LIFE, timers.HISTORY.longest_weighing)
            self._weigh_at = time.monotonic() + pause
            self._state.set_past(self._record.weighing(time.time(), self._half_life))
        self.first_read.set()

    async def _read(self) -> None:
        term = self._leadership.term if self._leadership.leading else None
        try:
            record = stored = await self._head.read(self._api)
        except (UnreadableHistory, ApiError) as error:
            passing = isinstance(error, ApiError) and error.status not in (403, 404)
            self._read_at = time.monotonic() + (timers.HISTORY.save if passing else timers.HISTORY.retry)
            self._fail(error)
            return
        if term is not None:
            record = record.resumed(self._leadership.last_led, self._leadership.took_over, self._half_life)
            self._filed_until, self._inherited_until = -math.inf, stored.periods[-1].start if stored.periods else 0
            if (prices := with_prices(record.prices, self._prices, time.time())) != record.prices:
                record = replace(record, prices=prices)
        self._record, self._term, self._sampled, self._unsaved = record, term, None, record is not stored
        self._read_at, self._weigh_at = time.monotonic() + timers.HISTORY.standby_read, -math.inf

    async def _sample(self) -> None:
        if (plan := self._plan()) is None or plan is self._sampled or time.monotonic() < self._sample_at:
            return
        rates, seconds = await Pacer().result_of(sampling(plan, self._state, self._prices))
        self._sampled, self._sample_at = plan, time.monotonic() + timers.HISTORY.rest_factor * seconds
        if not rates.same_as(self._record.rates):
            record = self._record.until(time.time(), self._half_life)
            self._record, self._unsaved = replace(record, rates=rates, periods=self._fewer(record.periods)), True

    def _fewer(self, periods: tuple[Period, ...]) -> tuple[Period, ...]:
        """Merges the periods that pile up while they cannot be moved out.

        None that a month has, or may have, is merged with one that it lacks, or it could not tell their hours apart.
        """
        if len(periods) <= _MOST_UNARCHIVED:
            return periods
        done, unsure = (
            between(periods, 0, self._filed_until),
            between(periods, self._filed_until, self._inherited_until),
        )
        rest = between(periods, max(self._filed_until, self._inherited_until))
        return *thinned(done, 1), *unsure, *thinned(rest, _MOST_UNARCHIVED - 1)

    async def _save(self) -> None:
        self._save_at = time.monotonic() + timers.HISTORY.retry
        try:
            data = await asyncio.to_thread(encode, self._record)
            self._save_at = time.monotonic() + max(timers.HISTORY.save, len(data) / _BYTES_PER_SECOND)
            self._unsaved = not await self._write(self._head, data)
        except FairshareError as error:
            if isinstance(error, ApiError) and error.status in (404, 409):
                self._term, self._read_at = None, -math.inf
            self._fail(error)
        if not self._unsaved and self._record.periods[1:] and time.monotonic() >= self._archive_at:
            await self._archive_periods()

    async def _archive_periods(self) -> None:
        """Moves finished periods to their months, and then to the archive.

        It runs only once the stored record shows them as finished, so that a new leader never extends an archived one.
        """
        record = self._record
        finished = replace(record, periods=record.periods[:-1])
        try:
            periods = finished.following((await self._archive.read(self._api)).periods)
            if not await self._file(between(periods, self._filed_until)):
                return
            if await self._write(self._archive, await asyncio.to_thread(encode_archive, periods)):
                self._record = replace(record, periods=record.periods[-1:])
        except FairshareError as error:
            self._archive_at = time.monotonic() + timers.HISTORY.retry
            self._fail(error)

    async def _file(self, periods: Sequence[Period]) -> bool:
        """Adds to each month what it lacks. So a new leader also files what an earlier release left in the archive."""
        for month in months_of(periods)[-MONTHS_KEPT:]:
            config_map, (start, end) = (
                month_config_map(self._settings.namespace, self._settings.name, month),
                month_span(month),
            )
            stored = (await config_map.read(self._api)).periods
            days = between(stored, start, end)
            # If it holds a later month, this clock is wrong, and must not cost that month.
            if filed_until(stored) <= end and unfiled(days, periods, month):
                days = await asyncio.to_thread(filed, days, periods, month)
                record = UsageRecord(periods=tuple(days), prices=self._record.prices)
                if not await self._write(config_map, await asyncio.to_thread(encode_month, record)):
                    return False
            self._filed_until = min(periods[-1].end, end)
        return True

    async def _write(self, config_map: HistoryConfigMap, data: bytes) -> bool:
        answer = await self._writer.send("ConfigMap", "PATCH", config_map.path, config_map.patch(data), MERGE_PATCH)
        if answer is not None:
            config_map.written(answer)
        return answer is not None

    def _fail(self, error: Exception) -> None:
        metrics.ERRORS.labels("history").inc()
        log.warning("Past use is not being stored: %s", error)
