"""The page in Chromium."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace
from urllib.parse import quote

import pytest
import requests
from playwright.sync_api import expect

from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.kube.api import ApiError
from fairshare.runtime import timers
from fairshare.runtime.serving.page import drawing, past
from fairshare.scheduling.preemption.eviction import Cause, Eviction
from fairshare.shares.history.record import Rates, UsageRecord
from fairshare.shares.history.stored import decode, encode
from tests.browser import browser
from tests.records import Pod, node, shape, team
from tests.runtime.serving.page_scenes import (
    a_thousand_namespaces,
    a_working_day,
    page_of,
    period_of,
    serving,
    visiting,
)
from tests.scheduling.test_limits import world_of
from tests.scheduling.world import World

pytestmark = pytest.mark.slow

HOUR = 3600
# What is painted at a point of a chart, given as parts of its width and, from the bottom, its height.
PAINT = """(svg, [x, y]) => {
    svg.scrollIntoView();
    const box = svg.getBoundingClientRect();
    const there = document.elementsFromPoint(box.left + x * box.width, box.bottom - y * box.height);
    return there.filter(each => each.tagName == "path").map(each => each.getAttribute("class"))[0] ?? "";
}"""


@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


def three_namespaces():
    nodes = [node(model, 64, gpu=8, labels={"gpu": model}) for model in ("a100", "h100")]
    world, either, picky = World(nodes, speech=2, vision=1), shape(4, gpu=1), shape(4, gpu=1, select={"gpu": "h100"})
    world.add("vision", either, 8, node="a100"), world.add("vision", either, 2, node="h100")
    world.add("speech", picky, 6, node="h100"), world.add("vision", either, 12)
    for n in range(5):
        world.update(Pod(f"train-{n}", "speech", f"train-{n}", picky, scheduler="fairshare"))
    world.replan()
    return world


def widths(tab, pool, column):
    """Each segment's part of its bar, as drawn."""
    stack = tab.locator(".pool", has_text=pool).locator(f".{column}")
    whole = stack.bounding_box()["width"]
    return {a.get_attribute("title"): round(a.bounding_box()["width"] / whole, 2) for a in stack.locator("a").all()}


def rows(tab, section):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return tab.locator(f"#{section} tbody tr").evaluate_all(cells)


def column(tab, section, index=0):
    return [row[index] for row in rows(tab, section)]


def paint(chart, *points):
    return [chart.evaluate(PAINT, point) for point in points]


def find(tab, text):
    tab.get_by_role("searchbox").fill(text)
    with tab.expect_navigation():
        tab.keyboard.press("Enter")


def follow(tab, link):
    with tab.expect_navigation():
        link.click()


def foreign_elements(tab):
    """The images and scripts on the page, apart from its own one script."""
    return tab.locator("img, script").count() - 1


def with_a_stopped_clock(tab, address=""):
    """Opens an address in such a way that the page refreshes only when `refresh` says so."""
    tab.clock.install(time=0)
    tab.clock.pause_at(HOUR)
    tab.goto(tab.url.partition("?")[0] + address)


def refresh(tab):
    tab.locator("#figures").evaluate("figures => figures.classList.add('old')")
    tab.clock.fast_forward(1000 * drawing.REFRESH_SECONDS)
    expect(tab.locator("#figures:not(.old)")).to_be_attached()


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setattr(timers, "REPORTS", replace(timers.REPORTS, page_cache=0, rest_factor=0))


def many_namespaces():
    """Two pages of them, in one team."""
    world = world_of([node("n")], *(Namespace(f"space-{n:02}", team="t") for n in range(70)))
    world.replan()
    return world


def test_the_present(chromium):
    victim, beneficiary = Pod("v", "vision", "sweep-17", shape(1), "h100"), Pod("b", "speech", "train-8", shape(1))
    with visiting(
        chromium, page_of(three_namespaces(), evictions=[Eviction(victim, beneficiary, Cause.BORROWED, 0)])
    ) as tab:
        assert widths(tab, "h100", "share") == {"speech: 8": 1}
        assert widths(tab, "h100", "running") == {"speech: 6": 0.75, "vision: 2": 0.25}
        assert rows(tab, "namespaces")[0][:3] == ["speech", "2", "BelowShare"]
        assert (column(tab, "order", 1), column(tab, "order", -1)) == (["speech", "vision"], ["h100", "a100"])
        assert "vision/sweep-17" in tab.inner_text("#reclaims")
        assert not tab.get_by_role("alert").count()


