"""The page's timelines: their words and geometry, and how Chromium shows them."""

import math
import random
import re
import time
from array import array
from datetime import UTC, datetime

import pytest

from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.reports.timelines import Maintenance, PoolTimeline, Reserved, Running
from fairshare.runtime.serving.page.lanes import lanes_of
from tests.browser import browser
from tests.records import node, shape
from tests.runtime.serving.page_scenes import a_planned_afternoon, page_of, visiting
from tests.runtime.serving.test_page import follow, foreign_elements, refresh, with_a_stopped_clock
from tests.scheduling.test_limits import world_of

NOON = datetime(2030, 5, 6, 12, tzinfo=UTC).timestamp()
TICK = 1 / 6  # of the axis


@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


def pods(*seconds, amount=1):
    return Running(array("d", [NOON + each for each in seconds]), array("d", [amount] * len(seconds)))


def lanes(running=None, reserved=(), maintenance=None, sought=()):
    return lanes_of(PoolTimeline("p", "cpu", running or {}, list(reserved), maintenance or {}), NOON, sought, 2)


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        ([1, 60], "2 must end by 12:01"),
        ([61, 86400, math.inf], "2 must end by May 07 12:00, the first by 12:02; 1 with no known end"),
        ([-600, 365 * 86400], "1 should have ended by 11:50; 1 must end by 2031-05-06 12:00"),
        ([2**63], "1 must end by a distant date"),
    ],
)
def test_ends_in_words_are_never_earlier_than_the_limit(seconds, words):
    assert [each.when for each in lanes({"a": pods(*seconds)}).shown] == [words]


def test_reservations_and_maintenance_in_words():
    evicting = Reserved("a", "big", False, True, NOON + 30, math.inf, 1, 0.5)
    planned = {NOON + 119: Maintenance(list("vwxyz"), 2), NOON - 60: Maintenance(["n"], 1)}
    assert [(each.what, each.when) for each in lanes(reserved=[evicting], maintenance=planned).shown] == [
        ("big: 1 pod, 500m cpu", "has room by 12:01, and then no known end; pods are being evicted"),
        ("n", "since 11:59; 1 pod still there"),
        ("v, w, x and 2 more", "from 12:01; 2 pods may still run then"),
    ]


def test_lanes_are_bounded_with_the_sought_first_and_the_rest_counted():
    running = {f"n{size}": pods(60, amount=size) for size in range(1, 6)}
    reserved = [Reserved(name, "x", False, False, NOON + 99 - n, math.inf) for n, name in enumerate(running)]
    found = lanes(running, reserved, {NOON + n: Maintenance(["m"]) for n in range(3)}, sought={"n1"})
    assert [each.namespace for each in found.shown] == ["n1", "n5", "", "n1", "n5", "", ""]
    assert found.shown[2].what == "3 other namespaces: 3 pods, 9 cpu"
    assert found.left_out == ["3 more reservations", "1 later maintenance time"]


@pytest.mark.parametrize("seed", range(20))
def test_a_bar_is_short_to_write_and_only_falls_and_shows_even_one_pod_with_no_end(seed):
    chance = random.Random(seed)
    seconds = [chance.lognormvariate(8, 3) - 60 for _ in range(chance.choice((1, 5, 5000)))] + [math.inf] * (seed % 2)
    (lane,) = lanes({"a": pods(*seconds, amount=chance.choice((0, 0.1, 3)))}).shown
    tops, places = ([float(each) for each in re.findall(f"{axis}([^A-Z]+)", lane.ending)] for axis in "VH")
    assert tops[0] == 0 and tops == sorted(set(tops)) and len(lane.ending) < 150
    assert places == sorted(places) and 0 < places[0] <= places[-1] <= 100
    assert lane.endless >= 10 if seed % 2 else lane.endless == 0


def extent(lane, part):
    """Where a part of a lane's bar begins and ends, as drawn."""
    track, box = lane.locator(".track").bounding_box(), lane.locator(part).bounding_box()
    return pytest.approx([(box["x"] + at - track["x"]) / track["width"] for at in (0, box["width"])], abs=0.01)


