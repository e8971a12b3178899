"""Runs long work on the operator's state in a forked process, so that it cannot delay the extender.

The child has the state as it was at one instant, and may change it freely. Copying or sending 150,000 pods instead
would keep the event loop busy for seconds.
"""

import asyncio
import gc
import os
import pickle
import signal
import struct
import traceback
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeVar

from fairshare.errors import FairshareError
from fairshare.runtime.pacing import Pacer

Item = TypeVar("Item")

_LENGTH = struct.Struct("!Q")
_NICENESS = 10  # on a busy CPU, the extender and the solver come first


async def forked(work: Callable[[], Iterable[Item]], seconds: float) -> tuple[list[Item], float]:
    """What `work` yields, and the CPU seconds that it took. The child is killed after `seconds`.

    `work` must do no I/O and take no lock, since the child has none of our files or other threads.
    """
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb", buffering=0) as pipe:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of those threads
                child = os.fork()
            if child == 0:
                _serve(work, writing)
        finally:
            os.close(writing)
        try:
            async with asyncio.timeout(seconds):
                items: list[Item] = await _read(pipe)
        except TimeoutError as error:
            raise FairshareError(f"its process took over {seconds:g} s") from error
        except EOFError as error:
            raise FairshareError("its process ended") from error
        finally:
            os.kill(child, signal.SIGKILL)
            _, _, usage = await asyncio.to_thread(os.wait4, child, 0)
    return items, usage.ru_utime + usage.ru_stime


async def _read(pipe: BinaryIO) -> list[Item]:
    reader, pacer, items = asyncio.StreamReader(), Pacer(), []
    transport, _ = await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(reader), pipe
    )
    with closing(transport):
        while length := _LENGTH.unpack(await reader.readexactly(_LENGTH.size))[0]:
            if isinstance(item := pickle.loads(await reader.readexactly(length)), FairshareError):
                raise item
            items.append(item)
            await pacer.checkpoint()
    return items


def _serve(work: Callable[[], Iterable[object]], writing: int) -> NoReturn:
    try:
        _leave_the_parent_alone(writing)
        with os.fdopen(writing, "wb") as pipe:
            try:
                messages = [pickle.dumps(item) for item in work()]
            except Exception:
                messages = [pickle.dumps(FairshareError(traceback.format_exc()))]
            pipe.writelines(_LENGTH.pack(len(message)) + message for message in (*messages, b""))
    finally:
        os._exit(0)


def _leave_the_parent_alone(kept: int) -> None:
    gc.freeze()  # a collection would write to every page that the two share, and so copy it
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    # A socket stays open for as long as any process has it.
    for descriptor in {int(each.name) for each in Path("/dev/fd").iterdir()} - {0, 1, 2, kept}:
        with suppress(OSError):  # one was the listing's own
            os.close(descriptor)
    os.nice(_NICENESS)
