"""Recognises accelerators, such as GPUs, by name: they are the extended resources that are worth packing.

Many others, such as network interfaces, are on every node and never run out.
"""

import re
from fractions import Fraction
from functools import lru_cache

DEVICES_SUFFIX = "/devices"  # after a DRA driver's name
CLASS_SUFFIX = ".deviceclass.resource.k8s.io/devices"  # after a DeviceClass's name, as in a ResourceQuota
WHOLE_SUFFIX = "/whole-devices"  # after a DRA driver's name: all its devices, with each part counted as a fraction


def _any_word(*words: str) -> re.Pattern[str]:
    """A pattern that matches any of the words, but only whole: `output` contains `tpu`, and `input` contains `npu`."""
    return re.compile(f"(?<![a-z])({'|'.join(' '.join(words).split())})(?![a-z])")


_ACCELERATOR = _any_word(
    r"accelerators? [a-z]*gpu(s|mem|memory|cores?|count|num|share)? (edge)?tpus? v?[nx]pus? [hpv]pu fpgas?",
    r"ascend(\d+[a-z]*)? dcu(num|mem|cores)? gaudi gcu v?mlu neuron(core|device)? qaic spyre vcuda",
    r"[abhv][123]00 l40s? mi[23]\d\d[ax]? amd\.com/[cdqst]px",
    # These vendors publish only accelerators, so the vendor's name is enough.
    r"cambricon enflame furiosa graphcore habana iluvatar kunlunxin metax rebellions tenstorrent vastaitech xilinx",
)
# NVIDIA also makes network cards, which admins name as they like. So an nvidia.com name must also name a GPU model.
_NVIDIA_GPU = _any_word(r"mig grid tesla geforce quadro rtx [alpt][24] ([alp]|ad|g[abhpv]|tu)\d{2,3}[a-z]{0,2}")
_ACCESSORY = _any_word(r"ib infiniband hostdev license mlnx monitoring net network(s|ing)? nics? rdma roce sriov")

_MIG_PROFILE = re.compile(r"(?:([1-9])c\.)?([1-9])g\.\d+gb")
# MIG cuts a GPU into seven compute slices, except for these models.
_FEWER_SLICES = {4: re.compile(r"(?<![a-z])a30(?!\d)|rtx.pro.6000"), 2: re.compile(r"rtx.pro.(4500|5000)")}


def is_device(resource: str) -> bool:
    return "/" in resource


def is_claimed(resource: str) -> bool:
    """Whether it counts the devices of a DeviceClass or a DRA driver, under a name that no container can request."""
    return resource.endswith((DEVICES_SUFFIX, WHOLE_SUFFIX))


def is_accelerator(resource: str) -> bool:
    """Whether the resource's name shows it to be an accelerator, which counts as scarce even while nobody wants it."""
    return is_device(resource) and names_accelerator(resource.removesuffix(CLASS_SUFFIX))


@lru_cache(maxsize=4096)
def names_accelerator(name: str) -> bool:
    """Whether the name of an extended resource, a DeviceClass or a DRA driver is that of an accelerator."""
    name = re.sub(r"\.net(?=/|$)", "", name.lower())  # a domain that ends in .net does not mean a network device
    found = _ACCELERATOR.search(name) or ("nvidia.com" in name and _NVIDIA_GPU.search(name))
    return bool(found) and not _ACCESSORY.search(name)


@lru_cache(maxsize=1024)
def mig_part(profile: str, model: str) -> Fraction | None:
    """The part of a GPU's compute slices that a MIG profile has, as 3/7 for `3g.40gb`. None if the text has none."""
    if not (match := _MIG_PROFILE.search(profile)):
        return None
    slices = next((count for count, models in _FEWER_SLICES.items() if models.search(model.lower())), 7)
    return Fraction(min(int(match[1] or match[2]), slices), slices)


def quota_key(resource: str) -> str:
    return resource if resource.endswith(CLASS_SUFFIX) else f"requests.{resource}"
