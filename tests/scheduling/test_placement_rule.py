import random
from collections import Counter
from itertools import islice

import pytest
from msgspec.structs import replace

from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Constraints
from fairshare.scheduling import durations
from fairshare.scheduling.reservation import State
from fairshare.scheduling.rules import Rules
from tests import records
from tests.records import node, shape
from tests.scheduling.world import World

CPU = shape(1)
GPU = shape(gpu=1)


def gpu_node(model, count=4):
    return node(model, 64, gpu=count, labels={"nvidia.com/gpu.product": model})


def backlog(world, count=40, **shapes):
    for namespace, of_shape in shapes.items():
        world.add(namespace, of_shape, count)
    return world.run()


def due(world, namespace):
    (entry,) = (each for each in world.scheduler.decision.entries.values() if each.tenant == namespace)
    return min(entry.count, max(0, int(entry.left + 1e-3)))


def test_shares_follow_selectors():
    world = World([node("x", 8, labels={"pool": "x"}), node("y", 16, labels={"pool": "y"})], a=1, b=1, c=1)
    on_x, on_y = shape(1, select={"pool": "x"}), shape(1, select={"pool": "y"})
    assert backlog(world, a=on_x, b=on_x, c=on_y).counts() == {"a": 4, "b": 4, "c": 16}


def test_a_node_that_nobody_tolerates_is_nobodys_share():
    world = World([node("1"), node("2"), node("3"), node("t", 12, taint="special")], a=1, b=1, c=1)
    assert backlog(world, a=CPU, b=CPU, c=CPU).counts() == {"a": 8, "b": 8, "c": 8}


def test_recovered_nodes_are_shared_out():
    world = World([node(str(i), 4, usable=i < 2) for i in range(4)], a=1, b=1)
    assert backlog(world, a=CPU, b=CPU).counts() == {"a": 4, "b": 4}
    for name in "23":
        world.state.put(node(name, 4))
    assert world.run().counts() == {"a": 8, "b": 8}


def test_a_flexible_team_leaves_the_scarce_gpus():
    world = World([gpu_node("a100"), gpu_node("h100")], a=1, b=1)
    backlog(world, a=GPU, b=shape(gpu=1, select={"nvidia.com/gpu.product": "h100"}))
    assert (world.where("a"), world.where("b")) == ({"a100": 4}, {"h100": 4})


def test_equal_teams_get_some_of_each_model():
    world = backlog(World([gpu_node("t4"), gpu_node("a100")], a=1, b=1), a=GPU, b=GPU)
    assert world.where("a") == world.where("b") == {"t4": 2, "a100": 2}


def test_totals_count_before_the_split_among_pools():
    world = World([gpu_node("t4"), gpu_node("a100")], a=1, b=1)
    world.add("a", GPU, 4, node="t4")
    assert backlog(world, a=GPU, b=GPU).where("b") == {"a100": 4}


def test_holding_every_gpu_does_not_keep_cpu_pods_waiting():
    world = World([node("g", gpu=2, taint="gpu"), node("c")], a=1, b=1)
    world.add("a", shape(gpu=1, tolerate="gpu"), 5)
    world.run().add("a", CPU, 4)
    assert world.run().where("a") == {"g": 2, "c": 4}


def test_cpu_pods_keep_off_gpu_nodes_while_others_have_room():
    world = World([node("c"), gpu_node("t4")], a=1)
    assert backlog(world, 8, a=CPU).where("a") == {"c": 8}


def test_a_flexible_pod_keeps_off_a_pool_that_others_need():
    world = World([gpu_node("a100"), gpu_node("h100")], a=1, b=1)
    backlog(world, 1, b=shape(gpu=1, select={"nvidia.com/gpu.product": "h100"}))
    assert backlog(world, 3, a=GPU).where("a") == {"a100": 3}


def test_pods_that_can_run_nowhere_hold_nothing_back():
    world = World([node("n")], a=1, b=1)
    world.add("a", shape(1, select={"no": "such"}), 4)
    world.add("a", CPU, 2)
    assert backlog(world, b=CPU).counts() == {"a": 2, "b": 6}


