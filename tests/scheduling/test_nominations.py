"""Nominations, with a toy scheduler that samples nodes and honours them as kube-scheduler does."""

import random
from collections import Counter

import pytest
from msgspec.structs import replace

from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Constraints, GangDeclaration
from fairshare.scheduling import durations
from fairshare.scheduling.extender.filter import LEAST_SAMPLE
from fairshare.scheduling.history import MOST_NOMINATIONS
from fairshare.scheduling.refusal import Reason, Refusal
from tests.records import node, shape
from tests.scheduling.world import World

CPU, GPU = shape(1), shape(gpu=1)
ON_H100 = shape(gpu=1, select={"model": "h100"})


class Sampling(World):
    nominates = True

    def __init__(self, nodes, **weights):
        super().__init__(nodes, **weights)
        self.written = []
        self.window = 0

    def write(self):
        new = []
        for pod, name in self.adapter.nominations():
            self.adapter.written(pod, name)
            new.append((pod.uid, name))
        for uid, name in new:
            self.update(replace(self.pods[uid], nominated_node=name))
        self.written += new
        return new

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
            if (answer := self.ask(pod, names)).allowed:
                self.update(replace(pod, node=self.best(pod, answer)))
                add_to(free[self.pods[pod.uid].node], pod.shape.request, -1)
                break
        else:
            self.update(replace(pod, unschedulable=True, nominated_node=None))
        if sample:
            self.window = (order.index(sample[-1]) + 1) % len(order)
        written = self.write()
        for uid, name in filter(all, written):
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
    assert world.ask(pod, sample).refused == dict.fromkeys(sample, Refusal(Reason.NOMINATED))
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


def test_nominations_end_when_the_scheduler_never_sees_them(astray):
    world, pod, sample = astray
    assert [bool(world.ask(pod, sample).allowed) for _ in range(MOST_NOMINATIONS + 1)] == [False] * MOST_NOMINATIONS + [
        True
    ]
    assert world.write() == [(pod.uid, None)]


def test_a_nomination_that_goes_unused_is_withdrawn_and_stops_counting(astray):
    world, pod, sample = astray
    world.ask(pod, sample)
    world.write()
    world.now += durations.READY.patience - 1
    world.cycle()
    assert (world.write(), list(world.history.assumed)) == ([], [pod.uid])
    world.now += 2
    world.cycle()
    assert (world.write(), world.history.assumed) == ([(pod.uid, None)], {})


def test_a_nomination_whose_write_failed_is_written_again(astray):
    world, pod, sample = astray
    world.ask(pod, sample)
    assert world.adapter.nominations() == world.adapter.nominations() == [(pod, "cpu")]
    world.write()
    assert world.adapter.nominations() == []


def test_a_pod_whose_nominated_node_was_taken_is_nominated_again():
    world = Sampling([*gpus("h100", LEAST_SAMPLE), node("cpu-1", 1), node("cpu-2", 1)], a=1)
    (pod,) = world.add("a", CPU)
    world.replan()
    sample = list(world.state.nodes)[:LEAST_SAMPLE]
    world.ask(pod, sample)
    ((_, first),) = world.write()
    world.add("a", CPU, node=first)
    assert not world.ask(world.pods[pod.uid], sample).allowed
    assert world.write() == [(pod.uid, ({"cpu-1", "cpu-2"} - {first}).pop())]


def test_a_node_that_is_nominated_to_one_pod_is_not_recommended_to_the_next():
    world = Sampling([*gpus("h100", LEAST_SAMPLE + 1), *gpus("a100", 8)], either=1, picky=1)
    world.add("picky", ON_H100, node=f"h100-{LEAST_SAMPLE}")
    first, second = world.add("either", GPU, 2)
    world.replan()
    names = list(world.state.nodes)
    nominated = world.ask(first, names[:LEAST_SAMPLE]).node
    answer = world.ask(second, names[-LEAST_SAMPLE:])  # kube-scheduler has not seen the nomination yet
    scores = world.scores(second, answer)
    assert set(scores[max(scores)]) == set(names[-8:]) - {nominated}


def test_a_node_that_the_scheduler_keeps_for_a_nominated_pod_is_ruled_out_only_until_it_changes():
    world = World([node("kept", 8), node("other", 8)], a=1)
    (victim,) = world.add("a", shape(6), node="kept", priority=-1, gone_by=10)
    world.add("a", shape(7), node="other", priority=5)
    (nominated,) = world.add("a", shape(8), nominated_node="kept", priority=5)
    small, *_ = world.add(
        "a",
        CPU,
        4,
        gang=GangDeclaration("g", 4),
        constraints=Constraints(unknown="only the scheduler knows"),
        priority=5,
    )
    world.replan()
    world.ask(small, ["other"])
    assert world.history.corrections[pod_set_key(small)].ruled_out == {"kept"}
    world.finish(nominated)
    world.finish(victim)
    world.cycle()
    assert not world.history.corrections[pod_set_key(small)].ruled_out
