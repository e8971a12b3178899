"""The page in Chromium. `python -m tests.runtime.test_page` takes the screenshot for the docs."""

import asyncio
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from aiohttp import web

from fairshare.cluster.records import Namespace
from fairshare.runtime.listening import serve
from fairshare.runtime.serving.page import Page
from fairshare.seating.eviction import Eviction
from tests.browser import browser
from tests.localcluster.cluster import ROOT
from tests.localcluster.processes import LOOPBACK, free_port
from tests.records import Pod, node, shape, team
from tests.reports.test_standing import many, planned


@contextmanager
def visiting(chromium, state, plan, evictions=(), current=True, width=1100):
    """A tab that shows the page. Afterwards, checks that it loaded nothing else and had no complaint."""
    page = Page("full", SimpleNamespace(state=state, current=current), lambda: plan, evictions)
    port, loop = free_port(), asyncio.new_event_loop()
    server = serve([web.get("/", page.serve)], LOOPBACK, port)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
    tab, loaded, errors = chromium.new_page(viewport={"width": width, "height": 600}), [], []
    tab.on("request", lambda request: loaded.append(request.url))
    tab.on("console", lambda message: errors.append(message.text))
    try:
        tab.goto(url := f"http://{LOOPBACK}:{port}/")
        yield tab
        assert set(loaded) == {url}
        assert plan is None or not errors
    finally:
        tab.close()
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def three_teams():
    nodes = [node(model, 64, gpu=8, labels={"gpu": model}, taint="gpu") for model in ("a100", "h100")]
    nodes += [node(f"m{n}", 32, labels={"node.kubernetes.io/instance-type": "m7i.8xlarge"}) for n in range(2)]
    either, picky = (shape(4, gpu=1, tolerate="gpu", select=select) for select in (None, {"gpu": "h100"}))
    pods = many(8, "vision", either, node="a100") + many(2, "vision", either, node="h100")
    pods += many(6, "speech", picky, node="h100") + many(8, "analytics", shape(4), node="m0")
    pods += many(4, "analytics", shape(4), node="m1") + many(2, "speech", shape(4), node="m1")
    for namespace, name, of_shape, count in (("speech", "train", picky, 5), ("vision", "sweep", either, 12)):
        pods += [Pod(f"{name}-{n}", namespace, f"{name}-{n}", of_shape) for n in range(count)]
    victim, beneficiary = Pod("v", "vision", "sweep-17", either, "h100"), Pod("b", "speech", "train-8", picky)
    return *planned(nodes, pods, analytics=1, speech=2, vision=1), [
        Eviction(victim, beneficiary, "analytics is above its own", 1.79e9)
    ]


def three_hundred_teams():
    nodes = [node(f"n{n}", 100 * (n + 1), memory=4000, labels={"pool": f"pool-{n}"}) for n in range(6)]
    weights = {f"team-{n}": 1 + n % 3 + 40 * (n < 3) for n in range(299)} | {"long-" * 12 + "end": 1}
    pods = []
    for n, name in enumerate(weights):
        wanted = shape(2, select={"pool": f"pool-{n % 6}"} if n % 2 else None)
        pods += many(n % 5, name, wanted, node=f"n{n % 6}") + many(n % 4 * 3 + 90 * (n < 3), name, wanted)
    return planned(nodes, pods, **weights)


@pytest.fixture(scope="module")
def chromium():
    with browser() as running:
        yield running


def widths(tab, pool, column):
    """Each segment's part of its bar, as drawn."""
    stack = tab.locator(".pool", has_text=pool).locator(f".{column}")
    whole = stack.bounding_box()["width"]
    return {a.get_attribute("title"): round(a.bounding_box()["width"] / whole, 2) for a in stack.locator("a").all()}


def test_three_namespaces(chromium):
    with visiting(chromium, *three_teams()) as tab:
        assert widths(tab, "h100", "share") == {"speech: 8": 1}
        assert widths(tab, "h100", "running") == {"speech: 6": 0.75, "vision: 2": 0.25}
        assert tab.locator("#namespaces tbody tr").first.inner_text().split()[:3] == ["speech", "2", "BelowShare"]
        assert "2 within the share" in tab.locator("#waiting tr", has_text="train-0").inner_text()
        assert "vision/sweep-17" in tab.inner_text("#reclaims")
        assert not tab.get_by_role("alert").count()


def test_three_hundred_namespaces_fit_the_window(chromium):
    with visiting(chromium, *three_hundred_teams(), width=900) as tab:
        assert tab.locator("#namespaces tbody tr").count() == 300
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert tab.evaluate("document.documentElement.scrollHeight") < 2000
        tab.locator(".share a[href='#ns-team-2']").first.click()
        assert tab.locator("tr:target").inner_text().split()[0] == "team-2"


def test_users_text_stays_text_and_a_lost_view_shows(chromium):
    markup = '"><img src=x><script>alert(1)</script>'
    pods = many(1, "a", shape(1, select={"k": markup})) + many(1, "a", blocked=markup) + many(1, "a")
    with visiting(chromium, *planned([node("n", labels={"pool": markup})], pods, a=markup), current=False) as tab:
        assert not tab.locator("img, script").count()
        assert all(markup in tab.inner_text(part) for part in ("header", "#pools", "#waiting"))
        assert "lost its view" in tab.get_by_role("alert").inner_text()


def test_an_empty_cluster_and_a_starting_operator_say_so(chromium):
    with visiting(chromium, *planned([], [])) as tab:
        assert "kubectl annotate" in tab.inner_text("#namespaces")
    with visiting(chromium, None, None) as tab:
        assert "no shares yet" in tab.inner_text("body")


if __name__ == "__main__":
    with browser() as running, visiting(running, *three_teams()) as shown:
        shown.screenshot(path=ROOT / "docs" / "images" / "page.png", full_page=True)


def test_the_tree_of_teams_and_the_limit_that_binds(chromium):
    hostile = {"<b>": "<script>alert(1)</script>"}
    top = team("top", maximum=[{"resources": {"cpu": 2}}, {"resources": {"cpu": 1}, "nodeSelector": hostile}])
    records = [node("n"), top, team("low", parent="top"), Namespace("a", team="low")]
    with visiting(chromium, *planned(records, many(8, "a", shape(1)))) as tab:
        first, second = tab.locator("#teams tbody tr").all_inner_texts()
        assert first.split()[:6] == ["top", "1", "cpu", "2", "0", "8"] and second.split()[0] == "low"
        assert "maximum of 2 cpu: binds" in first and "<b>=<script>" in first
        assert "team top's maximum of 2 cpu" in tab.locator("#ns-a").inner_text()