def test_without_an_order_the_waiting_pods_show_their_reasons(chromium):
    with visiting(chromium, page_of(three_namespaces(), mode="quota")) as tab:
        assert "does not decide which pod is next" in tab.inner_text("#order")
        assert rows(tab, "waiting")[0] == ["speech", "5", "train-0", "2 within the share, waiting for room"]


def test_use_and_share_are_drawn_where_and_when_they_were(chromium):
    """`a` has had all 8 CPUs for four hours. For the last two, half were due to `b`."""
    world, now = world_of([node("n")], Namespace("a", team="t"), Namespace("b", weight="1")), time.time()
    world.add("a", shape(1), 8, node="n")
    periods = [period_of(world, now - 4 * HOUR, now - 2 * HOUR)]
    world.add("b", shape(1), 8)
    periods.append(period_of(world, now - 2 * HOUR, now))
    points = (0.25, 0.25), (0.25, 0.8), (0.75, 0.25), (0.75, 0.8)
    with visiting(chromium, page_of(world, periods)) as tab:
        for place in ("#ns-a", "#team-t", "figure:has-text('team t')"):
            assert paint(tab.locator(f"{place} svg"), *points) == ["within", "within", "within", "used"]
        assert paint(tab.locator("#ns-b svg"), *points) == [""] * 4
        assert paint(tab.locator("figure:has-text('team t') svg"), (0.75, 0.5)) == ["share"]
        assert "mean 8 of 6" in tab.inner_text("figure:has-text('team t')") and "Last 4 h" in tab.inner_text("#teams")
        follow(tab, tab.get_by_role("link", name="1h"))
        follow(tab, tab.locator("#ns-a a"))
        assert "mean 8 of 4" in tab.inner_text("figure")


def test_a_new_installation_shows_its_first_minutes_even_if_the_record_cannot_be_read(chromium, monkeypatch):
    world, clock = World([node("n")], a=1), [time.time() - 240]
    monkeypatch.setattr(past, "time", SimpleNamespace(time=lambda: clock[0], monotonic=time.monotonic))
    page = page_of(world, ApiError("configmaps is forbidden", 403))
    with ThreadPoolExecutor(1) as apart:  # Playwright has this thread's event loop
        for _ in range(8):
            world.add("a", shape(1), node="n")
            world.replan()
            apart.submit(asyncio.run, page._past.step()).result()
            clock[0] += 30
    with visiting(chromium, page) as tab:
        points = (0.1, 0.05), (0.1, 0.4), (0.6, 0.4), (0.6, 0.9), (0.92, 0.9)
        assert paint(tab.locator("figure svg"), *points) == ["within", "", "within", "", "within"]
        assert "configmaps is forbidden" in tab.inner_text("#time")


def test_teams_the_order_and_reserved_nodes_on_a_working_day(chromium):
    with visiting(chromium, page_of(*a_working_day(steps=8))) as tab:
        left = {name: tab.locator(f"#team-{name} a").first.bounding_box()["x"] for name in ("research", "vision")}
        assert left["vision"] > left["research"]
        order = {row[1]: row for row in rows(tab, "order")}
        assert order["asr"][2:5] == ["gang pretrain", "6", "2 nvidia.com/gpu"] and order["asr"][-1] == "H100"
        held = [row for row in rows(tab, "reserved") if row[2] == "asr"]
        assert {row[1] for row in held} == {"H100"} and sum(int(row[4]) for row in held) == 6
        assert column(tab, "waiting", -1) == ["gang tuning is incomplete: 2 of 4 exist"]
        follow(tab, tab.locator("#team-speech a").first)
        assert column(tab, "teams") == ["research", "└\xa0speech"]
        assert rows(tab, "order") == [order["asr"]] and set(column(tab, "reserved", 2)) == {"asr"}
        assert [
            each.split()[-1] for each in tab.locator("figure .ends:nth-of-type(1) span:first-child").all_inner_texts()
        ] == [
            "nvidia.com/gpu",
            "cpu",
            "memory",
        ]


def test_the_limit_that_binds(chromium):
    top = team("top", maximum=[{"resources": {"cpu": 2}}])
    world = world_of([node("n")], top, team("low", parent="top"), Namespace("a", team="low"))
    world.add("a", shape(1), 8)
    with visiting(chromium, page_of(world.run())) as tab:
        assert rows(tab, "teams")[0][:6] == ["top", "1", "cpu", "2", "0", "8"]
        assert "maximum of 2 cpu: binds" in tab.inner_text("#team-top")
        assert "team top's maximum of 2 cpu" in tab.inner_text("#ns-a")
        assert column(tab, "order", -2) == ["beyond the share of cpu, held back by team top's maximum of 2 cpu"]