@pytest.mark.parametrize("planned", [True, False])
def test_a_burst_does_not_race_past_what_is_due_to_another(planned):
    world = World([node(str(i), 10) for i in range(10)], a=1, b=1)
    world.add("a", CPU, 500)
    world.add("b", CPU, 60)
    if planned:
        world.replan()
    assert world.schedule() == 100  # one pass: nobody within a share was refused
    assert world.counts() == {"a": 50, "b": 50}


def test_a_pod_that_came_after_the_cycle_does_not_take_the_last_room_from_one_that_needed_no_reservation():
    world = World([node("n", 4)], a=1, b=1)
    world.add("a", CPU, 3, node="n")
    world.add("b", CPU)
    assert not world.replan().reservations
    assert not world.ask(world.add("a", CPU)[0], ["n"]).allowed


def test_an_entry_that_is_backed_off_everywhere_does_not_stop_the_others_of_its_namespace():
    world = World([node("n")], a=1, b=1)
    world.impossible = {pod.uid for pod in world.add("a", CPU, 4)}
    backlog(world, b=CPU).run(int(durations.READY.patience) + 2)
    world.add("a", shape(0.5), 2)
    world.finish(world.bound("b")[0])
    assert world.run(2).counts() == {"a": 2, "b": 7}


def test_a_pod_that_cannot_use_its_node_gets_another_if_it_is_ahead():
    world = World([node("x", 3), node("y", 3)], a=1, b=1)
    for namespace, name in ("ax", "by"):
        world.add(namespace, CPU, 2, node=name)
    pod, _ = world.add("a", CPU, 2)
    world.add("b", CPU, 2)
    world.replan()
    (own,) = (name for namespace, name in world.reserved() if namespace == "a")
    (other,) = {"x", "y"} - {own}
    assert world.would_allow(pod, ["x", "y"]) == [own]
    assert world.ask(pod, [other]).allowed == [other]


def test_a_refusal_names_whose_share_it_is():
    world = World([node("n", 2)], a=1, b=1)
    last = world.add("a", CPU, 2)[-1]
    world.add("b", CPU)
    world.schedule()
    assert world.reasons[last.uid] == {"the free room is due to namespace b (ahead in the order)"}


def test_a_namespaces_priorities_decide_which_of_its_pods_run():
    world = World([node("n")], a=1, b=1)
    world.add("a", CPU, 10)
    world.add("a", shape(2), 10, priority=5)
    backlog(world, b=CPU)
    assert [pod.priority for pod in world.bound("a")] == [5, 5]
    assert world.counts()["b"] == 4


def test_a_share_spent_on_flexible_pods_is_not_spent_again_on_pinned_ones():
    world = World([node("x", labels={"pool": "x"}), node("y", labels={"pool": "y"})], a=1, b=1)
    world.add("a", CPU, 8, node="y")
    world.add("a", shape(1, select={"pool": "x"}), 20)
    assert backlog(world, b=CPU).counts() == {"a": 8, "b": 8}


def test_room_on_a_new_node_waits_for_a_plan_but_not_for_ever():
    world = backlog(World([node("old")], a=1, b=1), a=CPU, b=CPU)
    world.state.put(node("new"))
    assert world.schedule() == 0
    assert world.reasons[world.waiting()[0].uid] == {"shares are being computed for this new node"}
    world.now += durations.LAG.new_node
    assert world.schedule() == 8


def test_room_that_we_have_not_seen_come_free_is_still_protected():
    world = World([node("n", 4)], a=1, b=1)
    gone = world.add("a", CPU, 4, node="n")[0]
    backlog(world, a=CPU, b=CPU)
    del world.pods[gone.uid]
    world.schedule()
    assert world.counts() == {"a": 3, "b": 1}


