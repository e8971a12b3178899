"""Stands in for a Service: passes each loopback connection to one of the ready replicas."""

import asyncio
import contextlib
import random

from tests.localcluster.processes import LOOPBACK


async def _copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def forward(port, backends):
    """Listen on `port`. `backends()` gives the loopback addresses and ports that may take a connection now."""

    async def connect(reader, writer):
        candidates = backends()
        for backend in random.sample(candidates, len(candidates)):
            try:
                backend_reader, backend_writer = await asyncio.open_connection(*backend)
            except OSError:
                continue
            await asyncio.gather(_copy(reader, backend_writer), _copy(backend_reader, writer))
            return
        writer.close()

    return await asyncio.start_server(connect, LOOPBACK, port)
