"""A node with its devices among what it offers."""

import re
from functools import lru_cache
from json import dumps

from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.claims.fitting import fitting
from fairshare.cluster.devices import is_accelerator
from fairshare.cluster.records import DeviceKind, Inventory, Node, Placement

MODEL_LABEL = f"{names.GROUP}/accelerator-model"  # it sets pools apart and names them, and is never written
_MODEL = re.compile(r".*/(product|model|gpu|card|chip)_?(name|model|type)?", re.IGNORECASE)


def with_devices(node: Node, devices: Inventory | None) -> Node:
    if devices is None:
        return node
    # A plugin and a driver on one node offer the same hardware.
    offered = {resource: max(count, node.allocatable.get(resource, 0)) for resource, count in devices.amounts}
    labels = node.labels | {MODEL_LABEL: models} if (models := _models(devices)) else node.labels
    return replace(node, allocatable=node.allocatable | offered, labels=labels, devices=devices)


@lru_cache(maxsize=1024)
def _models(devices: Inventory) -> str:
    kinds = [kind for kind, _ in devices.kinds]
    accelerators = [kind for kind in kinds if any(is_accelerator(f"{name}/") for name in kind.classes)]
    return "+".join(sorted(set(filter(None, map(_model, accelerators or kinds)))))


def _model(kind: DeviceKind) -> str:
    return re.sub(r"[^\w.]+", "-", _model_attribute(kind)[1]).strip("-")


def _model_attribute(kind: DeviceKind) -> tuple[str, str]:
    named = ((name, value) for name, value in kind.traits.attributes if isinstance(value, str))
    return next((each for each in named if _MODEL.fullmatch(each[0])), ("", ""))


def also_claiming(placement: Placement, node: Node) -> Placement:
    """As if its claims selected the node's models too."""
    models = set()
    for kind, _count in node.devices.kinds if node.devices else ():
        name, value = _model_attribute(kind)
        domain, _, key = name.partition("/")
        models |= (
            {f"device.attributes[{dumps(domain)}][?{dumps(key)}].orValue('') == {dumps(value)}"} if name else set()
        )
    selectors = (" || ".join(sorted(models)),)
    needs = (
        (*options, replace(options[0], selectors=selectors))
        if models and not fitting((options,), node.devices)
        else options
        for options in placement.devices
    )
    return replace(placement, devices=tuple(needs))
