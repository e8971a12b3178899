"""On random clusters, `explain`, `status`, the FairShare, the page and the scheduler's events agree."""

import random
import re
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.reports.explaining.tenant_explanation import explain_to_tenant
from fairshare.reports.order_tables import entry_rows, numbered
from fairshare.reports.waits import Waits
from fairshare.scheduling.extender.filter import filter_nodes
from tests.reports.views import explained, in_fair_share, in_status
from tests.scheduling.clusters import random_cluster, world_of

SEEDS = range(24)


def some_world(seed):
    world = world_of(*random_cluster(random.Random(seed), gangs=seed % 2, limits=seed % 3 == 0))
    if seed % 4 > 1:
        world.run(2).replan()
    return world


def rows_of(world):
    decision = world.scheduler.decision
    return numbered(entry_rows(Waits(decision)), decision.nodes.pool_names)


@pytest.mark.parametrize("seed", SEEDS)
def test_all_reports_give_the_same_reason(seed):
    world = some_world(seed)
    pods = {pod.name: pod for pod in world.waiting()}
    on_page = {row.wait.example: row.reason for row in rows_of(world)}
    for namespace in world.state.weights:
        status, stored = in_status(world, namespace), in_fair_share(world, namespace)
        assert status.state == stored.state
        assert (status.state == "AtShare") <= bool(world.bound(namespace))
        for queue in status.queues:
            reason = explained(world, pods[queue.example]).reason
            assert reason == (queue.detail or queue.reason) == on_page.get(queue.example, reason)
            assert (queue.example in on_page) == (queue.reason not in ("NoNode", "Blocked"))
        for queue in stored.queues:  # it leaves out what lasts only a few cycles
            reason = explained(world, pod := pods[queue.example]).reason
            assert explain_to_tenant(pod, stored, "").reason == (queue.detail or queue.reason)
            assert reason in (queue.detail or queue.reason, "Held", "Startable")


@pytest.mark.parametrize("seed", SEEDS)
def test_all_reports_give_the_same_order_as_the_cycle(seed):
    world = some_world(seed)
    rows, pods = rows_of(world), {pod.name: pod for pod in world.waiting()}
    moving = [row for row in rows if not row.wait.is_stuck]
    reserved = [row.wait.reservations[0] for row in moving if row.wait.reservations]
    assert reserved == [each for each in world.scheduler.decision.reservations if each in reserved]
    for namespace in world.state.weights:
        on_page = [row.wait.example for row in moving if row.namespace == namespace]
        for report in (in_status(world, namespace), in_fair_share(world, namespace)):
            examples = [queue.example for queue in report.queues if queue.example in on_page]
            assert examples == [name for name in on_page if name in examples]
    for index, row in enumerate(moving):
        competing = (
            e.namespace for e in moving[:index] if e.wait.entry.pools @ row.wait.entry.pools and row.wait.refusal
        )
        ahead = [name for name in dict.fromkeys(competing) if name != row.namespace]
        assert explained(world, pods[row.wait.example]).place.namespaces_ahead == ahead


@pytest.mark.parametrize("seed", SEEDS)
def test_explain_says_what_the_scheduler_is_told(seed):
    world = some_world(seed)
    pods, free = {pod.name: pod for pod in world.waiting()}, world.free()
    for row in rows_of(world):
        pod = pods[row.wait.example]
        answer, said = filter_nodes(world.scheduler.decision, pod, world.feasible(pod, free)), explained(world, pod)
        if not row.wait.span.start:  # a later pod would be let through to the room of an older one
            assert bool(answer.allowed) == (said.reason == "Startable")
        if answer.refused and not pod.gang and not row.wait.reservations:
            assert any(said.sentences[0].endswith(f"waits: {each}.") for each in answer.refused.values())


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_a_weight_that_is_offered_brings_the_pod_within_the_share(seed):
    nodes, namespaces, everything = random_cluster(random.Random(seed), gangs=seed % 2, limits=seed % 3 == 0)
    world = world_of(nodes, namespaces, everything)
    pods = {pod.name: pod for pod in world.waiting()}
    for pod in (pods[row.wait.example] for row in rows_of(world)):
        if offer := re.search(r"A weight of (\S+)", " ".join(explained(world, pod).sentences)):
            raised = [replace(each, weight=offer[1]) if each.name == pod.namespace else each for each in namespaces]
            assert Waits(world_of(nodes, raised, everything).scheduler.decision).of_pod(pod).reason == "WithinShare"


def test_the_seeds_cover_each_reason():
    reasons = Counter(row.reason for seed in SEEDS for row in rows_of(some_world(seed)))
    assert reasons.keys() == {"Startable", "Held", "WithinShare", "BeyondShare", "AtMaximum"}


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_when_reclaim_is_promised_it_evicts(seed):
    world = some_world(seed).reclaiming(grace=2)
    world.run().replan()
    pods = {pod.name: pod for pod in world.waiting()}
    texts = (" ".join(explained(world, pods[row.wait.example]).sentences) for row in rows_of(world))
    promised, before = any("reclaim evicts" in text for text in texts), len(world.evictions)
    assert promised <= (len(world.run(8).evictions) > before)
