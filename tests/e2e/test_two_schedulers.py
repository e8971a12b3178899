"""fairshare's scheduler beside the default one."""

import pytest

from tests.localcluster import objects
from tests.localcluster.cluster import RELEASE
from tests.localcluster.parking import webhook_of
from tests.localcluster.race import race
from tests.localcluster.world import expect


@pytest.fixture(scope="module")
def classes(cluster):
    values = {"placeholder": -10, "ordinary": 0, "urgent": 1000}
    for name, value in values.items():
        cluster.api.create("priorityclasses", {"metadata": {"name": name}, "value": value})
    yield
    for name in values:
        cluster.api.delete("priorityclasses", name)


def preempt_four(world, managed, low, high):
    world.add_nodes(*(world.node(f"worker{index}", cpu=4) for index in range(2)))
    victims, arriving = (world.namespace(name, weight=1 if name == managed else None) for name in ("low", "high"))
    world.deployment(victims, 8, priorityClassName=low)
    world.expect_running({victims: 8}, hold=0)
    first = {pod["metadata"]["name"] for pod in world.running_pods(victims)}
    # One at a time, since the default scheduler moves the nominations of a burst, and then preempts more than it needs.
    for count in range(1, 5):
        world.pods(arriving, 1, priorityClassName=high)
        world.expect_running({arriving: count}, hold=0)
    world.expect_running({victims: 4, arriving: 4}, hold=1)
    preempted = {event["involvedObject"]["name"] for event in world.events(victims, "Preempted")}
    assert len(preempted) == 4
    assert preempted < first


def test_placeholder_pods_give_way_once(world, classes):
    preempt_four(world, "high", "placeholder", "ordinary")


def test_no_node_is_overcommitted(world):
    a, free = world.namespace("a"), world.namespace("free", weight=None)
    world.wait_until_routed(free)
    assert [race(world, a, free) for _ in range(3)] == [12] * 3


class TestRoutingOnlyManagedNamespacesWithoutPolicies:
    """One upgrade serves both."""

    @pytest.fixture(scope="class", autouse=True)
    @staticmethod
    def values(cluster):
        cluster.install(
            "--set=routing.allPods=false,routing.admissionPolicy=false", "--set=routing.schedulerNames={legacy}"
        )
        yield
        cluster.install()

    def test_which_pods_are_routed(self, world):
        a, free = world.namespace("a"), world.namespace("free", weight=None)
        assert world.scheduler_for(a, objects.pod(schedulerName="legacy")) == RELEASE
        assert world.scheduler_for(free) == "default-scheduler"

    def test_the_gatekeeper_routes_while_the_operator_is_down(self, world, local):
        a, free = world.namespace("a"), world.namespace("free", weight=None)
        world.wait_for_quota(a)
        pods = [(a, objects.pod()), (free, objects.pod()), (a, objects.pod(gpus=1)), (a, objects.pod(nodeName="n"))]
        expected = [RELEASE, "default-scheduler", "hami", "default-scheduler"]
        with webhook_of(local, "hami", [a]):
            expect(lambda: [world.scheduler_for(*each) for each in pods], expected, hold=0)
            local.leader().kill()
            expect(lambda: [world.scheduler_for(*each) for each in pods], expected)

    @pytest.mark.parametrize(
        ("managed", "low", "high"),
        [
            ("high", "placeholder", "ordinary"),
            ("high", "ordinary", "urgent"),
            # An older default scheduler evicts before it nominates, so nothing shows us whose the room is.
            pytest.param("low", "ordinary", "urgent", marks=pytest.mark.needs_minor(33)),
        ],
    )
    def test_a_victims_replacement_does_not_take_the_room_back(self, world, classes, managed, low, high):
        preempt_four(world, managed, low, high)
