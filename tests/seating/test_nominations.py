"""Nominations, with a toy scheduler that samples nodes and honours them as kube-scheduler does."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.totals import add_to
from fairshare.seating.charges import CHARGE_SECONDS
from fairshare.seating.detours import DETOUR_REASON, LEAST_SAMPLE
from fairshare.seating.nominations import LONG_QUEUE, MOST_DETOURS, WATCH_SECONDS, Nominations
from fairshare.seating.upkeep import patience_for
from tests.records import node, shape
from tests.seating.world import World

CPU, GPU = shape(1), shape(gpu=1)
ON_H100 = shape(gpu=1, select={"model": "h100"})


class Sampling(World):
    def __init__(self, nodes, **weights):
        super().__init__(nodes, **weights)
        self.nominations = Nominations(self.ledger)
        self.written = []
        self.window = 0

    def ask(self, pod, names):
        verdict = self.ledger.judge(pod, names, self.now)
        if detour := self.nominations.detour(pod, names, verdict, self.now):
            return detour
        self.ledger.commit(pod, verdict, self.now)
        return verdict

    def write(self, seconds=0):
        self.now += seconds
        self.charges.expire(self.now)
        new = list(self.nominations.stepping(self.now))
        for nomination in new:
            self.update(replace(self.pods[nomination.pod.uid], nominated_node=nomination.node))
        self.written += new
        return [(nomination.pod.uid, nomination.node) for nomination in new]

    def drain(self):
        """Passes over the queue until one changes nothing."""
        self.replan()
        free = self.free()
        while sum(self.attempt(self.pods[pod.uid], free) for pod in self.waiting()):
            self.replan()
        return self

    def attempt(self, pod, free):
        if pod.nominated_node:
            add_to(free[pod.nominated_node], pod.shape.request, 1)
        feasible, order = set(self.feasible(pod, free)), list(self.state.nodes)
        sample = [name for name in order[self.window :] + order[: self.window] if name in feasible][:LEAST_SAMPLE]
        for names in filter(None, [[pod.nominated_node] * (pod.nominated_node in feasible), sample]):
            if (verdict := self.ask(pod, names)).allowed:
                scores = dict(zip(verdict.allowed, verdict.scores(), strict=True))
                self.update(replace(pod, node=max(verdict.allowed, key=scores.get)))
                add_to(free[self.pods[pod.uid].node], pod.shape.request, -1)
                break
        else:
            self.update(replace(pod, unschedulable=True, nominated_node=None))
        if sample:
            self.window = (order.index(sample[-1]) + 1) % len(order)
        written = self.write()
        for uid, name in written:
            add_to(free[name], self.pods[uid].shape.request, -1)
        return bool(self.pods[pod.uid].node or written)

    def models(self, namespace):
        return dict(Counter(name.partition("-")[0] for name in self.where(namespace)))


def gpus(model, count):
    return [node(f"{model}-{index}", gpu=1, labels={"model": model}) for index in range(count)]


@pytest.mark.parametrize("seed", range(3))
def test_a_flexible_team_gets_the_right_gpus_whichever_nodes_the_scheduler_samples(seed):
    rng = random.Random(seed)
    count = rng.randrange(110, 140)
    world = Sampling(gpus("h100", count) + gpus("a100", count), either=1, picky=1)
    world.window = rng.randrange(20)
    world.add("either", GPU, count + rng.randrange(10))
    world.add("picky", ON_H100, count + rng.randrange(10))
    world.drain()
    assert (world.models("either"), world.models("picky")) == ({"a100": count}, {"h100": count})


def test_nothing_is_nominated_where_any_pool_will_do():
    world = Sampling([node(f"n-{index}", 8 if index < 120 else 32) for index in range(240)], a=1, b=1)
    world.add("a", CPU, 30)
    world.add("b", CPU, 30)
    assert (world.drain().counts(), world.written) == ({"a": 30, "b": 30}, [])


@pytest.fixture
def astray():
    """A CPU pod, and a sample that holds only GPU nodes."""
    world = Sampling([*gpus("h100", LEAST_SAMPLE), node("cpu")], a=1)
    (pod,) = world.add("a", CPU)
    world.replan()
    return world, pod, list(world.state.nodes)[:LEAST_SAMPLE]


def test_a_pod_is_sent_past_devices_that_it_does_not_need(astray):
    world, pod, sample = astray
    assert world.ask(pod, sample).refused == dict.fromkeys(sample, DETOUR_REASON)
    assert world.write() == [(pod.uid, "cpu")]
    assert world.ask(world.pods[pod.uid], ["cpu"]).allowed == ["cpu"]


def test_a_short_list_is_all_that_the_scheduler_found(astray):
    world, pod, sample = astray
    assert world.ask(pod, sample[1:]).allowed == sample[1:]


def test_a_pod_that_the_scheduler_cannot_place_there_takes_the_sample(astray):
    world, pod, sample = astray
    world.ask(pod, sample)
    world.write()
    assert world.ask(world.pods[pod.uid], sample).allowed == sample
    assert world.ask(pod, sample).allowed == sample  # also once the scheduler has dropped the nomination


def test_detours_end_when_the_scheduler_never_sees_them(astray):
    world, pod, sample = astray
    assert [bool(world.ask(pod, sample).allowed) for _ in range(MOST_DETOURS + 1)] == [False] * MOST_DETOURS + [True]
    assert world.write() == []


def test_a_detour_that_was_never_written_stops_counting(astray):
    world, pod, sample = astray
    world.ask(pod, sample)
    list(world.nominations.stepping(world.now))
    world.write(WATCH_SECONDS + 1)
    assert world.state.pods[pod.uid].node is None


def test_a_detoured_pod_counts_for_as_long_as_the_queue_may_take(astray):
    world, pod, sample = astray
    world.add("a", GPU, 3000)
    world.ledger.catch_up()
    world.ask(pod, sample)
    for _ in range(int(CHARGE_SECONDS * 2)):
        world.write(1)
    assert world.state.pods[pod.uid].node == "cpu"
    assert world.write(patience_for(3000)) == [(pod.uid, None)]
    assert world.state.pods[pod.uid].node is None


def refused_behind(backlog, due=1):
    """Room for `due` pods is free, and a pod of the backlog has just been refused it."""
    world = Sampling([node("n", 8)], greedy=1, modest=1)
    world.add("greedy", CPU, 8 - due, node="n")
    first, *_ = world.add("greedy", CPU, backlog, priority=5)
    modest = world.add("modest", CPU, due)
    world.replan()
    assert not world.ask(first, ["n"]).allowed
    return world, first, modest


def test_in_a_long_queue_the_room_is_reserved_for_the_pods_that_it_is_due_to():
    world, first, modest = refused_behind(LONG_QUEUE, due=3)
    assert world.write() == [(pod.uid, "n") for pod in modest]
    assert not world.ask(first, ["n"]).allowed  # the scheduler lets a higher priority ignore nominations
    assert world.write(1) == []


def test_in_a_short_queue_nothing_is_reserved():
    world, _, _ = refused_behind(LONG_QUEUE - 10)
    assert world.write() == []


def test_room_is_not_reserved_again_for_a_kind_of_pod_that_did_not_take_it():
    world, first, (pod,) = refused_behind(LONG_QUEUE)
    world.write()
    world.update(pod)  # the scheduler tried it, and dropped the nomination
    world.write(WATCH_SECONDS + 1)
    world.ask(first, ["n"])
    assert world.write(1) == []


def test_a_nomination_that_the_scheduler_leaves_is_withdrawn():
    world, _, (pod,) = refused_behind(LONG_QUEUE)
    world.write()
    assert world.write(patience_for(LONG_QUEUE) - 1) == []
    assert world.write(2) == [(pod.uid, None)]


def test_a_nomination_is_withdrawn_when_the_room_has_come_to_be_anothers():
    world, _, (pod,) = refused_behind(LONG_QUEUE)
    world.write()
    world.weigh("urgent", 100)
    world.add("urgent", CPU, 8)
    world.replan()
    assert not world.ask(world.pods[pod.uid], ["n"]).allowed
    assert world.write(1)[0] == (pod.uid, None)