@pytest.mark.parametrize("end_is_seen", [False, True])
@pytest.mark.parametrize(("namespace", "priority"), [("a", 1000), ("b", 0)])
def test_room_that_came_free_since_the_last_cycle_goes_to_an_entry_that_came_since(namespace, priority, end_is_seen):
    world = World([node("n", 4)], a=1, b=1)
    gone = world.add("a", CPU, 4, node="n")[0]
    (ordinary,) = world.add("a", CPU)
    world.replan()
    (newcomer,) = world.add(namespace, CPU, priority=priority)
    if end_is_seen:
        world.finish(gone)
    assert not world.ask(ordinary, ["n"]).allowed
    assert world.ask(newcomer, ["n"]).allowed == ["n"]


@pytest.mark.parametrize("nodes", [[], [node("old", 0.5)]])
def test_a_node_that_the_plan_lacks_is_kept_for_a_higher_priority_of_the_same_namespace(nodes):
    world = World(nodes, a=1)
    (ordinary,), (urgent,) = world.add("a", CPU), world.add("a", CPU, priority=1000)
    world.replan()
    world.state.put(node("new", 2))
    assert not world.ask(ordinary, ["new"]).allowed
    assert world.ask(urgent, ["new"]).allowed == ["new"]
    assert world.ask(ordinary, ["new"]).allowed == ["new"]


def test_a_place_that_goes_unused_is_backed_off_until_the_scheduler_offers_it():
    world = World([node("n")], a=1, b=1)
    world.impossible = {pod.uid for pod in world.add("a", CPU, 4)}
    assert backlog(world, b=CPU).counts() == {"b": 4}
    assert world.run(int(durations.READY.patience) + 2).counts() == {"b": 8}
    world.impossible.clear()
    for pod in world.bound("b")[:4]:
        world.finish(pod)
        world.run()
    assert world.counts() == {"a": 4, "b": 4}


def held_cpu():
    world = World([node("n", 4)], a=1, b=1)
    world.add("a", CPU, 3, node="n")
    world.add("b", shape(2))
    return world, world.run().add("a", CPU)[0]


def test_room_is_held_for_a_larger_pod_until_it_fits():
    world, _ = held_cpu()
    assert world.run().counts() == {"a": 3}
    world.finish(world.bound("a")[0])
    assert world.run().counts() == {"a": 2, "b": 1}


def test_room_is_held_for_as_long_as_it_takes():
    world, _ = held_cpu()
    for _ in range(3):
        world.now += 86400
        assert world.run(2).counts() == {"a": 3}


def test_a_hold_ends_when_an_admin_has_set_a_limit_and_begins_again_as_much_later():
    world, _ = held_cpu()
    world.scheduler.rules = Rules(hold=300)
    world.now += 295
    assert world.run().counts() == {"a": 3}
    assert world.run(10).counts() == {"a": 4}
    world.now += 280
    assert not world.run().reserved()
    assert world.run(20).reserved() == {("b", "n"): 1}


def test_a_reservation_starts_when_the_pods_in_its_way_must_have_ended():
    world = World([node("n", 4)], a=1, b=1)
    for seconds in (100, 200, 300):
        world.add("a", CPU, node="n", constraints=Constraints(run_time=seconds))
    world.add("a", CPU, node="n")
    world.add("a", CPU)
    (pod,) = world.add("b", shape(2))
    assert [each.start for each in world.replan().reservations] == [200]
    world.finish(pod)
    world.weigh("b", 1000)
    world.add("b", shape(3.9))
    assert [each.start for each in world.replan().reservations] == [None]


@pytest.mark.parametrize("weight", [100, None])
def test_a_refused_pod_is_retried_when_it_may_start(weight):
    world, refused = held_cpu()
    assert world.run(5).retried == []
    world.weigh("a", weight)
    world.replan()
    retried = world.adapter.waking.due(world.now) + world.adapter.waking.due(world.now + 1)
    assert [pod.uid for pod in retried] == [refused.uid]


