import asyncio
import base64
from types import SimpleNamespace

import msgspec
import pytest

from fairshare.cluster.records import Namespace
from fairshare.kube.api import ApiError
from fairshare.kube.release.history_store import KEY
from fairshare.runtime.writing import usage_recorder
from fairshare.runtime.writing.writer import Writer
from fairshare.shares.history.stored import decode
from tests.records import node, shape
from tests.scheduling.test_limits import world_of
from tests.shares.history.test_history import HOUR, packed

HEAD, ARCHIVE = "fairshare-history", "fairshare-history-archive"


class Rig:
    """Two ConfigMaps, a clock, and whoever leads."""

    def __init__(self, monkeypatch):
        self.now, self.refused = 1e9, set()
        self.data, self.versions = {HEAD: b"", ARCHIVE: b""}, {HEAD: 0, ARCHIVE: 0}
        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now, thread_time=lambda: 0)
        monkeypatch.setattr(usage_recorder, "time", clock)
        self.world = world_of([node("n", 64)], Namespace("a", weight="1"))
        self.fail_over()

    def fail_over(self):
        leadership = SimpleNamespace(leading=True, term=1, took_over=self.now, last_led=self.now - 15)
        settings = SimpleNamespace(namespace="home", name="fairshare", history_half_life=HOUR)
        world, writer = self.world, Writer(self, lambda: True)
        self.recorder = usage_recorder.UsageRecorder(
            settings, self, world.state, writer, leadership, lambda: world.plan
        )

    async def request(self, method, path, body=None, **_):
        name = path.rpartition("/")[2]
        if name in self.refused:
            raise ApiError("busy", 503)
        if method == "PATCH":
            if body["metadata"]["resourceVersion"] != str(self.versions[name]):
                raise ApiError("conflict", 409)
            self.put(name, body["binaryData"][KEY])
        data = {KEY: base64.b64encode(self.data[name]).decode()}
        return msgspec.json.encode({"metadata": {"resourceVersion": str(self.versions[name])}, "binaryData": data})

    def put(self, name, data):
        self.data[name] = data
        self.versions[name] += 1

    def hour(self, more_pods=1):
        self.world.add("a", shape(1), more_pods, node="n")
        self.world.replan()
        asyncio.run(self.recorder.step())
        self.now += HOUR

    def used(self):
        periods = decode(self.data[HEAD]).until(self.now, None).following(decode(self.data[ARCHIVE]).periods)
        return sum(period.hours.values[0, 0, 0] for period in periods)


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


@pytest.mark.parametrize("fault", ["none", "failover", "archive"])
def test_every_hour_counts_once(rig, fault):
    for hour in range(10):
        if fault == "failover":
            rig.fail_over()
        rig.refused = {ARCHIVE} if fault == "archive" and 2 < hour < 9 else set()
        rig.hour()
    assert rig.used() == pytest.approx(sum(range(1, 11)))
    assert len(decode(rig.data[ARCHIVE]).periods) >= 3


def test_a_quiet_cluster_needs_no_write(rig):
    rig.hour(4)
    for _ in range(5):
        rig.hour(0)
    assert (rig.versions, rig.used()) == ({HEAD: 1, ARCHIVE: 0}, pytest.approx(24))
    assert list(rig.world.state.snapshot().past.values()) == [pytest.approx(4 / 64 * (1 - 2**-5), rel=1e-2)]


def test_a_record_from_a_later_release_is_left_alone_until_it_is_removed(rig, caplog):
    rig.hour()
    rig.put(HEAD, later := packed({"version": 2}))
    rig.hour(), rig.hour()
    assert rig.data[HEAD] == later
    assert "version 2" in caplog.text and "remove its binaryData" in caplog.text
    assert rig.world.state.snapshot().past  # weights go on from memory
    rig.put(HEAD, b"")
    rig.hour()
    assert rig.used() == pytest.approx(4)
