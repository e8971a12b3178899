"""Start times, against what then happens in a `World`."""

import math
import random
from copy import deepcopy

import pytest
from msgspec.structs import replace

from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.parsing.finished import FinishedPod, likeness_of
from fairshare.cluster.records import Constraints, GangDeclaration, Namespace
from fairshare.cluster.teams.dated_bounds import BoundEntry
from fairshare.cluster.teams.team_objects import Team
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.start_times import forecast
from fairshare.reports.start_times.start import HANDOVER, Outlook, as_time, from_now
from fairshare.reports.start_times.start_times import StartTimes
from fairshare.scheduling.rules import Rules
from tests.records import node, shape
from tests.scheduling.world import World


def submit(world, namespace, gpus, limit=math.inf, count=1, gang=None, **fields):
    declared = GangDeclaration(gang, count) if gang else None
    return world.add(
        namespace, shape(gpu=gpus), count, constraints=Constraints(run_time=limit), gang=declared, **fields
    )


def have_finished(world, pod, seconds):
    """Three pods like this one have run for so long."""
    for index in range(3):
        world.state.put(FinishedPod(f"{pod.uid}-{index}", pod.namespace, "", True, 0, index, likeness_of(pod), seconds))


def plan_maintenance(world, name, at):
    world.state.put(replace(world.state.nodes[name], maintenance=at))


def limit_for_a_time(world, namespace, gpus, **dates):
    entry = BoundEntry("maximum", (("nvidia.com/gpu", str(gpus), ()),), **dates)
    world.state.put(Team("team", entries=(entry,)).at(world.now))
    world.state.put(Namespace(namespace, weight="1", team="team"))


def end_by_job(world, name, at):
    """The node's pods lose their own limits, and get their Job's."""
    for pod in list(world.state.pods_on(name)):
        world.update(replace(pod, constraints=Constraints(job_ends=at)))


def outlooks(world):
    """By uid, for every waiting pod."""
    settings = OperatorSettings(enforcement="full", rules=world.scheduler.rules, now=world.now)
    starts = StartTimes(world.replan(), world.history, settings, world.waiting())
    return {pod.uid: starts.of(pod, "WithinShare") for pod in world.waiting()}


def pass_a_second(world, started):
    """Ends the pods that reach their limits, and notes in `started` when each pod starts."""
    for pod in world.bound():
        if pod.ends <= world.now + 1:
            world.finish(pod)
    world.run()
    started |= {pod.uid: pod.started for pod in world.bound()}


@pytest.fixture
def world():
    """A fills two of four nodes' GPUs until 100 and 200, and the other two for longer."""
    world = World([node(f"n{index}", gpu=2) for index in range(4)], a=1, b=1)
    for index, limit in enumerate((100, 200, 900, 900)):
        submit(world, "a", 1, limit, 2, node=f"n{index}")
    return world


def test_pods_start_one_after_another_as_limits_end(world):
    pods = submit(world, "b", 2, 30, 3)
    found = outlooks(world)
    assert [found[pod.uid].expected for pod in sorted(pods, key=lambda pod: pod.name)] == [100, 130, 160]


def test_a_forecast_changes_nothing(world):
    submit(world, "b", 2, 30, 2, gang="g")
    world.replan()
    before = deepcopy((world.state.pods, world.history.held, world.state.snapshot())), world.scheduler.nodes.free.copy()
    assert {each.expected for each in outlooks(world).values()} == {200}
    assert (world.state.pods, world.history.held, world.state.snapshot()) == before[0]
    assert (world.scheduler.nodes.free == before[1]).all()


def test_without_limits_nothing_is_copied_and_the_start_is_unknown(monkeypatch):
    world = World([node("n", gpu=1)], a=1, b=1)
    submit(world, "a", 1, node="n")
    submit(world, "b", 1, 60)
    monkeypatch.delattr(forecast, "deepcopy")
    assert list(outlooks(world).values()) == [
        Outlook(why_unknown="it waits for pods that have no run-time limit or estimate")
    ]


def test_a_pod_behind_one_without_a_limit_has_no_start():
    world = World([node("n", gpu=1)], a=1)
    submit(world, "a", 1, 50, node="n")
    (first,), (second,) = submit(world, "a", 1), submit(world, "a", 1, created=1)
    found = outlooks(world)
    assert (found[first.uid].expected, found[second.uid].expected) == (50, None)


