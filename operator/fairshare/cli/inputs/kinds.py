"""Finds the Kubernetes objects in a document, and the kind of each."""

import unicodedata
from collections.abc import Iterator
from typing import Any

from fairshare.cli.inputs.files.repeated_keys import repeated_in
from fairshare.cli.inputs.reading import KINDS
from fairshare.errors import InputError

AMBIGUOUS = {source.kind for source in KINDS.values()} - KINDS.keys()  # several API groups have a kind of this name

_KINDS_BY_LETTERS = {kind.lower(): kind for kind in (*KINDS, "List", *(f"{each}List" for each in KINDS))}
_ENVELOPE = ("apiVersion", "kind", "items", "metadata", "spec", "status")


def objects_in(document: Any, implied_kind: str = "", implied_version: Any = None) -> Iterator[tuple[str | None, Any]]:
    """Each object with its kind, which is None when the value does not look like a Kubernetes object."""
    if isinstance(document, list):
        for item in document:
            yield from objects_in(item, implied_kind, implied_version)
        return
    if not isinstance(document, dict):
        yield None if may_be_read(implied_kind) else implied_kind, document
        return
    kind = _respelled(document["kind"]) if isinstance(document.get("kind"), str) else ""
    repeated = [key for key in repeated_in(document) if key in _ENVELOPE]
    if repeated and may_be_read(kind or implied_kind):
        raise InputError(f"the key {repeated[0]!r} appears twice; remove one, or put --- between documents")
    version = document.get("apiVersion") or implied_version
    if "items" in document and (not kind or kind.endswith("List")):
        if not kind and version:
            # kubectl writes a List's kind after its items, and YAML that is cut off between lines still parses.
            raise InputError("the list has no `kind`, so it was probably cut off; save it again")
        item_kind = kind.removesuffix("List")
        yield from objects_in(document["items"] or [], item_kind, version if item_kind else None)
    elif kind == "Status" and document.get("status") == "Failure":
        resource = mapping_at(document, "details").get("kind")
        if not resource or any(resource == source.plural for source in KINDS.values()):
            raise InputError(f"it holds an error from the API server instead of objects: {document.get('message')}")
        yield kind, document
    else:
        found, group = kind or implied_kind or _guess_kind(document), str(version).rpartition("/")[0]
        if version and (found in AMBIGUOUS or (found in KINDS and group != KINDS[found].group)):
            found = f"{found}.{group}"  # such as Volcano's Job and Longhorn's Node
        yield found, document


def may_be_read(kind: str) -> bool:
    """Whether an object or list of this kind may be, or hold, one that fairshare reads. An unknown kind is empty."""
    item_kind = _respelled(kind).removesuffix("List")
    return not item_kind or item_kind in KINDS or item_kind in AMBIGUOUS


def mapping_at(item: dict[str, Any], key: str) -> dict[str, Any]:
    value = item.get(key)
    return value if isinstance(value, dict) else {}


def _respelled(kind: str) -> str:
    """Corrects a kind's spelling, so that a hand-written `pod` or `list` is not silently ignored as another kind."""
    return _KINDS_BY_LETTERS.get(unicodedata.normalize("NFKC", kind).strip(" .\t").lower(), kind)


def _guess_kind(item: dict[str, Any]) -> str | None:
    """Support bundles save objects without their kind."""
    metadata, spec, status = (mapping_at(item, part) for part in ("metadata", "spec", "status"))
    if "name" not in metadata:
        return None
    if "containers" in spec:
        return "Pod"
    if not metadata.get("namespace"):
        if status.keys() & {"allocatable", "capacity", "nodeInfo"}:
            return "Node"
        if spec.keys() <= {"finalizers"} and item.keys() <= {"apiVersion", "metadata", "spec", "status"}:
            return "Namespace"
    return "objects without a kind"
