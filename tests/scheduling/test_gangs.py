import random
from collections import Counter
from itertools import count, groupby

import pytest

from fairshare.cluster.gangs.index import EXPECTING_SECONDS
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.cluster.records import (
    Constraints,
    GangDeclaration,
    LaterMembers,
    Namespace,
    Node,
    Requirement,
    Startup,
    Term,
)
from fairshare.names import NATIVE_GROUPS
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.gates import is_backed_up
from fairshare.scheduling.preemption.partial import kept_starts
from fairshare.scheduling.queues.entry import could_ever_fit
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import ReclaimRules, Rules
from tests import records
from tests.records import GPU, node, shape
from tests.scheduling.world import World

ONE_GPU = shape(1, gpu=1)
REPLICA = {"owner_kind": "ReplicaSet", "owner_name": "train"}
_serial = count()


def gpus(*sizes, **details):
    return [node(f"n{index}", 64, gpu=size, **details) for index, size in enumerate(sizes)]


def gang(world, namespace, size, of_shape=ONE_GPU, pods=None, topology="", **fields):
    mark = GangDeclaration(f"g{next(_serial)}", size, topology)
    return world.add(namespace, of_shape, pods or size, gang=mark, **fields)


def running(world, members):
    return [pod for pod in world.bound() if pod.gang and pod.gang.name == members[0].gang.name]


def end(world, pods):
    for pod in list(pods):
        world.finish(pod)


def stream(world, namespace, lasting, backlog=12):
    """Ends its single pods that have run for so long, and keeps some waiting."""
    for pod in world.bound(namespace):
        if not pod.gang and world.now - pod.started >= lasting + int(pod.name[4:]) % 3:
            world.finish(pod)
    world.add(namespace, ONE_GPU, backlog - sum(p.namespace == namespace and not p.gang for p in world.waiting()))


def test_of_two_gangs_that_do_not_fit_together_one_runs_whole_and_then_the_other():
    world = World(gpus(4, 4), a=1, b=1)
    first, second = gang(world, "a", 6), gang(world, "b", 6)
    assert world.run(30).counts() == {"a": 6}
    end(world, first)
    assert len(running(world.run(), second)) == 6


def test_a_gang_that_can_never_fit_holds_nothing_and_claims_no_share():
    world = World(gpus(4, 4), a=1, b=1)
    gang(world, "a", 12)
    world.add("b", ONE_GPU, 20)
    assert world.run().counts() == {"b": 8}
    assert list(world.plan.demand.unfit.values()) == [f"needs 12 {GPU}; the nodes that it may use have 8"]
    assert world.plan.total_share[:, world.plan.demand.resources.index(GPU)] == pytest.approx([0, 8], abs=1e-3)


def test_an_incomplete_gang_holds_nothing_and_starts_when_the_rest_come():
    world = World(gpus(8), a=1, b=1)
    members = gang(world, "a", 4, pods=3)
    others = world.add("b", ONE_GPU, 8)
    assert world.run(20).counts() == {"b": 8}
    end(world, others)
    assert world.run().counts() == {}
    world.replace(members[0])
    assert world.run().counts() == {"a": 4}


@pytest.mark.parametrize("streaming", ["a", "b"])
def test_a_gang_within_its_share_is_not_starved_by_small_pods_even_its_own(streaming):
    world = World(gpus(4, 4, 4, 4), a=1, b=1)
    stream(world, streaming, 5, backlog=30)
    world.run(2)
    members = gang(world, "b", 8)
    for _ in range(25):
        stream(world, streaming, 5, backlog=30)
        assert len(running(world.run(), members)) in (0, 8)
    assert len(running(world, members)) == 8


@pytest.mark.slow
def test_a_gang_larger_than_its_share_runs_for_its_part_of_the_time():
    world, used = World(gpus(8), a=1, b=1, c=1), Counter()
    for _ in range(400):
        stream(world, "a", 2)
        stream(world, "b", 2)
        end(world, [pod for pod in world.bound("c") if world.now - pod.started >= 15])
        if not any(pod.namespace == "c" for pod in world.waiting()):
            gang(world, "c", 6)
        used.update(world.run().counts())
    assert used["c"] / (8 * 400) == pytest.approx(1 / 3, abs=0.04)
    assert used.total() / (8 * 400) > 0.93