def test_any_of_a_thousand_namespaces_can_be_found_on_a_small_page(chromium):
    with visiting(chromium, page_of(*a_thousand_namespaces()), width=900) as tab:
        assert len(tab.content()) < 200_000
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert tab.evaluate("document.documentElement.scrollHeight") < 3500
        assert sum(name.startswith("division") for name in column(tab, "teams")) == 10
        first = column(tab, "namespaces")
        follow(tab, tab.get_by_role("link", name="Next"))
        assert len({*first, *column(tab, "namespaces")}) == 100
        find(tab, " SPACE-99")
        assert column(tab, "namespaces")[0] == "space-99" and len(rows(tab, "namespaces")) == 10
        find(tab, "division-3")
        assert "of 100 namespaces" in tab.inner_text("#namespaces") and len(rows(tab, "teams")) == 11
        find(tab, "g-end")
        assert column(tab, "namespaces") == column(tab, "order", 1) == ["long-" * 12 + "end"]
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        follow(tab, tab.locator(".running a[title^=long-]"))
        assert "long-" in tab.inner_text("figure")
        find(tab, "nobody")
        assert "No team or managed namespace matches" in tab.inner_text("#unknown")


def test_users_text_stays_text_and_a_lost_view_shows(chromium):
    markup = '"><img src=x></title></svg><script>alert(1)</script>'
    capped = team(markup, maximum=[{"resources": {"cpu": 7}, "nodeSelector": {"pool": markup}}])
    world = world_of(
        [node(markup, labels={"pool": markup})], capped, Namespace("a", weight=markup), Namespace("b", weight="1")
    )
    world.add("b", shape(1), 8, node=markup)
    world.add("a", shape(1, select={"k": markup})), world.add("a", shape(1), blocked=markup)
    world.add("a", shape(1), 2, gang=GangDeclaration(markup, 2))
    with visiting(chromium, page_of(world.run(), ApiError(markup), current=False)) as tab:
        parts = ("#time", "#teams", "#order", "#reserved", "#waiting")
        assert [part for part in parts if markup not in tab.inner_text(part)] == []
        assert markup.partition("/")[0] in tab.inner_text("#pools")  # a pool's name is cut at a slash
        assert markup[:20] in tab.inner_text("header")
        assert "lost its view" in tab.get_by_role("alert").inner_text()
        assert foreign_elements(tab) == 0
        find(tab, markup + "&span=x#")
        assert tab.get_by_role("searchbox").input_value() == markup + "&span=x#"
        follow(tab, tab.get_by_role("link", name="7d"))
        assert markup + "&span=x#" in tab.inner_text("#unknown") and foreign_elements(tab) == 0
        with_a_stopped_clock(tab, f"?span={quote(markup)}")
        refresh(tab)
        assert markup[:20] in tab.inner_text("header") and markup in tab.inner_text("#teams")
        assert foreign_elements(tab) == 0


def test_an_empty_cluster_and_a_starting_operator_say_so(chromium):
    with visiting(chromium, page_of(World([]))) as tab:
        assert "kubectl annotate" in tab.inner_text("#namespaces")
    with visiting(chromium, page_of(None)) as tab:
        assert "no shares yet" in tab.inner_text("body")


def get(url):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(url, timeout=20)


def test_any_span_can_be_asked_for(chromium):
    world, now = World([node("n")], a=1), time.time()
    world.add("a", shape(1), node="n")
    with visiting(chromium, page_of(world, [period_of(world, now - 4 * HOUR, now)])) as tab:
        tab.goto(tab.url + "?span=2h")
        follow(tab, tab.locator("#ns-a a"))
        assert "Last 2 h" in tab.inner_text("#namespaces") and tab.inner_text("[aria-current]") == "2h"


def test_an_unknown_name_leads_to_similar_ones_and_back(chromium):
    with visiting(chromium, page_of(world_of([node("n")], Namespace("a", team="vision")).run())) as tab:
        find(tab, "team/visoin")
        assert tab.locator("h2").all_inner_texts() == ["No team or managed namespace matches “team/visoin”"]
        follow(tab, tab.get_by_role("link", name="vision"))
        assert column(tab, "teams") == ["vision"]
        find(tab, "zzz")
        follow(tab, tab.locator("#unknown a"))
        assert column(tab, "namespaces") == ["a"]


