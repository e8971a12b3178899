"""`fairshare page`: shows the operator's page to the caller's browser, and to nobody else on the machine."""

import argparse
import asyncio
import secrets
import socket
import tempfile
import threading
import webbrowser
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import web

from fairshare.cli.commands.connection import connected
from fairshare.cli.inputs.page_client import fetch_page
from fairshare.cli.output import print_message
from fairshare.errors import FairshareError
from fairshare.kube.api import Api, ApiError
from fairshare.runtime.serving.page.handler import HEADERS
from fairshare.runtime.serving.page.query import Query

_LOOPBACK = "127.0.0.1"
_HEADERS = HEADERS | {"Referrer-Policy": "no-referrer"}

Fetch = Callable[[Mapping[str, str]], Awaitable[bytes]]


async def show(args: argparse.Namespace, api: Api) -> int:
    fetch = partial(fetch_page, api, args.namespace, args.name)
    await _try_once(fetch, args.namespace, args.name)
    async with relay(fetch, args.port) as url:
        print(url, flush=True)
        print_message("The page is there until you press Ctrl-C. Keep the address to yourself.")
        with tempfile.TemporaryDirectory(prefix="fairshare-page-") as folder:
            if args.browser:
                _open_browser(url, Path(folder))
            await asyncio.Event().wait()
    return 0


run = connected(show)


async def _try_once(fetch: Fetch, namespace: str, name: str) -> None:
    """Fetches the page once, so that a problem with access is reported in the terminal and not in the browser."""
    try:
        await fetch({})
    except ApiError as error:
        hints = {
            403: f"The ClusterRole {name}-page has all that this command needs",
            404: f"If fairshare is not installed as {name} in {namespace}, pass --name and -n",
            503: "An operator must be ready, and the API server must be able to reach port 8080 of its pod",
        }
        if error.status not in hints:
            raise
        raise FairshareError(f"{error}. {hints[error.status]}") from error


@asynccontextmanager
async def relay(fetch: Fetch, port: int) -> AsyncIterator[str]:
    """Serves the page on the loopback address, and yields its URL.

    The URL's path holds a secret. A cookie would not do, since browsers send cookies to every port of a host.
    """
    secret = secrets.token_urlsafe(24)

    async def answer(request: web.BaseRequest) -> web.Response:
        # Check the Host header against DNS rebinding, where a web site points its own name at this address.
        is_local = request.host.partition(":")[0] in (_LOOPBACK, "localhost")
        if not (is_local and secrets.compare_digest(ascii(request.path), ascii(f"/{secret}/"))):
            return web.Response(status=403, text="Open the address that `fairshare page` printed.\n", headers=_HEADERS)
        if request.method != "GET":
            return web.Response(status=405, headers=_HEADERS | {"Allow": "GET"})
        try:
            body = await fetch(dict(request.query))
        except ApiError as error:
            again = {} if error.status == 400 else {"Refresh": Query.read(request.query).reload_after(5)}
            return web.Response(status=error.status or 502, text=f"{error}\n", headers=_HEADERS | again)
        return web.Response(body=body, content_type="text/html", charset="utf-8", headers=_HEADERS)

    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise FairshareError(f"cannot listen on port {port} ({error.strerror}); pass another --port") from error
    runner = web.ServerRunner(web.Server(answer, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        yield f"http://{_LOOPBACK}:{listener.getsockname()[1]}/{secret}/"
    finally:
        await runner.cleanup()


def _open_browser(url: str, private_folder: Path) -> None:
    """Opens the URL through a private file, since every user of the machine can read a browser's command line."""
    file = private_folder / "open.html"
    file.write_text(f'<!doctype html><meta http-equiv="refresh" content="0;url={url}"><a href="{url}">fairshare</a>\n')
    # Use a thread, since with a browser that runs in the terminal, `open` blocks until it is closed.
    threading.Thread(target=webbrowser.open, args=[file.as_uri()], daemon=True).start()
