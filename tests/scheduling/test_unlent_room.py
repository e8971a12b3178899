"""With `lend: false`, a team's room stays free while the team does not use it."""

import random

import pytest

from fairshare.cluster.objects.accelerators import CLASS_SUFFIX
from fairshare.cluster.records import Namespace
from fairshare.quotas.share_quota import ShareQuota
from fairshare.reports.team_report import team_reports
from fairshare.runtime.writing.placeholder_pods import placeholder_spec
from fairshare.scheduling.refusal import Reason
from tests.records import GPU, node, shape, team
from tests.scheduling import test_owned_room as owned
from tests.scheduling.test_backfill import limit
from tests.scheduling.test_booked_room import HOUR, ONE, booking, cluster, refusal, stamp, until
from tests.scheduling.test_limits import world_of
from tests.scheduling.test_owned_room import BOUGHT, shares


def unlent(gpus, **fields):
    return {"resources": {GPU: gpus}, "lend": False} | fields


def keeping(gpus, name="x", **spec):
    return team(name, minimum=[unlent(gpus)], **spec)


def four_of_eight():
    return cluster([8, 8], team("x", minimum=[{"resources": {GPU: 8}}, unlent(4)]))


def test_four_stay_free_and_the_teams_next_four_start_at_once():
    """Scenario 110."""
    world = four_of_eight().reclaiming()
    assert shares(world, a=20, b=20) == {"a": 6, "b": 6}
    assert world.run(5).counts() == {"a": 6, "b": 6}
    assert refusal(world, world.waiting()[0]).reason is Reason.KEPT
    world.add("x", ONE, 4)
    assert world.schedule() == 4  # before any new plan
    assert not (world.run(5).evictions or world.plan.complaints)
    world.add("x", ONE, 20)
    assert world.run(10).counts() == {"x": 8, "a": 4, "b": 4}


def test_they_stay_free_when_the_teams_pods_end():
    world = four_of_eight()
    pods = world.add("x", ONE, 4)
    world.run().add("a", ONE, 20)
    assert world.run().counts() == {"x": 4, "a": 12}
    for pod in pods:
        world.finish(pod)
    assert not world.schedule()


def test_even_if_the_scheduler_sees_that_before_our_watch_does():
    world = cluster([4], keeping(4))
    world.add("x", ONE, 4, node="n0")
    (pod,) = world.add("a", ONE)
    world.replan()
    assert not world.ask(pod, ["n0"]).allowed


def test_a_full_cluster_gives_them_up_as_pods_end_and_evicts_nothing():
    world = cluster([4, 4]).reclaiming()
    world.add("a", ONE, 20, **limit(60))
    world.run().state.put(keeping(4))
    world.state.put(Namespace("x", team="x"))
    assert world.run(5).counts() == {"a": 8}
    assert until(world, 70, step=10).counts() == {"a": 4}
    assert not world.evictions


@pytest.mark.parametrize("hog", [shape(1), shape(memory=8), shape(16, gpu=1)])
def test_the_cpu_and_memory_beside_them_are_kept_too(hog):
    world = four_of_eight()
    world.add("a", hog, 70)
    world.run(2).add("x", shape(16, gpu=4, memory=128))
    assert world.run().counts()["x"] == 1


def test_cpus_are_kept_on_nodes_without_gpus_and_those_beside_gpus_count():
    nodes = [node("gpus", 16, gpu=4), node("plain", 16)]
    record = team("x", minimum=[{"resources": {GPU: 1, "cpu": 10}, "lend": False}])
    world = world_of(nodes, record, Namespace("x", team="x"), Namespace("a", weight="1"))
    world.add("a", shape(1), 40)
    assert world.run(2).where("a") == {"gpus": 12, "plain": 10}


def test_a_lower_teams_room_counts_towards_its_parents_and_is_kept_from_its_siblings():
    world = cluster([8], keeping(6, "top"), keeping(4, parent="top"), team("y", parent="top"))
    world.add("a", ONE, 8)
    assert world.run(2).counts() == {"a": 2}
    world.add("y", ONE, 8)
    assert world.run(2).counts() == {"a": 2, "y": 2}


def test_a_booking_does_not_count_on_the_room_that_its_pods_give_back():
    world = cluster([8, 8], keeping(4), booking("y", 8, HOUR))
    world.add("x", ONE, 4, node="n0", **limit(600)), world.add("a", ONE, 16)
    assert world.run(2).counts() == {"x": 4, "a": 4}


def test_a_booked_slot_can_stay_free_to_its_end():
    record = team("x", minimum=[unlent(8, **{"from": stamp(100), "until": stamp(1000)})]).at(0)
    world = cluster([8], record)
    world.add("a", ONE)
    assert not until(world, 900, step=100).bound()
    assert until(world, 1000, step=100).bound()


