"""Runs a program that listens on every address in a network namespace, with a loopback port passed in and one out.

`python -m tests.controllers.isolated FOLDER PORT_IN PORT_OUT COMMAND...`. Sockets in the folder carry the traffic.
"""

import asyncio
import contextlib
import subprocess
import sys
from functools import partial

from tests.localcluster.processes import LOOPBACK

_INSIDE = "--inside"


async def _copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def _relay(connect, reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        far_reader, far_writer = await connect()
        await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))


async def _run(folder, far_port, near_port, command):
    """Offers the other side's port here, and this side's port there, while the command runs."""
    to_far = partial(asyncio.open_unix_connection, f"{folder}/{far_port}")
    to_near = partial(asyncio.open_connection, LOOPBACK, near_port)
    async with (
        await asyncio.start_server(partial(_relay, to_far), LOOPBACK, far_port),
        await asyncio.start_unix_server(partial(_relay, to_near), f"{folder}/{near_port}"),
    ):
        return await (await asyncio.create_subprocess_exec(*command)).wait()


def main(arguments):
    if arguments[0] == _INSIDE:
        _, folder, port_in, port_out, *command = arguments
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        return asyncio.run(_run(folder, int(port_out), int(port_in), command))
    folder, port_in, port_out, *_ = arguments
    inside = ["unshare", "--map-root-user", "--net", sys.executable, "-m", __spec__.name, _INSIDE, *arguments]
    return asyncio.run(_run(folder, int(port_in), int(port_out), inside))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
