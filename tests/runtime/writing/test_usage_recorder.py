import asyncio
import base64
import gzip
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime
from types import SimpleNamespace

import msgspec
import pytest

from fairshare.cli.inputs.recorded_use import read_own, read_whole
from fairshare.cluster.records import Namespace
from fairshare.kube.api import ApiError, ListPage
from fairshare.kube.release.history_store import KEY
from fairshare.kube.release.usage_records import MONTH_LABEL
from fairshare.reports.resource_hours import usage_rows
from fairshare.runtime.writing import usage_publisher, usage_recorder
from fairshare.runtime.writing.writer import Writer
from fairshare.shares.history.calendar import month_of, month_span
from fairshare.shares.history.record import between
from fairshare.shares.history.stored import decode
from tests.records import node, shape
from tests.scheduling.test_limits import world_of
from tests.shares.history.test_history import DAY, HOUR, VERSION_1, packed

HEAD, ARCHIVE = "fairshare-history", "fairshare-history-archive"
HOME = "home", "fairshare"
MONTHS = {f"fairshare-history-month-{slot}" for slot in range(14)}


class Rig:
    """The ConfigMaps, the namespaces' UsageRecords, a clock, and whoever leads."""

    def __init__(self, monkeypatch, now=1e9):
        self.now, self.refused, self.prices = now, set(), {}
        self.data, self.versions, self.copies, self.copies_written = defaultdict(bytes), Counter(), {}, 0
        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now, thread_time=lambda: 0)
        for module in (usage_recorder, usage_publisher):
            monkeypatch.setattr(module, "time", clock)
        self.world = world_of([node("n", 64)], Namespace("a", weight="1"))
        self.fail_over()

    def fail_over(self):
        leadership = SimpleNamespace(leading=True, term=1, took_over=self.now, last_led=self.now - 15)
        settings = SimpleNamespace(namespace="home", name="fairshare", history_half_life=HOUR, prices=self.prices)
        world, writer = self.world, Writer(self, lambda: True)
        self.recorder = usage_recorder.UsageRecorder(
            settings, self, world.state, writer, leadership, lambda: world.plan
        )

    async def request(self, method, path, body=None, **_):
        *_, namespace, plural, name = path.partition("?")[0].split("/")
        if {name, plural} & self.refused:
            raise ApiError("busy", 503)
        if plural == "leases":
            return msgspec.json.encode({"spec": {"renewTime": datetime.fromtimestamp(self.now, UTC)}})
        if plural == "usagerecords":
            self.copies.pop((namespace, name), None)
            self.copies |= {(namespace, name): body} if method == "PATCH" else {}
            self.copies_written += 1
            return b"{}"
        if method == "PATCH":
            if body["metadata"]["resourceVersion"] != str(self.versions[name]):
                raise ApiError("conflict", 409)
            self.put(name, body["binaryData"][KEY])
        data = {KEY: base64.b64encode(self.data[name]).decode()}
        return msgspec.json.encode({"metadata": {"resourceVersion": str(self.versions[name])}, "binaryData": data})

    async def pages(self, path, item_type, params):
        def selects(labels):
            selector, _, excluded = params["labelSelector"].partition(f",{MONTH_LABEL} notin ")
            wanted = dict(each.split("=") for each in selector.split(","))
            return wanted.items() <= labels.items() and labels[MONTH_LABEL] not in excluded

        items = [
            each | {"metadata": each["metadata"] | {"namespace": namespace}}
            for (namespace, _), each in self.copies.items()
            if selects(each["metadata"]["labels"]) and ("/namespaces/" not in path or f"/{namespace}/" in path)
        ]
        yield ListPage(msgspec.json.decode(msgspec.json.encode(items), type=list[item_type]), "")

    def put(self, name, data):
        self.data[name] = data
        self.versions[name] += 1

    def bill(self, start=0, end=None, by="namespace", *, tenant=None, key="used"):
        """The CPU rows that an admin gets, or that a tenant does."""
        end = end or self.now
        reading = read_own(self, tenant, self.now) if tenant else read_whole(self, HOME, start, end, self.now)
        use = asyncio.run(reading)
        rows = usage_rows(between(use.days, start, end), by, None, use.prices)
        return {row[by]: row[key] for row in rows if row["resource"] == "cpu" and row["used"]}

    def hour(self, more_pods=1, seconds=HOUR):
        self.world.add("a", shape(1), more_pods, node="n")
        self.world.replan()
        asyncio.run(self.recorder.step())
        self.now += seconds

    def used(self):
        periods = decode(self.data[HEAD]).until(self.now, None).following(decode(self.data[ARCHIVE]).periods)
        return sum(period.hours.values[0, 0, 0] for period in periods)


@pytest.fixture
def rig(monkeypatch):
    return Rig(monkeypatch)


@pytest.mark.parametrize("fault", ["none", "failover", "archive", "months", "copies"])
def test_every_hour_counts_once(rig, fault):
    for hour in range(10):
        if fault == "failover":
            rig.fail_over()
        refused = {"archive": {ARCHIVE}, "months": MONTHS, "copies": {"usagerecords"}}
        rig.refused = refused.get(fault, set()) if 2 < hour < 9 else set()
        rig.hour()
    assert rig.used() == pytest.approx(sum(range(1, 11)))
    assert rig.bill() == rig.bill(tenant="a") == {"a": 55}
    assert len(decode(rig.data[ARCHIVE]).periods) >= 3


