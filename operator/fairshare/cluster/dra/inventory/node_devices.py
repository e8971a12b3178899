"""Adds a node's DRA devices to its allocatable resources."""

import re
from functools import lru_cache

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.objects.accelerators import is_accelerator, names_accelerator
from fairshare.cluster.records import DeviceKind, Inventory, Node

MODEL_LABEL = f"{names.GROUP}/accelerator-model"  # splits and names pools; never written to the Node
_MODEL = re.compile(r".*/(product|model|gpu|card|chip)_?(name|model|type)?", re.IGNORECASE)


def with_devices(node: Node, devices: Inventory | None) -> Node:
    if devices is None:
        return node
    # A device plugin and a DRA driver on one node offer the same hardware, so take the larger count, not the sum.
    offered = {resource: max(count, node.allocatable.get(resource, 0)) for resource, count in devices.amounts}
    models = _models(devices, has_accelerators=any(map(is_accelerator, node.allocatable)))
    labels = node.labels | {MODEL_LABEL: models} if models else node.labels
    return replace(node, allocatable=node.allocatable | offered, labels=labels, devices=devices)


@lru_cache(maxsize=1024)
def _models(devices: Inventory, *, has_accelerators: bool) -> str:
    """The model names of the node's accelerators.

    Other devices' models are used only if the node has no accelerator, by DRA or by a device plugin.
    """
    kinds = [kind for kind, _ in devices.kinds]
    accelerators = [kind for kind in kinds if any(map(names_accelerator, (kind.traits.driver, *kind.classes)))]
    named = accelerators if accelerators or has_accelerators else kinds
    return "+".join(sorted(set(filter(None, map(_model, named)))))


def _model(kind: DeviceKind) -> str:
    found = (value for name, value in kind.traits.attributes if isinstance(value, str) and _MODEL.fullmatch(name))
    return re.sub(r"[^\w.]+", "-", next(found, "")).strip("-")