@pytest.mark.usefixtures("uncached")
def test_a_bad_parameter_is_named_and_the_rest_of_the_query_counts():
    bad = {"span=2y": "is not a time from 1s", "span=0s": "span is ignored", "q=" + "x" * 301: "301 characters"}
    bad |= {f"page={quote(page)}": "page is ignored" for page in ("0", "-1", "x", "²", "9" * 5000)}
    with serving(page_of(three_namespaces())) as url:
        for query, cause in bad.items():
            assert cause in (text := get(f"{url}?{query}").text) and "ns-speech" in text
        assert "ns-speech" in (text := get(f"{url}?q=speech&span=x").text) and "ns-vision" not in text
        for query in ("page=99", "q=&span=&page=", "other=%ff", "span=1s", "span=3650d"):
            assert "ns-speech" in (text := get(f"{url}?{query}").text) and "is ignored" not in text


def test_a_crowd_of_visitors_gets_one_survey_and_those_past_the_limit_are_told_to_wait():
    world, surveys, refused = three_namespaces(), [], []
    page = page_of(world)

    async def decision():
        surveys.append(1)
        while len(refused) < 4:
            await asyncio.sleep(0.01)
        return world.scheduler.decision

    def visit(number):
        if (status := get(f"{url}?q={number}").status_code) == 503:
            refused.append(number)
        return status

    page._decision = decision
    with serving(page) as url, ThreadPoolExecutor(12) as crowd:
        assert sorted(crowd.map(visit, range(12))) == [200] * 8 + [503] * 4
    assert 1 <= len(surveys) <= 2


def test_after_a_restart_what_the_record_has_averaged_is_marked(chromium):
    """Use stepped up 34 minutes ago, in the middle of one of the record's periods."""
    world, now, record = World([node("n")], a=1), time.time(), UsageRecord()
    for minutes in (60, 39, 34, 30):
        world.add("a", shape(1), 2, node="n")
        rates = Rates(period_of(world, 0, HOUR).hours)
        record = replace(record.until(now - 60 * minutes, None), rates=rates)
    stored = decode(encode(record)).until(now, None)
    with visiting(chromium, page_of(world, stored.periods)) as tab:
        for place in ("figure", "#ns-a"):
            box = "path => [path.getBBox().x, path.getBBox().x + path.getBBox().width]"
            half_minutes = tab.locator(f"{place} .averaged").evaluate(box)
            assert half_minutes == pytest.approx([2 * (60 - 39), 2 * (60 - 30)], abs=2)
        assert "averaged over up to 9 min" in tab.inner_text("#time")
        tab.goto(tab.url + "?span=20m")
        assert "averaged" not in tab.inner_text("#time") and not tab.locator(".averaged").count()


def test_more_use_of_a_share_always_looks_like_more(chromium):
    used = {"half": 1, "much": 5, "most": 19}
    world = World([node("n", 25)], half=2, much=2, most=2, absent=19)
    for name, pods in used.items():
        world.add(name, shape(1), pods, node="n")
    world.add("half", shape(1), 5), world.add("absent", shape(1), 25)
    world.replan()
    with visiting(chromium, page_of(world)) as tab:
        half, much, most = (tab.locator(f"#ns-{name} .gauge i").bounding_box()["width"] for name in used)
        assert half == pytest.approx(tab.locator("#ns-half .gauge").bounding_box()["width"] / 4)
        assert 2 * half < much < most - 5
        assert [tab.inner_text(f"#ns-{name} .now").strip() for name in used] == ["50%", "250%", "950%"]


def test_a_narrow_screen_shows_every_cell_with_its_heading(chromium):
    cut_off = """() => [...document.querySelectorAll("td, h2, h3, figure, .stack, nav *")]
        .filter(each => each.getBoundingClientRect().right > innerWidth).map(each => each.innerText)"""
    mislabelled = """cells => cells.filter(cell => getComputedStyle(cell, "::before").content
        != JSON.stringify(cell.closest("table").rows[0].cells[cell.cellIndex].textContent.trim())).length"""
    lines = """name => {
        const text = new Range();
        text.selectNode(name.firstChild);
        return text.getClientRects().length;
    }"""
    world, periods = a_working_day(steps=8)
    evicted = Eviction(Pod("v", "video", "long-" * 50, shape(1), "a100-1"), None, Cause.PARTIAL_START, 0)
    with visiting(chromium, page_of(world, periods, [evicted])) as tab:
        assert tab.locator("table").count() == 6
        for width in (320, 390, 768):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate(cut_off) == []
            assert tab.locator("td").evaluate_all(mislabelled) == 0
            assert [name.evaluate(lines) for name in tab.locator(".pool h3").all()] == [1, 1, 1]


