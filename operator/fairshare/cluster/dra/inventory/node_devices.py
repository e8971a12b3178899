"""A node with its devices among what it offers."""

import re
from functools import lru_cache

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.objects.accelerators import is_accelerator, names_accelerator
from fairshare.cluster.records import DeviceKind, Inventory, Node

MODEL_LABEL = f"{names.GROUP}/accelerator-model"  # it sets pools apart and names them, and is never written
_MODEL = re.compile(r".*/(product|model|gpu|card|chip)_?(name|model|type)?", re.IGNORECASE)


def with_devices(node: Node, devices: Inventory | None) -> Node:
    if devices is None:
        return node
    # A plugin and a driver on one node offer the same hardware.
    offered = {resource: max(count, node.allocatable.get(resource, 0)) for resource, count in devices.amounts}
    models = _models(devices, has_accelerators=any(map(is_accelerator, node.allocatable)))
    labels = node.labels | {MODEL_LABEL: models} if models else node.labels
    return replace(node, allocatable=node.allocatable | offered, labels=labels, devices=devices)


@lru_cache(maxsize=1024)
def _models(devices: Inventory, *, has_accelerators: bool) -> str:
    """Other devices name the node only if it has no accelerator, even by a device plugin."""
    kinds = [kind for kind, _ in devices.kinds]
    accelerators = [kind for kind in kinds if any(map(names_accelerator, (kind.traits.driver, *kind.classes)))]
    named = accelerators if accelerators or has_accelerators else kinds
    return "+".join(sorted(set(filter(None, map(_model, named)))))


def _model(kind: DeviceKind) -> str:
    found = (value for name, value in kind.traits.attributes if isinstance(value, str) and _MODEL.fullmatch(name))
    return re.sub(r"[^\w.]+", "-", next(found, "")).strip("-")