def test_a_pod_that_has_outlived_its_limit_is_not_counted_on():
    world = World([node("n", gpu=1)], a=1)
    submit(world, "a", 1, 50, node="n", started=-1000)
    submit(world, "a", 1)
    (found,) = outlooks(world).values()
    assert found.expected is None and "should have ended already" in found.why_unknown


def test_the_work_is_bounded(monkeypatch):
    monkeypatch.setattr(forecast, "MOST_WORK", 100)
    world = World([node("n", gpu=1)], a=1)
    submit(world, "a", 1, 10, node="n")
    pods = [submit(world, "a", 1, 10, created=index)[0] for index in range(100)]
    found = outlooks(world)
    assert found[pods[0].uid].expected == 10
    assert found[pods[-1].uid].why_unknown.startswith("it is not before 1970-01-01T00:0")


def test_in_a_large_cluster_a_start_is_a_little_late_at_most():
    world = World([node(f"n{index}", gpu=1) for index in range(400)], a=1, b=1)
    for index in range(400):
        submit(world, "a", 1, 1000 + index, node=f"n{index}")
    pods = [submit(world, "b", 1, created=index)[0] for index in range(100)]
    found = outlooks(world)
    assert all(1 <= found[pod.uid].expected / (1000 + index) <= 1.025 for index, pod in enumerate(pods))


def test_reclaim_brings_a_start_forward(world):
    (pod,) = submit(world.reclaiming(grace=20), "b", 1)
    assert outlooks(world)[pod.uid] == Outlook(20)


def test_a_gang_within_its_share_has_a_latest_start(world):
    submit(world, "b", 2, count=2, gang="g")
    assert set(outlooks(world).values()) == {Outlook(200, 200 + HANDOVER)}


def test_an_estimate_brings_the_expected_start_forward_and_leaves_the_latest(world):
    have_finished(world, world.bound("a")[0], 60)
    submit(world, "b", 2, count=2, gang="g")
    assert set(outlooks(world).values()) == {Outlook(60, 200 + HANDOVER)}


def test_estimates_alone_give_an_expected_start_and_no_latest():
    world = World([node("n", gpu=1)], a=1, b=1)
    have_finished(world, submit(world, "a", 1, node="n")[0], 60)
    submit(world, "b", 1)
    assert list(outlooks(world).values()) == [Outlook(60)]


@pytest.mark.parametrize(("has_estimates", "start"), [(False, 200), (True, 400)])
def test_a_namespace_whose_pods_keep_coming_keeps_its_share(has_estimates, start):
    world = World([node("n0", gpu=1), node("n1", gpu=1)], a=1, b=1)
    (steady,) = submit(world, "a", 1, 100, node="n0")
    submit(world, "b", 1, 100, node="n1")
    if has_estimates:
        have_finished(world, steady, 100)
    pods = [submit(world, "b", 1, 100, created=index)[0] for index in range(4)]
    assert outlooks(world)[pods[-1].uid].expected == start


def test_short_pods_that_keep_coming_do_not_hide_a_distant_start():
    world = World([node("cpus"), node("gpus", gpu=1)], a=1, b=1)
    have_finished(world, world.add("a", shape(1), node="cpus", owner_kind="Workflow")[0], 1)
    submit(world, "a", 1, 86_400, node="gpus")
    submit(world, "b", 1)
    (found,) = outlooks(world).values()
    assert 86_400 <= found.expected <= 1.15 * 86_400


def test_a_short_pod_backfills_and_a_long_one_waits_for_the_gang(world):
    members = submit(world, "b", 2, 50, 2, gang="g")
    (long,), (short,) = submit(world, "a", 1, 500), submit(world, "a", 1, 30, created=1)
    found = outlooks(world)
    assert [found[pod.uid].expected for pod in (short, members[0], long)] == [100, 200, 250]


def test_a_pod_does_not_start_on_a_node_whose_maintenance_it_would_outlast(world):
    plan_maintenance(world, "n0", 400)
    submit(world, "b", 2, 500)
    assert [each.expected for each in outlooks(world).values()] == [200]


def test_a_node_is_drained_when_its_maintenance_begins():
    world = World([node("n", gpu=1)], a=1, b=1)
    submit(world, "a", 1, 100, node="n")
    submit(world, "b", 1, owner_kind="ReplicaSet")
    plan_maintenance(world, "n", 50)
    (found,) = outlooks(world).values()
    assert (found.expected, found.latest) == (None, None) and "maintenance" in found.why_unknown


