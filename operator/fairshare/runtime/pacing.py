"""Splits long work into short slices and paces loops, so that the extender can answer kube-scheduler promptly."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from fairshare.kube.api import ApiError
from fairshare.runtime import metrics, timers

_TURNS_FOR_A_REQUEST = 3  # event loop iterations from a readable socket to the handler's answer

Loop = Coroutine[Any, Any, None]
Result = TypeVar("Result")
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
    _of_this_loop().hurry_until = time.monotonic() + timers.PACING.hurry


class Pacer:
    """Call `checkpoint` often during long work. It yields to the event loop whenever the time slice is used up."""

    def __init__(self) -> None:
        self._until = time.monotonic() + timers.PACING.hurried_slice

    async def checkpoint(self) -> None:
        if time.monotonic() > self._until:
            shared = _of_this_loop()
            async with shared.turn:
                for _ in range(_TURNS_FOR_A_REQUEST):
                    await asyncio.sleep(0)
            now = time.monotonic()
            self._until = now + (timers.PACING.hurried_slice if now < shared.hurry_until else timers.PACING.slice)

    async def drain(self, steps: Iterable[object]) -> None:
        for _ in steps:
            if time.monotonic() > self._until:
                await self.checkpoint()

    async def result_of(self, steps: Iterable[Result | None]) -> tuple[Result, float]:
        """Runs work whose last step yields its result. Returns that, and the CPU seconds that the steps took."""
        result, seconds, started = None, 0.0, time.thread_time()
        for result in steps:  # noqa: B007
            seconds += time.thread_time() - started
            await self.checkpoint()
            started = time.thread_time()
        assert result is not None
        return result, seconds


class Trigger:
    """Tells those who `wait` that something has changed, so that none has to poll."""

    def __init__(self) -> None:
        self.listeners: list[asyncio.Event] = []
        self.times = 0  # how often it has fired

    def fire(self) -> None:
        self.times += 1
        for listener in self.listeners:
            listener.set()


async def wait(seconds: float, *triggers: Trigger, pause: float = 0.0) -> None:
    """Sleeps until one of the triggers fires, for at most `seconds`, and in any case for `pause`.

    Only a later firing counts. So test what you are waiting for just before the call, with no `await` in between.
    """
    loop, fired = asyncio.get_running_loop(), asyncio.Event()
    rested, timer = loop.time() + pause, loop.call_later(max(seconds, pause), fired.set)
    for trigger in triggers:
        trigger.listeners.append(fired)
    try:
        await fired.wait()
    finally:
        timer.cancel()
        for trigger in triggers:
            trigger.listeners.remove(fired)
    if (rest := rested - loop.time()) > 0:
        await asyncio.sleep(rest)


async def repeat(name: str, step: Step, pause: float, *triggers: Trigger) -> None:
    """Runs `step` for ever, with at least `pause` seconds between runs.

    With `triggers`, the next run also waits until one has fired since the last run began. That wait is at most the
    seconds that `step` returned, or `PACING.idle` if it returned None. A step that fails is logged and tried again, so
    that one fault does not stop the other loops.
    """
    metrics.ERRORS.labels(name)  # start the series at 0, or Prometheus would miss the first increase
    while True:
        times = [trigger.times for trigger in triggers]
        idle = await _guarded(name, step)
        if triggers and times == [trigger.times for trigger in triggers]:
            await wait(timers.PACING.idle if idle is None else idle, *triggers, pause=pause)
        else:
            await asyncio.sleep(pause)


async def _guarded(name: str, step: Step) -> float | None:
    try:
        return await step()
    except ApiError as error:
        metrics.ERRORS.labels(name).inc()
        log.warning("%s: %s", name, error)
        await asyncio.sleep(error.retry_after or timers.PACING.after_error)
    except Exception:
        metrics.ERRORS.labels(name).inc()
        log.exception("%s failed", name)
        await asyncio.sleep(timers.PACING.after_error)
    return 0
