"""Splits long work into short slices and paces loops, so that the extender can answer kube-scheduler promptly."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any
from weakref import WeakKeyDictionary

from fairshare.kube.api import ApiError
from fairshare.runtime import metrics

_SLICE_SECONDS = 0.00025
_UNHURRIED_SLICE_SECONDS = 0.005
_HURRY_SECONDS = 5.0
_TURNS_FOR_A_REQUEST = 3  # event loop iterations from a readable socket to the handler's answer
IDLE_SECONDS = 0.5  # the longest sleep by default, to notice changes that fire no trigger, such as a new leader

Loop = Coroutine[Any, Any, None]
Step = Callable[[], Awaitable[float | None]]

log = logging.getLogger(__name__)


class _Shared:
    """Makes the long tasks of an event loop take turns, so that a request waits for one slice, not one per task."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.hurry_until = 0.0


_shared: WeakKeyDictionary[asyncio.AbstractEventLoop, _Shared] = WeakKeyDictionary()


def _of_this_loop() -> _Shared:
    loop = asyncio.get_running_loop()
    return _shared.get(loop) or _shared.setdefault(loop, _Shared())


def hurry() -> None:
    """Shortens the slices of long work for a while. Call it when kube-scheduler sends a request."""
    _of_this_loop().hurry_until = time.monotonic() + _HURRY_SECONDS


class Pacer:
    """Call `breathe` often during long work. It yields to the event loop whenever the time slice is used up."""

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


class Trigger:
    """Tells loops that they may have work, so that none has to poll."""

    def __init__(self) -> None:
        self.listeners: list[asyncio.Event] = []
        self.times = 0  # how often it has fired

    def fire(self) -> None:
        self.times += 1
        for listener in self.listeners:
            listener.set()


async def repeat(name: str, step: Step, pause: float, *triggers: Trigger) -> None:
    """Runs `step` for ever, with at least `pause` seconds between runs.

    With `triggers`, the next run also waits until one has fired since the last run began. That wait is at most the
    seconds that `step` returned, or `IDLE_SECONDS` if it returned None. A step that fails is logged and tried again, so
    that one fault does not stop the other loops.
    """
    metrics.ERRORS.labels(name)  # start the series at 0, or Prometheus would miss the first increase
    loop, fired = asyncio.get_running_loop(), asyncio.Event()
    for trigger in triggers:
        trigger.listeners.append(fired)
    while True:
        fired.clear()
        idle = await _guarded(name, step)
        rested = loop.time() + pause
        if triggers and not fired.is_set():
            timer = loop.call_later(max(IDLE_SECONDS if idle is None else idle, pause), fired.set)
            await fired.wait()
            timer.cancel()
        if (rest := rested - loop.time()) > 0:
            await asyncio.sleep(rest)


async def _guarded(name: str, step: Step) -> float | None:
    try:
        return await step()
    except ApiError as error:
        metrics.ERRORS.labels(name).inc()
        log.warning("%s: %s", name, error)
        await asyncio.sleep(error.retry_after or 1)
    except Exception:
        metrics.ERRORS.labels(name).inc()
        log.exception("%s failed", name)
        await asyncio.sleep(1)
    return 0
