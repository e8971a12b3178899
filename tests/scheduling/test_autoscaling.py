"""What an autoscaler is shown. The real one is in tests/autoscaler."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Constraints, GangDeclaration, Namespace, Quota, Requirement, Term
from fairshare.scheduling import durations
from fairshare.scheduling.autoscaling.placeholders import MOST_PLACEHOLDERS, Placeholders
from fairshare.scheduling.extender.gates import UNGATED
from fairshare.scheduling.rules import Rules
from tests.records import GPU, node, shape, team
from tests.scheduling.clusters import random_cluster, world_of
from tests.scheduling.world import World

CPU = shape(1)


def full(maximum=None, **rules):
    """Namespace a has no room: b's pods fill the only node."""
    world = World([node("n", 4)], b=1)
    world.scheduler.rules = Rules(**rules)
    world.state.put(Namespace("a", weight="1", maximum=maximum))
    world.add("b", CPU, 4)
    return world.run()


def seen(world, **like):
    pods = (pod for pod in world.waiting() if pod.unschedulable or not pod.gated)
    return [pod for pod in pods if all(getattr(pod, key) == value for key, value in like.items())]


def ungated(world):
    return sum(not pod.gated for pod in world.waiting())


def gang(world, size, name="train", made=None, of_shape=CPU, constraints=Constraints(), **mark):  # noqa: B008
    return world.add(
        "a", of_shape, made or size, gated=True, constraints=constraints, gang=GangDeclaration(name, size, **mark)
    )


def test_it_sees_a_whole_backlog_of_which_the_scheduler_has_a_few():
    world = full()
    world.add("a", CPU, 60, gated=True)
    assert (len(seen(world.run())), ungated(world)) == (60, UNGATED)


def test_it_sees_every_complete_gang_and_no_other():
    world = full()
    for name in "xyz":
        gang(world, 3, name)
    gang(world, 3, "short", made=2)
    assert Counter(pod.gang.name for pod in seen(world.run())) == dict.fromkeys("xyz", 3)
    assert ungated(world) == 3


@pytest.mark.parametrize("gate_backlogs", [True, False])
def test_it_sees_what_a_maximum_has_room_for_and_less_when_that_is_lowered(gate_backlogs):
    world = full("cpu=12", gate_backlogs=gate_backlogs)
    pods = world.add("a", CPU, 60, gated=True)
    assert {pod.uid for pod in seen(world.run(2))} == {pod.uid for pod in sorted(pods, key=lambda p: p.name)[:12]}
    world.state.put(Namespace("a", weight="1", maximum="cpu=6"))
    assert len(seen(world.run(2))) == 6


def test_without_the_queue_a_pod_that_no_maximum_counts_loses_its_gate():
    world = full(f"{GPU}=1", gate_backlogs=False)
    world.add("a", CPU, 60, gated=True)
    assert ungated(world.run()) == 60


def test_pods_that_no_node_can_have_leave_some_of_a_maximum_to_others():
    world = full("cpu=12")
    world.add("a", shape(1, select={"no": "such"}), 60, gated=True)
    world.run(2).add("a", CPU, 60, gated=True)
    assert (len(seen(world.run(2), shape=CPU)), len(seen(world))) == (UNGATED, 12)


@pytest.mark.parametrize("mark", [{}, {"made": 1, "first": True}, {"topology": "zone"}])
def test_it_sees_nothing_of_a_gang_that_is_larger_than_the_maximum(mark):
    world = full("cpu=7")
    gang(world, 8, **mark)
    assert (seen(world.run(2)), world.placeholders) == ([], [])


