import random

import pytest

from fairshare.cluster.records import Namespace
from fairshare.quotas.share_quota import ShareQuota
from tests.records import GPU, node, shape
from tests.scheduling.test_limits import H100, capped, gpus, world_of


def quotas(world, resource=GPU, current=None):
    world.replan()
    quota, state = ShareQuota(world.plan), world.state
    return {n: quota.hard(n, state.totals(n), current or {}, may_lower=False)[resource] for n in state.weights}


def test_an_idle_namespace_is_offered_its_minimum_and_never_more_than_its_maximum():
    limited = Namespace("a", minimum=f"{GPU}=6"), Namespace("b", weight="3"), Namespace("c", maximum=f"{GPU}=0")
    world = world_of(gpus(), *limited)
    world.add("b", shape(gpu=1), 20)
    assert quotas(world) == {"a": 6, "b": 8, "c": 0}
    assert quotas(world, current={"cpu": 16000, "memory": 2**39, GPU: 8})["c"] == 0


def test_a_maximum_on_some_nodes_allows_the_other_nodes_besides():
    world = world_of(gpus(), capped("t", {GPU: 1}, H100), Namespace("a", team="t"))
    assert quotas(world) == {"a": 5}


@pytest.mark.parametrize("seed", range(25))
def test_the_quotas_of_a_team_allow_its_maximum_and_no_more(seed):
    rng = random.Random(seed)
    most = left = rng.randint(1, 9)
    namespaces = [Namespace(name, weight=str(rng.randint(1, 3)), team="t") for name in "abcd"]
    world = world_of([node("n", gpu=16)], capped("t", {GPU: most}), *namespaces)
    for name in "abcd":
        left -= len(world.add(name, shape(gpu=1), rng.randint(0, left), node="n"))
        world.add(name, shape(gpu=1), rng.choice([0, 5]))
    assert sum(max(hard, len(world.bound(name))) for name, hard in quotas(world).items()) == most
