"""Groups of the real LeaderWorkerSet controller, whose workers are made only once their leader has a node."""

import pytest

from tests.autoscaler.cloud import ZONE, node_group, placeholders
from tests.controllers.gangs import template
from tests.controllers.running import running
from tests.controllers.test_lws import leader_worker_set
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

EXCLUSIVE = {"leaderworkerset.sigs.k8s.io/exclusive-topology": ZONE}


@pytest.fixture(scope="module", autouse=True)
def _lws(cluster):
    with running(cluster, "lws"):
        yield


@pytest.mark.parametrize("room_for_a_leader", [False, True])
def test_the_workers_of_leaders_that_must_be_ready_get_their_nodes(world, start, room_for_a_leader):
    cloud, a = start(), world.namespace("a")
    if room_for_a_leader:
        world.add_nodes(world.node("one", cpu=4))
    leader_worker_set(world, a, None, template(cpu=4), "LeaderReady", replicas=2)
    cloud.expect({"cpu": 6 - room_for_a_leader})
    cloud.boot()
    world.expect_running({a: 6})
    expect(lambda: placeholders(world), 0)
    cloud.expect({"cpu": 6 - room_for_a_leader})


def test_groups_with_exclusive_placement_each_get_a_zone(world, start):
    zones = ["east", "west"]
    cloud, a = start(*(node_group(zone, labels={ZONE: zone}) for zone in zones)), world.namespace("a")
    leader_worker_set(world, a, None, template(cpu=3), "LeaderCreated", annotations=EXCLUSIVE)
    (zone,) = wait_for(cloud.bought, "a node")
    cloud.expect({zone: 3})
    cloud.boot()
    world.expect_running({a: 3})
    world.cluster.kubectl("scale", "leaderworkerset", "work", "--replicas=2", "-n", a)
    cloud.expect(dict.fromkeys(zones, 3))
    cloud.boot()
    world.expect_running({a: 6})
