from fairshare.cluster.records import Namespace
from fairshare.reports.explanation import Regime, explain
from tests.records import GPU
from tests.scheduling.test_gangs import ONE_GPU, apart, gang, gpus
from tests.scheduling.world import World


def explained(world, members):
    world.replan()
    explanation = explain(members[0], world.state, world.plan, Regime(enforcement="full", now=world.now))
    return explanation.reason, " ".join(explanation.sentences)


def test_a_gang_that_waits_for_pods_under_its_maximum_names_the_maximum():
    world = World(gpus(8), a=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=5"))
    world.add("a", ONE_GPU, 3, node="n0")
    reason, text = explained(world, gang(world, "a", 3))
    assert reason == "AtMaximum"
    assert f"needs more than is left of namespace a's maximum of 5 {GPU}" in text


def test_a_gang_that_waits_for_others_pods_does_not_blame_its_maximum():
    world = World(gpus(8), a=1, b=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=5"))
    world.add("b", ONE_GPU, 7, node="n0")
    reason, text = explained(world, gang(world, "a", 3))
    assert reason == "WithinShare"
    assert "needs room for 3 members at once, and 1 have it" in text


def test_a_gang_whose_members_repel_each_other_from_too_few_nodes_cannot_fit():
    world = World(gpus(4, 4), a=1)
    reason, text = explained(world, gang(world, "a", 3, **apart()))
    assert reason == "NoNode"
    assert "does not fit even if every other pod ends" in text
