import asyncio
from types import SimpleNamespace

import msgspec
import pytest
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import PODS
from fairshare.runtime import timers
from fairshare.runtime.pacing import Trigger
from fairshare.runtime.serving.extender import Extender
from fairshare.runtime.watching.view import View
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.filter import LEAST_SAMPLE
from tests.records import node, shape
from tests.runtime.stand_ins import Request
from tests.runtime.virtual_time import after, play, timed
from tests.scheduling.world import World

POD = {
    "metadata": {"uid": "u", "namespace": "a", "name": "p"},
    "spec": {"containers": [{"name": "c", "resources": {"requests": {"cpu": "1"}}}]},
}
WAITING = read_pod(msgspec.convert(POD, PodObject))


def answers(adapter, *calls):
    return answers_from(lambda: adapter, *calls)


def answers_from(adapter, *calls):
    cycles = SimpleNamespace(
        adapter=adapter, scheduler=lambda: adapter() and adapter().scheduler, announce=lambda: None
    )
    cycles.decided = Trigger()
    extender = Extender(cycles, View(ClusterState(), print))

    async def ask():
        app = web.Application()
        app.add_routes(extender.routes())
        async with TestClient(TestServer(app, host="127.0.0.1")) as client:
            return [await (await client.post(f"/{verb}", json={"Pod": POD} | body)).json() for verb, body in calls]

    return asyncio.run(ask())


def test_scores_are_in_the_schedulers_format_and_leave_out_the_worst():
    world = World([node("cpu-1"), node("gpu", gpu=1), node("cpu-2")], a=1)
    names = {"NodeNames": ["cpu-1", "gpu", "cpu-2"]}
    filtered, scores = answers(world.adapter, ("filter", names), ("prioritize", names))
    assert filtered["NodeNames"] == names["NodeNames"]
    assert scores == [{"Host": "cpu-1", "Score": 4}, {"Host": "cpu-2", "Score": 4}]


def test_without_a_decision_everything_passes():
    names = {"NodeNames": ["n"]}
    victims = {"NodeNameToMetaVictims": {"n": {"Pods": [{"UID": "v"}], "NumPDBViolations": 1}}}
    filtered, scores, preempted = answers(None, ("filter", names), ("prioritize", names), ("preempt", victims))
    assert (filtered["NodeNames"], scores, preempted) == (["n"], [], victims)


def test_a_pod_that_is_sent_to_free_room_preempts_nobody():
    sample = [f"gpu-{index}" for index in range(LEAST_SAMPLE)]
    world = World([*(node(name, gpu=1) for name in sample), node("cpu"), node("full", 1)], a=1)
    world.adapter = Adapter(world.scheduler)
    (victim,) = world.add("a", shape(1), node="full", priority=-1)
    world.update(WAITING)
    world.replan()
    victims = {"NodeNameToMetaVictims": {"full": {"Pods": [{"UID": victim.uid}], "NumPDBViolations": 0}}}
    calls = ("filter", {"NodeNames": sample}), ("preempt", victims)
    filtered, preempted = answers(world.adapter, *calls)
    assert (filtered["NodeNames"], preempted) == ([], {"NodeNameToMetaVictims": {}})


def test_a_victim_that_the_watch_is_about_to_show_gone_is_not_named():
    world = World([node("n", 3)], a=1, b=1)
    older, leaving = (world.add("a", shape(1), node="n", priority=-1, started=at)[0] for at in (1, 2))
    (theirs,) = world.add("b", shape(1), node="n")
    world.update(WAITING)
    world.replan()

    def adapter():
        asyncio.get_running_loop().call_soon(replace_it)
        return world.adapter

    def replace_it():
        if leaving.uid in world.pods:
            world.finish(leaving)
            world.add("a", shape(1), node="n")

    victims = {"NodeNameToMetaVictims": {"n": {"Pods": [{"UID": theirs.uid}]}}}
    (answer,) = answers_from(adapter, ("preempt", victims))
    assert answer["NodeNameToMetaVictims"]["n"]["Pods"] == [{"UID": older.uid}]


@pytest.mark.parametrize(("shown_at", "waits"), [(0.031, 0.031), (1, timers.WATCHES.lag)])
def test_a_pod_that_is_offered_room_waits_just_until_the_watch_shows_it_free(shown_at, waits):
    world = World([node("n", 1)], a=1)
    (ended,) = world.add("a", shape(1), node="n")
    world.update(WAITING)
    world.replan()
    view, asked = View(world.state, world.history.settle), []
    cycles = SimpleNamespace(adapter=lambda: world.adapter, announce=lambda: asked.append(1), decided=Trigger())

    async def scene():
        after(shown_at, view.apply, PODS, ended.uid, None)
        return await timed(Extender(cycles, view).routes()[0].handler(Request({"Pod": POD, "NodeNames": ["n"]})))

    response, seconds = play(scene())
    assert (msgspec.json.decode(response.body)["NodeNames"], seconds, len(asked)) == (["n"], waits, 2)
