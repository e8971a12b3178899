"""Keeps the usage history in its ConfigMaps, and gives past usage to `ClusterState`.

It never overwrites a history that it cannot read.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from fairshare.cluster.state import ClusterState
from fairshare.errors import FairshareError
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.history_store import HistoryConfigMap, history_config_maps
from fairshare.runtime import metrics, timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.writer import MERGE_PATCH, Writer
from fairshare.shares.history.record import UsageRecord, thinned
from fairshare.shares.history.sampling import sampling
from fairshare.shares.history.stored import MOST_BYTES, UnreadableHistory, encode, encode_archive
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
        self._half_life = settings.history_half_life
        self._head, self._archive = history_config_maps(settings.namespace, settings.name)
        self._record = UsageRecord()
        # the leadership term in which the history was read; it is written only in that term
        self._term: int | None = None
        self._led = 0  # the last term in which a read was tried
        self._unsaved = False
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
        self._record, self._term, self._sampled, self._unsaved = record, term, None, record is not stored
        self._read_at, self._weigh_at = time.monotonic() + timers.HISTORY.standby_read, -math.inf

    async def _sample(self) -> None:
        if (plan := self._plan()) is None or plan is self._sampled or time.monotonic() < self._sample_at:
            return
        rates, seconds = await Pacer().result_of(sampling(plan, self._state))
        self._sampled, self._sample_at = plan, time.monotonic() + timers.HISTORY.rest_factor * seconds
        if not rates.same_as(self._record.rates):
            record = self._record.until(time.time(), self._half_life)
            periods = record.periods
            if len(periods) > _MOST_UNARCHIVED:  # periods pile up when the archive cannot be written
                periods = tuple(thinned(periods, _MOST_UNARCHIVED))
            self._record, self._unsaved = replace(record, rates=rates, periods=periods), True

    async def _save(self) -> None:
        data = await asyncio.to_thread(encode, self._record)
        self._save_at = time.monotonic() + max(timers.HISTORY.save, len(data) / _BYTES_PER_SECOND)
        try:
            if len(data) > MOST_BYTES:
                raise FairshareError("there are too many namespaces for one ConfigMap")
            self._unsaved = not await self._write(self._head, data)
        except FairshareError as error:
            if isinstance(error, ApiError) and error.status in (404, 409):
                self._term, self._read_at = None, -math.inf
            self._fail(error)
        if not self._unsaved and self._record.periods[1:] and time.monotonic() >= self._archive_at:
            await self._archive_periods()

    async def _archive_periods(self) -> None:
        """Moves finished periods to the archive.

        It runs only once the stored record shows them as finished, so that a new leader never extends an archived one.
        """
        record = self._record
        try:
            periods = replace(record, periods=record.periods[:-1]).following(
                (await self._archive.read(self._api)).periods
            )
            if await self._write(self._archive, await asyncio.to_thread(encode_archive, periods)):
                self._record = replace(record, periods=record.periods[-1:])
        except (UnreadableHistory, ApiError) as error:
            self._archive_at = time.monotonic() + timers.HISTORY.retry
            self._fail(error)

    async def _write(self, config_map: HistoryConfigMap, data: bytes) -> bool:
        answer = await self._writer.send("ConfigMap", "PATCH", config_map.path, config_map.patch(data), MERGE_PATCH)
        if answer is not None:
            config_map.written(answer)
        return answer is not None

    def _fail(self, error: Exception) -> None:
        metrics.ERRORS.labels("history").inc()
        log.warning("Past use is not being stored: %s", error)
