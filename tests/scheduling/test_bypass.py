"""Maximums, against pods that go around our scheduler or grow in place."""

import random

import pytest
from msgspec.structs import replace

from fairshare.cluster.records import Namespace, Placement
from fairshare.scheduling.extender.bypass import added_by, exceeded
from tests.records import GPU, node, pod, shape
from tests.scheduling.test_limits import A100, H100, capped, gpus, world_of


def admit(world, each):
    added = added_by(each, world.state)
    if exceeded(added, world.scheduler, world.history.lately_admitted(world.now)):
        return False
    world.history.admit(added, world.now)
    world.scheduler.changed()
    return True


@pytest.mark.parametrize("seed", range(40))
def test_a_maximum_holds_in_any_order_though_the_watch_lags(seed):
    rng, world = random.Random(seed), world_of([node("n", 64)], Namespace("a", maximum="cpu=6"))
    truth, unseen = {}, []  # the pods that have or may take the node, by uid
    for _ in range(40):
        new, step = pod("a", shape(rng.randint(1, 3))), rng.choice(("routed", "around", "resize", "end", "watch"))
        seen = [each for each in truth.values() if each not in unseen]
        if step == "routed":
            changed = replace(new, node="n") if world.ask(new, ["n"]).allowed else None
        elif step == "around":
            new = replace(new, scheduler="another", node=rng.choice(("n", None)))
            changed = new if admit(world, new) else None
        elif step == "resize" and seen:
            old = rng.choice(seen)
            grown = replace(old, shape=shape(dict(old.shape.request)["cpu"] // 1000 + 1))
            changed = grown if admit(world, grown) else None
        else:
            changed = None
            if step == "end" and seen:
                world.finish(truth.pop(rng.choice(seen).uid))
            else:
                while unseen:
                    world.update(unseen.pop(0))
                world.now += 1
                world.replan()
        if changed:
            truth[changed.uid] = changed
            unseen.append(changed)
        assert sum(dict(each.shape.request)["cpu"] for each in truth.values()) <= 6000


def test_a_pod_that_waits_for_another_scheduler_counts_only_where_it_may_go():
    world = world_of(gpus(), capped("t", {GPU: 2}, H100), Namespace("a", team="t"))

    def on(model):
        return replace(shape(1, gpu=1), placement=Placement(selector=tuple(model.items())))

    world.add("a", on(A100), 2, scheduler="another")
    (theirs,) = world.add("a", on(H100), scheduler="another")
    world.add("a", on(H100), 4)

    def ours():
        return [each for each in world.run().bound() if each.scheduler == "fairshare"]

    assert len(ours()) == 1
    world.finish(theirs)
    assert len(ours()) == 2
