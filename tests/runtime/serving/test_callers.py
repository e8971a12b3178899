import asyncio
import json
from unittest.mock import Mock

import pytest
from aiohttp import web
from aiohttp.test_utils import make_mocked_request

from fairshare.kube.api import ApiError
from fairshare.names import PAGE_AUDIENCE, PAGE_TOKEN_HEADER
from fairshare.runtime import timers
from fairshare.runtime.serving.callers import MOST_AT_ONCE, MOST_PER_ADDRESS, TOKEN_REVIEWS, Callers
from tests.runtime.virtual_time import retime

ALICE = {"username": "alice", "uid": "1", "groups": ["readers"], "extra": {"scopes": ["all"]}}


class Scene:
    """An API server that knows the tokens `alice` and `bob`, and a guarded handler."""

    def __init__(self):
        self.now, self.asked, self.running, self.most_running = 0, [], 0, 0
        self.allowed, self.audiences, self.fault = {("alice", "/metrics")}, None, None
        self.callers = Callers(self, lambda: self.now)

    async def request(self, _, path, body):
        self.asked.append(spec := body["spec"])
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        await asyncio.sleep(0)
        self.running -= 1
        if self.fault:
            return await self.fault()
        if path != TOKEN_REVIEWS:
            status = {"allowed": (spec["user"], spec["nonResourceAttributes"]["path"]) in self.allowed}
        elif user := {"alice": ALICE, "bob": {"username": "bob"}}.get(spec["token"]):
            status = {"authenticated": True, "user": user, "audiences": self.audiences}
        else:
            status = {"user": {}, "error": "invalid bearer token"}
        return json.dumps({"status": status}).encode()

    async def status(self, login, url="/metrics", address="one", header="Authorization"):
        async def handler(_):
            return web.Response()

        transport = Mock(get_extra_info={"peername": address}.get)
        request = make_mocked_request("GET", "/", {header: login} if login else {}, transport=transport)
        return (await self.callers.guard(url, handler)(request)).status


@pytest.fixture
def scene(monkeypatch):
    retime(monkeypatch, "REVIEWS", after_refusal=0.01)
    return Scene()


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


async def together(calls):
    return await asyncio.gather(*calls)


@pytest.mark.parametrize("login", [None, "Bearer", "Bearer  ", "Basic alice", "alice", "Bearer é"])
def test_without_a_token_the_api_server_is_not_asked(scene, run, login):
    assert (run(scene.status(login)), scene.asked) == (401, [])


def test_the_answer_follows_the_token_and_the_url(scene, run):
    assert [run(scene.status(f"bearer {token}")) for token in ("alice", "bob", "nobody")] == [200, 403, 401]
    assert run(scene.status("Bearer alice", "/other")) == 403
    assert scene.asked[1] == {
        "user": "alice",
        **{key: ALICE[key] for key in ("uid", "groups", "extra")},
        "nonResourceAttributes": {"verb": "get", "path": "/metrics"},
    }


@pytest.mark.parametrize(("audiences", "status"), [([PAGE_AUDIENCE], 200), (["api"], 401), (None, 401)])
def test_a_token_in_the_pages_header_must_be_meant_for_the_page(scene, run, audiences, status):
    scene.audiences = audiences
    assert run(scene.status("Bearer alice")) == 200
    assert run(scene.status("alice", header=PAGE_TOKEN_HEADER)) == status
    assert scene.asked[2]["audiences"] == [PAGE_AUDIENCE]


def test_answers_are_shared_and_kept_briefly(scene, run):
    def statuses():
        return run(together(scene.status(f"Bearer {token}") for token in ["alice", "bob"] * 10))

    assert (statuses(), len(scene.asked)) == ([200, 403] * 10, 4)
    scene.allowed, scene.now = {("bob", "/metrics")}, timers.REVIEWS.cache - 1
    assert (statuses(), len(scene.asked)) == ([200, 403] * 10, 4)
    scene.now = timers.REVIEWS.cache
    assert statuses() == [403, 200] * 10


async def refuses():
    raise ApiError("forbidden", 403)


async def garbles():
    return b"<html>"


async def hangs():
    await asyncio.Event().wait()


@pytest.mark.parametrize("fault", [refuses, garbles, hangs])
def test_nobody_gets_in_while_the_api_server_cannot_be_asked(scene, run, monkeypatch, fault):
    assert run(scene.status("Bearer alice")) == 200
    scene.fault, scene.now = fault, timers.REVIEWS.cache
    with monkeypatch.context() as patch:
        retime(patch, "REVIEWS", timeout=0.05)
        assert run(scene.status("Bearer alice")) == 503
    scene.fault = None
    assert run(scene.status("Bearer alice")) == 200


def test_bad_tokens_from_one_address_cost_few_reviews_and_keep_nobody_else_out(scene, run):
    bad = [scene.status(f"Bearer {number}") for number in range(100)]
    *refused, other = run(together([*bad, scene.status("Bearer alice", address="two")]))
    assert (other, refused.count(401), set(refused)) == (200, MOST_PER_ADDRESS, {401, 429})
    assert len(scene.asked) == MOST_PER_ADDRESS + 2
    assert run(scene.status("Bearer bob")) == 403  # the address is not shut out for good


def test_bad_tokens_from_many_addresses_are_reviewed_slowly_and_then_forgotten(scene, run):
    async def seconds():
        began = asyncio.get_running_loop().time()
        await together(scene.status(f"Bearer {number}", address=str(number)) for number in range(20 * MOST_AT_ONCE))
        return asyncio.get_running_loop().time() - began

    assert run(seconds()) >= 20 * timers.REVIEWS.after_refusal
    assert scene.most_running == MOST_AT_ONCE
    scene.now = timers.REVIEWS.cache
    run(scene.status("Bearer alice"))
    assert (len(scene.callers._reviews), scene.callers._pending) == (1, {})
