"""Users, owners, kept room, limits, priorities and gangs, all in one seeded cluster."""

import random
from collections import Counter

import pytest

from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.reports.explaining.explanation import explain
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.namespace_report import NamespaceReporter
from fairshare.reports.queue_report import queue_rows
from fairshare.reports.waits import Waits
from tests.records import GPU, node, shape, team
from tests.scheduling.test_backfill import limit
from tests.scheduling.test_limits import world_of

USER_MAXIMUM = 4


def drawn(chance):
    nodes = [
        node(f"n{n}", 32, gpu=chance.choice([4, 8]), labels={"rack": f"r{n}"}) for n in range(chance.randint(2, 4))
    ]
    spec = chance.choice(
        [
            {},
            {"owns": [{"nodeSelector": {"rack": "r0"}, "lend": chance.random() < 0.7}]},
            {"minimum": [{"resources": {GPU: 3}, "lend": chance.random() < 0.5}]},
        ]
    )
    capped = Namespace("hub", weight="2", user_label="user", user_maximum=f"{GPU}={USER_MAXIMUM}")
    others = Namespace("x", team="x", user_label="user"), Namespace("plain", weight="1")
    world = world_of(nodes, team("x", **spec), capped, *others)
    return world.reclaiming() if chance.random() < 0.6 else world


def submit(world, chance, name):
    fields = {"labels": (("user", chance.choice(["ann", "bob", "eve"])),), "priority": chance.choice([0, 0, 0, 10])}
    if is_gang := chance.random() < 0.25:
        fields["gang"] = GangDeclaration(name, 2)
    fields |= chance.choice([{}, limit(300)])
    count = 2 if is_gang else chance.randint(1, 8)
    world.add(chance.choice(["hub", "x", "plain"]), shape(2, gpu=chance.choice([1, 1, 2])), count, **fields)


def check(world):
    by_user = Counter()
    for pod in world.bound("hub"):
        by_user[pod.user] += dict(pod.shape.request)[GPU]
    assert max(by_user.values(), default=0) <= USER_MAXIMUM
    assert all(amount >= 0 for free in world.free().values() for amount in free.values())


@pytest.mark.parametrize("seed", range(8))
def test_maximums_hold_evictions_end_and_every_wait_can_be_explained(seed):
    world = drawn(chance := random.Random(seed))
    for step in range(10):
        submit(world, chance, f"gang-{step}")
        if world.bound() and chance.random() < 0.4:
            world.finish(chance.choice([pod for pod in world.bound() if not pod.gang] or world.bound()))
        check(world.run())
    evicted = len(world.run(12).evictions)
    check(world.run(6))
    assert len(world.evictions) == evicted

    decision, settings = world.cycle(), OperatorSettings(1.0, "full", world.scheduler.rules, world.now)
    assert sum(row.pods for row in queue_rows(decision, settings, None)) == len(world.waiting())
    for pod in world.waiting()[:3]:
        assert explain(pod, decision, settings).reason != "Startable"
    hub = NamespaceReporter(world.plan).of("hub", Waits(decision))
    assert sum(user.share.get(GPU, 0) for user in hub.users) == pytest.approx(hub.share.get(GPU, 0), abs=0.01)
