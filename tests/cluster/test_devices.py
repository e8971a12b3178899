import pytest
from msgspec.structs import replace

from fairshare.cluster.devices import is_accelerator
from fairshare.cluster.records import Shape
from tests.records import node
from tests.scheduling.world import World

ACCELERATORS = """nvidia.com/gpu nvidia.com/mig-1g.5gb nvidia.com/gpu.shared amd.com/gpu gpu.intel.com/i915
google.com/tpu aws.amazon.com/neuroncore habana.ai/gaudi huawei.com/Ascend910 xilinx.com/fpga-u250"""
PLENTIFUL = """vpc.amazonaws.com/pod-eni vpc.amazonaws.com/efa rdma/hca_shared_devices_a nvidia.com/rdma_shared_device_a
nvidia.com/hostdev intel.com/sriov_netdevice devices.kubevirt.io/kvm smarter-devices/input cpu"""


@pytest.mark.parametrize("resource", (ACCELERATORS + " " + PLENTIFUL).split())
def test_accelerators_are_known_by_name(resource):
    assert is_accelerator(resource) == (resource in ACCELERATORS.split())


@pytest.mark.parametrize(("each", "pods", "scarce"), [(1, 6, False), (2, 6, False), (1, 24, True), (4, 1, True)])
def test_another_device_is_packed_when_it_runs_out_or_a_pod_needs_half_a_nodes(each, pods, scarce):
    nodes = [node(name) for name in "xyz"]
    world = World([replace(n, allocatable=n.allocatable | {"example.com/widget": 8}) for n in nodes], a=1)
    world.add("a", Shape((("example.com/widget", each), ("pods", 1))), pods)
    world.replan()
    assert world.plan.devices.tolist() == [False, scarce, False, False]
