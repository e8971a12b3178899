import asyncio

import pytest

from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.sources import PODS, TEAMS
from fairshare.runtime import timers
from fairshare.runtime.pacing import repeat
from fairshare.runtime.watching.lean_watch import LeanWatch
from fairshare.runtime.watching.view import View
from tests.runtime.stand_ins import FakeApi, pod_json, view_of
from tests.runtime.virtual_time import after, play, start


def watch(api, view, source):
    start(repeat("test", LeanWatch(api, view, source).step, timers.PAUSES.watches))


@pytest.mark.parametrize("last", [sources.NODES, sources.NAMESPACES, sources.CLAIMS[0]])
def test_pods_are_listed_as_soon_as_the_kinds_that_they_depend_on_have_been(last):
    async def scene():
        api, view = FakeApi(), View(ClusterState(), print)
        watch(api, view, PODS)
        for source in (sources.NODES, sources.NAMESPACES, *sources.CLAIMS):
            after(1.23 if source is last else 0.1, view.not_served, source)
        await asyncio.sleep(2)
        return [(each.at, each.method) for each in api.reads]

    assert play(scene()) == [(1.23, "GET"), (1.23, "WATCH")]


def test_events_are_applied_and_the_next_watch_resumes_from_the_last():
    async def scene():
        api, view = FakeApi(), view_of()
        api.lists[PODS.path] = [pod_json(uid="old")]
        api.events[PODS.path].put_nowait(("ADDED", pod_json(uid="new", resourceVersion="2")))
        api.events[PODS.path].put_nowait(("DELETED", pod_json(uid="old", resourceVersion="3")))
        api.events[PODS.path].put_nowait(("BOOKMARK", {"metadata": {"resourceVersion": "9"}}))
        watch(api, view, PODS)
        await asyncio.sleep(timers.WATCHES.length + 1)
        assert list(view.state.pods) == ["new"]
        assert [each.body.get("resourceVersion") for each in api.reads] == [None, "1", "9"]

    play(scene())


@pytest.mark.parametrize(
    ("status", "lists"), [({"code": 410}, 2), ({"message": "Too large resource version"}, 2), ({"code": 500}, 1)]
)
def test_only_a_version_that_cannot_be_resumed_causes_another_list(status, lists):
    async def scene():
        api, view = FakeApi(), view_of()
        api.events[PODS.path].put_nowait(("ERROR", status))
        watch(api, view, PODS)
        await asyncio.sleep(5)
        assert sorted(each.method for each in api.reads) == ["GET"] * lists + ["WATCH"] * 2
        assert view.current

    play(scene())


def test_a_kind_that_is_not_served_counts_as_empty_until_its_crd_comes():
    async def scene():
        api, view = FakeApi(), View(ClusterState(), print)
        api.fault, api.lists[TEAMS.path] = lambda *_: 404, [{"metadata": {"name": "t", "uid": "t"}, "spec": {}}]
        watch(api, view, TEAMS)
        await asyncio.sleep(1)
        assert (view.is_whole(TEAMS), list(view.state.teams), len(api.reads)) == (True, [], 1)
        api.fault = lambda *_: None
        await asyncio.sleep(timers.WATCHES.absent_kind)
        assert list(view.state.teams) == ["t"]

    play(scene())