def test_where_a_maximum_counts_on_some_nodes_it_sees_as_many_pods_as_the_other_new_nodes_hold():
    world = World([node("n", 4)])
    world.state.put(team("t", maximum=[{"resources": {"cpu": 2}, "nodeSelector": {"dear": "yes"}}]))
    world.state.put(Namespace("a", team="t"))
    world.add("a", CPU, 200, gated=True)
    assert len(seen(world.run(3))) == UNGATED
    world.state.put(node("dear", 64, labels={"dear": "yes"}, created=world.now))
    assert len(seen(world.run(3))) == UNGATED
    for name, count in (("first", 16), ("second", 32)):
        world.state.put(node(name, 16, created=world.now))
        assert len(seen(world.run(3))) == count
    world.now += durations.FORECAST.scale_up
    assert len(seen(world.run(3))) == UNGATED


def test_members_that_are_yet_to_be_made_have_placeholders_until_there_is_room():
    world, large = full(), shape(2)
    gang(world, 5, made=1, first=True, makes=large.request)
    assert (len(seen(world.run(2))), world.placeholders) == (1, [Placeholders(("a", "train"), 4, large)])
    world.state.put(node("new", 9))
    assert (world.run(2).counts()["a"], world.placeholders) == (1, [])


def test_placeholders_stand_in_for_a_gang_with_a_topology():
    world = full()
    gang(world, 6, topology="zone")
    assert (seen(world.run(2)), world.placeholders) == ([], [Placeholders(("a", "train"), 6, CPU, ("zone",))])


def test_what_keeps_a_leader_out_of_a_domain_keeps_its_workers_out():
    world = full()
    own = Term("near", "rack", (Requirement("group", "In", ("mine",)),), ("a",))
    others = Term("apart", "rack", (Requirement("group", "Exists"), Requirement("group", "NotIn", ("mine",))), ("a",))
    (leader,) = gang(world, 3, made=1, first=True, constraints=Constraints((others, own)))
    world.update(replace(leader, labels=(("group", "mine"),)))
    assert not seen(world.run(2))
    assert sorted((each.count, each.together, each.terms) for each in world.placeholders) == [
        (count, ("rack",), (others,)) for count in (1, 2)
    ]


@pytest.mark.parametrize("cause", ["off", "refused", "volume", "too large", "expendable"])
def test_a_gang_that_can_have_no_placeholders_is_seen_itself(cause):
    world = full(placeholders=cause != "off")
    size, constraints = (
        MOST_PLACEHOLDERS + 1 if cause == "too large" else 6,
        Constraints(volumes=("",) * (cause == "volume")),
    )
    priority = -11 if cause == "expendable" else 0
    world.add(
        "a",
        CPU,
        size,
        gated=True,
        constraints=constraints,
        priority=priority,
        gang=GangDeclaration("train", size, "zone"),
    )
    if cause == "refused":
        world.history.placeholders_refused(("a", "train"))
    assert (len(seen(world.run(2))), world.placeholders) == (size, [])


def test_placeholders_ask_for_no_more_than_the_admins_quota_would_admit():
    world = full()
    world.state.put(Quota("uid", "a", "admin", False, {"cpu": 8000}, {"cpu": 8000}, {"cpu": 2000}))
    for name in "xy":
        gang(world, 5, name, made=1, first=True)
    assert [each.count for each in world.run(2).placeholders] == [4]


@pytest.mark.parametrize("seed", range(25))
def test_what_runs_and_what_it_sees_stay_under_a_maximum_and_without_one_it_sees_all(seed):
    nodes, namespaces, pods = random_cluster(random.Random(seed), gangs=True, limits=True)
    world = world_of(nodes, namespaces, [replace(pod, gated=not pod.node) for pod in pods])
    world.run(4).show_autoscalers()
    for namespace in namespaces:
        shown = seen(world, namespace=namespace.name)
        if not namespace.maximum:
            assert len(shown) == sum(pod.namespace == namespace.name for pod in world.waiting())
            continue
        resource, _, most = namespace.maximum.partition("=")
        scale = 1000 if resource == "cpu" else 1
        running, gated = (
            sum(dict(pod.shape.request).get(resource, 0) for pod in each)
            for each in (world.bound(namespace.name), [pod for pod in shown if pod.gated])
        )
        asked = sum(dict(pod.shape.request).get(resource, 0) for pod in shown)
        assert not gated or running + asked <= int(most) * scale