@pytest.mark.usefixtures("uncached")
def test_the_page_refreshes_after_a_link_with_a_fragment(chromium):
    world = many_namespaces()
    with visiting(chromium, page_of(world)) as tab:
        with_a_stopped_clock(tab)
        for nodes, link in enumerate(("70 in all", "Next"), 2):
            follow(tab, tab.get_by_role("link", name=link))
            world.state.put(node(f"n{nodes}")), world.replan()
            refresh(tab)
            assert tab.url.endswith("#namespaces") and f"{nodes} nodes" in tab.inner_text("header")
        assert "Page 2 of 2" in tab.inner_text("#namespaces")


@pytest.mark.usefixtures("uncached")
def test_without_scripts_the_page_reloads_from_a_fragment_and_so_does_a_request_to_wait(chromium, monkeypatch):
    monkeypatch.setattr(drawing, "REFRESH_SECONDS", 1)
    world = many_namespaces()
    page = page_of(world)
    plan, page._plan = page._plan, lambda: None
    with serving(page) as url:
        with chromium.new_page(java_script_enabled=False) as tab:
            assert tab.goto(f"{url}?page=2#namespaces", wait_until="commit").status == 503
            page._plan = plan
            expect(tab.locator("#namespaces")).to_contain_text("Page 2 of 2", timeout=20_000)
        with chromium.new_page(java_script_enabled=False) as tab:
            tab.goto(f"{url}?page=2#namespaces", wait_until="commit")
            page._view.current = False
            expect(tab.get_by_role("alert")).to_be_visible(timeout=20_000)
            assert tab.url.startswith(f"{url}?page=2")


@pytest.mark.usefixtures("uncached")
def test_a_refresh_keeps_typed_text_focus_and_scrolling(chromium):
    world = many_namespaces()
    with visiting(chromium, page_of(world)) as tab:
        with_a_stopped_clock(tab)
        search, table = tab.get_by_role("searchbox"), tab.locator("#namespaces .scroll")
        search.press_sequentially("spce")
        search.press("ArrowLeft"), search.press("ArrowLeft")
        refresh(tab)
        tab.keyboard.type("a")
        assert search.input_value() == "space"

        tab.locator("#ns-space-20 a").focus()
        table.evaluate("table => { table.scrollTop = 500; table.scrollIntoView() }")
        before, scrolled = table.bounding_box()["y"], tab.evaluate("scrollY")
        world.state.put(Namespace("space-69", team="new")), world.add("space-69", shape(1)), world.replan()
        refresh(tab)
        assert column(tab, "namespaces")[0] == "space-69" and tab.evaluate("scrollY") > scrolled
        assert table.bounding_box()["y"] == pytest.approx(before, abs=1)
        assert table.evaluate("table => table.scrollTop") == 500
        expect(tab.locator("#ns-space-20 a")).to_be_focused()


def test_a_refresh_that_cannot_be_made_leaves_the_figures_and_says_why(chromium):
    failures = {
        "the server does not answer": lambda route: route.abort(),
        "<b>no shares yet": lambda route: route.fulfill(status=503, body="<b>no shares yet"),
        "another page": lambda route: route.fulfill(body="Log in"),
    }
    with serving(page_of(three_namespaces())) as url, chromium.new_page() as tab:
        tab.goto(url)
        with_a_stopped_clock(tab)

        def stays(why):
            tab.clock.fast_forward(1000 * drawing.REFRESH_SECONDS)
            expect(tab.get_by_role("status")).to_contain_text(why)
            assert column(tab, "namespaces") == ["speech", "vision"]

        for why, failure in failures.items():
            tab.route(url, failure, times=1)
            stays(why)
        tab.locator("#order").get_by_text("train-0").select_text()
        stays("text is selected")
        assert tab.evaluate("getSelection().toString().trim()") == "train-0"
        tab.evaluate("getSelection().empty()")
        refresh(tab)
        assert tab.text_content("#stale") == ""


def test_the_browser_runs_no_script_but_the_pages_own(chromium):
    add = """() => {
        document.head.append(Object.assign(document.createElement("script"), {text: "window.ran = true"}));
        return window.ran ?? false;
    }"""
    with serving(page_of(three_namespaces())) as url, chromium.new_page() as tab:
        tab.goto(url)
        assert tab.evaluate(add) is False
