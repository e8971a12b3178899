import pytest
from msgspec.structs import replace

from fairshare.cluster.objects.accelerators import CLASS_SUFFIX, is_accelerator
from fairshare.cluster.records import Shape
from tests.records import node
from tests.scheduling.world import World

# As device plugins publish them, and then as the classes of DRA drivers are named.
ACCELERATORS = """nvidia.com/gpu nvidia.com/mig-1g.5gb nvidia.com/gpu.shared nvidia.com/gpumem nvidia.com/pgpu
nvidia.com/a100 nvidia.com/t4 nvidia.com/GA102GL_A10 nvidia.com/GRID_T4-1Q nvidia.com/NVIDIA_A10-12Q
amd.com/gpu amd.com/cpx_nps4 gpu.intel.com/i915 gpu.intel.com/xe npu.intel.com/accel fpga.intel.com/arria10.dcp1.2
google.com/tpu cloud-tpus.google.com/v3 aws.amazon.com/neuron aws.amazon.com/neuroncore aws.amazon.com/neurondevice
habana.ai/gaudi huawei.com/Ascend910 huawei.com/Ascend310P xilinx.com/fpga-u250 amd.com/xilinx_u250_gen3x16_xdma-0
aliyun.com/gpu-mem cambricon.com/vmlu hygon.com/dcunum enflame.com/gcu iluvatar.ai/BI-V100-vgpu kunlunxin.com/xpu
metax-tech.com/sgpu mthreads.com/vgpu birentech.com/gpu vastaitech.com/va c600.graphcore.ai/ipu furiosa.ai/rngd
beta.furiosa.ai/npu rebellions.ai/ATOM tenstorrent.com/blackhole qualcomm.com/qaic ibm.com/spyre_pf example.net/gpu
gpu.nvidia.com mig.nvidia.com vfio.gpu.nvidia.com gpu.amd.com gpu.intel.com gaudi.intel.com tpu.google.com h100"""
PLENTIFUL = """vpc.amazonaws.com/pod-eni vpc.amazonaws.com/efa rdma/hca_shared_devices_a nvidia.com/rdma_shared_device_a
nvidia.com/hostdev nvidia.com/mlnxnics nvidia.com/bf_sf nvidia.com/rail0 nvidia.com/cx7 intel.com/sriov_netdevice
gpu.intel.com/i915_monitoring networking.gke.io.networks/gpu-nic0.IP rdma/gpu_ib devices.kubevirt.io/kvm
smarter-devices/input example.com/output-port example.com/httpu example.com/ascending example.com/l4-balancer
dra.net dra.cpu compute-domain-daemon.nvidia.com compute-domain-default-channel.nvidia.com output-port"""


@pytest.mark.parametrize("resource", (ACCELERATORS + " " + PLENTIFUL).split())
def test_accelerators_are_known_by_name(resource):
    assert is_accelerator(resource + CLASS_SUFFIX * ("/" not in resource)) == (resource in ACCELERATORS.split())


@pytest.mark.parametrize(("each", "pods", "scarce"), [(1, 6, False), (2, 6, False), (1, 24, True), (4, 1, True)])
def test_another_device_is_packed_when_it_runs_out_or_a_pod_needs_half_a_nodes(each, pods, scarce):
    nodes = [node(name) for name in "xyz"]
    world = World([replace(n, allocatable=n.allocatable | {"example.com/widget": 8}) for n in nodes], a=1)
    world.add("a", Shape((("example.com/widget", each), ("pods", 1))), pods)
    world.replan()
    assert world.plan.devices.tolist() == [False, scarce, False, False]
