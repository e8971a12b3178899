"""All nodes are asked for before the first has booted, and none that no pod could use."""

import pytest

from fairshare.scheduling.extender.gates import UNGATED
from tests.autoscaler.cloud import ZONE, node_group, placeholders
from tests.e2e.gates import gated
from tests.localcluster import objects
from tests.localcluster.gangs import SIZE, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

TOPOLOGY = "fairshare.sched/gang-topology"


def backlog(world, namespace, count):
    """The first few are tried in vain before the rest are made, so that the rest are gated."""
    world.pods(namespace, UNGATED)
    wait_for(
        lambda: "schedulingGates" in world.api.create("pods", objects.pod(), namespace, dryRun="All")["spec"], "gates"
    )
    world.pods(namespace, count - UNGATED)


def gang(world, namespace, size, name="train", annotations=None, **details):
    template = marked(objects.pod(**details), {SIZE: str(size)} | (annotations or {}))
    world.api.create("jobs", objects.job(name, template, size, size), namespace)
    pods = {"labelSelector": f"job-name={name}"}
    wait_for(lambda: len(world.api.list("pods", namespace, **pods)) == size, f"{name}'s pods")


def test_a_backlog_gets_all_its_nodes_and_stays_out_of_the_schedulers_queue(world, start):
    cloud, a = start(), world.namespace("a")
    backlog(world, a, 60)
    cloud.expect({"cpu": 15})
    assert len(gated(world, a)) == 60 - UNGATED
    cloud.boot()
    world.expect_running({a: 60})
    cloud.expect({"cpu": 15})


@pytest.mark.parametrize("queue", ["true", "false"])
def test_a_maximum_bounds_what_is_bought(world, start, reinstall, queue):
    if queue == "false":
        reinstall("--set=queue.enabled=false")
    cloud = start()
    a, b = world.namespace("a", maximum="cpu=12"), world.namespace("b", maximum="cpu=4")
    wait_for(
        lambda: (
            world.is_gated(a) or "schedulingGates" in world.api.create("pods", objects.pod(), a, dryRun="All")["spec"]
        ),
        "a's maximum",
    )
    world.backlog(a, 60)
    gang(world, b, 8)
    cloud.expect({"cpu": 3})
    cloud.boot()
    world.expect_running({a: 12, b: 0})
    cloud.expect({"cpu": 3})


def test_a_queue_of_gangs_gets_all_its_nodes(world, start):
    cloud, a = start(), world.namespace("a")
    for number in range(5):
        gang(world, a, 8, f"train-{number}")
    cloud.expect({"cpu": 10})
    cloud.boot()
    world.expect_running({a: 40})
    cloud.expect({"cpu": 10})


@pytest.mark.parametrize("free", [0, 4])
def test_a_gang_gets_its_nodes_in_one_zone(world, start, free):
    """With a free node in each zone, the members would seem to fit."""
    zones = ["east", "west"]
    cloud, a = start(*(node_group(zone, labels={ZONE: zone}) for zone in zones)), world.namespace("a")
    if free:
        world.add_nodes(*(world.node(zone, cpu=free, labels={ZONE: zone}) for zone in zones))
    gang(world, a, 8, annotations={TOPOLOGY: ZONE})
    (zone,) = wait_for(cloud.bought, "a node")
    cloud.expect({zone: 1 if free else 2})
    cloud.boot()
    world.expect_running({a: 8})
    expect(lambda: placeholders(world), 0)
    cloud.expect({zone: 1 if free else 2})


def test_a_first_pod_gets_nodes_for_the_pods_that_it_will_make(world, start):
    cloud, a = start(), world.namespace("a")
    world.add_nodes(world.node("small", cpu=1))
    driver = marked(objects.pod(), {SIZE: "5", "fairshare.sched/gang-requests": "cpu=2"})
    world.api.create("pods", driver | {"metadata": driver["metadata"] | {"name": "driver"}}, a)
    cloud.expect({"cpu": 2})
    assert world.running(a) == (0,)
    cloud.boot()
    world.expect_running({a: 1})
    expect(lambda: placeholders(world), 0)


def test_an_autoscaler_that_is_kept_to_some_schedulers_must_be_given_ours(world, start):
    cloud, a = start(flags=["--allowed-scheduler-names=default-scheduler,fairshare"]), world.namespace("a")
    backlog(world, a, 12)
    cloud.expect({"cpu": 3})


def test_without_our_schedulers_name_it_adds_no_node(world, start):
    cloud, a = start(flags=["--allowed-scheduler-names=default-scheduler"]), world.namespace("a")
    backlog(world, a, 12)
    cloud.expect({})
