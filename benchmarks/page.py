"""What the web page costs on a generated cluster, and how long it keeps the event loop from the extender."""

import argparse
import asyncio
import gc
import random
import time
from dataclasses import replace
from types import SimpleNamespace

import msgspec
from aiohttp.test_utils import make_mocked_request

from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.scale.population import HUNGRY, Population
from fairshare.cluster.records import Constraints, Pod
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import NODES, PODS
from fairshare.reports.timelines import pool_timelines
from fairshare.runtime import timers
from fairshare.runtime.pacing import hurry
from fairshare.runtime.serving.page.handler import Page
from fairshare.runtime.serving.page.past import Past
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.history.series import KEPT_SECONDS, extended, sample_of
from fairshare.shares.plan import assigning, make_plan

_TICK_SECONDS = 0.001


def with_times(record, chance):
    """Most running pods get a limit of their own, and some nodes maintenance, so that the timelines are full."""
    if not isinstance(record, Pod):
        begins = time.time() + chance.uniform(3600, 7 * 86400)
        return msgspec.structs.replace(record, maintenance=begins) if chance.random() < 0.02 else record
    if not record.node or chance.random() < 0.2:
        return record
    limit = Constraints(run_time=chance.lognormvariate(8, 2))
    return msgspec.structs.replace(record, started=time.time(), constraints=limit)


def scheduled(population):
    state, chance = ClusterState(weights=population.weights), random.Random(1)
    for source, bodies in ((NODES, population.nodes.values()), (PODS, (pod.render() for pod in population.pods))):
        for body in bodies:
            state.put(with_times(source.read(msgspec.json.decode(body, type=source.object_type)), chance))
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    scheduler = Scheduler(state, plan, History(), Rules())
    scheduler.cycle(time.time())
    return scheduler


def busy_hour(plan):
    """A series in which every sample differs from the last."""
    usage, sample = (), sample_of(plan, 0)
    for step in range(int(KEPT_SECONDS / timers.REPORTS.sample)):
        at = time.time() - KEPT_SECONDS + step * timers.REPORTS.sample
        usage = extended(usage, replace(sample, start=at, end=at, amounts=sample.amounts * (1 - step % 7 / 10)))
    return usage


async def beside_ticks(work):
    """Its result, its CPU time, and the most CPU time of the loop between two ticks, in ms."""
    hurry()
    began, task, gaps = time.process_time(), asyncio.ensure_future(work), []
    while not task.done():
        before = time.thread_time()
        await asyncio.sleep(_TICK_SECONDS)
        gaps.append(1000 * (time.thread_time() - before))
    return task.result(), 1000 * (time.process_time() - began), max(gaps)


async def measure(scheduler):
    async def decision():
        return scheduler.decision

    async def record(_):
        return ()

    plan = scheduler.plan
    past = Past(lambda: plan, record)
    past._recent = busy_hour(plan)
    page = Page("full", SimpleNamespace(state=scheduler.state, current=True), lambda: plan, decision, past, ())
    began = time.process_time()
    scheduler.cycle(time.time())
    cycle = 1000 * (time.process_time() - began)
    began = time.process_time()
    list(pool_timelines(scheduler.decision))
    timelines = 1000 * (time.process_time() - began)
    whole, first, stall = await beside_ticks(page.serve(make_mocked_request("GET", "/")))
    _, found, _ = await beside_ticks(page.serve(make_mocked_request("GET", f"/?q={HUNGRY}")))
    _, sample, _ = await beside_ticks(past.step())
    return [
        Figure(f"page of {len(plan.demand.tenants)} namespaces, size", len(whole.body) / 1000, "kB", most=300),
        Figure("first visit, CPU", first, "ms"),
        Figure("of that, the timelines' data", timelines, "ms", first, "first visit"),
        Figure("finding one namespace, CPU", found, "ms", first, "first visit"),
        Figure("longest step on the event loop, CPU", stall, "ms", cycle, "one cycle", most=1, relative=True),
        Figure(f"one sample, every {timers.REPORTS.sample:g} s, CPU", sample, "ms", cycle, "one cycle"),
        Figure("samples in memory", sum(each.amounts.nbytes for each in past.usage) / 2**20, "MiB"),
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.page", description=__doc__)
    parser.add_argument(
        "--size", type=positive(float), default=1.0, help="1 is 1,000 namespaces and 5,000 nodes (default)"
    )
    gc.freeze()  # as `fairshare run` does
    report(asyncio.run(measure(scheduled(Population(parser.parse_args().size)))))


if __name__ == "__main__":
    main()
