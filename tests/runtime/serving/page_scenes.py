"""Clusters to look at, and a server for their page. Run as a module, it renews the docs' pictures."""

import asyncio
import math
import random
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

from aiohttp import web

from fairshare.cluster.records import Constraints, GangDeclaration, Namespace, Pod
from fairshare.runtime.listening import serve
from fairshare.runtime.serving.page.handler import Page
from fairshare.runtime.serving.page.past import Past
from fairshare.shares.history.record import Period
from fairshare.shares.history.sampling import sampling
from tests.browser import browser
from tests.localcluster.cluster import ROOT
from tests.localcluster.processes import LOOPBACK, free_port
from tests.records import GPU, node, shape, team
from tests.scheduling.test_limits import world_of

MODEL = "nvidia.com/gpu.product"
_WEIGHTS = {"asr": "20", "detection": "1", "video": "1"}


def page_of(world, periods=(), evictions=(), current=True, mode="full"):
    """`periods` may be an error to raise."""

    def plan():
        return world and world.plan

    async def decision():
        return world.scheduler.decision

    async def record(_):
        if isinstance(periods, Exception):
            raise periods
        return periods

    view = SimpleNamespace(state=world and world.state, current=current)
    return Page(mode, view, plan, decision, Past(plan, record), evictions)


@contextmanager
def serving(page):
    port, loop = free_port(), asyncio.new_event_loop()
    server = serve([web.get("/", page.serve)], LOOPBACK, port)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
    try:
        yield f"http://{LOOPBACK}:{port}/"
    finally:
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextmanager
def visiting(chromium, page, width=1240, **options):
    """A tab that shows the page. Afterwards, checks that it loaded nothing else and had no complaint."""
    with serving(page) as url:
        tab, loaded, errors = chromium.new_page(viewport={"width": width, "height": 600}, **options), [], []
        tab.on("request", lambda request: loaded.append(request.url.partition("?")[0]))
        tab.on("console", lambda message: errors.append(message.text))
        try:
            shown = tab.goto(url).ok
            yield tab
            assert set(loaded) == {url}
            assert not (shown and errors)
        finally:
            tab.close()


def period_of(world, start, end):
    """As the record would have it, had the cluster been as it is now."""
    *_, rates = sampling(world.replan().nodes.plan, world.state)
    return Period(start, end, rates.amounts * ((end - start) / 3600))


