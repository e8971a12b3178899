"""Processes to compare the operator with: `echo PORT TLS_DIR`, and `kopf PORT SERVER`."""

import asyncio
import ssl
import sys
from pathlib import Path

from aiohttp import web

from fairshare.runtime.listening import serve
from fairshare.runtime.serving.tls.key_pair import KeyPair
from tests.localcluster.processes import LOOPBACK


async def echo(port, tls_dir):
    """The least that an extender can do, with aiohttp's own JSON."""

    async def handle(request):
        return web.json_response({"NodeNames": (await request.json())["NodeNames"]})

    async def no_scores(request):
        """An answer to `prioritize` that a real scheduler accepts."""
        await request.read()
        return web.json_response([])

    tls = KeyPair.read(Path(tls_dir)).context(ssl.Purpose.CLIENT_AUTH, mutual=True)
    async with serve([web.post("/no-scores", no_scores), web.post("/{verb}", handle)], LOOPBACK, port, tls):
        print("listening", flush=True)
        await asyncio.Event().wait()


async def count_with_kopf(port, server):
    """An `on.event` handler for pods that only counts."""
    import kopf

    handled = 0

    @kopf.on.login()
    async def log_in(**_):
        return kopf.ConnectionInfo(server=server)

    @kopf.on.event("", "v1", "pods")
    async def count(**_):
        nonlocal handled
        handled += 1

    async def tell(_):
        return web.json_response(handled)

    settings = kopf.OperatorSettings()
    settings.posting.enabled = False
    settings.scanning.disabled = True
    async with serve([web.get("/handled", tell)], LOOPBACK, port):
        await kopf.operator(settings=settings, clusterwide=True, standalone=True)


if __name__ == "__main__":
    asyncio.run({"echo": echo, "kopf": count_with_kopf}[sys.argv[1]](int(sys.argv[2]), sys.argv[3]))
