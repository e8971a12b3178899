"""Which extended resources are worth packing. Many, such as network interfaces, are on every node and never run out."""

import re
from functools import lru_cache

CLASS_SUFFIX = ".deviceclass.resource.k8s.io/devices"  # after a DeviceClass's name, as in a ResourceQuota


def _any_word(*words: str) -> re.Pattern[str]:
    """Only as a whole word: `output` has `tpu` in it, and `input` has `npu`."""
    return re.compile(f"(?<![a-z])({'|'.join(' '.join(words).split())})(?![a-z])")


_ACCELERATOR = _any_word(
    r"accelerators? [a-z]*gpu(s|mem|memory|cores?|count|num|share)? (edge)?tpus? v?[nx]pus? [hpv]pu fpgas?",
    r"ascend(\d+[a-z]*)? dcu(num|mem|cores)? gaudi gcu v?mlu neuron(core|device)? qaic spyre vcuda",
    r"[abhv][123]00 l40s? mi[23]\d\d[ax]? amd\.com/[cdqst]px",
    # These makers publish nothing else.
    r"cambricon enflame furiosa graphcore habana iluvatar kunlunxin metax rebellions tenstorrent vastaitech xilinx",
)
# NVIDIA also makes network cards, and admins name those as they like.
_NVIDIA_GPU = _any_word(r"mig grid tesla geforce quadro rtx [alpt][24] ([alp]|ad|g[abhpv]|tu)\d{2,3}[a-z]{0,2}")
_ACCESSORY = _any_word(r"ib infiniband hostdev license mlnx monitoring net network(s|ing)? nics? rdma roce sriov")


def is_device(resource: str) -> bool:
    return "/" in resource


def is_accelerator(resource: str) -> bool:
    """Known by its name to be scarce, even while nobody asks for it."""
    return is_device(resource) and names_accelerator(resource.removesuffix(CLASS_SUFFIX))


@lru_cache(maxsize=4096)
def names_accelerator(name: str) -> bool:
    """The name is that of an extended resource, a DeviceClass or a DRA driver."""
    name = re.sub(r"\.net(?=/|$)", "", name.lower())  # as the end of a domain, it does not mean a network
    found = _ACCELERATOR.search(name) or ("nvidia.com" in name and _NVIDIA_GPU.search(name))
    return bool(found) and not _ACCESSORY.search(name)


def quota_key(resource: str) -> str:
    return resource if resource.endswith(CLASS_SUFFIX) else f"requests.{resource}"
