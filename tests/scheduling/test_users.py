"""Users within a namespace."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.scheduling.preemption.eviction import Cause
from tests.records import GPU, node, shape
from tests.scheduling.world import World

ONE_GPU = shape(1, gpu=1)


def shared(nodes=2, maximum=None, **weights):
    world = World([node(f"n{index}", 64, gpu=8) for index in range(nodes)], **weights)
    world.state.put(Namespace("hub", weight="1", user_label="user", user_maximum=maximum))
    return world


def submit(world, user, count=1, of_shape=ONE_GPU, **fields):
    return world.add("hub", of_shape, count, labels=(("user", user),) if user else (), **fields)


def user_of(pod):
    return dict(pod.labels).get("user", "") if pod.namespace == "hub" else pod.namespace


def gpus(world):
    return dict(Counter(user_of(pod) for pod in world.bound() for _ in range(dict(pod.shape.request)[GPU])))


def end_oldest(world, *users):
    world.finish(min((pod for pod in world.bound() if user_of(pod) in users), key=lambda pod: (pod.started, pod.name)))
    return world.run()


def flooded():
    world = shared(other=1)
    submit(world, "ann", 130)
    world.add("other", ONE_GPU, 200)
    assert gpus(world.run(2)) == {"ann": 8, "other": 8}
    return world


def test_a_second_users_pod_is_next_and_then_they_halve_the_share():
    world = flooded()
    submit(world, "bob")
    assert gpus(end_oldest(world.run(), "other")) == {"ann": 8, "other": 8}
    assert gpus(end_oldest(world, "ann")) == {"ann": 7, "bob": 1, "other": 8}
    submit(world, "bob", 20)
    for _ in range(12):
        assert gpus(end_oldest(end_oldest(world, "other"), "ann", "bob"))["other"] == 8
    assert gpus(world) == {"ann": 4, "bob": 4, "other": 8}


def test_a_user_whom_the_plan_has_not_seen_is_next_too():
    world = flooded()
    submit(world, "bob")
    world.finish(world.bound("hub")[0])
    world.schedule()
    assert gpus(world) == {"ann": 7, "bob": 1, "other": 8}


@pytest.mark.parametrize("seed", range(4))
def test_new_user_names_gain_a_namespace_nothing(seed):
    world, chance = flooded(), random.Random(seed)
    for step in range(60):
        submit(world, f"user-{step}")
        world.finish(chance.choice(world.bound()))
        assert world.run().counts() == {"hub": 8, "other": 8}


def test_pods_without_the_label_are_one_more_user():
    world = shared(1)
    submit(world, "ann", 20), submit(world, None, 20)
    assert gpus(world.run(2)) == {"ann": 4, "": 4}


def test_a_priority_orders_only_its_users_own_pods():
    world = shared(1)
    submit(world, "ann", 20), submit(world, "bob", 20)
    urgent = submit(world, "bob", 20, priority=100)
    assert gpus(world.run(3)) == {"ann": 4, "bob": 4}
    assert {pod.uid for pod in world.bound() if user_of(pod) == "bob"} <= {pod.uid for pod in urgent}
    assert not world.evictions


def test_a_priority_preempts_another_user_only_beyond_that_users_share():
    world = shared(1)
    submit(world, "ann", 20)
    submit(world.run(2), "bob", 20, priority=100)
    assert gpus(world.run(5)) == {"ann": 4, "bob": 4}
    assert len(world.evictions) == 4


def test_a_user_reclaims_from_the_others_of_the_namespace_only():
    world = flooded().reclaiming()
    submit(world, "bob", 20)
    assert gpus(world.run(10)) == {"ann": 4, "bob": 4, "other": 8}
    assert [(user_of(each.victim), each.cause) for each in world.evictions] == [("ann", Cause.BORROWED)] * 4
    assert "user hub/bob has stayed below its share, and user hub/ann is above" in world.evictions[0].why


def test_another_namespace_reclaims_from_the_user_who_is_above_their_share():
    world = shared(other=1).reclaiming()
    submit(world, "ann", 14)
    submit(world.run(2), "bob", 2)  # the youngest pods, which are otherwise the first victims
    world.run(2).add("other", ONE_GPU, 20)
    assert gpus(world.run(10)) == {"ann": 6, "bob": 2, "other": 8}
    assert {user_of(each.victim) for each in world.evictions} == {"ann"}


def test_a_namespace_of_many_users_gives_back_what_it_borrowed():
    world = shared(other=1).reclaiming()
    for number in range(40):
        submit(world, f"user-{number}")
    world.run(2).add("other", ONE_GPU, 20)
    assert world.run(10).counts() == {"hub": 8, "other": 8}
    assert len(world.evictions) == 8


def test_each_user_stays_under_the_maximum_and_others_get_the_rest():
    world = shared(maximum=f"{GPU}=3", other=1)
    submit(world, "ann", 20), submit(world, "bob", 20), world.add("other", ONE_GPU, 20)
    assert gpus(world.run(2)) == {"ann": 3, "bob": 3, "other": 10}
    assert world.plan.total_share[:, world.plan.demand.resources.index(GPU)] == pytest.approx([6, 10], abs=1e-3)


def test_the_maximum_holds_before_any_plan_has_seen_the_user():
    world = shared(maximum=f"{GPU}=3")
    world.run()
    submit(world, "ann", 8)
    while world.schedule():
        pass
    assert gpus(world) == {"ann": 3}


def test_users_take_turns_at_one_gpu():
    world = World([node("n", gpu=1)])
    world.state.put(Namespace("hub", weight="1", user_label="user"))
    submit(world, "ann", 40)
    world.run(), submit(world, "bob", 40), submit(world, "eve", 40)
    ran = Counter()
    for _ in range(30):
        ran.update(gpus(world.run(4)))
        end_oldest(world, "ann", "bob", "eve")
    assert sorted(ran) == ["ann", "bob", "eve"] and max(ran.values()) - min(ran.values()) <= 2


@pytest.mark.parametrize("as_gang", [False, True])
def test_one_users_small_pods_do_not_starve_anothers_large_job(as_gang):
    world = flooded()
    if as_gang:
        submit(world, "bob", 4, gang=GangDeclaration("train", 4))
    else:
        submit(world, "bob", 1, shape(1, gpu=4))
    for _ in range(16):
        end_oldest(world, "ann", "other")
    assert gpus(world)["bob"] == 4
    for _ in range(16):
        end_oldest(world, "ann", "other")
    assert gpus(world) == {"ann": 4, "bob": 4, "other": 8}


def test_a_backlog_of_unlike_pods_does_not_hide_another_users_pod():
    world = shared(1)
    for number in range(300):
        submit(world, "ann", priority=-number)
    submit(world.run(2), "bob", priority=-1000)
    assert gpus(end_oldest(world.run(), "ann")) == {"ann": 7, "bob": 1}


@pytest.mark.parametrize("others", [1, 10])
def test_backlogs_of_gangs_at_their_maximums_do_not_hide_another_users_gang(others):
    def submit_gang(user, number):
        submit(world, user, 2, gang=GangDeclaration(f"{user}-{number}", 2))

    world = shared(3, maximum=f"{GPU}=2")
    for number in range(12):
        for other in range(others):
            submit_gang(f"user-{other}", number)
    submit(world, "bob", 12, shape(1))
    world.run(3)
    submit_gang("bob", 0)
    assert sum(bool(pod.gang) for pod in world.run(3).bound() if user_of(pod) == "bob") == 2


def test_a_gang_whose_members_name_different_users_starts():
    world = shared(1)
    for user in ("ann", "bob", None):
        submit(world, user, gang=GangDeclaration("train", 3))
    assert gpus(world.run(2)) == {"ann": 1, "bob": 1, "": 1}


def test_without_the_label_the_namespace_is_one_queue_again():
    world = flooded()
    submit(world, "bob")
    world.run().state.put(replace(world.state.namespaces["hub"], user_label=None))
    for pod in world.waiting():  # the toy scheduler's copies still name their users
        world.update(pod)
    assert gpus(end_oldest(world, "ann")) == {"ann": 8, "other": 8}
    assert world.plan.by_user is None
