"""What the operator's HTTP servers have in common."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar

import msgspec
from aiohttp import web

from fairshare.errors import FairshareError, InputError

MOST_BYTES = 4 * 2**20  # the largest pod that etcd takes, and the names of 5,000 nodes
_BODY_SECONDS = 5.0

Body = TypeVar("Body")


async def read_body(request: web.Request) -> bytes:
    if (request.content_length or 0) > MOST_BYTES:
        raise web.HTTPRequestEntityTooLarge(MOST_BYTES, request.content_length or 0)
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            return await request.read()
    except TimeoutError:
        raise web.HTTPRequestTimeout from None
    except (web.RequestPayloadError, ConnectionError):
        raise web.HTTPBadRequest(text="bad request: the body cannot be read") from None


async def read_json(request: web.Request, decoder: "msgspec.json.Decoder[Body]") -> Body:
    try:
        return decoder.decode(await read_body(request))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise web.HTTPBadRequest(text=f"bad request: {error}") from None


def json_response(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")


def tls_context(folder: Path, purpose: ssl.Purpose, *, mutual: bool) -> ssl.SSLContext:
    """Trusts the installation's own authority, and no other."""
    try:
        context = ssl.create_default_context(purpose, cafile=folder / "ca.crt")
        context.load_cert_chain(folder / "tls.crt", folder / "tls.key")
    except OSError as error:
        raise InputError(f"cannot load ca.crt, tls.crt and tls.key from {folder}: {error}") from error
    # Helm's certificates have no key identifiers, which Python 3.13 demands by default.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if mutual:
        context.verify_mode = ssl.CERT_REQUIRED
    return context


@asynccontextmanager
async def serve(
    routes: Iterable[web.RouteDef], address: str, port: int, tls: ssl.SSLContext | None = None
) -> AsyncIterator[None]:
    app = web.Application(client_max_size=MOST_BYTES)
    app.add_routes(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, address, port, ssl_context=tls).start()
        except OSError as error:
            raise FairshareError(f"cannot listen on {address}:{port}: {error.strerror}") from error
        yield
    finally:
        await runner.cleanup()