def a_working_day(steps=36, seconds=600):
    """Jobs come and go for six hours. In the last minutes, a gang and a large pod arrive."""
    nodes = [
        node(f"{model}-{n}", 96, gpu=8, memory=1024, labels={MODEL: model.upper()}, taint="gpu")
        for model in ("a100", "h100")
        for n in (1, 2, 3)
    ]
    nodes += [node(f"m7i-{n}", 32, memory=128, labels={"node.kubernetes.io/instance-type": "m7i"}) for n in (1, 2, 3)]
    teams = [team("research", weight=3), team("vision", parent="research"), team("speech", parent="research")]
    teams += [team("product", minimum=[{"resources": {GPU: 14}}]), team("teaching", maximum=[{"resources": {GPU: 4}}])]
    members = {"detection": "vision", "video": "vision", "asr": "speech", "serving": "product", "course": "teaching"}
    spaces = [Namespace(name, team=above) for name, above in members.items()] + [Namespace("etl", weight="1")]
    world, chance, periods, ends = world_of(nodes, *teams, *spaces), random.Random(3), [], {}
    world.now = time.time() - steps * seconds - 200

    def gpus(count, model=None):
        return shape(6 * count, gpu=count, memory=48 * count, tolerate="gpu", select=model and {MODEL: model})

    def submit(namespace, name, of_shape, count=1, **fields):
        for _ in range(count):
            full = f"{name}-{len(ends)}"
            ends[full] = chance.randint(3, 9) * seconds
            world.update(Pod(full, namespace, full, of_shape, None, "fairshare", 0, world.now, **fields))

    for step in range(steps):
        for pod in world.bound():
            if world.now - pod.started >= ends[pod.uid]:
                world.finish(pod)
        wanted = {
            ("detection", "sweep", gpus(1)): (40, 14, 30)[(step > 20) + (step > 27)],
            ("video", "finetune", gpus(1, "A100")): 10 * (step > 16),
            ("asr", "eval", gpus(1, "H100")): 16 * (7 < step < 24),
            ("serving", "model", gpus(1)): 4 + min(step // 6, 4),
            ("course", "notebook", gpus(1)): 7 * (step > 11),
            ("etl", "spark", shape(4, memory=12)): 8 + 12 * (step // 6 % 2) + chance.randint(0, 3),
        }
        for (namespace, name, of_shape), pods in wanted.items():
            submit(namespace, name, of_shape, pods - sum(pod.namespace == namespace for pod in world.pods.values()))
        world.run(2)
        periods.append(period_of(world, world.now - 2, world.now - 2 + seconds))
        world.now += seconds - 2
    submit("asr", "pretrain", gpus(2, "H100"), 6, gang=GangDeclaration("pretrain", 6))
    submit("serving", "large-model", gpus(4, "A100"))
    submit("detection", "sweep", gpus(1), 14)
    submit("course", "tuning", gpus(1), 2, gang=GangDeclaration("tuning", 4))
    world.run(2)
    periods.append(period_of(world, world.now - 2, time.time()))
    return world, periods


def a_planned_afternoon(now):
    """Pods with and without limits, reservations with and without a start, and maintenance."""
    nodes = [node(f"h100-{n}", 96, gpu=8, labels={MODEL: "H100"}) for n in (1, 2)]
    nodes += [node("a100-1", 96, gpu=8, labels={MODEL: "A100"})]
    nodes += [node("a100-2", 96, gpu=8, labels={MODEL: "A100"}, maintenance=now + 86400)]
    world = world_of(nodes, *(Namespace(name, weight=weight) for name, weight in _WEIGHTS.items()))
    world.now = now

    def add(namespace, model, gpus, count, limit=math.inf, **fields):
        wanted = shape(gpus, gpu=gpus, select={MODEL: model})
        world.add(namespace, wanted, count, constraints=Constraints(run_time=limit), **fields)

    add("detection", "H100", 1, 4, 600, node="h100-1"), add("detection", "H100", 1, 4, 3600, node="h100-1")
    add("video", "H100", 2, 3, 1800, node="h100-2")
    add("asr", "H100", 6, 2, 6 * 3600, gang=GangDeclaration("pretrain", 2))
    add("video", "A100", 1, 4, node="a100-1"), add("video", "A100", 1, 4, 6 * 3600, node="a100-1")
    add("detection", "A100", 1, 6, node="a100-2"), add("asr", "A100", 8, 1)
    world.replan()
    return world


def a_thousand_namespaces():
    """In 100 teams, ten to a division."""
    nodes = [node(f"n{n}", 300 * (n + 1), memory=4000, labels={"pool": f"pool-{n}"}) for n in range(6)]
    teams = [team(f"team-{n}", parent=f"division-{n // 10}") for n in range(100)]
    names = [*(f"space-{n}" for n in range(999)), "long-" * 12 + "end"]
    spaces = [Namespace(name, weight=str(1 + n % 3), team=f"team-{n % 100}") for n, name in enumerate(names)]
    world = world_of(nodes, *(team(f"division-{n}") for n in range(10)), *teams, *spaces)
    world.now = time.time() - 3600
    for n, name in enumerate(names):
        wanted = shape(300 * (n % 6 + 1) / 340, select={"pool": f"pool-{n % 6}"})
        world.add(name, wanted, 2, node=f"n{n % 6}")
        world.add(name, shape(40), n % 2)
    return world, [period_of(world, world.now, time.time())]


if __name__ == "__main__":
    with browser() as running, visiting(running, page_of(*a_working_day())) as shown:
        bottom = shown.locator("#waiting").bounding_box()["y"] - 8
        area = {"x": 0, "y": 0, "width": shown.viewport_size["width"], "height": bottom}
        shown.screenshot(path=ROOT / "docs" / "images" / "page.png", full_page=True, clip=area)
    with browser() as running, visiting(running, page_of(a_planned_afternoon(time.time()))) as shown:
        shown.locator("#timelines").screenshot(path=ROOT / "docs" / "images" / "timeline.png")
