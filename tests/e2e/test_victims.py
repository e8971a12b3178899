"""Whom reclaim evicts, whom it spares, and for whom it evicts nobody. History is on too."""

import contextlib
import time

import pytest

from tests.e2e.devices import Devices
from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import HOSTNAME, Running, join_team, offer_halves, replicate, seconds, submit
from tests.localcluster import objects
from tests.localcluster.cluster import RELEASE
from tests.localcluster.gangs import GANG, SIZE, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import RECLAIM, SETTLED_SECONDS, Case
from tests.localcluster.world import expect

BINDING_SECONDS = seconds(10, 120)  # several times gangs.undoSeconds
STORAGE = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
WORKFLOWS = {"Workflow": "argoproj.io/v1alpha1", "TaskRun": "tekton.dev/v1"}
PATIENT = {"priorityClassName": "patient"}


@pytest.fixture(scope="module", autouse=True)
def reclaim_and_history(cluster):
    cluster.install("--set=interval=1,gangs.undoSeconds=2,history.halfLife=3s", *RECLAIM)
    cluster.kubectl("create", "priorityclass", "patient", "--value=1000", "--preemption-policy=Never")
    yield
    cluster.kubectl("delete", "priorityclass", "patient")
    cluster.install()


def owned_by(pod, api_version, kind, name, uid):
    owner = {"apiVersion": api_version, "kind": kind, "name": name, "uid": uid, "controller": True}
    return marked(pod, ownerReferences=[owner])


def wait_until_reclaim_has_acted(world):
    """A namespace that starts to wait now gets a pod evicted, so those that wait already have had their turn."""
    later = Case(world, f"later{world.suffix}", {"cpu": 2})
    later.deploy(later.a, 2)
    later.expect(2, 0)
    later.deploy(later.b, 1)
    later.expect(1, 1)


@contextlib.contextmanager
def slow_storage(case, mode):
    """What a pod needs in its spec for an ephemeral volume, and a function that provisions one claim's."""
    api, name, volumes = case.world.api, f"slow{case.world.suffix}", []
    (node,), driver = case.nodes, f"{name}.example.com"
    api.create("csidrivers", {"metadata": {"name": driver}, "spec": {"attachRequired": False}})
    api.create("csinodes", {"metadata": {"name": node}, "spec": {"drivers": [{"name": driver, "nodeID": node}]}})
    api.create("storageclasses", {"metadata": {"name": name}, "provisioner": driver, "volumeBindingMode": mode})

    def provision(claim):
        reference = {key: claim["metadata"][key] for key in ("namespace", "name", "uid")}
        volumes.append(f"volume-{reference['uid']}")
        spec = {
            "accessModes": STORAGE["accessModes"],
            "capacity": {"storage": "1Gi"},
            "storageClassName": name,
            "claimRef": reference,
            "csi": {"driver": driver, "volumeHandle": volumes[-1]},
        }
        api.create("persistentvolumes", {"metadata": {"name": volumes[-1]}, "spec": spec})

    template = {"volumeClaimTemplate": {"spec": STORAGE | {"storageClassName": name}}}
    try:
        yield {"volumes": [{"name": "scratch", "ephemeral": template}]}, provision
    finally:
        api.delete("storageclasses", name)
        api.delete("csinodes", node)
        api.delete("csidrivers", driver)
        for volume in volumes:
            api.delete("persistentvolumes", volume)


@contextlib.contextmanager
def volume_on(world, node, namespace):
    """What a pod of the namespace needs in its spec to mount a local volume of that node."""
    name, there = f"{namespace}-data", {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": [node]}]}
    spec = {
        "accessModes": STORAGE["accessModes"],
        "capacity": {"storage": "1Gi"},
        "local": {"path": "/data"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [there]}},
        "claimRef": {"namespace": namespace, "name": "data"},
    }
    world.api.create("persistentvolumes", {"metadata": {"name": name}, "spec": spec})
    try:
        claim = {"metadata": {"name": "data"}, "spec": STORAGE | {"storageClassName": ""}}
        world.api.create("persistentvolumeclaims", claim, namespace)
        yield {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}
    finally:
        world.api.delete("persistentvolumes", name)


