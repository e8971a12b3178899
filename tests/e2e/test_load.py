"""Fairness under a burst of pods, and on more nodes than the scheduler looks at."""

import time

import pytest

from fairshare.scheduling.extender.filter import LEAST_SAMPLE
from tests.localcluster.objects import GPU
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

pytestmark = pytest.mark.needs_calm


def running_after_a_burst(world, prefix, weight):
    """500 pods are ahead of another namespace's 50 in the queue when room for 100 opens."""
    flood, other = (world.namespace(f"{prefix}-{name}", weight) for name in ("flood", "other"))
    open_nodes = world.add_closed_nodes(*(world.node(f"{prefix}{index}", cpu=25) for index in range(4)))
    world.backlog(flood, 500, timeout=90)
    world.backlog(other, 50)
    wait_for(lambda: all(pod["status"].get("conditions") for pod in world.waiting_pods(other)), "a first attempt", 60)
    time.sleep(2.5)  # every back-off ends, so the queue is in order of arrival
    open_nodes()
    wait_for(
        lambda: sum(world.running(flood, other)) == 100, lambda: f"100 pods: {world.running(flood, other)}", 60, 0.5
    )
    running = world.running(flood, other)
    world.clear()
    return running


def test_a_burst_does_not_race_past_room_that_is_due_to_another(world):
    stock = running_after_a_burst(world, "stock", weight=None)
    fair = running_after_a_burst(world, "fair", weight=1)
    print(f"running (flood, other): fairshare {fair}, stock {stock}")
    assert stock[0] > 70
    assert fair == (50, 50)


def test_shares_hold_where_the_scheduler_sees_only_a_sample_of_the_nodes(world):
    """The scheduler looks at half the nodes for each pod, in rotation, so some samples have only H100s."""
    either, picky = world.namespace("either"), world.namespace("picky")
    counts = {"h100": 2 * LEAST_SAMPLE, "a100": 24}
    nodes = (
        world.node(f"{order}-{model}-{index}", gpus=1, labels={"model": model})
        for order, model in enumerate(counts)
        for index in range(counts[model])
    )
    world.add_nodes(*nodes)
    # So many nodes may take longer to open than a plan waits for, and a plan without the A100s cannot prefer them.
    expect(lambda: world.cluster.metric("fairshare_capacity", resource=GPU), sum(counts.values()), hold=0)
    world.pods(picky, 1, gpus=1, select={"model": "h100"})
    world.expect_metric("fairshare_share", {picky: 1}, GPU)
    before = world.cluster.metric("fairshare_filter_answers_total", result="redirected") or 0
    world.backlog(either, 20, gpus=1)
    expect(lambda: world.running_by("model", either), {"a100": 20})
    assert world.cluster.metric("fairshare_filter_answers_total", result="redirected") > before