def test_a_pod_that_is_let_through_and_never_binds_gives_its_room_back():
    world = World([node("n")], a=1)
    (watched,), unwatched = world.add("a", CPU), records.pod("a", CPU)
    for pod in (watched, unwatched):
        world.ask(pod, ["n"])
    world.update(replace(watched, unschedulable=True))
    assert world.cycle().free.amounts[0].tolist() == [6000]
    assert world.state.totals("a").running() == {}  # only the watch changes the state
    world.now += durations.BINDING.assumed
    assert world.cycle().free.amounts[0].tolist() == [8000]


def turns_on_one_gpu(weights, idle=0):
    """By namespace, of 60. The GPU stands `idle` for so many seconds after each."""
    world = World([gpu_node("t4", 1)], **dict(zip("abc", weights, strict=True)))
    backlog(world, 3, a=GPU, b=GPU, c=GPU)
    turns = Counter()
    for _ in range(60):
        (pod,) = world.run(2).bound()
        turns[pod.namespace] += 1
        world.finish(pod)
        world.add(pod.namespace, GPU)
        if idle:
            world.cycle()
            world.now += idle
        world.schedule()
    return turns


@pytest.mark.parametrize("weights", [(1, 1, 1), (2, 1, 1), (6, 3, 1)])
def test_namespaces_take_turns_on_one_gpu(weights):
    turns = turns_on_one_gpu(weights)
    assert [turns[name] for name in "abc"] == pytest.approx([60 * w / sum(weights) for w in weights], abs=2)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_under_churn_shares_hold_and_no_usable_room_idles(seed):
    rng = random.Random(seed)
    zones = ["x", "y", "z"][: rng.randint(1, 3)]
    nodes = [node(f"{zone}{i}", 8, labels={"zone": zone}) for zone in zones for i in range(rng.randint(1, 3))]
    weights = {name: rng.randint(1, 4) for name in "abcd"[: rng.randint(2, 4)]}
    shapes = {
        name: shape(rng.choice([1, 1, 2]), any_of={"zone": sorted(rng.sample(zones, rng.randint(1, len(zones))))})
        for name in weights
    }
    world = World(nodes, **weights)
    for name in weights:  # whoever comes first borrows everything
        backlog(world, 8 * len(nodes), **{name: shapes[name]})
    seen = Counter()
    for step in range(80):
        for pod in rng.sample(world.bound(), max(1, len(world.bound()) // 10)):
            world.finish(pod)
            world.add(pod.namespace, pod.shape)
        world.schedule()
        world.run()
        free = world.free()
        idle = {name for pod in world.waiting() for name in world.feasible(pod, free)}
        assert idle <= {name for _, name in world.reserved(State.WAITING)}
        if step >= 50:
            seen.update(world.counts())
    plan = world.plan
    sizes = {name: dict(shapes[name].request)["cpu"] for name in weights}
    for name in weights:
        share = round(plan.solution.tasks[plan.row_of(name, shapes[name])].sum(), 6)
        # What one namespace's larger pod cannot use goes to the smaller pods of others.
        assert seen[name] / 30 == pytest.approx(share, abs=max(sizes.values()) / sizes[name], rel=0.05)


def test_a_node_is_kept_whole_for_a_large_pod_while_small_ones_spread():
    world = World([gpu_node("one", 8), gpu_node("two", 8)], a=1, b=1)
    world.add("b", shape(gpu=8))
    small, _ = world.add("a", GPU, 2)
    world.replan()
    assert len(world.ask(small, ["one", "two"]).allowed) == 1


def test_a_pod_larger_than_its_share_still_gets_a_turn():
    world = backlog(World([gpu_node("n", 8)], a=1, b=1), 20, a=GPU)
    world.add("b", shape(gpu=8))
    for _ in range(25):
        for pod in world.run().bound("a")[:1]:
            world.finish(pod)
            world.add("a", GPU)
    assert world.counts() == {"b": 1}


def test_a_rollout_borrows_one_pod_and_no_more():
    world = World([node("n")], a=1, b=1)
    world.add("a", CPU, 4, node="n", owner_kind="ReplicaSet", owner_name="web-old")
    backlog(world, b=CPU)
    world.add("a", CPU, 3, owner_kind="ReplicaSet", owner_name="web-new")
    for pod in world.bound("b"):
        world.finish(pod)
        world.run()
    assert world.counts() == {"a": 5, "b": 3}


def test_pods_that_pass_for_daemons_count_against_their_namespace():
    world = World([node("n")], a=1, b=1)
    world.add("a", CPU, 4, node="n", per_node=True)
    assert backlog(world, a=CPU, b=CPU).counts() == {"a": 4, "b": 4}


def test_daemons_are_charged_once():
    world = World([node("n", 12)], a=1, b=1, c=1)
    world.add("a", CPU, 2, node="n", per_node=True)
    world.add("a", CPU, 2)
    world.replan()
    assert due(world, "a") == 2  # a third of the node, less its daemons
    assert backlog(world, b=CPU, c=CPU).counts() == {"a": 4, "b": 4, "c": 4}


def test_daemons_come_on_top_of_a_small_demand_but_not_of_a_full_share():
    world = World([node("n", 20)], a=1, b=1, c=1, d=1)
    world.add("a", CPU, 4, node="n", per_node=True)
    world.add("a", CPU, 2)
    for name in "cd":
        world.add(name, CPU)
    world.add("b", CPU, 40)
    world.replan()
    assert due(world, "a") == 2
    world.add("a", CPU, 4, node="n", per_node=True)
    world.add("a", CPU, 1)
    world.replan()
    assert due(world, "a") == 0


@pytest.mark.parametrize("seed", range(10))
def test_anything_may_change_between_the_steps_of_catching_up(seed):
    rng = random.Random(seed)
    world = World([node(str(i), 4) for i in range(3)], a=1, b=1, c=1)
    for _ in range(15):
        world.now += 1
        world.add(rng.choice("abc"), CPU)
        for _ in islice(world.scheduler.catching_up(), 10):
            change = rng.random()
            if change < 0.4:
                world.add(rng.choice("abc"), shape(rng.randint(1, 3)))
            elif change < 0.7 and world.pods:
                world.finish(rng.choice(list(world.pods.values())))
            elif change < 0.8:
                world.weigh(rng.choice("abc"), rng.choice([None, 1, 2]))
            elif change < 0.9:
                world.schedule()
            else:
                world.state.put(node(rng.choice("0123"), rng.choice([4, 8]), gpu=rng.choice([0, 1])))
                world.replan()
    entries = world.cycle().entries
    waiting = Counter((pod.namespace, pod.shape) for pod in world.waiting() if pod.namespace in world.state.weights)
    assert {(key.namespace, key.shape): entry.count for key, entry in entries.items()} == waiting


def test_device_pods_fill_one_node_before_they_start_on_another():
    world = World([node(name, gpu=4) for name in "xyz"], a=1)
    world.add("a", GPU, node="x")
    for _ in range(4):
        backlog(world, 1, a=GPU)
    assert world.where("a") == {"x": 4, "z": 1}


def test_nothing_is_backed_off_while_the_scheduler_works_through_the_queue_ahead():
    world = World([node("n", 2000)], a=1, b=1)
    ahead = world.add("a", CPU, 900)
    (last,) = world.add("b", CPU)
    world.replan()
    for pod in ahead:
        world.update(replace(pod, node="n"))
    for seconds, times in ((10, 0), (20, 1)):
        world.now = durations.READY.patience + seconds
        world.cycle()
        assert world.history.unused.times(pod_set_key(last)) == times


@pytest.mark.parametrize("drivers", [4, 6])
def test_a_drivers_executors_are_lent_room_for_one_at_a_time(drivers):
    world = World([node("n")], a=1, b=1)
    world.add("a", CPU, drivers, node="n")
    world.add("a", CPU)  # one more driver, which must not get the room
    backlog(world, b=CPU)
    executors = {pod.uid for pod in world.add("a", CPU, 8, constraints=Constraints(child=True))}
    for _ in range(8):
        for _ in range(2):
            world.finish(world.bound("b")[0])
            world.run()
        (running,) = (pod for pod in world.bound("a") if pod.uid in executors)
        assert world.counts() == {"a": drivers + 1, "b": 7 - drivers}
        world.finish(running)
        world.run()


def test_a_pod_far_back_in_a_long_queue_is_seen_as_room_and_pods_change():
    def seen():
        return {entry.first.uid for entry in world.replan().entries.values()}

    world = World([node("n"), node("other", labels={"for": "others"}, taint="others")], a=1, b=1)
    running = world.add("b", CPU, 8, node="n")
    for number in range(400):
        world.add("a", shape(2 + number / 1000), created=number)
    (small,) = world.add("a", CPU, created=400)
    assert small.uid not in seen()
    world.finish(running[0])
    assert small.uid in seen()
    world.finish(small)
    (smaller,) = world.add("a", shape(0.5), created=401)
    assert seen() & {small.uid, smaller.uid} == {smaller.uid}


def test_a_namespace_that_keeps_changing_does_not_hold_up_a_cycle():
    world = World([node("n")], a=1, b=1)
    world.add("a", CPU), world.add("b", CPU)
    steps = [world.add("a", CPU) for _ in zip(range(100), world.scheduler.catching_up(), strict=False)]
    assert len(steps) == 2
    assert {entry.tenant: entry.count for entry in world.cycle().entries.values()} == {"a": 3, "b": 1}


def test_pods_on_a_node_that_is_down_are_not_use():
    world = World([node("x", 4), node("y", 4)], a=1, b=1)
    for namespace, name in ("ax", "by"):
        world.add(namespace, CPU, 4, node=name)
        world.add(namespace, CPU, 8)
    world.state.put(node("x", 4, usable=False, alive=False))
    for pod in world.run().bound("b"):
        world.finish(pod)
        world.run()
    assert (world.where("a"), world.where("b")) == ({"x": 4, "y": 2}, {"y": 2})


def test_turns_follow_the_weights_though_the_gpu_idles_between_them():
    turns = turns_on_one_gpu((1, 1, 2), idle=2)
    assert [turns[name] for name in "abc"] == pytest.approx([15, 15, 30], abs=2)


@pytest.mark.parametrize(("age", "reserved"), [(60, "few"), (7 * 86400, "many")])
def test_the_soonest_node_has_the_fewest_pods_unless_those_have_run_for_days(age, reserved):
    world = World([gpu_node("few", 8), gpu_node("many", 8)], a=1, b=1)
    world.add("a", shape(gpu=4), 2, node="few", started=-age)
    world.add("a", GPU, 7, node="many")
    world.add("b", shape(gpu=8))
    world.replan()
    assert world.reserved() == {("b", reserved): 1}


@pytest.mark.parametrize("age", [60, 7 * 86400])
@pytest.mark.parametrize("gpus", [2, 4, 8, 16])
def test_a_reservation_stays_on_the_node_where_room_is_gathering(gpus, age):
    world = World([gpu_node("one", gpus), gpu_node("two", gpus)], a=1, b=1)
    for name in ("one", "two"):
        world.add("a", GPU, 1, node=name, started=-age)
        world.add("a", GPU, gpus - 1, node=name, started=-60)
    world.add("a", GPU, 50)
    world.add("b", shape(gpu=gpus))
    world.replan()
    ((_, node),) = world.reserved()
    for pod in sorted((pod for pod in world.bound("a") if pod.node == node), key=lambda pod: -pod.started):
        assert world.reserved() == {("b", node): 1}
        world.finish(pod)
        world.run(2)
    assert world.counts() == {"a": gpus, "b": 1}


def test_a_reservation_moves_to_a_node_that_gets_well_ahead():
    world = World([gpu_node("one", 8), gpu_node("two", 8)], a=1, b=1)
    pods = {name: world.add("a", GPU, 8, node=name) for name in ("one", "two")}
    world.add("b", shape(gpu=8))
    world.replan()
    (other,) = pods.keys() - {node for _, node in world.reserved()}
    for pod in pods[other][:4]:
        world.finish(pod)
    assert world.run(2).reserved() == {("b", other): 1}
