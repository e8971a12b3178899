"""Group nodes into pools: about the same size, the same devices, and open to the same pods."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fairshare.allocation.arrays import Mask
from fairshare.cluster.matching.node_index import Matcher
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.objects.annotations import parse_alpha
from fairshare.cluster.objects.quantity import format_amount
from fairshare.cluster.pools.short_names import shortened
from fairshare.cluster.records import ANY_TAINT, Amounts, Labels, Node, Placement
from fairshare.cluster.snapshot import NodeInfo
from fairshare.errors import InputError

SIZE_TOLERANCE = 0.03  # clouds report a little more or less memory for one instance type
MOST_SPLITS = 48  # the most pools that placements may add to those formed by size, device and alpha
MOST_TINY_POOLS = 3  # the most of those with a tiny part of the nodes; each slows the solver as much as a large pool
_TINY = 0.003
_NODES_SUMMED = 32
_DEVICE_LABEL = re.compile(
    r"(.*/)?(gpu|(gke-|gke-tpu-)?accelerator|(instance-)?(gpu|accelerator)[-._]?(product|model|type|name|card-model))"
)
# Best first. A bare `gpu` or `accelerator`, and at times a type, may say only the vendor, or that there is one.
_MODEL_ENDINGS = (("product", "model", "name", "gke-accelerator", "gke-tpu-accelerator"), ("type",), ("",))
_TYPE_LABELS = ("node.kubernetes.io/instance-type", "beta.kubernetes.io/instance-type")
_GROUP_LABELS = (
    "karpenter.sh/nodepool",
    "eks.amazonaws.com/nodegroup",
    "cloud.google.com/gke-nodepool",
    "kubernetes.azure.com/agentpool",
    "pool",
)


@dataclass(frozen=True)
class Pool:
    name: str
    node_infos: tuple[NodeInfo, ...]
    capacity: Amounts
    alpha: float
    full_name: str  # with whole label values and sizes

    @property
    def sample(self) -> Node:
        """A node that represents the pool. Any placement that got to split pools treats all its nodes alike."""
        return self.node_infos[0].node


@dataclass(frozen=True)
class Grouping:
    pools: list[Pool]
    allowed: dict[Placement, Mask]  # [pools] whether the placement allows some node of the pool
    partly: dict[Placement, Amounts]  # for a placement that allows only part of a pool: about what its nodes offer
    selected: dict[Labels, Mask]  # [pools] whether the nodes have these labels; in a pool, all or none do


def group_pools(
    node_infos: Iterable[NodeInfo],
    placements: Sequence[Placement],
    resources: Collection[str],
    alpha: float,
    selectors: Iterable[Labels] = (),
) -> Grouping:
    """Groups the nodes into pools.

    `resources` are those in demand. Nodes are compared on those, on CPU and memory, and on devices. Each placement in
    turn then splits the pools that it allows only part of, unless that would make too many. The `selectors` of minimums
    and maximums come first, and always split pools.
    """
    infos = sorted((info for info in node_infos if info.amounts), key=lambda info: info.node.name)
    nodes = [info.node for info in infos]
    devices = filter(is_device, {resource for info in infos for resource in info.amounts})
    sized = sorted({"cpu", "memory", *resources, *devices})
    rounded = {r: _about_equal({node.allocatable.get(r, 0) for node in nodes}) for r in sized}
    device_keys = sorted(filter(_DEVICE_LABEL.fullmatch, set().union(*(node.labels for node in nodes))))

    kinds: dict[Hashable, int] = {}
    group = np.zeros(len(nodes), dtype=np.intp)
    for index, node in enumerate(nodes):
        size = tuple([rounded[r][node.allocatable.get(r, 0)] for r in sized])
        models = tuple([node.labels.get(key) for key in device_keys])
        group[index] = kinds.setdefault((_alpha_of(node, alpha), size, models), len(kinds))

    by_labels = {labels: Placement(labels, tolerations=ANY_TAINT) for labels in sorted(selectors)}
    matcher = Matcher(nodes, [*by_labels.values(), *placements])
    count = len(kinds)
    selected = {labels: matcher.allowed(placement) for labels, placement in by_labels.items()}
    for chosen in selected.values():
        distinct, group = np.unique(2 * group + chosen, return_inverse=True)
        count = len(distinct)
    most = count + MOST_SPLITS
    members = {placement: np.flatnonzero(matcher.allowed(placement)).astype(np.int32) for placement in placements}
    tiny_pools = 0
    for allowed in members.values():
        inside = np.bincount(group[allowed], minlength=count)
        smaller_part = np.minimum(inside, np.bincount(group, minlength=count) - inside)
        split = np.flatnonzero(smaller_part)
        is_tiny = smaller_part.max(initial=0) < _TINY * len(nodes)
        if split.size and count + split.size <= most and not (is_tiny and tiny_pools >= MOST_TINY_POOLS):
            tiny_pools += is_tiny * split.size
            renumber = np.arange(count)
            renumber[split] = count + np.arange(split.size)
            group[allowed] = renumber[group[allowed]]
            count += split.size

    groups: dict[int, list[NodeInfo]] = defaultdict(list)
    for number, info in zip(group.tolist(), infos, strict=True):
        groups[number].append(info)
    names = _name_pools([[info.node for info in found] for found in groups.values()], device_keys, matcher.keys)
    named = sorted(zip(names, shortened(names), groups, strict=True))
    pools = [
        Pool(name, tuple(groups[n]), _sum(groups[n]), _alpha_of(groups[n][0].node, alpha), full_name)
        for full_name, name, n in named
    ]
    order, sizes = [number for *_, number in named], np.array([len(pool.node_infos) for pool in pools])

    grouping = Grouping(pools, {}, {}, {})
    for labels, chosen in selected.items():
        grouping.selected[labels] = np.bincount(group[chosen], minlength=count)[order] > 0
    for placement, allowed in members.items():
        inside = np.bincount(group[allowed], minlength=count)[order]
        grouping.allowed[placement] = inside > 0
        if ((inside > 0) & (inside < sizes)).any():
            few = allowed[:_NODES_SUMMED].tolist()
            offered = _sum(infos[index] for index in few)
            grouping.partly[placement] = {r: amount * len(allowed) // len(few) for r, amount in offered.items()}
    return grouping


def model_of(node: Node) -> str:
    """The model of the node's accelerators, if a label names it."""
    named = (node.labels[key] for key in _device_keys(node))
    return next((value for value in named if value not in ("", "true", "false")), "")


