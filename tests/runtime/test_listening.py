import asyncio
import errno
import socket

import aiohttp
import pytest
from aiohttp import web

from fairshare.errors import FairshareError
from fairshare.runtime.listening import serve
from tests.localcluster.processes import free_port

BOTH = "127.0.0.1,::1"


async def hello(_):
    return web.Response()


def answering(addresses, hosts=("127.0.0.1", "[::1]")):
    async def ask():
        port, found = free_port(), []
        async with serve([web.get("/", hello)], addresses, port), aiohttp.ClientSession() as session:
            for host in hosts:
                try:
                    await session.get(f"http://{host}:{port}/", raise_for_status=True)
                except aiohttp.ClientConnectorError:
                    continue
                found.append(host)
        return found

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("addresses", "hosts"), [("127.0.0.1", ["127.0.0.1"]), ("::1", ["[::1]"]), (BOTH, ["127.0.0.1", "[::1]"])]
)
def test_each_address_is_served_and_no_other(addresses, hosts):
    assert answering(addresses) == hosts


def test_a_kernel_without_ipv6_serves_ipv4(monkeypatch):
    class OnlyIPv4(socket.socket):
        def __init__(self, family=-1, *rest, **options):
            if family == socket.AF_INET6:
                raise OSError(errno.EAFNOSUPPORT, "Address family not supported by protocol")
            super().__init__(family, *rest, **options)

    monkeypatch.setattr(socket, "socket", OnlyIPv4)
    assert answering(BOTH) == ["127.0.0.1"]


def test_a_port_that_is_taken_in_one_family_is_an_error():
    async def twice():
        port = free_port()
        async with serve([], "::1", port), serve([], BOTH, port):
            pass

    with pytest.raises(FairshareError, match=r"cannot listen on port \d+ .*already in use"):
        asyncio.run(twice())
