import asyncio
from collections import deque
from types import SimpleNamespace

import pytest

from fairshare.kube.api import ApiError
from fairshare.runtime.writing.evictor import Evictor
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.history import History
from fairshare.scheduling.preemption.eviction import Cause, Eviction
from tests.records import pod, shape
from tests.runtime.stand_ins import FakeApi, pod_json
from tests.runtime.virtual_time import play


def carry_out(statuses):
    """Each victim's evictions fail with its status, if it has one. Returns who got an event, and who is leaving."""
    victims = {(each := pod("a", shape(1), node="n")).name: (each, status) for status in statuses}
    evictions = [Eviction(each, pod("b", shape(1)), Cause.BORROWED, 0, with_gang=True) for each, _ in victims.values()]
    history, events = History(evicting={each.victim.uid: each for each in evictions}), set()

    async def request(method, path, body, **_):
        if path.endswith("/events"):
            events.add(body["involvedObject"]["name"])
        elif status := victims[body["metadata"]["name"]][1]:
            raise ApiError("no", status)
        return b"{}"

    async def pages(*_, **__):
        yield SimpleNamespace(items=[])

    api = SimpleNamespace(request=request, pages=pages)
    asyncio.run(Evictor(api, Writer(api, lambda: True), deque()).carry_out(evictions, history))
    return [name in events for name in victims], [name in history.evicting for name in victims]


def test_a_victim_that_has_gone_already_does_not_stop_the_rest_of_its_gang():
    assert carry_out([None, 404, None]) == ([True, False, True], [True] * 3)


def test_if_one_victim_is_protected_none_is_evicted_and_all_are_taken_back():
    assert carry_out([None, 429, None]) == ([False] * 3, [False] * 3)


@pytest.mark.parametrize(("allowed", "evicted"), [(1, 0), (2, 2)])
def test_victims_that_share_a_budget_are_evicted_only_if_it_allows_them_all(allowed, evicted):
    api, victims = FakeApi(), [pod("a", shape(1), node="n") for _ in range(2)]
    selector = {"matchLabels": {"app": "x"}, "matchExpressions": [{"key": "tier", "operator": "In", "values": ["a"]}]}
    budget = {"spec": {"selector": selector}, "status": {"disruptionsAllowed": allowed}}
    api.lists["/apis/policy/v1/namespaces/a/poddisruptionbudgets"] = [budget]
    api.lists["/api/v1/namespaces/a/pods"] = [pod_json(uid=each.uid) for each in victims]
    evictions = [Eviction(each, pod("b", shape(1)), Cause.BORROWED, 0) for each in victims]
    play(Evictor(api, api.writer, deque()).carry_out(evictions, History()))
    assert sum(not each.body["deleteOptions"]["dryRun"] for each in api.written("/eviction")) == evicted
    assert all(each.body["labelSelector"] == "app=x,tier in (a)" for each in api.reads if each.path.endswith("/pods"))
