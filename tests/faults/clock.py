"""An event loop whose time jumps to the next timer, and the `time` module that the operator sees on it."""

import asyncio
import sys
import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

EPOCH = 1_800_000_000
_SHORTEST_SLEEP = 0.025  # a shorter sleep would only cost CPU, and a tiny one might not move the clock at all


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self.now = 0.0
        self._selector = self

    def time(self):
        return self.now

    def select(self, timeout):
        """Where a real loop would wait for its sockets."""
        assert timeout is not None, "nothing is left that could ever happen"
        self.now += timeout
        return ()

    def call_later(self, delay, callback, *args, context=None):
        return super().call_later(max(delay, _SHORTEST_SLEEP), callback, *args, context=context)

    def after(self, seconds, callback, *args):
        return self.call_at(self.now + seconds, callback, *args)

    async def sleep(self, seconds):
        await self.alarm(seconds)

    def alarm(self, seconds):
        """A future that is done after so long, unless `ring` ends it sooner."""
        future = self.create_future()
        timer = self.after(seconds, ring, future)
        future.add_done_callback(lambda _: timer.cancel())
        return future

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


def ring(future):
    if future and not future.done():
        future.set_result(None)


class Clock:
    """Stands in for the `time` module."""

    def __init__(self, loop, cycle_seconds):
        self.monotonic = self.perf_counter = loop.time
        self._cycle_seconds = cycle_seconds
        self._cpu = 0.0

    def time(self):
        return EPOCH + self.monotonic()

    def time_ns(self):
        return int(self.time() * 1e9)

    def thread_time(self):
        """The operator reads this before and after a cycle, and then rests for a multiple of the difference."""
        self._cpu += self._cycle_seconds()
        return self._cpu


@contextmanager
def replaced(prefix, name, value):
    """In every module under `prefix` that has a global of that name."""
    modules = [module for key, module in sys.modules.items() if key.startswith(prefix) and name in vars(module)]
    assert modules, f"no module of {prefix} has {name}"
    with ExitStack() as stack:
        for module in modules:
            assert name != "time" or module.time is time
            stack.enter_context(patch.object(module, name, value))
        yield
