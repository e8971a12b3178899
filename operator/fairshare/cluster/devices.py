"""Which extended resources are worth packing. Many, such as network interfaces, are on every node and never run out."""

import re

CLASS_SUFFIX = ".deviceclass.resource.k8s.io/devices"  # after a DeviceClass's name, as in a ResourceQuota

_ACCELERATOR = re.compile(
    r"nvidia\.com/(?!hostdev|.*(rdma|sriov|mlnx)).*|.*(gpu|tpu|neuron|gaudi|fpga|accelerator|ascend|[/-]npu).*",
    re.IGNORECASE,
)


def is_device(resource: str) -> bool:
    return "/" in resource


def is_accelerator(resource: str) -> bool:
    """Known by its name to be scarce, even while nobody asks for it."""
    return is_device(resource) and bool(_ACCELERATOR.fullmatch(resource))


def quota_key(resource: str) -> str:
    return resource if resource.endswith(CLASS_SUFFIX) else f"requests.{resource}"
