"""Runs the operator's coroutines on a clock that jumps to the next timer."""

import asyncio
from contextlib import closing
from dataclasses import replace

from fairshare.runtime import timers
from tests.faults.clock import Clock, VirtualLoop, replaced


class _ExactLoop(VirtualLoop):
    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.now + max(delay, 1e-9), callback, *args, context=context)

    def run_in_executor(self, executor, function, *args):
        """Runs it at once, since the clock would not wait for a thread."""
        (future := self.create_future()).set_result(function(*args))
        return future


def play(scene):
    """Runs the coroutine from time 0, and then cancels the tasks that it leaves."""

    async def run():
        try:
            return await scene
        finally:
            for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    with closing(_ExactLoop()) as loop, replaced("fairshare.runtime", "time", Clock(loop, lambda: 0)):
        return loop.run_until_complete(run())


def now():
    return asyncio.get_running_loop().time()


def after(seconds, callback, *args):
    asyncio.get_running_loop().call_later(seconds, callback, *args)


def start(coroutine):
    return asyncio.create_task(coroutine)


async def timed(awaitable):
    """Its result, and the seconds that it took, to the millisecond."""
    began = now()
    return await awaitable, round(now() - began, 3)


def retime(monkeypatch, group, **seconds):
    """Changes timers, for a test that needs real sockets, threads or processes."""
    monkeypatch.setattr(timers, group, replace(getattr(timers, group), **seconds))
