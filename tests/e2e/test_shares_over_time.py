"""Shares as averages over time, while pods come and go."""

import itertools
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairshare.scheduling import durations
from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import stream, submit
from tests.localcluster.churn import SHARES, average_cpus_under_churn
from tests.localcluster.gangs import bound_by_job
from tests.localcluster.processes import wait_for
from tests.localcluster.world import LIVE, World

pytestmark = pytest.mark.needs_calm
POD_SECONDS = 15  # benchmarks/churn.py shows what shorter pods cost


@side_by_side
def test_shares_hold_under_churn_and_the_cluster_stays_busy(world):
    def measure(name):
        return average_cpus_under_churn(World(world.cluster), name, POD_SECONDS, managed=name == "fair")

    with ThreadPoolExecutor() as pool:
        stock, fair = pool.map(measure, ("stock", "fair"))
    print(f"average CPUs: shares {SHARES}, fairshare {fair}, stock {stock}")
    # The stock scheduler fails the same check. Who gains under the stock scheduler depends on its queue's order.
    assert max(abs(stock[team] - share) for team, share in SHARES.items()) > 1, stock
    for team, share in SHARES.items():
        assert abs(fair[team] - share) <= max(0.05 * share, 1), fair
    assert sum(fair.values()) >= 0.95 * sum(stock.values()), (fair, stock)


@side_by_side
def test_the_time_of_one_gpu_is_split_by_weight(world):
    case = own_case(world)
    # Pods of unlike lengths, so that counting turns would give another split.
    teams = {case.a: 0.5, case.b: 0.9, world.namespace("c", weight=2): 0.6}
    for team, seconds in teams.items():
        stream(case, team, 8, seconds, cpu=0)
    wait_for(lambda: all(len(world.waiting_pods(team)) == 8 for team in teams), "the backlogs")
    (node,) = world.add_nodes(world.node("only", gpus=1, labels=case.select))
    used, last = Counter(), time.monotonic()
    end = last + 30
    while last < end:
        time.sleep(0.05)
        pods, now = world.api.list("pods", fieldSelector=f"spec.nodeName={node},{LIVE}"), time.monotonic()
        used.update({pod["metadata"]["namespace"]: now - last for pod in pods})
        last = now
    percent = [100 * used[team] / used.total() for team in teams]
    print(f"GPU time: {percent} of {used.total():.1f} s")
    assert percent == pytest.approx([25, 25, 50], abs=5)
    assert used.total() > 15, "the GPU idled most of the time"


@side_by_side
def test_gangs_larger_than_their_share_run_for_their_part_of_the_time(world):
    case, c = own_case(world, {"cpu": 16, "gpus": 8}), world.namespace("gangs")
    stream(case, case.a, 12)
    stream(case, case.b, 12)
    wait_for(lambda: world.waiting_pods(case.a) and world.waiting_pods(case.b), "backlogs")
    for name in range(6):
        submit(case, c, f"train-{name}", 6, run_for=3)
    samples, began, deadline = [], {}, time.monotonic() + 90
    while len(began) < 4:  # three whole turns, and the waits before and after each
        assert time.monotonic() < deadline, f"only {list(began)} ran"
        running = bound_by_job(world.api, c)
        began |= dict.fromkeys(running)
        samples.append((time.monotonic(), sum(running.values())))
        time.sleep(0.1)
    used = sum((end - start) * gpus for (start, gpus), (end, _) in itertools.pairwise(samples))
    share = 8 / 3
    owed = share * (samples[-1][0] - samples[0][0]) - used
    print(f"the gangs ran {used:.0f} GPU-seconds, and are owed {owed:.0f}")
    # A gang starts early if enough GPUs happen to come free together, but is never more than one run ahead. Otherwise
    # it waits until it is owed a turn, and then for the first plan and the pods in its way.
    assert -6 * 3 < owed < 6 * durations.TURNS.shortest + share * 8
