"""Where pods have no limit, estimates choose a reservation's nodes, and do nothing else."""

import pytest

from fairshare.cluster.parsing.finished import FinishedPod, likeness_of
from fairshare.scheduling.reservation import State
from tests.records import pod, shape
from tests.scheduling.test_backfill import WHOLE_NODE, limit, starts, two_nodes_and_a_gang
from tests.scheduling.test_gangs import ONE_GPU, gpus
from tests.scheduling.world import World

OTHER_GPU = shape(2, gpu=1)


def have_run(world, namespace, of_shape, *seconds):
    for each in seconds:
        done = pod(namespace, of_shape)
        world.state.put(FinishedPod(done.uid, namespace, "", True, 0, world.now, likeness_of(done), each))


def two_nodes(others=1, **fields):
    """B needs a whole node. C runs one pod on n0, and A runs `others` on n1."""
    world = World(gpus(8, 8), a=1, b=2, c=1)
    world.add("c", ONE_GPU, node="n0", **fields)
    world.add("a", OTHER_GPU, others, node="n1")
    world.add("b", WHOLE_NODE)
    world.add("a", ONE_GPU)
    return world


def reserved(world):
    world.now += 1
    world.replan()
    ((_, name),) = world.reserved(State.WAITING)
    return name


@pytest.mark.parametrize(
    ("others", "seconds", "now", "expected"),
    [(1, 300, 0, "n1"), (1, 4000, 0, "n0"), (1, 300, 400, "n0"), (4, 300, 0, "n0")],
)
def test_where_as_many_pods_must_end_it_takes_the_node_whose_pods_should_end_first(others, seconds, now, expected):
    world = two_nodes(others)
    have_run(world, "c", ONE_GPU, 3000, 3000, 3000)
    have_run(world, "a", OTHER_GPU, seconds, seconds, seconds)
    world.now = now
    assert reserved(world) == expected


def test_an_estimate_does_not_move_a_reservation():
    world = two_nodes()
    assert reserved(world) == "n0"
    have_run(world, "a", OTHER_GPU, 300, 300, 300)
    assert reserved(world) == "n0"


def test_a_certain_start_is_not_given_up_for_a_better_estimate():
    world = two_nodes(**limit(3000))
    assert reserved(world) == "n0"
    have_run(world, "a", OTHER_GPU, 300, 300, 300)
    assert reserved(world) == "n0"
    assert starts(world) == [3000]


def test_an_estimate_gives_no_start_and_lets_no_pod_onto_reserved_room():
    world, _ = two_nodes_and_a_gang()
    have_run(world, "a", ONE_GPU, 480, 480, 480)
    have_run(world, "a", OTHER_GPU, 5, 5, 5)
    world.add("a", OTHER_GPU, 4)
    world.add("a", OTHER_GPU, 4, **limit(5))
    assert world.run(3).counts() == {"a": 2}
    assert starts(world) == [None]


def test_a_pod_that_should_end_in_time_does_not_backfill_without_a_limit():
    world, _ = two_nodes_and_a_gang(**limit(480))
    have_run(world, "a", OTHER_GPU, 5, 5, 5)
    world.add("a", OTHER_GPU, 4)
    assert world.run(3).counts() == {"a": 2}