def starts_among_short_pods(world, members, streaming="ab", seconds=60):
    for _ in range(seconds):
        for namespace in streaming:
            stream(world, namespace, 2)
        if running(world.run(), members):
            return True
    return False


@pytest.mark.parametrize("unseen", range(1, 9))
def test_a_gang_keeps_its_turn_while_the_watch_lags_behind_the_scheduler(unseen):
    world = World(gpus(8), a=1, b=1, c=1)
    members, pods = gang(world, "c", 6), world.add("a", ONE_GPU, unseen, node="n0")
    pods += world.add("b", ONE_GPU, 8 - unseen, node="n0")
    stream(world, "a", 99)
    stream(world, "b", 99)
    end(world.run(3), pods[:unseen])
    free = world.free()
    assert sum(world.attempt(pod, free) for pod in world.waiting() if not pod.gang) == unseen
    for _ in range(15):
        world.now += 1
        decision = world.cycle()
        assert all(could_ever_fit(entry, decision.nodes) for entry in decision.entries.values())
    assert starts_among_short_pods(world.run(), members)


def test_a_gang_that_could_not_fit_beside_unmanaged_pods_gets_its_turn_when_they_end():
    world = World(gpus(4, 4), a=1, b=1, c=1)
    in_the_way = world.add("unmanaged", shape(1, gpu=1), 1, node="n0")
    members = gang(world, "c", 2, shape(1, gpu=4))
    assert not starts_among_short_pods(world, members)
    end(world, in_the_way)
    assert starts_among_short_pods(world, members)


def test_a_gang_that_a_running_pod_repels_gets_its_turn_when_that_ends():
    world = World(gpus(4, 4), a=1, b=1, c=1)
    in_the_way = world.add("a", shape(1), 1, node="n0", **apart())
    members = gang(world, "a", 2, shape(1, gpu=3), **apart())
    assert not starts_among_short_pods(world, members, "bc")
    end(world, in_the_way)
    assert starts_among_short_pods(world, members, "bc")


def test_gangs_that_cannot_fit_do_not_keep_a_younger_one_from_gathering():
    world = World(gpus(4, 4), a=1, b=1)
    for name in ("n0", "n1"):
        world.add("b", ONE_GPU, 4, node=name)
    for index in range(12):
        world.weigh(name := f"other-{index}", 1)
        gang(world, name, 3, shape(1), **apart(namespace=name))
    gang(world, "a", 4, created=1)
    world.replan()
    for _ in range(5):
        world.now += 1
        world.cycle()
    assert world.reserved(State.WAITING) == {("a", "n0"): 2, ("a", "n1"): 2}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tied", [False, True])
def test_a_gang_is_judged_by_the_members_that_still_wait(tied):
    constraints = apart() if tied else {}
    world = World([node("cpu", 4), *gpus(4, 4)], a=1)
    workers = gang(world, "a", 3, shape(1, gpu=4), pods=2, **constraints)
    (launcher,) = world.add("a", shape(2), gang=workers[0].gang, **constraints)
    world.replan()
    assert world.attempt(launcher, world.free())
    world.state.remove(Node, "n0")
    decision = world.cycle()
    assert [could_ever_fit(entry, decision.nodes) for entry in decision.entries.values()] == [False]


def test_a_gang_beyond_its_share_is_not_kept_from_its_maximum_by_younger_pods():
    world = World(gpus(8), a=1, b=1, c=1)
    world.state.put(Namespace("c", weight="1", maximum=f"{GPU}=6"))
    for name in "abc":
        stream(world, name, 2)
    members = gang(world.run(3), "c", 6)
    # The older pods take 15 s to start. Then the namespace runs 2 GPUs of its 2.67, so after 45 s it is owed
    # a turn of 5 s on 6 GPUs. The pods in its way end within 4 s.
    assert starts_among_short_pods(world, members, "abc", seconds=70)


def test_members_may_differ_and_pods_beyond_the_size_are_ordinary():
    world = World([node("cpu", 4), *gpus(4)], a=1)
    workers = gang(world, "a", 4, pods=6)
    world.now += 1
    (launcher,) = world.add("a", shape(2, select={"kubernetes.io/hostname": "cpu"}), gang=workers[0].gang)
    assert world.run(2).where("a") == {"cpu": 1, "n0": 4}
    assert world.pods[launcher.uid].node == "cpu"


