"""Shortens pools' full names to what tells them apart: `NVIDIA-A100-SXM4-80GB/96cpu-384Gi-8gpu` may be `A100/8gpu`."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

_VENDOR = re.compile(r"nvidia|tesla|geforce|amd|instinct", re.IGNORECASE)
_MEMORY = re.compile(r"\d+gb", re.IGNORECASE)
_PACKAGING = re.compile(r"sxm\d*|pcie|oam|hbm\d*e?", re.IGNORECASE)
_SIZE = re.compile(r"([\d.e+]+cpu)(?:-(\d+Gi))?(?:-(.+))?")


def shortened(full_names: Sequence[str]) -> list[str]:
    """Takes distinct names, and returns distinct names in the same order."""
    found = dict(_told_apart("", {name: _parts(name) for name in full_names}))
    short = [found[name] for name in full_names]
    return short if len(set(short)) == len(short) else list(full_names)


def _parts(full_name: str) -> list[str]:
    """The name's parts, the most telling first."""
    name, _, number = full_name.partition("#")
    first, *traits = name.split("/")
    parts = _model_parts(first)
    for trait in traits:
        size = _SIZE.fullmatch(trait)
        parts += [part for part in size.group(3, 1, 2) if part] if size else _model_parts(trait)
    return [*parts, f"#{number}"] if number else parts


def _model_parts(name: str) -> list[str]:
    """Splits an accelerator's product name into its model and its details. Any other name stays whole."""
    words = re.split(r"[-_]", name)
    details = [word for pattern in (_MEMORY, _PACKAGING, _VENDOR) for word in words if pattern.fullmatch(word)]
    model = "-".join(word for word in words if word not in details)
    return [model, *details] if _VENDOR.fullmatch(words[0]) and re.search(r"\d", model) else [name]


def _told_apart(prefix: str, pools: Mapping[str, list[str]]) -> Iterator[tuple[str, str]]:
    """Adds each pool's next part to the prefix, and goes on among those whose names are then still equal."""
    namesakes: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for full_name, parts in pools.items():
        if parts:
            namesakes[f"{prefix}/{parts[0]}".removeprefix("/").replace("/#", "#")][full_name] = parts[1:]
        else:
            yield full_name, prefix
    for name, group in namesakes.items():
        common = set.intersection(*map(set, group.values()))
        yield from _told_apart(name, {key: [p for p in parts if p not in common] for key, parts in group.items()})
