"""Three namespaces whose Jobs keep a backlog on a full cluster."""

import time
from collections import Counter

from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.world import LIVE

CPUS = 24
TEAMS = {"greedy": (1, 80), "modest": (1, 20), "heavy": (2, 32)}  # weight, pods kept alive
SHARES = {"greedy": 6, "modest": 6, "heavy": 12}
RUN_TIMES = (0.55, 0.85, 1.15, 1.45)  # of a team's four Jobs, times the mean, so that pods do not end in step
WARM_UP_SECONDS, MEASURED_SECONDS = 5, 30


def average_cpus_under_churn(world, prefix, pod_seconds, managed):
    teams, select = {}, {"churn": prefix}
    for offset, (team, (weight, alive)) in enumerate(TEAMS.items()):
        namespace = world.namespace(f"{prefix}-{team}", weight if managed else None)
        for index, factor in enumerate(RUN_TIMES):
            pod = objects.pod(run_for=pod_seconds * (factor + (offset - 1) / 10), select=select)
            world.api.create("jobs", objects.job(f"work{index}", pod, alive // len(RUN_TIMES), 10_000), namespace)
        wait_for(lambda ns=namespace, count=alive: len(world.waiting_pods(ns)) == count, f"{team}'s backlog")
        teams[namespace] = team
    world.add_nodes(*(world.node(f"{prefix}{index}", cpu=CPUS // 3, labels=select) for index in range(3)))
    time.sleep(WARM_UP_SECONDS)
    totals, samples, end = Counter(), 0, time.monotonic() + MEASURED_SECONDS
    while time.monotonic() < end:
        bound = world.api.list("pods", fieldSelector=f"spec.nodeName!=,{LIVE}")
        totals.update(teams.get(pod["metadata"]["namespace"]) for pod in bound)
        samples += 1
        time.sleep(0.2)
    world.clear()
    return {team: round(totals[team] / samples, 2) for team in TEAMS}
