"""Turns at one GPU, with cycles only when the operator runs them: as a pod ends, and every half second."""

import random
from collections import Counter

import pytest

from tests.records import node, shape
from tests.scheduling.world import World

GPU = shape(gpu=1)
BETWEEN_CYCLES = 0.5


@pytest.mark.parametrize("seed", range(6))
def test_time_is_split_by_weight_however_pods_fall_between_cycles(seed):
    rng = random.Random(seed)
    weights = {"a": 1, "b": 1, "c": 2}
    lengths = {name: rng.uniform(0.2, 1.4) for name in weights}
    world, used = World([node("only", gpu=1)], **weights), Counter()
    for name in weights:
        world.add(name, GPU, 3)
    world.replan()
    while used.total() < 100:
        world.cycle()
        world.now += rng.uniform(0, 0.2)  # kube-scheduler takes a moment to ask
        (pod,) = (pod for pod in world.waiting() if not world.unseen and world.attempt(pod, world.free()))
        world.update(world.pods[world.unseen.pop()])
        end = world.now + lengths[pod.namespace]
        while world.now + BETWEEN_CYCLES < end:
            world.now += BETWEEN_CYCLES
            world.cycle()
        world.now = end
        world.finish(pod)
        world.replace(pod)
        used[pod.namespace] += lengths[pod.namespace]
    assert [100 * used[name] / used.total() for name in weights] == pytest.approx([25, 25, 50], abs=1.5)
