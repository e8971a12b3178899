"""Past usage, for the page's charts. Every replica keeps its own copy, so that any of them can serve the page."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Sequence

from fairshare.errors import FairshareError
from fairshare.runtime import timers
from fairshare.shares.history.record import Period
from fairshare.shares.history.series import Series, extended, joined, sample_of, series_of
from fairshare.shares.plan import Plan


class Past:
    """`plan` returns None while the watches are not current. `record` reads the stored usage history up to a time."""

    def __init__(self, plan: Callable[[], Plan | None], record: Callable[[float], Awaitable[Sequence[Period]]]) -> None:
        self._plan, self._record = plan, record
        self._recent: Series = ()
        self._recorded: Series = ()
        self._reread_at = -math.inf
        self._sampling = asyncio.Lock()
        self.trouble = ""  # why the last read of the stored history failed, if it did

    @property
    def usage(self) -> Series:
        return joined(self._recorded, self._recent)

    async def step(self) -> None:
        async with self._sampling:
            if plan := self._plan():
                now = time.time()
                self._recent = await asyncio.to_thread(lambda: extended(self._recent, sample_of(plan, now)))

    async def reread(self) -> None:
        """Rereads the stored usage history if that is due. It is called only when someone requests the page."""
        if time.monotonic() < self._reread_at:
            return
        try:
            async with asyncio.timeout(timers.HISTORY.page_timeout):
                periods = await self._record(time.time())
            self._recorded, self.trouble = await asyncio.to_thread(series_of, periods), ""
        except (FairshareError, TimeoutError) as error:
            self.trouble = str(error) or "the API server did not answer in time"
        self._reread_at = time.monotonic() + (timers.HISTORY.retry if self.trouble else timers.HISTORY.page_read)
