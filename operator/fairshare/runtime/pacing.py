"""Sharing the event loop with the extender, whose caller waits."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from fairshare.runtime import metrics
from fairshare.runtime.api import ApiError

_SLICE_SECONDS = 0.00025
_UNHURRIED_SLICE_SECONDS = 0.005
_HURRY_SECONDS = 5.0
_TURNS_FOR_A_REQUEST = 3  # of the event loop, from a readable socket to a handler's answer

Loop = Coroutine[Any, Any, None]

log = logging.getLogger(__name__)


class _Shared:
    """All long work on a loop shares one slice, or a request would wait for one of each."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.hurry_until = 0.0


_shared: WeakKeyDictionary[asyncio.AbstractEventLoop, _Shared] = WeakKeyDictionary()


def _of_this_loop() -> _Shared:
    loop = asyncio.get_running_loop()
    return _shared.get(loop) or _shared.setdefault(loop, _Shared())


def hurry() -> None:
    """The scheduler is asking, so long work should yield often for a while."""
    _of_this_loop().hurry_until = time.monotonic() + _HURRY_SECONDS


class Pacer:
    """Call `breathe` all through long work, and it lets others run now and then."""

    def __init__(self) -> None:
        self._until = time.monotonic() + _SLICE_SECONDS

    async def breathe(self) -> None:
        if time.monotonic() > self._until:
            shared = _of_this_loop()
            async with shared.turn:
                for _ in range(_TURNS_FOR_A_REQUEST):
                    await asyncio.sleep(0)
            now = time.monotonic()
            self._until = now + (_SLICE_SECONDS if now < shared.hurry_until else _UNHURRIED_SLICE_SECONDS)

    async def drain(self, steps: Iterable[object]) -> None:
        for _ in steps:
            if time.monotonic() > self._until:
                await self.breathe()


async def repeat(name: str, step: Callable[[], Awaitable[None]], pause: float) -> None:
    """A step that fails is tried again, so that one fault does not take the other loops with it."""
    metrics.ERRORS.labels(name)  # from 0, or Prometheus would not see the first failure as an increase
    while True:
        try:
            await step()
        except ApiError as error:
            metrics.ERRORS.labels(name).inc()
            log.warning("%s: %s", name, error)
            await asyncio.sleep(error.retry_after or 1)
        except Exception:
            metrics.ERRORS.labels(name).inc()
            log.exception("%s failed", name)
            await asyncio.sleep(1)
        await asyncio.sleep(pause)