@contextlib.contextmanager
def unable_to_read_storage(local):
    """The operator starts again, with a ClusterRole that lacks those rules."""
    rules = local.api.get("clusterroles", RELEASE)["rules"]
    others = [rule for rule in rules if {"persistentvolumes", "storageclasses"}.isdisjoint(rule.get("resources", ()))]
    local.api.patch("clusterroles", RELEASE, {"rules": others})
    try:
        local.replicas()[0].restart()
        yield
    finally:
        local.api.patch("clusterroles", RELEASE, {"rules": rules})


@pytest.mark.parametrize("borrowed", [0, 2], ids=["free room", "borrowed room"])
@pytest.mark.parametrize("mode", ["WaitForFirstConsumer", "Immediate"])
@side_by_side
def test_a_gang_whose_volumes_bind_slowly_starts_and_no_eviction_is_in_vain(world, mode, borrowed):
    """One member's volume binds at once, and the other's late."""
    case = own_case(world, {"gpus": 4})
    case.deploy(case.a, 2 + borrowed, gpus=1)
    case.expect(2 + borrowed, 0)

    def claims_to_provision():
        claims = world.api.list("persistentvolumeclaims", case.b)
        if mode == "Immediate":
            return claims
        return [
            each for each in claims if "volume.kubernetes.io/selected-node" in each["metadata"].get("annotations", {})
        ]

    def outcome():
        return {
            "members": {pod["metadata"]["uid"] for pod in world.running_pods(case.b)},
            "undone": len(world.events(case.b, "GangUndone")),
            "evicted": len(case.evictions()),
            "left to A": len(world.running_pods(case.a)),
        }

    with slow_storage(case, mode) as (mount, provision):
        submit(case, case.b, "train", 2, **mount)
        wait_for(lambda: len(claims_to_provision()) == 2, "both members' volumes to be asked for")
        members = {pod["metadata"]["uid"] for pod in world.api.list("pods", case.b)}
        quick, slow = claims_to_provision()
        provision(quick)
        time.sleep(BINDING_SECONDS)
        if mode == "Immediate":  # no room would start the gang yet
            assert case.evictions() == []
        provision(slow)
        expect(outcome, {"members": members, "undone": 0, "evicted": borrowed, "left to A": 2}, hold=1)


@pytest.mark.needs_minor(36)
@pytest.mark.parametrize("members", [2, 3], ids=["that would do", "that are too few"])
@side_by_side
def test_no_eviction_is_in_vain_for_a_gang_on_partitionable_devices(world, members):
    """A fills the CPUs. Three halves of the GPU are listed, and only two can be had together."""
    case = own_case(world, {"cpu": 6})
    case.deploy(case.a, 6)
    case.expect(6, 0)
    with Devices(world) as devices:
        submit(case, case.b, "train", members, gpus=0, **offer_halves(devices, case, case.b, listed=3))
        wait_until_reclaim_has_acted(world)
        if members == 3:
            expect(lambda: (case.evictions(), world.running(case.a, case.b)), ([], (6, 0)), timeout=0, hold=2)
            return
        # Reclaim may hold back, since it cannot know that the devices would do. If it evicts, the gang must start.
        if not case.evictions():
            world.api.patch("deployments", "work", {"spec": {"replicas": 4}}, case.a)
        world.expect_running({case.a: 4, case.b: 2}, hold=SETTLED_SECONDS)
        assert len(case.evictions()) <= 2
        assert world.events(case.b, "GangUndone") == []


@pytest.mark.parametrize(("is_spark", "pods", "cpu"), [(True, 1, 2), (False, 1, 2), (False, 2, 1)])
@side_by_side
def test_executors_go_before_the_driver_that_owns_them(world, is_spark, pods, cpu):
    def pod(role, **details):
        return objects.pod(
            select=case.select, labels={"app": role} | ({"spark-role": role} if is_spark else {}), **details
        )

    case = own_case(world, {"cpu": 8})
    world.api.create("jobs", objects.job("driver", pod("driver", cpu=2), 1, 1), case.a)
    case.expect(1, 0)
    driver = world.running_pods(case.a)[0]["metadata"]
    for _ in range(6):
        world.api.create("pods", owned_by(pod("executor"), "v1", "Pod", driver["name"], driver["uid"]), case.a)
    case.expect(7, 0)
    before = Running(world, case.a)
    case.deploy(case.b, pods, cpu=cpu)
    expect(lambda: (before.gone(), world.running(case.b)), (["executor"] * 2, (pods,)), hold=1)


