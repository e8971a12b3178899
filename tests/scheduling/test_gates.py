from msgspec.structs import replace

from fairshare.scheduling import durations
from fairshare.scheduling.extender.gates import UNGATED, is_backed_up
from tests import records
from tests.records import node, shape
from tests.scheduling.world import World

CPU = shape(1)


def in_the_open(world):
    return [pod for pod in world.waiting() if not pod.gated]


def backed_up(gated=50):
    world = World([node("n", 4)], a=1, b=1)
    world.add("a", CPU, 4 + UNGATED)
    for _ in range(gated):
        world.now += 1
        world.add("a", CPU, gated=True)
    return world.run()


def test_only_a_pod_set_whose_pods_have_been_tried_in_vain_is_backed_up():
    world, new = World([node("n", 4)], a=1, b=1), records.pod("a", CPU)
    pods = world.add("a", CPU, 100)
    assert not is_backed_up(new, world.state)
    for pod in pods[:UNGATED]:
        world.update(replace(pod, unschedulable=True))
    assert is_backed_up(new, world.state)
    for other in ({"namespace": "b"}, {"priority": 1}, {"shape": shape(0.5)}):
        assert not is_backed_up(replace(new, **other), world.state)


def test_gates_are_lifted_oldest_first_as_room_comes():
    world = backed_up()
    gated = [pod for pod in world.waiting() if pod.gated]
    assert (len(gated), len(in_the_open(world))) == (50, UNGATED)
    for pod in world.bound()[:3]:
        world.finish(pod)
    assert world.gates_to_lift() == gated[:3]
    assert world.run().counts() == {"a": 4}


def test_a_pod_of_higher_priority_is_next_in_its_namespace():
    world = backed_up()
    world.add("a", CPU, priority=1)
    world.finish(world.bound()[0])
    world.cycle()
    assert "ahead in its queue" in str(world.ask(in_the_open(world)[0], ["n"]).refused["n"])
    assert sorted(pod.priority for pod in world.run().bound()) == [0, 0, 0, 1]


def test_every_gate_goes_when_there_is_room_for_all_or_the_namespace_is_let_go():
    roomy, unmanaged = backed_up(), backed_up()
    roomy.state.put(node("large", 100))
    assert roomy.run(2).counts() == {"a": 54 + UNGATED}
    unmanaged.weigh("a", None)
    assert len(in_the_open(unmanaged.run())) == 50 + UNGATED


def test_pods_that_the_scheduler_cannot_place_do_not_keep_the_rest_of_their_set_gated():
    world = backed_up()
    world.finish(world.bound()[0])
    world.impossible = {pod.uid for pod in world.waiting()[: UNGATED + 1]}
    assert world.run(3).counts() == {"a": 3}
    assert world.run(int(durations.READY.patience) + 2).counts() == {"a": 4}


def test_a_pod_behind_another_gate_too_keeps_no_room():
    world = World([node("n", 4)], a=1, b=1)
    world.add("a", CPU, 4, gated=True, blocked="it has the scheduling gate theirs")
    world.add("b", CPU, 8)
    assert world.run().counts() == {"b": 4}