def test_a_pod_starts_when_a_maximum_ends():
    world = World([node("n", gpu=2)], a=1)
    limit_for_a_time(world, "a", 1, until=300)
    submit(world, "a", 1, node="n")
    submit(world, "a", 1)
    assert list(outlooks(world).values()) == [Outlook(300)]


def test_a_jobs_deadline_gives_an_expected_start_and_no_latest(world):
    end_by_job(world, "n1", 150)
    submit(world, "b", 2, count=2, gang="g")
    assert set(outlooks(world).values()) == {Outlook(150)}


def test_a_job_whose_deadline_passes_in_the_queue_does_not_start(world):
    world.add("b", shape(gpu=2), constraints=Constraints(job_ends=90))
    assert list(outlooks(world).values()) == [Outlook(why_unknown="its Job's deadline comes first")]


DOUBTS = {
    "a Team's date is to come": lambda world: limit_for_a_time(world, "b", 1, start=150),
    "reservations time out": lambda world: setattr(world.scheduler, "rules", Rules(hold=1000)),
    "reclaim": lambda world: world.reclaiming(grace=1000),
    "another has a minimum": lambda world: world.state.put(Namespace("a", weight="1", minimum="nvidia.com/gpu=4")),
    "a pod of a higher priority waits": lambda world: submit(world, "a", 2, priority=1),
    "a pod of a lower priority runs": lambda world: world.add("a", shape(1), node="n3", priority=-1),
    "it is under a maximum": lambda world: world.state.put(Namespace("b", weight="1", maximum="nvidia.com/gpu=6")),
    "the operator may have reserved for another": lambda world: submit(world, "a", 2),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_there_is_no_latest_start_if_something_could_overtake(world, doubt):
    members = submit(world, "b", 2, count=2, gang="g")
    DOUBTS[doubt](world)
    assert outlooks(world)[members[0].uid].latest is None


def random_work(world, rng, namespace, limits):
    limit, kind = rng.choice(limits), rng.random()
    if kind < 0.25:
        return submit(world, namespace, rng.choice((2, 4)), limit, 2, gang=f"g{rng.getrandbits(32)}")
    return submit(world, namespace, rng.choice((1, 1, 2, 4)), limit)


def full_world(rng, nodes, **weights):
    world = World([node(f"n{index}", gpu=4) for index in range(nodes)], **weights)
    for name in world.state.nodes:
        for gpus in rng.choice(((1, 1, 1, 1), (2, 1, 1), (2, 2))):
            submit(world, rng.choice("ab"), gpus, rng.randrange(5, 60), node=name)
    return world


def errors_of_expected(seed, submit_one):
    """By how much each pod's start differs from its expected one, if every pod runs to its limit and none arrives."""
    rng = random.Random(seed)
    world = full_world(rng, rng.randint(2, 4), a=1, b=2, c=rng.randint(1, 3))
    for _ in range(8):
        world.now += 0.125  # so that each has its own age
        submit_one(world, rng, rng.choice("abc"), range(5, 40))
    expected, started = {uid: each.expected for uid, each in outlooks(world).items()}, {}
    while world.waiting() and world.now < 1000:
        pass_a_second(world, started)
    return [started[uid] - time for uid, time in expected.items()]


@pytest.mark.parametrize("seed", range(8))
def test_expected_is_exact_for_pods_of_one_size(seed):
    errors = errors_of_expected(seed, lambda world, rng, name, limits: submit(world, name, 1, rng.choice(limits)))
    assert errors == [0] * 8


def test_expected_is_exact_for_most_pods_of_a_mixed_workload():
    """Not for all: kube-scheduler picks among equal nodes, and that can change where a large pod fits later."""
    errors = [error for seed in range(12) for error in errors_of_expected(seed, random_work)]
    assert errors.count(0) >= 0.8 * len(errors)


@pytest.mark.parametrize(
    ("seconds", "words"), [(0.2, "now"), (45, "in 45s"), (480, "in 8m"), (7530, "in 2h5m"), (86460, "in 1d")]
)
def test_a_wait_is_given_in_two_units_at_most(seconds, words):
    assert from_now(100 + seconds, 100) == words


def test_any_time_can_be_written():
    assert seconds_of(as_time(1800000000.9)) == 1800000000
    assert as_time(2.0**63) == "9999-12-31T00:00:00Z"