@pytest.mark.parametrize(("needed", "victims"), [(2, 1), (4, 2)])
@side_by_side
def test_a_gangs_later_pods_go_before_those_that_it_started_with(world, needed, victims):
    case, gang = own_case(world, {"cpu": 8}), {GANG: "train", SIZE: "4"}
    replicate(case, case.a, "small", 4, gang)
    case.expect(4, 0)
    time.sleep(1)  # a pod's times are in whole seconds
    replicate(case, case.a, "large", 2, gang, cpu=2)
    case.expect(6, 0)
    before = Running(world, case.a)
    case.deploy(case.b, 1, cpu=needed)
    expect(lambda: (before.gone(), world.running(case.b)), (["large"] * victims, (1,)), hold=1)


@pytest.mark.parametrize("kind", WORKFLOWS)
@side_by_side
def test_steps_of_a_workflow_are_spared(world, kind):
    """B's share is two pods, and only one of A's would be made again. It is the oldest, so it would go last."""
    case = own_case(world, {"cpu": 4})
    case.deploy(case.a, 1)
    case.expect(1, 0)
    step = owned_by(objects.pod(select=case.select, labels={"app": "step"}), WORKFLOWS[kind], kind, "build", "any")
    for _ in range(3):
        world.api.create("pods", step, case.a)
    case.expect(4, 0)
    before = Running(world, case.a)
    case.deploy(case.b, 2)
    wait_for(lambda: world.running(case.b) != (0,), "an eviction for B")
    expect(lambda: (before.gone(), world.running(case.b)), (["work"], (1,)), timeout=0, hold=SETTLED_SECONDS)


@pytest.mark.parametrize("waiting", ["pod", "gang", "pod within a minimum"])
@side_by_side
def test_nothing_is_evicted_for_a_pod_that_never_preempts(world, waiting):
    case = own_case(world, {"gpus": 4})
    if waiting == "pod within a minimum":
        join_team(world, case.b, minimum=[{"resources": {objects.GPU: 2}, "nodeSelector": case.select}])
    case.deploy(case.a, 6, gpus=1)
    case.expect(4, 0)
    before = Running(world, case.a)
    if waiting == "gang":
        submit(case, case.b, "train", 2, **PATIENT)
    else:
        case.deploy(case.b, 2, gpus=1, **PATIENT)
    wait_until_reclaim_has_acted(world)
    expect(before.gone, [], timeout=0, hold=1)
    for pod in before.pods[:2]:  # it is still first for room that comes free
        world.api.delete("pods", pod["metadata"]["name"], case.a, gracePeriodSeconds=0)
    case.expect(2, 2)


def test_two_pods_that_each_need_the_whole_cluster_take_turns(world):
    case = Case(world, "turns", {"gpus": 4})
    case.deploy(case.a, 1, gpus=4)
    case.expect(1, 0)
    case.deploy(case.b, 1, gpus=4)
    for a, b in ((0, 1), (1, 0)):
        world.expect_running({case.a: a, case.b: b}, timeout=30, hold=1)
    wait_for(lambda: all(world.events(each, "Reclaimed") for each in (case.a, case.b)), "an event on each victim")


def test_reclaim_makes_room_where_a_bound_volume_is_but_not_while_volumes_cannot_be_read(world, local):
    case = Case(world, "bound", {"cpu": 2}, {"cpu": 2}, {"cpu": 2})
    with volume_on(world, case.nodes[1], case.b) as mount:
        case.deploy(case.a, 6)
        case.expect(6, 0)
        with unable_to_read_storage(local):
            case.deploy(case.b, 1, "mounting", **mount)
            wait_until_reclaim_has_acted(world)
            expect(case.evictions, [], timeout=0, hold=1)
        case.expect(5, 1)
        assert len(case.evictions()) == 1