def test_a_quiet_cluster_needs_no_write(rig):
    rig.hour(4)
    for _ in range(5):
        rig.hour(0)
    assert (rig.versions, rig.used()) == ({HEAD: 1}, pytest.approx(24))
    assert list(rig.world.state.snapshot().past.values()) == [pytest.approx(4 / 64 * (1 - 2**-5), rel=1e-2)]


def test_a_record_from_a_later_release_is_left_alone_until_it_is_removed(rig, caplog):
    rig.hour()
    rig.put(HEAD, later := packed({"version": 3}))
    rig.hour(), rig.hour()
    assert rig.data[HEAD] == later
    assert "version 3" in caplog.text and "remove its binaryData" in caplog.text
    assert rig.world.state.snapshot().past  # weights go on from memory
    rig.put(HEAD, b"")
    rig.hour()
    assert rig.used() == pytest.approx(4)


def test_thirteen_whole_months_are_kept_for_admins_and_tenants(rig):
    """One more core runs every ten days, for 16 months."""
    began = rig.now
    for _ in range(48):
        rig.hour(seconds=10 * DAY)
    rig.hour(), rig.hour()

    def expected(start, end):
        return {"a": pytest.approx(sum(max(end - max(start, began + n * 10 * DAY), 0) for n in range(48)) / HOUR)}

    months = [month_span(month_of(rig.now) - back) for back in range(1, 15)]
    for start, end in [*months[:13], (months[12][0] + 3 * DAY, months[12][0] + 4 * DAY)]:
        assert rig.bill(start, end) == rig.bill(start, end, tenant="a") == expected(start, end)
    assert rig.bill(*months[13]) == rig.bill(*months[13], tenant="a") == {}
    assert len(rig.copies) == 14 and rig.data.keys() == {HEAD, ARCHIVE, *MONTHS}


def test_a_record_of_format_1_migrates_whole_and_outlives_its_92_days(rig):
    def period(first, last, hours, merged):
        table = {"owners": {"namespace/a": "", "namespace/gone": "t"}, "columns": [["cpu", ""]]}
        values = [each * measure for measure in range(1, 6) for each in (hours, 2 * hours)]
        times = {"start": rig.now - first * DAY, "end": rig.now - last * DAY}
        return times | {"merged": merged, "hours": table | {"values": values}}

    began = rig.now = 20_000 * DAY
    rig.fail_over()
    archived = [period(90, 35.5, 1000, True), period(35.5, 3, 200, False), period(3, 1, 30, True)]
    rig.put(ARCHIVE, packed(VERSION_1 | {"periods": archived}))
    rig.put(HEAD, packed(VERSION_1 | {"at": began, "periods": [archived[-1], period(1, 0, 4, True)]}))

    def is_whole():
        for factor, key in enumerate(("used", "share", "due", "borrowed", "lent"), 1):
            assert rig.bill(0, began, key=key) == pytest.approx({"a": 1234 * factor, "gone": 2468 * factor}, rel=1e-5)
        return rig.bill(0, began, "team") == pytest.approx({None: 1234, "t": 2468}, rel=1e-5)

    assert is_whole()
    for _ in range(6):
        rig.hour(seconds=30 * DAY)
        assert is_whole()
    assert decode(rig.data[ARCHIVE]).periods[0].start >= began
    assert rig.bill(0, began, tenant="a") == {"a": pytest.approx(1234, rel=1e-5)}


def test_new_prices_leave_earlier_days_alone_and_the_first_ones_cover_the_time_before(monkeypatch):
    rig = Rig(monkeypatch, now=(midnight := 20_000 * DAY))
    rig.hour(1, DAY)
    for price, seconds in ((2, DAY + HOUR), (99, HOUR), (3, 22 * HOUR)):  # 99 is mended on the same day
        rig.prices = {"cpu": price}
        rig.fail_over()
        rig.hour(0, seconds)
    days = [rig.bill(midnight + day * DAY, midnight + (day + 1) * DAY, key="cost")["a"] for day in range(3)]
    assert days == [48, 48, 72] and rig.bill(key="cost") == {"a": 168}


def test_a_copy_has_nothing_of_others_and_is_written_only_when_its_use_changes(rig):
    for name in ("a", "b"):
        rig.world.state.put(Namespace(name, team="t", user_label="user"))
        rig.world.add(name, shape(2), node="n", labels=(("user", f"of-{name}"),))
    rig.hour(0, 600)
    rig.hour(1, 600)
    rig.hour(0, 600)
    assert rig.copies_written == 3
    (copy,) = (each for (namespace, _), each in rig.copies.items() if namespace == "a")
    assert json.loads(gzip.decompress(copy["data"]))["owners"] == ["namespace/a", "user/a/", "user/a/of-a"]
    assert rig.bill(by="user", tenant="a") == pytest.approx({"of-a": 1, None: 1 / 3})
    assert rig.bill(tenant="b") == {"b": 1}
    rig.now += 9 * DAY  # with no operator
    assert rig.bill(tenant="b") == {"b": pytest.approx(2 * 70 / 60)}


def test_a_clock_that_is_far_behind_costs_no_month(rig):
    for _ in range(3):
        rig.hour()
    months = {name: rig.data[name] for name in MONTHS}
    assert any(months.values())
    rig.now = month_span(month_of(rig.now) - 14)[0]
    rig.put(HEAD, b""), rig.put(ARCHIVE, b"")
    rig.fail_over()
    for _ in range(3):
        rig.hour()
    assert {name: rig.data[name] for name in MONTHS} == months
