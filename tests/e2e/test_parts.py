"""Parts of a GPU. The real scheduler allocates partitions and shared capacity, which are on by default from 1.36."""

import pytest

from tests.cluster.dra import nvidia
from tests.cluster.dra.nvidia import WHOLES
from tests.e2e.devices import Devices
from tests.localcluster.world import expect

pytestmark = pytest.mark.needs_minor(36)


def test_two_namespaces_get_equal_parts_of_a_cut_gpu_and_of_a_shared_one(world):
    """A and B want slices of one GPU, and C and D want memory of the other, in parts of unlike sizes."""
    with Devices(world) as devices:
        for each in nvidia.classes(extended=None):
            devices.create(each)
        a, b = (devices.wanting(name, 7, nvidia.mig("1g.10gb")) for name in "ab")
        c, d = devices.wanting("c", 8, nvidia.memory("10Gi")), devices.wanting("d", 4, nvidia.memory("20Gi"))
        expect(lambda: [len(world.waiting_pods(each)) for each in (a, b, c, d)], [7, 7, 8, 4], hold=0)
        node = world.node("only", cpu=64)
        shared = nvidia.shared(1, default="10Gi", validRange={"min": "10Gi"})
        for each in nvidia.slices(node["metadata"]["name"], dynamic=1, others=[shared]):
            devices.create(each)
        world.add_nodes(node)

        expect(lambda: (sorted(world.running(a, b)), world.running(c, d)), ([3, 4], (4, 2)))
        world.expect_metric("fairshare_share", dict.fromkeys((a, b, c, d), 0.5), WHOLES)
        slices = dict(zip((a, b), world.running(a, b), strict=True))
        world.expect_metric("fairshare_running", {name: round(n / 7, 2) for name, n in slices.items()}, WHOLES)
