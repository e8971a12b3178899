"""Gangs and reclaim, for pods with volumes, and with devices that only the scheduler knows."""

import time

import pytest

from tests.cluster.claims import objects as dra
from tests.e2e.devices import Devices
from tests.localcluster.gangs import bound_by_job, gang_job
from tests.localcluster.reclaim import RECLAIM, SETTLED_SECONDS, Case
from tests.localcluster.world import expect

VALUES = ",".join(["--set=interval=1,gangs.undoSeconds=2", *(each.removeprefix("--set=") for each in RECLAIM)])
HOSTNAME = "kubernetes.io/hostname"
STORAGE = {"accessModes": ["ReadWriteMany"], "resources": {"requests": {"storage": "1Gi"}}, "storageClassName": ""}
MOUNTS = [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]

pytestmark = pytest.mark.usefixtures("proxy")


@pytest.fixture
def add_volume(world):
    """`add_volume(namespace, claim, node)` makes a volume on that node, for the claim of that name."""
    names = []

    def add(namespace, claim, node):
        there = {"matchExpressions": [{"key": HOSTNAME, "operator": "In", "values": [node]}]}
        spec = {"accessModes": STORAGE["accessModes"], "capacity": {"storage": "1Gi"}, "local": {"path": "/data"}}
        spec |= {"nodeAffinity": {"required": {"nodeSelectorTerms": [there]}}}
        spec |= {"claimRef": {"namespace": namespace, "name": claim}}
        names.append(f"{namespace}-{claim}")
        world.api.create("persistentvolumes", {"metadata": {"name": names[-1]}, "spec": spec})

    yield add
    for name in names:
        world.api.delete("persistentvolumes", name)


def add_gang(case, size, **details):
    case.world.api.create("jobs", gang_job("gang", size, gpus=0, select=case.select, **details), case.b)


def expect_gang(case, size):
    expect(lambda: bound_by_job(case.world.api, case.b).get("gang", 0), size, hold=0)


@pytest.mark.needs_minor(36)
def test_a_gang_waits_for_partitionable_devices_without_evicting_and_starts_once_they_are_free(world):
    case = Case(world, "parts", {"cpu": 4}, {"cpu": 4}, {"cpu": 4})
    counters = {"counters": {"memory": {"value": "40Gi"}}}
    with Devices(world) as devices:
        devices.create(dra.device_class())
        node, shared = case.nodes[1], [{"name": "gpu", "counters": {"memory": {"value": "80Gi"}}}]
        devices.create(
            dra.resource_slice(node, dra.devices(3, "MIG", consumesCounters=[{"counterSet": "gpu"} | counters]), of=2)
        )
        devices.create(dra.resource_slice(node, None, f"{node}-counters", of=2, sharedCounters=shared))
        for namespace in (case.a, case.b):
            devices.create(dra.template(namespace, dra.option()))
        case.deploy(case.a, 2, "holder", **dra.by_template())
        case.expect(2, 0)
        case.deploy(case.a, 10)
        case.expect(12, 0)

        add_gang(case, 2, **dra.by_template())
        time.sleep(SETTLED_SECONDS)
        assert (case.evictions(), world.running(case.a, case.b)) == ([], (12, 0))
        world.api.delete("deployments", "holder", case.a)
        expect_gang(case, 2)
        assert case.evictions() == []


def test_reclaim_makes_room_where_a_bound_volume_is_but_not_while_volumes_cannot_be_read(
    world, local, proxy, add_volume
):
    case = Case(world, "bound", {"cpu": 2}, {"cpu": 2}, {"cpu": 2})
    add_volume(case.b, "data", case.nodes[1])
    world.api.create("persistentvolumeclaims", {"metadata": {"name": "data"}, "spec": STORAGE}, case.b)
    case.deploy(case.a, 6)
    case.expect(6, 0)

    proxy.refuse(403, lambda request: request.resource.startswith(("persistentvolume", "csi")))
    local.replicas()[0].restart()
    case.deploy(case.b, 1, "mounting", volumes=MOUNTS)
    time.sleep(SETTLED_SECONDS)
    case.deploy(case.b, 1, "plain", select={HOSTNAME: case.nodes[0]})
    case.expect(5, 1)
    assert ["plain" in each for each in case.evictions()] == [True]

    proxy.heal()
    case.expect(4, 2)
    assert len(case.evictions()) == 2