def test_owned_nodes_are_not_lent_at_all():
    world = owned.cluster(team("x", owns=[{"nodeSelector": BOUGHT, "lend": False}]))
    assert shares(world, a=40, b=40) == {"a": 12, "b": 12}
    assert world.run(2).counts() == {"a": 12, "b": 12}
    assert str(refusal(world, world.waiting()[0])) == "team x owns the node, and does not lend it"
    world.add("x", shape(32, gpu=8))
    assert world.schedule() == 1


@pytest.mark.parametrize("lend", [False, True])
def test_room_is_kept_on_the_teams_own_nodes_first(lend):
    world = owned.cluster(team("x", owns=[{"nodeSelector": BOUGHT, "lend": lend}], minimum=[unlent(11)]), shared=1)
    assert shares(world, a=40) == {"a": 5}
    assert world.run(2).where("a") == {"n0": 5}


def test_an_autoscaler_sees_a_placeholder_for_each_gpu_that_is_kept():
    world = four_of_eight()
    world.add("x", ONE)
    (placeholders,) = world.run(2).placeholders
    assert placeholders.count == 3
    assert placeholder_spec(placeholders)["containers"][0]["resources"]["limits"] == {GPU: "1"}
    world.add("x", ONE, 3)
    assert not world.run(2).placeholders
    no_gpus_yet = world_of([node("plain")], keeping(2), Namespace("x", team="x"))
    assert [each.count for each in no_gpus_yet.run().placeholders] == [2]


@pytest.mark.parametrize("resource", ["gpu.nvidia.com/whole-devices", "gpu.nvidia.com/devices", "gpu" + CLASS_SUFFIX])
def test_no_placeholder_requests_devices_that_only_a_claim_can_get(resource):
    kept = team("x", minimum=[{"resources": {resource: 1, GPU: 2}, "lend": False}])
    (placeholders,) = world_of([node("plain")], kept, Namespace("x", team="x")).run().placeholders
    assert (placeholders.count, dict(placeholders.shape.request)) == (2, {GPU: 1, "pods": 1})


def test_quotas_and_the_teams_report_leave_them_out():
    world = four_of_eight()
    shares(world, a=20)
    assert ShareQuota(world.plan).hard("a", world.state.totals("a"), {}, may_lower=True)[GPU] == 12
    assert [(each.amount, each.unlent) for each in team_reports(world.plan)[0].limits] == [(8, 4)]


@pytest.mark.parametrize("spec", [{"minimum": [unlent(4, lend="never")]}, {"maximum": [unlent(4)]}])
def test_a_lend_that_cannot_be_used_is_named_and_the_amount_counts(spec):
    record = team("x", **spec)
    ((reason, message),) = record.problems
    assert (reason, "lend" in message, record.kept, record.bounds[0].amount) == ("InvalidLimit", True, (), 4)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_comes_and_goes_two_teams_can_each_start_what_they_keep(seed):
    draw = random.Random(seed)
    sizes = [draw.choice([4, 8]) for _ in range(draw.randint(2, 4))]
    kept = {name: draw.randint(1, sum(sizes) // 2) for name in "xy"}
    world = cluster(sizes, *(keeping(gpus, name) for name, gpus in kept.items())).reclaiming()
    for _ in range(6):
        for _ in range(3):
            like = shape(draw.randint(1, 8), gpu=draw.choice([0, 1, 1, 2]))
            world.add(draw.choice("ab"), like, 3, priority=draw.choice([0, 5]))
        world.run()
        for pod in draw.sample(world.bound(), len(world.bound()) // 3):
            world.finish(pod)
    world.run()
    for name, gpus in kept.items():
        world.add(name, shape(4, gpu=1), gpus)
    evicted = len(world.evictions)
    world.run(2)
    assert {name: len(world.bound(name)) for name in kept} == kept
    assert not [each for each in world.evictions[evicted:] if each.victim.namespace in kept]


def test_a_large_pod_gathers_its_room_beside_them():
    world = cluster([8], keeping(4))
    running = world.add("a", ONE, 4, node="n0")
    world.add("a", ONE, 20), world.add("b", shape(2, gpu=2))
    for pod in running[:2]:
        world.run().finish(pod)
    assert world.run().counts() == {"a": 2, "b": 1}


def test_they_do_not_move_onto_the_room_that_a_victim_frees_for_another():
    """Each node has the CPUs for one kept GPU. After the eviction, one node would have them for both."""
    world = cluster([4, 4], keeping(2)).reclaiming()
    for name in ("n0", "n1"):
        world.add("a", shape(6), 2, node=name)
    world.run().add("b", shape(6, gpu=1))
    assert world.run(10).counts() == {"a": 3, "b": 1}
    assert len(world.evictions) == 1
    world.add("x", shape(4, gpu=1), 2)
    assert world.schedule() == 2