def test_no_worker_starts_while_the_launcher_has_no_room():
    world = World([node("cpu", 4), *gpus(4)], a=1)
    on_cpu = shape(4, select={"kubernetes.io/hostname": "cpu"})
    (blocker,) = world.add("a", on_cpu, node="cpu")
    world.add("a", on_cpu, gang=gang(world, "a", 4, pods=3)[0].gang)
    assert world.run(5).where("a") == {"cpu": 1}
    world.finish(blocker)
    assert world.run(2).where("a") == {"cpu": 1, "n0": 3}


def racks(**free):
    return [
        node(f"{rack}{i}", 64, gpu=2, labels={"rack": rack}) for rack, size in free.items() for i in range(size // 2)
    ]


@pytest.mark.parametrize(("size", "rack"), [(4, "x"), (5, "y"), (7, None)])
def test_a_gang_takes_the_tightest_rack_that_fits(size, rack):
    world = World([*racks(y=6, x=4), node("unlabelled", 64, gpu=8)], a=1)
    gang(world, "a", size, topology="rack")
    assert Counter(pod.node[0] for pod in world.run().bound()) == ({rack: size} if rack else {})
    if not rack:
        assert list(world.plan.demand.unfit.values()) == [f"needs 7 {GPU} in one rack; the largest has 6"]


def test_a_replacement_stays_in_its_rack_and_comes_before_older_pods():
    world = World(racks(x=4, y=6), a=1)
    members = gang(world, "a", 4, topology="rack")
    world.run().add("a", ONE_GPU, 10)
    world.run(10).finish(lost := running(world, members)[0])
    world.finish(next(pod for pod in world.bound() if pod.node[0] == "y"))
    replacement = world.replace(lost)
    assert world.run().pods[replacement.uid].node == lost.node


def apart(members="job", namespace="a"):
    term = Term("apart", "kubernetes.io/hostname", (Requirement("app", "In", (members,)),), (namespace,))
    return {"constraints": Constraints((term,)), "labels": (("app", members),)}


def test_members_that_refuse_to_share_a_node_wait_for_enough_nodes():
    world = World(gpus(4, 4, 4), a=1, b=1)
    gang(world, "a", 4, **apart())
    others = world.add("b", ONE_GPU, 12)
    assert world.run(3).counts() == {"b": 12}
    end(world, others)
    assert world.run(3).counts() == {}
    world.state.put(node("n3", 64, gpu=4))
    assert world.run(2).where("a") == {"n0": 1, "n1": 1, "n2": 1, "n3": 1}


def test_a_member_that_the_scheduler_cannot_place_keeps_all_from_starting_and_the_room_goes_to_others():
    world = World(gpus(4), a=9, b=1)
    members = gang(world, "a", 4, pods=3)
    (odd,) = world.add("a", ONE_GPU, gang=members[0].gang, constraints=Constraints(volumes=("data",)))
    world.impossible.add(odd.uid)
    world.add("b", ONE_GPU, 8)
    for _ in range(15):
        assert "a" not in world.run().counts()
    assert world.counts() == {"b": 4}


def test_a_start_that_cannot_be_completed_is_undone_and_tried_less_and_less_often():
    world = World(gpus(4), a=1)
    world.impossible.add(gang(world, "a", 4, **REPLICA)[-1].uid)
    assert world.run(50).counts() == {"a": 3}
    assert world.run(15).counts() == {}
    assert len(world.evictions) == 3
    assert "only 3 of the 4 members" in world.evictions[0].why
    assert world.history.failed_starts.times(("a", world.evictions[0].victim.gang.name)) == 1


@pytest.mark.parametrize(
    ("fields", "owns_a_pod", "why"),
    [
        (REPLICA | {"reclaimable": False}, False, "an annotation"),
        (REPLICA | {"started": -4000.0, "created": -4001.0}, False, "over an hour"),
        (REPLICA, True, "other pods would be deleted"),
        *(({"owner_kind": kind}, False, "would not come back") for kind in (None, "Job", "PyTorchJob", "Workflow")),
    ],
)
def test_a_partial_start_stays_if_undoing_it_would_lose_anything(fields, owns_a_pod, why):
    world = World(gpus(3), a=1)
    fields = {"created": -1.0} | fields
    members = gang(world, "a", 4, pods=3, node="n0", **fields)
    (missing,) = world.add("a", ONE_GPU, gang=members[0].gang, **fields)
    world.add("a", shape(1), owns_a_pod, node="n0", owner_kind="Pod", owner_name=members[0].name)
    assert list(kept_starts(world.state, world.run(30).history, 60, world.now)) == []
    assert (len(running(world.run(40), members)), world.evictions) == (3, [])
    (event,) = kept_starts(world.state, world.history, 60, world.now)
    assert (event.name, why in event.message) == (missing.name, True)


def test_a_new_leader_completes_a_partial_start_first_and_never_undoes_a_gang_that_lost_a_member():
    world = World(gpus(4, 3), a=1, b=9)
    partial = gang(world, "a", 4, pods=2, node="n0")
    world.add("a", ONE_GPU, 2, gang=partial[0].gang)
    bereft = gang(world, "a", 4, pods=3, node="n1")
    world.add("b", ONE_GPU, 9)
    world.now = 100
    world.replace(bereft[0])
    world.run(70)
    assert (len(running(world, partial)), len(running(world, bereft)), world.evictions) == (4, 3, [])


def test_a_trial_of_the_schedulers_own_gang_that_is_dropped_leaks_no_room():
    world = World(gpus(4), a=9, b=1)
    members = world.add("a", ONE_GPU, 4, gang=GangDeclaration("native", 4, group=NATIVE_GROUPS))
    world.add("b", ONE_GPU, 4)
    world.replan()
    assert [world.ask(pod, ["n0"]).allowed for pod in members[:3]] == [["n0"]] * 3
    world.impossible |= {pod.uid for pod in members}
    assert world.run(4).counts() == {"b": 4}
    assert world.history.assumed == {}


def test_a_gang_keeps_its_nodes_when_the_binding_of_one_member_fails():
    world = World(gpus(4, 4), a=1, b=9)
    members = gang(world, "a", 4, shape(1, gpu=2))
    world.replan()
    first, _ = (world.ask(pod, ["n0", "n1"]).node for pod in members[:2])
    (rival,) = world.add("b", ONE_GPU)
    assert world.ask(members[0], ["n0", "n1"]).allowed == [first]
    assert not world.ask(rival, ["n1"]).allowed
    assert not world.ask(records.pod("unmanaged", ONE_GPU), ["n1"]).allowed


def test_a_member_moves_its_place_into_the_schedulers_sample_or_is_sent_to_it():
    world = World([node(f"n{i:03}", 8, gpu=1, labels={"rack": f"r{i // 150}"}) for i in range(300)], a=1)
    world.adapter = Adapter(world.scheduler)
    members = gang(world, "a", 2, topology="rack")
    world.replan()
    moved = world.ask(members[0], [f"n{i:03}" for i in range(100, 200)])
    assert "n100" <= moved.allowed[0] < "n150"
    world.cycle()
    sent = world.ask(members[1], [f"n{i:03}" for i in range(200, 300)])
    assert not sent.allowed
    assert world.adapter.nominations() == [(members[1], sent.node)]
    assert sent.node < "n150"


def drivers(world, namespace, jobs, executors=3):
    return [
        world.add(
            namespace,
            shape(1),
            gang=GangDeclaration(f"Pod/d{next(_serial)}", executors + 1, first=True),
            owner_kind=None,
        )[0]
        for _ in range(jobs)
    ]


def test_room_is_kept_for_the_pods_that_a_first_pod_will_make():
    world = World([node("n", 8)], a=1, b=1)
    left, made = drivers(world, "a", 10), {}
    for _ in range(150):
        for driver in [pod for pod in world.run().bound("a") if pod.gang.first]:
            if driver.uid not in made and world.now - driver.started >= 3:
                mark = GangDeclaration(driver.gang.name, implied=True)
                made[driver.uid] = world.add("a", shape(1), 3, gang=mark, constraints=Constraints(child=True))
            elif len(whole := running(world, [driver])) == 4:
                end(world, whole)
                left = [each for each in left if each.uid != driver.uid]
        assert sum(pod.gang.first for pod in world.bound("a")) <= 2
    assert left == []


@pytest.mark.parametrize("seed", range(16))
def test_room_is_kept_where_the_pods_that_are_yet_to_be_made_can_run(seed):
    rng = random.Random(seed)
    leaders, workers = {"pool": "leaders"}, {"pool": "workers"}
    world = World([node("small", 3, labels=leaders), node("large", 6, labels=workers)], a=3, b=1)
    startup = Startup((LaterMembers(2, shape(2, select=workers)),), at_once=1)
    world.add("a", shape(1, select=leaders), gang=GangDeclaration("g", 3, first=True, startup=startup))
    world.run()
    for select in (leaders, workers):
        world.add("b", shape(1, select=select), 4)
    assert (world.run(10).where("a"), world.where("b")) == ({"small": 1}, {"small": 2, "large": 2})
    # The scheduler may place one worker before the next is made, and ask about rivals before we see it bound.
    for _ in range(2):
        world.add("a", shape(2, select=workers), gang=GangDeclaration("g", 3))
        free = world.free()
        for _ in range(8):
            rng.choice([world.cycle, world.replan])()
            world.attempt(rng.choice(world.waiting()), free)
            if world.unseen and rng.random() < 0.3:
                world.update(world.pods[world.unseen.pop()])
    assert world.run(2).where("a") == {"small": 1, "large": 2}


def test_room_is_not_kept_for_ever_for_pods_that_are_never_made():
    world = World([node("n", 8)], a=1, b=1)
    drivers(world, "a", 1)
    world.run().add("b", shape(1), 7)
    assert world.run(80).counts() == {"a": 1, "b": 4}
    world.now += EXPECTING_SECONDS
    assert world.run().counts() == {"a": 1, "b": 7}


@pytest.mark.parametrize("made", [0, 1, 6])
def test_only_its_own_share_is_left_idle_for_pods_that_are_yet_to_be_made(made):
    world = World([node("n", 10)], a=1, b=1)
    (driver,) = drivers(world, "a", 1, executors=9)
    world.run().add(
        "a", shape(1), made, gang=GangDeclaration(driver.gang.name, implied=True), constraints=Constraints(child=True)
    )
    world.add("b", shape(1), 10)
    assert world.run(2).counts() == {"a": 1, "b": min(5, 9 - made)}


@pytest.mark.parametrize(("weight", "left"), [(1, 4), (4, 0)])
def test_reclaim_takes_the_spare_pod_first_and_then_all_or_none(weight, left):
    world = World(gpus(2, 3), a=1, b=weight)
    members = gang(world, "a", 4, pods=5)
    world.run(2).reclaiming().add("b", ONE_GPU, 5)
    seen = [len(running(world.run(), members)) for _ in range(30)]
    assert set(seen) <= {5, 4, 0}
    assert seen[-1] == left
    assert [eviction.with_gang for eviction in world.evictions] == [False] + [True] * (4 - left)


def test_reclaim_prefers_single_pods_to_a_gang():
    world = World(gpus(2, 2), a=1, b=1)
    world.add("a", ONE_GPU, 2, node="n0")
    world.now = 1000
    members = gang(world, "a", 2)
    world.run(2).reclaiming().add("b", ONE_GPU, 2)
    assert world.run(5).counts() == {"a": 2, "b": 2}
    assert len(running(world, members)) == 2


@pytest.mark.parametrize(("protected", "evicted"), [(0, 4), (5, 0)])
def test_reclaim_makes_room_for_a_whole_gang_or_evicts_nothing(protected, evicted):
    world = World(gpus(2, 2, 2, 2), a=1, b=1)
    world.add("a", ONE_GPU, protected, reclaimable=False)
    world.add("a", ONE_GPU, 8 - protected)
    gang(world.run().reclaiming(), "b", 4)
    assert world.run(10).counts().get("b", 0) == len(world.evictions) == evicted


@pytest.mark.parametrize(("placeholders", "preempted"), [(4, 4), (3, 0)])
def test_a_gang_preempts_only_if_all_of_it_would_then_fit(placeholders, preempted):
    world = World(gpus(4), a=1)
    victims = world.add("unmanaged", ONE_GPU, placeholders, node="n0", priority=-10)
    world.add("a", ONE_GPU, 4 - placeholders, node="n0")
    members = gang(world, "a", 4)
    world.replan()
    assert world.review(members[0], {"n0": [victims[0].uid]}) == {}
    assert len(running(world.run(3), members)) == len(world.evictions) == preempted


def test_no_other_namespace_preempts_a_member_that_its_gang_needs():
    world = World(gpus(4), a=1, b=9)
    members = gang(world, "a", 4)
    (urgent,) = world.run().add("b", ONE_GPU, priority=10)
    assert world.run(3).review(urgent, {"n0": [members[0].uid]}) == {}
    assert world.evictions == []


def test_members_wait_gated_but_for_the_first_gang_of_a_kind_which_an_autoscaler_must_see():
    world = World(gpus(4), a=1)
    assert is_backed_up(records.pod("a", ONE_GPU, gang=GangDeclaration("new", 6)), world.state)
    assert not is_backed_up(records.pod("unmanaged", ONE_GPU, gang=GangDeclaration("new", 6)), world.state)
    first = gang(world, "a", 6, gated=True)
    world.now += 1
    gang(world, "a", 6, gated=True)
    gang(world, "a", 3, pods=2, gated=True)
    assert {pod.uid for pod in world.run().waiting() if not pod.gated} == {pod.uid for pod in first}


def test_a_size_from_a_pod_group_is_waited_for_a_little():
    world = World(gpus(3, 3), a=1)
    world.add("a", shape(gpu=1, select={"kubernetes.io/hostname": "n0"}), 4, gang=GangDeclaration("late", group="x"))
    world.add("a", shape(gpu=1, select={"kubernetes.io/hostname": "n1"}), 4, gang=GangDeclaration("missing", group="x"))
    assert (world.run(2).counts(), world.state.complaints) == ({}, {})
    world.state.put(PodGroup("uid", "a", "late", "x", 4))
    assert world.run(5).where("a") == {"n1": 3}
    assert ["missing: it has no PodGroup of x" in each.message for each in world.state.complaints.values()] == [True]


def test_the_last_pods_of_a_job_need_no_full_quorum():
    world = World(gpus(4), a=1)
    gang(world, "a", 4, pods=2, owner_name="job")
    assert world.run().counts() == {}
    world.state.put(Controller("uid", "Job", "a", "job", ONE_GPU, 0, remaining=2))
    assert world.run().counts() == {"a": 2}


def test_gangs_far_behind_in_a_long_queue_all_run_in_the_end():
    world = World(gpus(8, 8), a=1)
    for _ in range(60):
        gang(world, "a", 4, gated=True)
    for _ in range(15):
        assert world.run().counts() == {"a": 16}
        end(world, world.bound())


@pytest.mark.parametrize("seed", range(12))
def test_whatever_happens_no_gang_is_partly_started_and_all_that_fit_run(seed):
    rng = random.Random(seed)
    nodes = [node(f"n{i}", 16, gpu=rng.choice([2, 4, 8]), labels={"rack": f"r{i % 2}"}) for i in range(5)]
    world, gangs, ends = World(nodes, a=1, b=2, c=1), [], {}
    if seed % 3 == 0:
        world.reclaiming(grace=3)
    for second in range(260):
        if second < 40 and rng.random() < 0.3:
            name, size = rng.choice("abc"), rng.randint(2, 5)
            members = gang(world, name, size, pods=size - 1, topology=rng.choice(["", "rack"]), gated=True)
            world.add(name, shape(rng.choice([1, 2]), gpu=rng.choice([0, 1])), gang=members[0].gang, gated=True)
            gangs.append(members)
        if second < 40:
            world.add(rng.choice("abc"), shape(1, gpu=rng.choice([1, 2])), rng.randint(0, 2))
        if rng.random() < 0.03:  # a new leader
            world.lead(world.plan, world.scheduler.rules)
        world.run()
        assert all(len(running(world, members)) in (0, members[0].gang.size) for members in gangs)
        for members in gangs:
            if members[0].gang.topology:
                assert len({int(pod.node[1:]) % 2 for pod in running(world, members)}) <= 1
        for pod in world.bound():
            if world.now >= ends.setdefault(pod.gang.name if pod.gang else pod.uid, world.now + rng.randint(2, 12)):
                world.finish(pod)
        if second >= 40 and not world.pods:
            break
    assert all(world.state.gangs.of(pod).status.kind in world.plan.demand.unfit for pod in world.pods.values())


def test_freed_room_goes_to_a_gang_within_its_share_before_one_that_has_a_turn():
    world = World(gpus(12), a=1, b=1, c=1)
    pods = world.add("a", ONE_GPU, 12, node="n0")
    world.add("a", ONE_GPU, 12)
    gang(world, "b", 10)
    gang(world.run(20), "c", 2)
    end(world.run(2), pods[:2])
    assert world.run().counts() == {"a": 10, "c": 2}


def test_a_namespace_gathers_room_in_two_pools_at_once():
    world = World([node(pool, 64, gpu=4, labels={"pool": pool}) for pool in "xy"], a=1, b=1)
    for pool in "xy":
        world.add("a", on := shape(1, gpu=1, select={"pool": pool}), 8)
        gang(world.run(), "b", 2, on)
    assert world.run(2).reserved(State.WAITING) == {("b", "x"): 2, ("b", "y"): 2}


def test_a_gang_starts_only_if_all_of_it_is_under_the_maximum():
    world = World(gpus(8), a=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=5"))
    first, second = gang(world, "a", 3), gang(world, "a", 3)
    assert world.run(3).counts() == {"a": 3}
    end(world, running(world, first) or running(world, second))
    assert world.run(3).counts() == {"a": 3}


@pytest.mark.parametrize("reclaim", [None, ReclaimRules(0, 0, 1000)])
def test_without_holds_only_room_that_reclaim_makes_is_kept_for_a_gang(reclaim):
    world = World(gpus(4, 4), a=1, b=1)
    world.add("a", ONE_GPU, 12)
    gang(world.run(), "b", 4)
    world.scheduler.rules = Rules(hold=0, reclaim=reclaim)
    world.replan()
    world.cycle(evicting=True)
    assert bool(world.cycle().reservations) == bool(reclaim)


def test_room_beyond_a_share_is_kept_for_ever_longer_and_mostly_left_to_others():
    world = World(gpus(8), a=1, b=1)
    world.add("a", ONE_GPU, 12)
    gang(world.run(), "b", 8)
    world.run()
    kept = []
    for _ in range(52):
        world.now += 99
        kept.append(bool(world.run().reserved()))
    spells = [(held, len(list(steps))) for held, steps in groupby(kept)]
    assert spells[:5] == [(True, 3), (False, 9), (True, 6), (False, 18), (True, 12)]


@pytest.mark.parametrize("seed", range(12))
def test_leaders_that_need_a_rack_each_start_exactly_when_enough_racks_hold_their_followers(seed):
    rng = random.Random(seed)
    racks, jobs, pods = [rng.randint(1, 4) for _ in range(4)], rng.randint(1, 3), rng.randint(2, 3)
    places = [(rack, index) for rack, nodes in enumerate(racks) for index in range(nodes)]
    world = World([node(f"r{rack}-{index}", 8, gpu=1, labels={"rack": f"r{rack}"}) for rack, index in places], a=1)
    mark = GangDeclaration(
        "set", jobs * pods, first=True, startup=Startup((LaterMembers(pods - 1, domain="rack"),), at_once=jobs)
    )
    for job in map(str, range(jobs)):
        near = Term("near", "rack", (Requirement("job", "In", (job,)),), ("a",))
        apart = Term("apart", "rack", (Requirement("job", "Exists"), Requirement("job", "NotIn", (job,))), ("a",))
        world.add(
            "a", ONE_GPU, gang=mark, owner_name=job, labels=(("job", job),), constraints=Constraints((apart, near))
        )
    taken = [int(pod.node[1]) for pod in world.run(3).bound("a")]
    assert len(set(taken)) == len(taken) == (jobs if sum(nodes >= pods for nodes in racks) >= jobs else 0)
    assert all(racks[rack] >= pods for rack in taken)
