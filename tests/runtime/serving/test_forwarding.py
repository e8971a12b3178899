import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
from aiohttp import web

from fairshare.runtime import timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.pacing import repeat
from fairshare.runtime.serving.forwarding import Forwarder
from tests.runtime.stand_ins import FakeApi, Request, settings
from tests.runtime.virtual_time import after, now, play, start, timed


class Standby:
    """A replica beside a leader that has just renewed the Lease. `leader_is` says how that one answers."""

    async def start(self, leader_is):
        api, self.leader_is, self.forwarded = FakeApi(), leader_is, []
        self.leader, own = (Leadership(settings(identity=name), api, lambda: True, now) for name in ("leader", "own"))
        await self.leader.step()
        start(repeat("test", own.step, timers.PAUSES.leadership, own.read_wanted))
        self.forwarder = Forwarder(own, SimpleNamespace(client=None), "fairshare")
        self.forwarder._session = self
        (self._route,) = self.forwarder.around([web.post("/filter", self._answer)])
        await asyncio.sleep(0.1)
        return self

    async def _answer(self, request):
        return web.Response(body=b"own")

    @asynccontextmanager
    async def post(self, url, data, **_):
        self.forwarded.append(url.rpartition("/")[2])
        if self.leader_is == "gone":
            raise aiohttp.ClientConnectionError
        await asyncio.sleep(100 if self.leader_is == "hanging" else 0)
        yield SimpleNamespace(status=200, content_type="application/json", read=Request("leader").read)

    async def ask(self, headers=()):
        response, seconds = await timed(self._route.handler(Request({}, "/filter", headers)))
        self.keeps_connection = response.keep_alive is not False
        return response.body.strip(b'"').decode(), seconds


def test_a_standby_passes_on_the_leaders_answer_and_closes_the_connection():
    async def scene():
        standby = await Standby().start("well")
        assert (await standby.ask(), standby.keeps_connection) == (("leader", 0), False)
        assert (await standby.forwarder.relay(Request({}), "/route")).status == 200
        assert standby.forwarded == ["filter", "route"]

    play(scene())


def test_a_call_is_forwarded_only_once():
    async def scene():
        standby = await Standby().start("well")
        return await standby.ask({"Fairshare-Forwarded": "1"}), standby.forwarded

    assert play(scene()) == (("own", 0), [])


def test_a_leader_that_hangs_delays_one_pod_and_not_the_next():
    async def scene():
        standby = await Standby().start("hanging")
        return [await standby.ask(), await standby.ask()]

    assert play(scene()) == [("own", timers.CALLS.forward), ("own", 0)]


def test_a_new_leader_is_waited_for_in_vain_only_once():
    async def scene():
        standby = await Standby().start("gone")
        return [await standby.ask(), await standby.ask()]

    assert play(scene()) == [("own", timers.CALLS.hand_over), ("own", 0)]


def test_a_call_during_a_clean_shutdown_waits_just_until_this_replica_leads():
    async def scene():
        standby = await Standby().start("gone")
        after(0.12, start, standby.leader.release())
        who, seconds = await standby.ask()
        assert (who, 0.12 <= seconds <= 0.12 + timers.PAUSES.leadership) == ("own", True)
        assert (await standby.ask(), standby.keeps_connection) == (("own", 0), True)

    play(scene())
