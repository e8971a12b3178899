import pytest
from msgspec.structs import replace

from fairshare.cluster.records import GangDeclaration, Namespace
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.runtime.watching.view import View
from tests.records import node, pod, shape

WAITING, RUNNING = pod("a", shape(1)), pod("a", shape(1), node="n")


def presses(key, record, source=sources.PODS):
    view = View(ClusterState(), lambda _: None)
    view.apply(sources.NODES, "n", node("n"))
    for name in "ab":
        view.apply(sources.NAMESPACES, name, Namespace(name, weight="1"))
    for each in (WAITING, RUNNING):
        view.apply(sources.PODS, each.uid, each)
    before = view.urgent.times
    view.apply(source, key, record)
    return view.urgent.times > before


@pytest.mark.parametrize(
    "changed",
    [
        replace(RUNNING, gone_by=1.0),
        replace(RUNNING, shape=shape(0.5)),
        replace(WAITING, blocked="its volume is missing"),
        replace(WAITING, nominated_node="n"),
        pod("b", shape(1)),
        pod("a", shape(1), priority=1),
        pod("a", shape(1), gated=True),
        pod("a", shape(1), gang=GangDeclaration("gang", 2)),
    ],
)
def test_what_may_change_who_is_next_calls_for_a_cycle_at_once(changed):
    assert presses(changed.uid, changed)


def test_so_do_room_that_comes_free_and_a_new_node():
    assert presses(RUNNING.uid, None)
    assert presses("new", node("new"), sources.NODES)


@pytest.mark.parametrize(
    "changed",
    [
        replace(WAITING, unschedulable=True),
        replace(WAITING, node="n"),
        replace(RUNNING, started=1.0),
        pod("a", shape(2)),
    ],
)
def test_a_pods_progress_and_a_longer_backlog_do_not(changed):
    assert not presses(changed.uid, changed)
