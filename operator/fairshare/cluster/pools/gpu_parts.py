"""How much of a whole GPU one unit of a resource is: a MIG slice, or a replica that time-slicing or MPS offers."""

import re
from fractions import Fraction
from typing import NamedTuple

from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX, is_accelerator, mig_part
from fairshare.cluster.pools.grouping import Pool, model_of
from fairshare.cluster.records import Node

_GPU = "nvidia.com/gpu"
_BY_CLAIM = "gpu.nvidia.com" + WHOLE_SUFFIX
_RENAMED = ".shared"
_BY_PLUGIN = re.compile(r"nvidia\.com/(gpu|mig-.+?)(\.shared)?")
_CUT = re.compile(r"(-MIG-.+|-SHARED)$")  # GPU feature discovery adds these to the product's name
_GKE_PROFILE = "cloud.google.com/gke-gpu-partition-size"
_GKE_REPLICAS = "cloud.google.com/gke-max-shared-clients-per-gpu"


class GpuPart(NamedTuple):
    fraction: float  # of a whole GPU, for one unit as reports print it; 0 if another resource counts the same devices
    resource: str  # the name to count whole GPUs under
    model: str  # of the whole GPU; empty if no label names it, or the resource is no accelerator


def gpu_part(pool: Pool, resource: str) -> GpuPart:
    """What one unit of a resource is in this pool, on average."""
    part = gpu_part_on(pool.sample, resource)
    if not (part.fraction and _BY_PLUGIN.fullmatch(resource)):
        return part
    # Nodes with as many replicas in all are in one pool, even if they have different numbers of GPUs.
    offered = [(info.amounts.get(resource, 0), _fraction(info.node, resource, part.model)) for info in pool.node_infos]
    units = sum(amount for amount, _ in offered)
    return part._replace(fraction=float(sum(amount * each for amount, each in offered) / units)) if units else part


def gpu_part_on(node: Node, resource: str) -> GpuPart:
    """What one unit of a resource is on this node. A resource that is no accelerator stays as it is."""
    if not is_accelerator(resource):
        return GpuPart(1.0, resource, "")
    model = _CUT.sub("", model_of(node))
    if node.devices and resource in node.devices.repeated:
        return GpuPart(0.0, resource, model)
    if not _BY_PLUGIN.fullmatch(resource):
        return GpuPart(1.0, _GPU if resource == _BY_CLAIM else resource, model)
    return GpuPart(float(_fraction(node, resource, model)), _GPU, model)


def _fraction(node: Node, resource: str, model: str) -> Fraction:
    """Labels are named after the resource as it was before `renameByDefault` added `.shared`."""
    labels, name = node.labels, resource.removesuffix(_RENAMED)
    # With MIG's `single` strategy, slices are offered as nvidia.com/gpu, and only a label has their profile.
    profile = labels.get(f"{_GPU}.product", "") + " " + labels.get(_GKE_PROFILE, "") if name == _GPU else name
    part = mig_part(profile, model) or Fraction(1)
    if resource + _RENAMED in node.allocatable:
        return part
    return part / max(_count(labels.get(key, "")) for key in (f"{name}.replicas", _GKE_REPLICAS))


def _count(label: str) -> int:
    return max(int(label), 1) if re.fullmatch(r"[0-9]{1,9}", label) else 1
