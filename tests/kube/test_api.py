import asyncio
import socket
import ssl

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.kube import timeouts
from fairshare.kube.api import Api, ApiError, Credentials
from tests.kube.test_credentials import write_kubeconfig
from tests.localcluster.credentials import write_loopback_certificate


@pytest.fixture
def talk(tmp_path):
    """Runs `use(api)` against a server that answers with `handler`."""

    async def session(handler, use):
        (tmp_path / "token").write_text("one")
        write_loopback_certificate(tmp_path / "tls.crt", tmp_path / "tls.key")
        tls, server = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), RawTestServer(handler, host="127.0.0.1")
        tls.load_cert_chain(tmp_path / "tls.crt", tmp_path / "tls.key")
        await server.start_server(ssl=tls)
        async with server:
            url, authority = f"https://127.0.0.1:{server.port}", {"certificate-authority": "tls.crt"}
            path = write_kubeconfig(tmp_path / "config", url, {"tokenFile": "token"}, cluster_fields=authority)
            async with Api(Credentials.load(path, None)) as api:
                return await use(api)

    return lambda handler, use: asyncio.run(session(handler, use))


def get(api):
    return api.request("GET", "/x", timeout=0.5)


def test_a_request(talk):
    async def echo(request):
        return web.Response(text=f"{request.method} {request.path_qs} {request.content_type} {await request.text()}")

    answer = talk(echo, lambda api: api.request("PATCH", "/x", params={"a": 1}, body={"b": None}, content_type="a/b"))
    assert answer == b'PATCH /x?a=1 a/b {"b":null}'


@pytest.mark.parametrize(
    ("status", "cause"),
    [(302, "status 302"), (401, "log in again"), (403, "ask an administrator"), (409, "me cannot do"), (429, "again")],
)
def test_refusals(talk, status, cause):
    async def refuse(request):
        return web.json_response({"message": "me cannot\ndo"}, status=status, headers={"Retry-After": "3"})

    with pytest.raises(ApiError, match=cause) as failure:
        talk(refuse, get)
    assert (failure.value.status, failure.value.retry_after) == (status, 3)


def test_a_slow_server(talk):
    with pytest.raises(ApiError, match="did not answer in time"):
        talk(lambda request: asyncio.sleep(30), get)


def test_an_unreachable_server(tmp_path):
    async def use(port):
        async with Api(Credentials.load(write_kubeconfig(tmp_path / "c", f"http://127.0.0.1:{port}"), None)) as api:
            await get(api)

    with socket.socket() as deaf, pytest.raises(ApiError, match="cannot reach") as failure:
        deaf.bind(("127.0.0.1", 0))
        asyncio.run(use(deaf.getsockname()[1]))
    assert failure.value.status == 0


@pytest.mark.parametrize(("reread_seconds", "sent"), [(60, ["one", "two"]), (0, ["two"])])
def test_a_rotated_token_is_picked_up(talk, tmp_path, monkeypatch, reread_seconds, sent):
    monkeypatch.setattr(timeouts, "LOGIN", timeouts.LoginTimeouts(reread=reread_seconds))
    seen = []

    async def check(request):
        seen.append(request.headers["Authorization"].removeprefix("Bearer "))
        return web.Response(status=200 if seen[-1] == "two" else 401)

    async def use(api):
        (tmp_path / "token").write_text("two")
        await api.request("GET", "/x")

    talk(check, use)
    assert seen == sent


async def list_pods(api):
    pages = api.pages("/pods", PodObject, params={"resourceVersion": "0", "labelSelector": "a"})
    return [([pod.metadata.name for pod in page.items], page.resource_version) async for page in pages]


def test_pages(talk):
    async def serve(request):
        if "continue" in request.query:
            assert dict(request.query) == {"limit": "500", "labelSelector": "a", "continue": "next"}
            return web.json_response({"metadata": {"resourceVersion": "7"}, "items": None})
        metadata = {"resourceVersion": "7", "continue": "next"}
        return web.json_response({"metadata": metadata, "items": [{"metadata": {"name": "p"}}]})

    assert talk(serve, list_pods) == [(["p"], "7"), ([], "7")]


@pytest.mark.parametrize("text", ["<html>", "{}"])
def test_another_servers_answer_is_not_an_empty_list(talk, text):
    async def serve(request):
        return web.Response(text=text)

    with pytest.raises(ApiError, match="not a Kubernetes list"):
        talk(serve, list_pods)


@pytest.mark.parametrize(("tail", "pause", "error"), [(b"\n", 0, None), (b"\nx", 0, "middle"), (b"\n", 30, "in time")])
def test_a_stream_gives_whole_lines(talk, tail, pause, error):
    long_line, lines = b"c" * 3_000_000, []

    async def serve(request):
        response = web.StreamResponse()
        await response.prepare(request)
        for chunk in (b"a\nb", b"b\n\n", long_line, tail):
            await response.write(chunk)
            await asyncio.sleep(0.01)
        await asyncio.sleep(pause)
        return response

    async def use(api):
        try:
            async for batch in api.stream("/pods", {"watch": "true"}, silence=1):
                lines.extend(batch)
        except ApiError as failure:
            return str(failure)
        return None

    message = talk(serve, use)
    assert lines == [b"a", b"bb", long_line]
    assert error in message if error else message is None
