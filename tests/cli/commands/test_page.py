import asyncio
import json
import queue
import socket
import stat
import webbrowser
from argparse import Namespace
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import pytest

from fairshare import names
from fairshare.cli.commands import page
from fairshare.cli.inputs.page_client import fetch_page
from fairshare.errors import FairshareError
from fairshare.kube.api import ApiError
from tests.localcluster.processes import LOOPBACK


class Service:
    """An API server whose proxy first picks a standby so many times."""

    def __init__(self, standbys=0):
        self.standbys = standbys

    async def request(self, method, path, *, headers=None, **_):
        if method == "POST":
            return json.dumps({"status": {"token": "brief"}}).encode()
        assert headers[names.PAGE_TOKEN_HEADER] == "brief"
        self.standbys -= 1
        if self.standbys >= 0 and names.LEADER_ONLY_HEADER in headers:
            raise ApiError("not the leader", 421)
        return b"standby" if self.standbys >= 0 else b"leader"


def visit(target="{url}", method="GET", headers=None, error=None):
    """The answer, its text, and the queries that were passed on."""
    fetched = []

    async def fetch(query):
        fetched.append(query)
        if error:
            raise error
        return b"tenants"

    async def ask():
        async with page.relay(fetch, 0) as url, aiohttp.ClientSession() as session:
            parts = urlsplit(url)
            address = target.format(url=url, root=f"http://{parts.netloc}")
            async with session.request(method, address, headers=headers) as answer:
                return answer, await answer.text(), fetched

    return asyncio.run(ask())


def test_the_printed_address_shows_the_page_and_passes_the_query_on():
    answer, text, fetched = visit("{url}?q=team/a&span=7d")
    assert (answer.status, answer.content_type, text) == (200, "text/html", "tenants")
    assert fetched == [{"q": "team/a", "span": "7d"}]
    assert answer.headers["Referrer-Policy"] == "no-referrer"
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
    assert answer.url.host == LOOPBACK
    assert answer.url.path != visit()[0].url.path


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"target": "{root}/"}, 403),
        ({"target": "{root}/guéss/"}, 403),
        ({"target": "{url}metrics"}, 403),
        ({"headers": {"Host": "rebound.example"}}, 403),
        ({"headers": {"Host": "localhost.example:80"}}, 403),
        ({"method": "POST"}, 405),
    ],
)
def test_any_other_request_gets_nothing_and_reaches_no_cluster(request_, status):
    answer, _, fetched = visit(**request_)
    assert (answer.status, fetched) == (status, [])


@pytest.mark.parametrize(("status", "shown", "reloads"), [(0, 502, True), (503, 503, True), (400, 400, False)])
def test_a_failure_is_shown_as_text(status, shown, reloads):
    answer, text, _ = visit("{url}?q=a", error=ApiError("<why>", status))
    assert (answer.status, answer.content_type, text) == (shown, "text/plain", "<why>\n")
    assert answer.headers.get("Refresh") == ("5; url=?q=a" if reloads else None)


def test_a_port_that_is_taken_is_named():
    with socket.create_server((LOOPBACK, 0)) as taken, pytest.raises(FairshareError, match="another --port"):
        asyncio.run(page.relay(None, taken.getsockname()[1]).__aenter__())


@pytest.mark.parametrize(("standbys", "shown"), [(0, b"leader"), (5, b"leader"), (1000, b"standby")])
def test_the_leaders_page_is_preferred(standbys, shown):
    assert asyncio.run(fetch_page(Service(standbys), "system", "fairshare", {})) == shown


def test_the_browser_gets_the_address_in_a_private_file_that_goes_with_the_command(monkeypatch, capsys):
    opened = queue.Queue()
    monkeypatch.setattr(webbrowser, "open", opened.put)

    async def show():
        command = asyncio.create_task(page.show(Namespace(namespace="n", name="f", port=0, browser=True), Service()))
        argument = await asyncio.to_thread(opened.get, timeout=30)
        url, file = capsys.readouterr().out.strip(), Path(urlsplit(argument).path)
        assert urlsplit(url).path not in argument
        assert f'content="0;url={url}"' in file.read_text()
        assert stat.S_IMODE(file.parent.stat().st_mode) == 0o700
        command.cancel()
        return file

    assert not asyncio.run(show()).exists()