def model_label(node: Node) -> tuple[str, str] | None:
    """The node label that best identifies the model of the node's devices."""
    keys = (*_device_keys(node), *_TYPE_LABELS, *_GROUP_LABELS)
    return next(((key, node.labels[key]) for key in keys if node.labels.get(key, "") not in ("", "true")), None)


def names_hardware(key: str) -> bool:
    """Whether this node label names a kind of hardware or a node group, as opposed to a location such as a zone."""
    return bool(_DEVICE_LABEL.fullmatch(key)) or key in _TYPE_LABELS or key in _GROUP_LABELS


def _device_keys(node: Node) -> list[str]:
    """The node's labels about its devices. Those that are likeliest to name the model come first."""
    return [key for _, key in sorted(filter(None, map(_ranked, node.labels)))]


@lru_cache(maxsize=4096)
def _ranked(key: str) -> tuple[int, str] | None:
    if not _DEVICE_LABEL.fullmatch(key):
        return None
    return next(rank for rank, endings in enumerate(_MODEL_ENDINGS) if key.endswith(endings)), key


def _about_equal(amounts: set[int]) -> dict[int, int]:
    """Groups amounts that are within SIZE_TOLERANCE, and maps each to the smallest of its group."""
    least, groups = -1, {}
    for amount in sorted(amounts):
        if amount > least * (1 + SIZE_TOLERANCE):
            least = amount
        groups[amount] = least
    return groups


def _alpha_of(node: Node, default: float) -> float:
    if node.alpha is not None:
        with suppress(InputError):  # `alpha_complaint` reports an invalid annotation
            return parse_alpha(node.alpha)
    return default


def _sum(node_infos: Iterable[NodeInfo]) -> Amounts:
    total: Amounts = {}
    for info in node_infos:
        for resource, amount in info.amounts.items():
            total[resource] = total.get(resource, 0) + amount
    return total


def _name_pools(groups: list[list[Node]], device_keys: list[str], keys_in_use: list[str]) -> list[str]:
    """Names each pool by its instance type, device, node group or size. Equal names get a suffix that differs."""
    naming_keys = (*_TYPE_LABELS, *device_keys, *_GROUP_LABELS)
    names = [next(filter(None, (_common(nodes, key) for key in naming_keys)), _size(nodes[0])) for nodes in groups]
    namesakes = defaultdict(list)
    for index, name in enumerate(names):
        namesakes[name].append(index)
    for indexes in (indexes for indexes in namesakes.values() if len(indexes) > 1):
        traits = [_traits(groups[index], (*device_keys, *keys_in_use)) for index in indexes]
        for column in zip(*traits, strict=True):
            before = [names[index] for index in indexes]
            after = [f"{name}/{trait}" if trait else name for name, trait in zip(before, column, strict=True)]
            if len(set(after)) > len(set(before)):
                for index, name in zip(indexes, after, strict=True):
                    names[index] = name
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[index] = f"{name}#{seen[name]}"
    return names


def _traits(nodes: list[Node], keys: Iterable[str]) -> list[str]:
    first = nodes[0]
    taints = "+".join(taint.key.rpartition("/")[2] for taint in first.taints)
    return [*(_common(nodes, key) for key in keys), _size(first), taints, f"alpha={first.alpha}" if first.alpha else ""]


def _common(nodes: list[Node], key: str) -> str:
    value = nodes[0].labels.get(key, "")
    if not value or any(node.labels.get(key) != value for node in nodes):
        return ""
    return key.rpartition("/")[2] if value == "true" else value


def _size(node: Node) -> str:
    amounts = node.allocatable
    gibibytes = round(amounts.get("memory", 0) / 2**30)
    parts = [f"{amounts.get('cpu', 0) / 1000:.3g}cpu", f"{gibibytes}Gi" if gibibytes else ""]
    for resource in sorted(filter(is_device, amounts)):
        if amounts[resource]:
            parts.append(format_amount(resource, amounts[resource]) + resource.rpartition("/")[2])
    return "-".join(filter(None, parts))
