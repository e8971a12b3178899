"""The labels are as GPU feature discovery writes them."""

import pytest

from fairshare.cluster.pools.gpu_parts import gpu_part
from fairshare.cluster.pools.grouping import group_pools
from fairshare.cluster.records import Node
from fairshare.cluster.snapshot import NodeInfo

GPU, A100 = "nvidia.com/gpu", "NVIDIA-A100-SXM4-40GB"


def pool_of(allocatable, *labelled):
    nodes = [Node(f"n{number}", allocatable, labels) for number, labels in enumerate(labelled)]
    (pool,) = group_pools([NodeInfo(node, allocatable) for node in nodes], [], [], 1).pools
    return pool


def labels(product, **replicas):
    names = {"gpu": GPU, "mig": "nvidia.com/mig-2g.10gb"}
    return {f"{GPU}.product": product} | {f"{names[key]}.replicas": value for key, value in replicas.items()}


@pytest.mark.parametrize(
    ("resource", "written", "fraction", "model"),
    [
        (GPU, labels(A100, gpu="1"), 1, A100),
        (GPU, {}, 1, ""),
        (GPU, labels(f"{A100}-MIG-1g.5gb", gpu="1"), 1 / 7, A100),
        (GPU, labels(f"{A100}-MIG-3g.20gb-SHARED", gpu="2"), 3 / 14, A100),
        (GPU, labels("Tesla-T4-SHARED", gpu="4"), 1 / 4, "Tesla-T4"),
        (f"{GPU}.shared", labels("Tesla-T4", gpu="10"), 1 / 10, "Tesla-T4"),
        ("nvidia.com/mig-2g.10gb", labels(A100, gpu="0", mig="1"), 2 / 7, A100),
        ("nvidia.com/mig-2g.10gb", labels(f"{A100}-SHARED", gpu="4", mig="1"), 2 / 7, A100),
        ("nvidia.com/mig-2g.10gb.shared", labels(A100, gpu="0", mig="3"), 2 / 21, A100),
        ("nvidia.com/mig-1g.5gb.me", labels(A100), 1 / 7, A100),
        ("nvidia.com/mig-1c.3g.20gb", labels(A100), 1 / 7, A100),
        ("nvidia.com/mig-7g.40gb", {}, 1, ""),
        ("nvidia.com/mig-1g.6gb", labels("NVIDIA-A30"), 1 / 4, "NVIDIA-A30"),
        (GPU, labels(f"{A100}-MIG-INVALID", gpu="0"), 1, A100),
        (GPU, labels(A100, gpu="many"), 1, A100),
        (GPU, {"cloud.google.com/gke-gpu-partition-size": "1g.5gb"}, 1 / 7, ""),
        (GPU, {"cloud.google.com/gke-max-shared-clients-per-gpu": "3"}, 1 / 3, ""),
    ],
)
def test_a_unit_is_the_part_of_a_gpu_that_its_name_and_labels_say(resource, written, fraction, model):
    assert gpu_part(pool_of({resource: 4}, written), resource) == (pytest.approx(fraction), GPU, model)


def test_gpus_beside_their_renamed_replicas_are_whole():
    pool = pool_of({GPU: 1, f"{GPU}.shared": 4}, labels(A100, gpu="4"))
    assert [gpu_part(pool, each).fraction for each in (GPU, f"{GPU}.shared")] == [1, 1 / 4]


def test_a_pool_adds_up_to_its_gpus_though_its_nodes_cut_them_differently():
    pool = pool_of({GPU: 8}, labels("Tesla-T4-SHARED", gpu="8"), labels("Tesla-T4-SHARED", gpu="2"))
    assert gpu_part(pool, GPU).fraction * pool.capacity[GPU] == 1 + 4


def test_other_resources_stay_as_they_are():
    pool = pool_of({"cpu": 4000, "amd.com/gpu": 2}, labels("X", gpu="4"))
    assert [gpu_part(pool, each) for each in ("cpu", "amd.com/gpu")] == [(1, "cpu", ""), (1, "amd.com/gpu", "X")]
