"""What start times cost on a generated cluster whose pods have limits, and are like ones that have finished.

It measures the operator's forecast, `filter` while that runs, and `fairshare queue` once its objects are read.
"""

import argparse
import asyncio
import random
import time
from functools import partial
from statistics import median

import msgspec
from msgspec.structs import replace

from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.scale.population import Population
from fairshare.cluster.parsing.finished import FinishedPod, likeness_of
from fairshare.cluster.pods.run_times import FEWEST_RUNS
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import NODES, PODS
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.queue_report import queue_rows
from fairshare.reports.start_times.published import starts_to_publish
from fairshare.runtime import timers
from fairshare.runtime.forking import forked
from fairshare.scheduling.extender.filter import filter_nodes
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan

_TARGET_SECONDS = 5
_BETWEEN_CALLS = 0.01
_LIMITS = (3600, 4 * 3600, 24 * 3600)


def scheduler_of(population, now):
    rng, state = random.Random(0), ClusterState(weights=population.weights)
    for body in population.nodes.values():
        state.put(NODES.read(msgspec.json.decode(body, type=NODES.object_type)))
    limits = {name: rng.choice(_LIMITS) for name in population.weights}
    for each in population.pods:
        pod = PODS.read(msgspec.json.decode(each.render(), type=PODS.object_type))
        if limit := limits.get(pod.namespace):
            started = now - rng.uniform(0, limit) if pod.node else None
            pod = replace(pod, started=started, constraints=replace(pod.constraints, run_time=limit))
        state.put(pod)
    for index, likeness in enumerate(dict.fromkeys(map(likeness_of, state.pods.values()))):
        for run in range(FEWEST_RUNS if likeness.namespace in limits else 0):
            seconds = limits[likeness.namespace] * (run + 1) / FEWEST_RUNS
            state.put(FinishedPod(f"{index}-{run}", likeness.namespace, "", True, 0, now, likeness, seconds))
    scheduler = Scheduler(state, make_plan(state.snapshot()), History(), Rules())
    scheduler.cycle(now)
    return scheduler


async def filter_during(work, decision):
    """The result of `work`, and for calls of `filter` meanwhile, the CPU seconds of the event loop for each."""
    pod, names = next(iter(decision.entries.values())).first, decision.nodes.names[:500].tolist()
    task, seconds = asyncio.ensure_future(work), []
    while not task.done():
        began = time.thread_time()
        await asyncio.sleep(_BETWEEN_CALLS)
        filter_nodes(decision, pod, names)
        seconds.append(time.thread_time() - began)
    return task.result(), seconds


def measure(population):
    scheduler = scheduler_of(population, now := time.time())
    _, alone = asyncio.run(filter_during(asyncio.sleep(2), scheduler.decision))
    work = forked(partial(starts_to_publish, scheduler, 1.0, now), timers.STARTS.timeout)
    (found, cpu), beside = asyncio.run(filter_during(work, scheduler.decision))
    starts = [start for _, each in found for start in each]
    note = f"{sum(each.expected is not None for each in starts)} of {len(starts)} pods have a start"
    yield Figure("start times, in the operator", cpu, "s", most=_TARGET_SECONDS, note=note)
    yield Figure("filter meanwhile, median", 1000 * median(beside), "ms", 1000 * median(alone), "alone")
    yield Figure("filter meanwhile, longest", 1000 * max(beside), "ms", 1000 * max(alone), "alone")

    began = time.process_time()
    rows = queue_rows(scheduler.decision, OperatorSettings(enforcement="full", now=now), None, starts)
    note = f"{sum(row.start.expected is not None for row in rows)} of {len(rows)} rows have a start"
    yield Figure("start times, in the command", time.process_time() - began, "s", most=_TARGET_SECONDS, note=note)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.start_times", description=__doc__)
    parser.add_argument("--size", type=positive(float), default=1.0, help="1 is 5,000 nodes and 150,000 pods (default)")
    report(measure(Population(parser.parse_args().size)))


if __name__ == "__main__":
    main()