def pool_names(tab):
    return tab.locator(".timeline h3").all_inner_texts()


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1240])
def test_what_runs_and_what_is_reserved_is_drawn_at_its_time_and_said_in_words(chromium, width):
    with visiting(chromium, page_of(a_planned_afternoon(time.time())), width) as tab:
        a100, h100 = (tab.locator(".timeline", has=tab.get_by_role("link", name=name)) for name in ("A100", "H100"))
        assert extent(h100.locator(".running", has_text="detection"), "path") == [0, 2 * TICK]
        gang = h100.locator(".reserved")
        assert "for asr gang pretrain: 2 pods, 12 nvidia.com/gpu" in gang.inner_text()
        assert extent(gang, ".waits") == [0, 2 * TICK] and extent(gang, ".room") == [2 * TICK, 3.06 * TICK]
        mixed = a100.locator(".running", has_text="video")
        assert extent(mixed, "path") == [0, 3 * TICK] and extent(mixed, ".endless") == [0, 1]
        assert "4 with no known end" in mixed.inner_text()
        assert "no known start" in a100.locator(".reserved").inner_text() and not a100.locator(".room").count()
        assert extent(a100.locator(".maintenance"), ".closed") == [4 * TICK, 1]
        track = mixed.locator(".track").bounding_box()
        hour = tab.locator(".axis").get_by_text("1 h").bounding_box()["x"]
        assert hour == pytest.approx(track["x"] + 2 * TICK * track["width"], abs=1) and track["width"] > 340
        assert tab.locator("#timelines .scroll").evaluate("each => each.scrollWidth <= each.clientWidth")


@pytest.mark.slow
def test_in_quota_mode_nothing_is_reserved(chromium):
    with visiting(chromium, page_of(a_planned_afternoon(time.time()), mode="quota")) as tab:
        assert tab.locator(".lane.running").count() == 4 and not tab.locator(".lane.reserved").count()


@pytest.mark.slow
def test_every_pool_and_more_of_its_namespaces_are_a_link_away(chromium):
    nodes = [node(f"n{n}", 64, labels={"pool": f"p{n}"}) for n in range(8)]
    world = world_of(nodes, *(Namespace(f"s{n}", weight="1") for n in range(8)))
    for n in range(8):
        for at in {n, 7}:
            world.add(f"s{n}", shape(1, select={"pool": f"p{at}"}), node=f"n{at}")
    world.add("system", shape(1), node="n7"), world.replan()
    with visiting(chromium, page_of(world)) as tab:
        assert len(pool_names(tab)) == 6
        with_a_stopped_clock(tab)
        follow(tab, tab.locator("#timelines").get_by_role("link", name="p7"))
        refresh(tab)
        assert len(pool_names(tab)) == 1 and tab.locator(".lane.running").count() == 9
        assert not tab.locator(".lane", has_text="system").locator("a").count()
        follow(tab, tab.locator("#timelines").get_by_role("link", name="s3"))
        assert len(pool_names(tab)) == 2
        assert [each.locator("b").first.inner_text() for each in tab.locator(".timeline").all()] == ["s3", "s3"]


@pytest.mark.slow
def test_users_text_stays_text(chromium):
    markup = '"><img src=x></svg><script>alert(1)</script>'
    world = world_of([node(markup, labels={"pool": markup}, maintenance=1e11)], Namespace("a", weight="9"))
    world.add(markup, shape(1), 4, node=markup, priority=-1)
    world.add("a", shape(3, select={"pool": markup}), 2, gang=GangDeclaration(markup, 2), owner_kind="StatefulSet")
    world.replan()
    with visiting(chromium, page_of(world), 390) as tab:
        assert markup.partition("/")[0] in tab.inner_text(".timeline h3")  # a pool's name is cut at a slash
        for part in (".running", ".reserved", ".maintenance"):
            assert markup in tab.inner_text(f".timeline {part}")
        follow(tab, tab.locator(".timeline h3 a"))
        assert "No pool is named" not in tab.inner_text("#timelines") and foreign_elements(tab) == 0
        tab.goto(tab.url.partition("#")[0] + "x")
        assert "No pool is named" in tab.inner_text("#timelines") and len(pool_names(tab)) == 1
        assert foreign_elements(tab) == 0 and tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
