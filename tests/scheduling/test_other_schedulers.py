import msgspec
import pytest
from msgspec.structs import replace

from fairshare.cluster.objects.core_v1 import NodeObject
from fairshare.cluster.parsing.core_kinds import read_node
from fairshare.cluster.records import Placement, Toleration
from fairshare.scheduling.extender.other_schedulers import shares_our_scheduler
from tests.records import node, pod, shape
from tests.scheduling.world import World

CPU = shape(1)
THEIRS = {"scheduler": "default-scheduler"}


def test_room_that_another_scheduler_preempted_for_is_kept_from_all_but_higher_priorities():
    world = World([node("n", 4)], a=1)
    world.add("a", CPU, 2, node="n")
    (nominated,) = world.add("free", shape(2), priority=10, nominated_node="n", **THEIRS)
    (waiting,) = world.add("a", CPU)
    world.run()
    assert (world.counts(), world.reasons[waiting.uid]) == (
        {"a": 2},
        {"another scheduler has made this room for a pod of its own"},
    )
    urgent = pod("a", CPU, priority=11)
    assert world.ask(urgent, ["n"]).allowed == ["n"]
    world.history.settle(urgent.uid)
    world.finish(nominated)
    assert world.run().counts() == {"a": 3}
    assert not world.state.nominated


def test_room_that_another_scheduler_has_just_taken_is_not_believed_to_be_free():
    world = World([node("n", 1)], a=1)
    world.now = 100
    waiting, _ = world.add("a", CPU, 2)
    world.replan()
    world.add("free", CPU, node="n", **THEIRS)
    assert not world.ask(waiting, ["n"]).allowed
    world.now += 5  # by now our scheduler has seen that pod, so it knows of room that we do not
    assert world.ask(waiting, ["n"]).allowed == ["n"]


def test_an_unmanaged_pod_is_routed_only_if_one_of_ours_might_preempt_it():
    world = World([], a=1)

    def routed(all_pods=False):
        pods = (pod("free", CPU, priority=priority, **THEIRS) for priority in (-1, 0, 5))
        return [shares_our_scheduler(each, world.state, all_pods=all_pods) for each in pods]

    world.add("a", CPU)
    assert routed() == [True, False, False]
    (urgent,) = world.add("a", CPU, priority=5)
    assert routed() == [True, True, False]
    world.finish(urgent)
    assert (routed(), routed(all_pods=True)) == ([True, False, False], [True] * 3)
    world.weigh("a", None)
    assert routed(all_pods=True) == [False] * 3


def test_room_that_placeholders_hold_is_shared_by_weight():
    world = World([node("n", 8)], a=1, b=3)
    placeholders = world.add("spare", CPU, 6, node="n", priority=-10)
    world.add("a", CPU, 2, node="n")
    (first,), (second, *_) = world.add("a", CPU), world.add("b", CPU, 8)
    world.replan()
    cpu = world.plan.demand.resources.index("cpu")
    assert world.plan.total_share[:, cpu].round().tolist() == [2000, 6000]
    proposal = {"n": [placeholders[0].uid]}
    assert [world.review(each, proposal) for each in (first, second)] == [
        {},
        proposal,
    ]


def test_a_share_that_its_owner_cannot_preempt_for_may_be_borrowed():
    world = World([node("n", 8)], a=1, b=3)
    placeholders = world.add("spare", CPU, 6, node="n", priority=-10)
    world.add("a", CPU, 2, node="n")
    (first,) = world.add("a", CPU)
    world.add("b", CPU, 8, priority=-20)
    proposal = {"n": [placeholders[0].uid]}
    world.replan()
    assert world.review(first, proposal) == proposal


@pytest.mark.parametrize("taint", ["ToBeDeletedByClusterAutoscaler", "karpenter.sh/disrupted"])
def test_a_node_that_an_autoscaler_is_removing_has_no_reservation_even_for_pods_that_tolerate_it(taint):
    document = {"spec": {"taints": [{"key": taint, "effect": "NoSchedule"}]}, "status": {"allocatable": {"cpu": "4"}}}
    leaving = read_node(msgspec.convert({"metadata": {"name": "leaving"}} | document, NodeObject))
    world = World([leaving, node("staying", 2)], a=1, b=1)
    world.add("a", CPU, node="leaving")
    for namespace in "ab":
        world.add(namespace, replace(CPU, placement=Placement(tolerations=(Toleration("", "Exists", "", ""),))), 4)
    world.replan()
    assert [name for _, name in world.reserved().elements()] == ["staying"] * 2
