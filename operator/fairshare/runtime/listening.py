"""Opens a port of the operator or the gatekeeper."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, closing

from aiohttp import web

from fairshare.errors import FairshareError

# The limit on a request's body. It fits the largest pod that etcd accepts, even if Go escapes every character as six
# bytes, plus the names of 5,000 nodes.
MOST_BYTES = 11 * 2**20


@asynccontextmanager
async def serve(
    routes: Iterable[web.RouteDef], addresses: str, port: int, tls: ssl.SSLContext | None = None
) -> AsyncIterator[None]:
    """Serves `routes` on the comma-separated `addresses`.

    asyncio gets all addresses in one call, because it then skips any address family that the kernel lacks.
    """
    app = web.Application(client_max_size=MOST_BYTES)
    app.add_routes(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    try:
        try:
            server = await asyncio.get_running_loop().create_server(runner.server, addresses.split(","), port, ssl=tls)
        except OSError as error:
            raise FairshareError(f"cannot listen on port {port} of {addresses}: {error.strerror or error}") from error
        with closing(server):
            yield
    finally:
        await runner.cleanup()
