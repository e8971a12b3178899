"""A node with planned maintenance takes only pods that must end before it, or that are made again elsewhere."""

import math

import pytest
from msgspec.structs import replace

from fairshare.scheduling.durations import BINDING
from fairshare.scheduling.refusal import Reason, refusal_of
from fairshare.scheduling.reservation import State
from tests.records import shape
from tests.scheduling.test_backfill import WHOLE_NODE, limit, starts
from tests.scheduling.test_gangs import ONE_GPU, REPLICA, gang, gpus, running
from tests.scheduling.world import World

HOUR = 3600
JOB = {"owner_kind": "Job", "owner_name": "train"}


def plan_maintenance(world, name, time=HOUR):
    world.state.put(replace(world.state.nodes[name], maintenance=time))
    return world


def with_maintenance(*sizes):
    """The first node has maintenance in an hour."""
    world = plan_maintenance(World(gpus(*sizes), a=1, b=1), "n0")
    world.replan()
    return world


def reason(world, pod):
    decision = world.cycle()
    return refusal_of(decision.request_of(pod)[0], decision).reason


@pytest.mark.parametrize("namespace", ["a", "unmanaged"])
def test_only_the_short_job_and_the_deployment_start_there(namespace):
    """Scenario 106."""
    world = with_maintenance(8)
    kinds = JOB | limit(HOUR / 2), JOB | limit(2 * HOUR), JOB, REPLICA
    pods = [world.add(namespace, ONE_GPU, **fields)[0] for fields in kinds]
    world.run(20)
    assert world.waiting() == [world.pods[pod.uid] for pod in pods[1:3]]
    for pod in world.waiting():
        (message,) = world.reasons[pod.uid]
        assert "planned maintenance" in message
    assert not world.history.corrections
    assert not world.retried

    assert plan_maintenance(world, "n0", math.inf).run().counts() == {namespace: 4}


@pytest.mark.parametrize(("seconds", "may"), [(HOUR - BINDING.start, True), (HOUR - BINDING.start + 1, False)])
def test_time_is_allowed_for_the_pod_to_start(seconds, may):
    world = with_maintenance(8)
    world.add("a", ONE_GPU, **limit(seconds))
    world.replan()
    assert world.schedule() == may


def test_a_daemon_sets_pod_is_let_on():
    world = with_maintenance(8)
    (pod,) = world.add("a", shape(1), per_node=True, owner_kind="DaemonSet")
    assert world.ask(pod, ["n0"]).allowed == ["n0"]


@pytest.mark.parametrize("is_planned", [True, False])
def test_a_long_job_goes_to_other_nodes_even_while_there_is_room_for_all(is_planned):
    world = plan_maintenance(World(gpus(8, 8), a=1), "n0")
    (pod,) = world.add("a", shape(1), **JOB)
    world.replan() if is_planned else world.cycle()
    assert not world.ask(pod, ["n0"]).allowed
    world.now += 40
    assert world.ask(pod, ["n0", "n1"]).allowed == ["n1"]


def test_the_refusal_names_maintenance_only_if_that_is_what_keeps_the_pod_waiting():
    world = with_maintenance(8, 8)
    world.add("a", WHOLE_NODE, node="n1")
    (pod,) = world.add("a", WHOLE_NODE, **JOB)
    world.replan()
    assert reason(world, pod) is Reason.MAINTENANCE
    world.add("b", ONE_GPU, node="n0")
    assert reason(world, pod) is Reason.NO_ROOM


def test_a_gang_that_needs_the_node_reserves_nothing_and_holds_up_no_other_pod():
    world = with_maintenance(8, 8)
    members = gang(world, "a", 2, WHOLE_NODE, **JOB)
    world.run().add("a", ONE_GPU, 16, **limit(600))
    world.add("b", ONE_GPU, 16, **limit(600))
    assert world.run().counts() == {"a": 8, "b": 8}
    assert not running(world, members)
    assert reason(world, members[0]) is Reason.MAINTENANCE


@pytest.mark.parametrize(("seconds", "name", "start"), [(HOUR - 700, "n0", 600), (HOUR - 500, "n1", 900)])
def test_a_reservation_waits_there_only_if_its_pod_would_end_in_time_from_its_start(seconds, name, start):
    world = with_maintenance(8, 8)
    world.add("a", ONE_GPU, node="n0", **limit(600))
    world.add("a", ONE_GPU, node="n1", **limit(900))
    world.add("a", ONE_GPU)
    world.add("b", WHOLE_NODE, **limit(seconds))
    world.replan()
    assert world.reserved(State.WAITING) == {("b", name): 1}
    assert starts(world) == [start]


def test_nothing_is_evicted_there_for_a_long_job():
    world = with_maintenance(8).reclaiming()
    (victim,) = world.add("a", WHOLE_NODE, node="n0", **REPLICA)
    (pod,) = world.add("a", WHOLE_NODE, priority=5, **JOB)
    assert not world.run(3).evictions
    assert not world.review(pod, {"n0": [victim.uid]})
