"""All the operator's loops together, in virtual time. Only kopf and the solver's process have stand-ins."""

import asyncio
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

from fairshare import names
from fairshare.kube import sources
from fairshare.runtime import metrics, operator, timers
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.serving.callers import ACCESS_REVIEWS, TOKEN_REVIEWS
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan
from tests.runtime.stand_ins import FakeApi, Request, pod_json, settings
from tests.runtime.virtual_time import now, play, start

NODE = {"metadata": {"name": "n"}, "status": {"allocatable": {"cpu": "2", "pods": "10"}}}
GATED = {"schedulingGates": [{"name": names.QUEUE_GATE}]}
NEW = pod_json(spec=GATED, name="new", uid="new", resourceVersion="2")
LISTED_AT = 1.13


def namespace(name, weight):
    return {"metadata": {"name": name, "uid": name, "annotations": {names.WEIGHT_ANNOTATION: weight}}}


class Kopf:
    def __init__(self, api, view):
        self._api, self._view = api, view

    async def run(self):
        await asyncio.sleep(LISTED_AT)
        for source in sources.BY_KOPF:
            await self._view.relist(self._api, source)
        while await asyncio.sleep(timers.WATCHES.length, True):
            for source in sources.BY_KOPF:
                self._view.heard_from(source)


async def solve(snapshot):
    return make_plan(snapshot)


def run(script, *namespaces, **changes):
    """Starts the operator, and the script beside it."""

    async def scene():
        api = FakeApi()
        api.lists[sources.NODES.path], api.lists[sources.NAMESPACES.path] = [NODE], [namespace("a", "1"), *namespaces]
        api.lists[sources.PODS.path] = [pod_json(spec=GATED)]
        api.lists[f"/apis/{names.GROUP}/v1alpha1/fairshares"] = []
        replica = operator.Operator(settings(scheduler_name=names.DEFAULT_SCHEDULER, **changes), api)
        tasks = [start(loop) for loop in replica._loops()]
        await script(api, replica)
        assert not [task for task in tasks if task.done()]

    with ExitStack() as stack:
        stand_ins = {"KopfWatches": Kopf, "Worker": lambda _: SimpleNamespace(plan=solve)}
        stack.enter_context(patch.multiple(operator, Leadership=partial(Leadership, clock=now), **stand_ins))
        stack.enter_context(patch.object(metrics.REGISTRY, "register"))
        stack.enter_context(patch.object(metrics.LEADER, "set_function"))
        play(scene())


def test_a_replica_leads_with_its_first_plan_and_lifts_a_gate_at_once():
    async def script(api, replica):
        await asyncio.sleep(1)
        assert (await replica._readiness(None)).status == 503
        await asyncio.sleep(1)
        assert (await replica._readiness(None)).status == 200
        planned = round(LISTED_AT + timers.PLANS.nodes_quiet, 3)
        assert planned <= api.written("/leases")[0].at <= api.written("/pods/p")[0].at <= planned + 0.06

    run(script)


def test_a_new_pod_is_ungated_without_waiting_for_a_timer():
    async def script(api, _):
        await asyncio.sleep(5.17)
        api.events[sources.PODS.path].put_nowait(("ADDED", NEW))
        await asyncio.sleep(0.03)
        assert api.written("/pods/new")

    run(script)


def test_with_a_half_life_planning_waits_for_the_usage_history():
    async def script(api, replica):
        request, read = api.request, asyncio.Event()

        async def slowly(method, path, **options):
            if "/configmaps/" in path:
                await read.wait()
            return await request(method, path, **options)

        api.request = slowly
        await asyncio.sleep(3.21)
        assert replica._planner.plan() is None
        read.set()
        await asyncio.sleep(0.001)
        assert replica._planner.plan()

    run(script, history_half_life=3600)


def test_observe_mode_reports_and_changes_nothing_that_pods_depend_on():
    async def script(api, _):
        await asyncio.sleep(5)
        made = {each.path.split("/namespaces/")[1] for each in api.writes if "/leases" not in each.path}
        # It lifts no gates and keeps no quotas.
        assert made == {"a/fairshares", "bad/fairshares", "bad/events"}

    run(script, namespace("bad", "heavy"), enforcement="observe")


def test_a_replica_whose_watch_fails_stops_writing_and_leads_again_when_it_works():
    async def script(api, replica):
        stream = api.stream

        async def failing(path, params, *, silence):
            await api.request("GET", path)
            async for batch in stream(path, params, silence=silence):
                yield batch

        await asyncio.sleep(3)
        api.stream, api.fault = failing, lambda _, path: path == sources.PODS.path and 503
        await asyncio.sleep(timers.WATCHES.length + timers.WATCHES.stale + timers.LEASES.lead)
        assert not replica._leadership.leading
        api.writes.clear()
        await asyncio.sleep(5)
        assert not api.writes
        api.fault = lambda *_: None
        api.events[sources.PODS.path].put_nowait(("BOOKMARK", {"metadata": {"resourceVersion": "2"}}))
        await asyncio.sleep(timers.PACING.after_error + timers.PAUSES.watches + timers.LEASES.read)
        assert replica._leadership.leading

    run(script)


def test_if_cycles_keep_failing_every_pod_passes_and_later_every_gate_is_lifted():
    async def script(api, replica):
        await asyncio.sleep(3)
        with patch.object(Scheduler, "cycle", side_effect=ZeroDivisionError):
            api.events[sources.PODS.path].put_nowait(("ADDED", NEW))
            await asyncio.sleep(timers.CYCLES.good_for)
            assert replica._cycles.adapter() is None
            await asyncio.sleep(timers.CYCLES.undecided - 2)
            assert not api.written("/pods/new")
            await asyncio.sleep(3)
            assert api.written("/pods/new")

    run(script)


def test_the_page_and_the_metrics_are_served_to_those_whom_the_api_server_permits():
    async def script(api, replica):
        api.objects[TOKEN_REVIEWS] = {"status": {"authenticated": True}}
        api.objects[ACCESS_REVIEWS] = {"status": {"allowed": True}}
        page, scrape = (route.handler for route in replica._reporting.routes())
        login = {"Authorization": "Bearer token"}
        assert [(await handler(Request({}))).status for handler in (page, scrape)] == [401, 401]
        assert (await page(Request({}, headers=login | {names.LEADER_ONLY_HEADER: "1"}))).status == 421
        await asyncio.sleep(3)
        assert b"a-team" in (await page(Request({}, headers=login | {names.LEADER_ONLY_HEADER: "1"}))).body
        assert b"fairshare_solves_total" in (await scrape(Request({}, headers=login))).body

    run(script, namespace("a-team", "2"))
