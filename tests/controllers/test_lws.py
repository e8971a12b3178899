from collections import Counter

import pytest

from tests.controllers.gangs import bound, create, expect_started, expect_whole, template
from tests.controllers.running import running
from tests.localcluster.world import expect

FOR_VOLCANO = {"gangSchedulingManagement": {"schedulerProvider": "volcano"}}


@pytest.fixture(scope="module", autouse=True, params=[{}, FOR_VOLCANO], ids=["plain", "volcano"])
def _lws(cluster, request):
    with running(cluster, "lws", settings=request.param):
        yield


def leader_worker_set(world, namespace, leader, workers, policy, replicas=1, annotations=None):
    group = {"size": 3, "workerTemplate": workers} | ({"leaderTemplate": leader} if leader else {})
    spec = {"replicas": replicas, "startupPolicy": policy, "leaderWorkerTemplate": group}
    create(world, namespace, "leaderworkerset.x-k8s.io/v1", "LeaderWorkerSet", spec, annotations=annotations or {})


@pytest.mark.parametrize("policy", ["LeaderCreated", "LeaderReady"])
def test_a_leader_waits_until_its_unlike_workers_have_room(world, policy):
    namespace = world.namespace("a")
    world.add_nodes(world.node("some", gpus=1))
    leader_worker_set(world, namespace, template(), template(gpus=1), policy)
    expect_whole(world, namespace, 3, gpus=1)


def test_room_is_kept_where_the_workers_can_run_and_not_beside_the_leader(world, pause_kubelets):
    pause, resume = pause_kubelets
    serving, other = world.namespace("a", weight=3), world.namespace("b")
    leaders, workers = {"pool": "leaders"}, {"pool": "workers"}
    small, large = world.add_nodes(
        world.node("leaders", cpu=3, labels=leaders), world.node("workers", cpu=6, labels=workers)
    )
    pause()
    leader_worker_set(world, serving, template(select=leaders), template(cpu=2, select=workers), "LeaderReady")
    expect(lambda: bound(world, serving), {"work-0": small})
    world.backlog(other, 4, "rivals", select=workers)
    world.backlog(other, 4, "neighbours", select=leaders)
    expect(lambda: Counter(bound(world, other).values()), {small: 2, large: 2}, hold=3)
    resume()
    expect_started(world, serving, 3)
    assert bound(world, serving) == {"work-0": small, "work-0-1": large, "work-0-2": large}


@pytest.mark.parametrize("leader", [None, template()], ids=["like-its-workers", "without-a-gpu"])
def test_with_exclusive_placement_each_group_gets_a_rack_that_holds_it(world, leader):
    namespace = world.namespace("a")
    sizes = {"a": 1, "b": 3, "c": 1, "d": 3}
    world.add_nodes(
        *(world.node(f"{rack}{n}", gpus=1, labels={"rack": rack}) for rack, size in sizes.items() for n in range(size))
    )
    exclusive = {"leaderworkerset.sigs.k8s.io/exclusive-topology": "rack"}
    leader_worker_set(world, namespace, leader, template(gpus=1), "LeaderCreated", 2, exclusive)
    expect_started(world, namespace, 6)
    places = {(pod.split("-")[1], node[0]) for pod, node in bound(world, namespace).items()}
    assert places in ({("0", "b"), ("1", "d")}, {("0", "d"), ("1", "b")})
