"""The writer against a stand-in for the API server, in virtual time. The real server is in tests/e2e."""

import asyncio
import itertools
import time
from collections import Counter
from types import SimpleNamespace

import msgspec
import pytest

from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.kube.api import ApiError, ListPage
from fairshare.reports.start_times.start import PublishedStart, as_time
from fairshare.reports.waits import Waits
from fairshare.runtime import pacing
from fairshare.runtime.writing import fair_shares
from fairshare.runtime.writing.fair_shares import (
    CORE_BURST_SECONDS,
    UPDATE_BURST,
    UPDATES_PER_SECOND,
    FairShareObject,
    FairShares,
)
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from tests.records import node, pod, shape
from tests.runtime.virtual_time import retime


class Bench:
    def __init__(self, *namespaces):
        self.objects = {}
        self.writes = Counter()
        self.has_crd = self.leads = True
        self.now, self.rules = 0.0, Rules()
        self.state = ClusterState()
        self.state.put(node("n", 10**5, memory=10**5))
        for name in namespaces:
            self.state.put(Namespace(name, weight="1"))
        self.restart()

    def restart(self):
        self.fair_shares = FairShares(self, self.state, Writer(self, lambda: self.leads), self.decide, lambda: self.now)

    async def decide(self):
        return self.decision

    def step(self, seconds=1):
        """The writes that it made."""
        self.now += seconds
        self.decision = Scheduler(self.state, make_plan(self.state.snapshot()), History(), self.rules).cycle(self.now)
        self.writes = Counter()
        asyncio.run(self.fair_shares.step())
        return self.writes

    async def pages(self, path, item_type, params):
        if not self.has_crd:
            raise ApiError("no such resource", 404)
        yield ListPage(
            msgspec.json.decode(msgspec.json.encode(list(self.objects.values())), type=list[FairShareObject]), ""
        )

    async def request(self, method, path, body=None, **_):
        namespace, body = path.split("/")[5], msgspec.to_builtins(body)
        if (method == "POST") == (namespace in self.objects):
            raise ApiError("refused", 409 if method == "POST" else 404)
        if method == "GET":
            return msgspec.json.encode(self.objects[namespace])
        self.writes[method] += 1
        if method == "POST":
            self.objects[namespace] = body | {"metadata": body["metadata"] | {"namespace": namespace}}
        elif method == "PATCH":
            self.objects[namespace]["status"] = body[-1]["value"]
        else:
            del self.objects[namespace]
        return b"{}"


def spend_cpu(monkeypatch, thread_time):
    for module in (fair_shares, pacing):
        monkeypatch.setattr(module, "time", SimpleNamespace(thread_time=thread_time, monotonic=time.monotonic))


@pytest.fixture(autouse=True)
def free_of_cost(monkeypatch):
    retime(monkeypatch, "REPORTS", write_gap=0)
    spend_cpu(monkeypatch, lambda: 0.0)


def waiting_in(bench):
    return {name for name, each in bench.objects.items() if each["status"]["waiting"]}


@pytest.mark.slow
def test_a_thousand_namespaces_are_written_once_and_then_each_within_a_minute():
    names = [f"team-{n}" for n in range(1000)]
    bench = Bench(*names)
    assert bench.step() == {"POST": 1000}
    bench.restart()
    assert not bench.step(100)

    writes = Counter()
    for seconds in range(2, 60, 2):
        if seconds % 10 == 2:  # every namespace's demand changes by a sixth or more, every 10 s
            for name in names:
                bench.state.put(pod(name, shape(1)))
        writes += bench.step(2)
        assert writes["PATCH"] <= UPDATE_BURST + seconds * UPDATES_PER_SECOND
        assert len(waiting_in(bench)) == min(writes["PATCH"], 1000)  # none twice before all have had a turn
    assert waiting_in(bench) == set(names)


