"""Sharing the event loop with the extender, whose caller waits."""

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
_TURNS_FOR_A_REQUEST = 3  # of the event loop, from a readable socket to a handler's answer
IDLE_SECONDS = 0.5  # for what fires no trigger, such as a change of leader

Loop = Coroutine[Any, Any, None]
Step = Callable[[], Awaitable[float | None]]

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


class Trigger:
    """Tells loops that they may have work, so that none has to poll."""

    def __init__(self) -> None:
        self.listeners: list[asyncio.Event] = []
        self.times = 0  # that it has fired

    def fire(self) -> None:
        self.times += 1
        for listener in self.listeners:
            listener.set()


async def repeat(name: str, step: Step, pause: float, *triggers: Trigger) -> None:
    """Runs `step` for ever, with `pause` seconds or more in between.

    With `triggers`, a step waits until one has fired since the last began, but no longer than the seconds that the last
    returned, or `IDLE_SECONDS`. A step that fails is tried again, so that one fault does not take the other loops too.
    """
    metrics.ERRORS.labels(name)  # from 0, or Prometheus would not see the first failure as an increase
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
