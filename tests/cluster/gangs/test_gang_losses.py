"""What ends with a pod, and what a gang can do without."""

import pytest
from msgspec.structs import replace

from fairshare.cluster.parsing.gang_declarations import LEADER_WORKER_GROUP
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.cluster.records import GangDeclaration, Pod
from fairshare.cluster.state import ClusterState
from tests import records

SMALL, LARGE = records.shape(1), records.shape(2)
FOUR = GangDeclaration("g", 4)


def run(state, count, shape=SMALL, **fields):
    pods = [records.pod("a", shape, **{"node": "n", "gang": FOUR} | fields) for _ in range(count)]
    for pod in pods:
        state.put(pod)
    return pods


def test_a_gang_survives_without_later_members_but_not_below_its_size():
    state = ClusterState()
    small, large = run(state, 4), run(state, 2, LARGE, created=60)
    gang = state.gangs.of(small[0])
    assert gang.survives_without(large[:1])
    assert gang.survives_without(large)
    assert not gang.survives_without([*large, small[0]])
    for pod in large:
        state.put(replace(pod, gone_by=99))
    assert gang.survives_without(large)
    assert not gang.survives_without(small[:1])


@pytest.mark.parametrize(
    "fields",
    [
        {"shape": LARGE},
        {"gang": GangDeclaration("g", 4, first=True)},
        {"labels": (("ray.io/node-type", "head"),)},
        {"labels": (("training.kubeflow.org/job-role", "launcher"),), "created": 60},
    ],
)
def test_a_gang_does_not_survive_without_its_launcher(fields):
    state = ClusterState()
    workers, launcher = run(state, 6), run(state, 1, **fields)
    assert state.gangs.of(workers[0]).survives_without(workers[:2])
    assert not state.gangs.of(workers[0]).survives_without(launcher)


def test_a_gang_does_not_survive_below_a_tasks_minimum():
    state = ClusterState()
    state.put(PodGroup("uid", "a", "g", "volcano", 4, {"worker": 2, "server": 2}))
    workers = run(state, 4, gang=GangDeclaration("g", group="volcano", task="worker"))
    servers = run(state, 2, gang=GangDeclaration("g", group="volcano", task="server"))
    assert state.gangs.of(workers[0]).survives_without(workers[:2])
    assert not state.gangs.of(workers[0]).survives_without(servers[:1])


def test_dependents_are_found_through_every_owner_and_forgotten_when_they_go():
    state = ClusterState()
    (driver,) = run(state, 1, created=5)
    executors = run(state, 2, owner_kind="Pod", owner_name=driver.name, created=5)
    helpers = run(state, 1, owner_kind="Pod", owner_name=executors[0].name, created=6)
    labels = ((LEADER_WORKER_GROUP, "g"),)
    workers = run(state, 1, owner_kind="StatefulSet", owner_name=driver.name, created=6, labels=labels)
    run(state, 1, owner_kind="Pod", owner_name=driver.name, created=1)
    run(state, 1, owner_kind="StatefulSet", owner_name=driver.name, created=6)
    state.put(replace(driver, owner_kind="Pod", owner_name=executors[1].name))  # a cycle
    assert set(state.dependents(driver)) == {*executors, *helpers, *workers}
    assert state.dependents(helpers[0]) == []
    state.remove(Pod, helpers[0].uid)
    assert executors[0].name not in state.totals("a").children


def test_priorities_of_bound_pods_are_counted_in_any_namespace():
    state = ClusterState()
    pods = run(state, 2, priority=5) + run(state, 1) + run(state, 1, per_node=True) + run(state, 1, node=None)
    state.put(records.pod("b", SMALL, node="n"))
    assert (state.totals("a").priorities, state.running_priorities) == ({5: 2, 0: 1}, {5: 2, 0: 2})
    for pod in pods:
        state.remove(Pod, pod.uid)
    assert state.running_priorities == {0: 1}