def test_looking_is_rationed_and_quiet_namespaces_do_not_use_up_the_turn_of_a_busy_one(monkeypatch):
    names = [f"team-{n}" for n in range(20)]
    bench = Bench(*names)
    bench.step()
    ticks = itertools.count(step=CORE_BURST_SECONDS / 10)  # a look reads this clock at least twice
    spend_cpu(monkeypatch, lambda: next(ticks))
    bench.state.put(pod(names[-1], shape(1)))
    assert not bench.step(2)
    assert sum((bench.step(2) for _ in range(10)), Counter()) == {"PATCH": 1}
    assert waiting_in(bench) == {names[-1]}


def test_a_new_namespace_and_a_new_weight_do_not_wait_for_a_turn():
    names = [f"team-{n}" for n in range(2 * int(UPDATE_BURST))]
    bench = Bench(*names)
    bench.step()
    for name in names:
        bench.state.put(pod(name, shape(1)))
    assert bench.step(2) == {"PATCH": UPDATE_BURST}
    bench.state.put(Namespace("new", weight="1"))
    bench.state.put(Namespace(names[0], weight="2"))
    assert bench.step(0) == {"POST": 1, "PATCH": 1}


def test_a_change_that_was_put_off_is_written_later():
    bench = Bench("a")
    bench.step()
    bench.state.put(pod("a", shape(1)))
    assert not bench.step(0.1)
    assert bench.step(1) == {"PATCH": 1}
    bench.state.put(Namespace("a", weight="2"))
    assert bench.step(0.1) == {"PATCH": 1}  # a new weight does not wait


def test_a_standby_writes_nothing_and_looks_again_when_it_leads():
    bench = Bench("a")
    bench.step()
    bench.leads = False
    bench.objects.clear()
    assert not bench.step()
    bench.leads = True
    assert bench.step() == {"POST": 1}


def test_an_edited_or_deleted_object_is_put_right():
    bench = Bench("a", "b")
    bench.step()
    bench.objects["a"]["status"] = {"weight": 99}
    del bench.objects["b"]
    assert bench.step(60) == {"PATCH": 1, "POST": 1}


def test_someone_elses_object_is_left_alone():
    bench = Bench("a", "b")
    bench.objects["a"] = {"metadata": {"name": "fairshare", "namespace": "a"}}
    assert bench.step() == {"POST": 1}
    for name in "ab":
        bench.state.put(Namespace(name))
    assert bench.step() == {"DELETE": 1}
    assert list(bench.objects) == ["a"]


def test_it_waits_for_the_crd(caplog):
    bench = Bench("a")
    bench.has_crd = False
    assert not bench.step() + bench.step(10)
    assert caplog.text.count("CRD") == 1
    bench.has_crd = True
    assert bench.step(10) == {"POST": 1}


def test_room_that_is_held_for_another_namespace_costs_no_write():
    bench = Bench("a", "b")
    bench.state.put(node("n", 8))
    for each in (*(pod("a", shape(1), node="n") for _ in range(6)), pod("a", shape(1)), pod("b", shape(4))):
        bench.state.put(each)
    bench.step()
    assert [wait.detail for wait in Waits(bench.decision).of_tenant("a")] == ["Held"]
    assert "namespace b" not in str(bench.objects["a"]) and "Held" not in str(bench.objects["a"])
    bench.rules = Rules(hold=0)
    assert not bench.step(100)
    assert [wait.detail for wait in Waits(bench.decision).of_tenant("a")] == ["Startable"]


def test_a_start_is_written_when_it_is_news_without_waiting_for_a_plan():
    bench = Bench("a")
    bench.step()

    def writes_for(seconds):
        starts = [PublishedStart("p", "p", expected=as_time(time.time() + seconds))] if seconds else []
        bench.fair_shares.show_starts({"a": starts} if starts else {})
        bench.now, bench.writes = bench.now + 60, Counter()
        asyncio.run(bench.fair_shares.step())
        return bench.writes.total(), len(bench.objects["a"]["status"].get("starts", ()))

    assert [writes_for(seconds) for seconds in (1000, 1100, 1300, None)] == [(1, 1), (0, 1), (1, 1), (1, 0)]
