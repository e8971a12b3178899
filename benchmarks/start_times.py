"""The CPU time of `fairshare queue` on a generated cluster whose pods have limits, once its objects are read."""

import argparse
import random
import time

import msgspec
from msgspec.structs import replace

from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.scale.population import Population
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import NODES, PODS
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.queue_report import queue_rows
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import make_plan

_TARGET_SECONDS = 5
_LIMITS = (3600, 4 * 3600, 24 * 3600)


def measure(population):
    rng, now, state = random.Random(0), time.time(), ClusterState(weights=population.weights)
    for body in population.nodes.values():
        state.put(NODES.read(msgspec.json.decode(body, type=NODES.object_type)))
    limits = {name: rng.choice(_LIMITS) for name in population.weights}
    for each in population.pods:
        pod = PODS.read(msgspec.json.decode(each.render(), type=PODS.object_type))
        if limit := limits.get(pod.namespace):
            started = now - rng.uniform(0, limit) if pod.node else None
            pod = replace(pod, started=started, constraints=replace(pod.constraints, run_time=limit))
        state.put(pod)
    decision = Scheduler(state, make_plan(state.snapshot()), History(), Rules()).dry_run(History(), now)
    began = time.process_time()
    rows = queue_rows(decision, OperatorSettings(enforcement="full", now=now), None)
    note = f"{sum(row.start.expected is not None for row in rows)} of {len(rows)} rows have a start"
    return Figure("start times", time.process_time() - began, "s", most=_TARGET_SECONDS, note=note)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.start_times", description=__doc__)
    parser.add_argument("--size", type=positive(float), default=1.0, help="1 is 5,000 nodes and 150,000 pods (default)")
    report([measure(Population(parser.parse_args().size))])


if __name__ == "__main__":
    main()
