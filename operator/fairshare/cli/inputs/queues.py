"""Reads Kueue's and Volcano's objects, and the nodes and namespaces beside them, from files or a live cluster."""

import asyncio
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import msgspec

from fairshare.cli.importing import objects
from fairshare.cli.importing.objects import Found
from fairshare.cli.inputs.dumps import files_under, invalid_because
from fairshare.cli.inputs.files.documents import UnparsableFile, read_documents, source_name
from fairshare.cli.inputs.kinds import mapping_at, objects_in
from fairshare.cli.inputs.stray_fields import stray_fields
from fairshare.cluster.objects.core_v1 import NodeObject
from fairshare.cluster.parsing.core_kinds import read_node
from fairshare.errors import InputError
from fairshare.files import is_folder
from fairshare.kube.api import Api, ApiError, Credentials
from fairshare.names import VOLCANO_GROUPS


class _Kind(NamedTuple):
    name: str
    group: str
    versions: tuple[str, ...]  # the newest first
    object_type: type[objects.Object] | None  # None for a Node
    namespaced: bool = False


_KUEUE = "kueue.x-k8s.io", ("v1beta2", "v1beta1")
_NODE = _Kind("Node", "", ("v1",), None)
_NAMESPACE = _Kind("Namespace", "", ("v1",), objects.NamespaceObject)
_OF_SYSTEM = {  # the queue comes first
    "kueue": (
        _Kind("ClusterQueue", *_KUEUE, objects.ClusterQueue),
        _Kind("Cohort", _KUEUE[0], (*_KUEUE[1], "v1alpha1"), objects.Cohort),
        _Kind("ResourceFlavor", *_KUEUE, objects.ResourceFlavor),
        _Kind("LocalQueue", *_KUEUE, objects.LocalQueue, namespaced=True),
        _NAMESPACE,
        _NODE,
    ),
    "volcano": (
        _Kind("Queue", VOLCANO_GROUPS, ("v1beta1",), objects.Queue),
        _Kind("PodGroup", VOLCANO_GROUPS, ("v1beta1",), objects.Submitted, namespaced=True),
        _Kind("Job", "batch.volcano.sh", ("v1alpha1",), objects.Submitted, namespaced=True),
        _NAMESPACE,
    ),
}
_MAY_BE_NEEDED = re.compile(r"kueue\.x-k8s\.io/v1|scheduling\.volcano\.sh/v1")
_NAMESPACE_NAME = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?")


def read_files(paths: Iterable[str], systems: Collection[str]) -> Found:
    """Reads files, folders and `-`. Of two objects with one name, the later counts."""
    found = Found()
    kinds = {kind.name.lower(): kind for system in systems for kind in _OF_SYSTEM[system]}
    for path in dict.fromkeys(paths):
        in_folder = path != "-" and is_folder(path)
        for file in files_under(path) if in_folder else [path]:
            try:
                documents = read_documents(file)
            except UnparsableFile as error:
                if not in_folder or _MAY_BE_NEEDED.search(error.text):
                    raise
                found.warnings.append(f"skipped {error}")
                continue
            try:
                for name, item in objects_in(documents):
                    if kind := _kind_of(name, item, kinds):
                        _add(found, kind, item)
                    elif "kueue" in systems and _is_setting_of_kueue(name, item):
                        found.warnings.append(f"Kueue's objects of the kind {name} are left out")
            except InputError as error:
                raise InputError(f"{source_name(file)}: {error}") from error
            except RecursionError:
                raise InputError(f"{source_name(file)}: it is nested too deeply") from None
    return found


def _is_setting_of_kueue(kind: str | None, item: Any) -> bool:
    return isinstance(item, dict) and str(item.get("apiVersion")).startswith(_KUEUE[0]) and kind != "Workload"


def _kind_of(name: str | None, item: Any, kinds: dict[str, _Kind]) -> _Kind | None:
    if not isinstance(item, dict):
        return None
    version = item.get("apiVersion") or ""
    if not isinstance(item.get("kind"), str) and _MAY_BE_NEEDED.match(str(version)):
        raise InputError(f"{mapping_at(item, 'metadata').get('name', 'an object')} has no `kind`; add one")
    kind = kinds.get(unicodedata.normalize("NFKC", name or "").partition(".")[0].strip().lower())
    # Other systems have a Queue, a Job or a Node too. A Job that names no group is taken for Kubernetes' own.
    group = str(version).strip().lower().rpartition("/")[0]
    return kind if kind and (group == kind.group or (not version and kind.name != "Job")) else None


def read_cluster(credentials: Credentials, systems: Collection[str]) -> Found:
    return asyncio.run(_read_cluster(credentials, systems))


async def _read_cluster(credentials: Credentials, systems: Collection[str]) -> Found:
    found, refusals = Found(), []
    async with Api(credentials) as api:
        for system in systems:
            queue, *others = _OF_SYSTEM[system]
            try:
                if not await _list(api, queue, found):
                    continue
            except ApiError as error:
                if error.status != 403:  # RBAC refuses a kind even where it is not installed
                    raise
                refusals.append(error)
                continue
            for kind in others:
                if kind.name != "Job":  # in a cluster, each has its PodGroup
                    await _list(api, kind, found)
    if refusals and not found.objects:
        raise refusals[0]
    found.warnings += [f"some queues may be missing: {error}" for error in refusals]
    return found


async def _list(api: Api, kind: _Kind, found: Found) -> bool:
    """Adds the objects, in the newest version that is served. Returns whether there are any."""
    for version in kind.versions:
        path = f"/apis/{kind.group}/{version}" if kind.group else f"/api/{version}"
        try:
            items = [text async for page in api.raw_pages(f"{path}/{kind.name.lower()}s") for text in page.items]
        except ApiError as error:
            if error.status != 404:
                raise
            continue
        for text in items:
            _add(found, kind, msgspec.json.decode(text))
        return bool(items)
    return False


def _add(found: Found, kind: _Kind, item: dict[str, Any]) -> None:
    metadata = mapping_at(item, "metadata")
    name = metadata.get("name") or (kind.object_type is objects.Submitted and f"#{len(found.objects)}")
    namespace = str(metadata.get("namespace") or "default") if kind.namespaced else ""
    if type(name) not in (str, int):
        raise InputError(f"a {kind.name} needs one metadata.name")
    title = f"{kind.name} {namespace}{'/' * kind.namespaced}{name}"
    # A namespace's name ends up in a selector and in a command.
    if (named := str(name) if kind is _NAMESPACE else namespace) and not _NAMESPACE_NAME.fullmatch(named):
        raise InputError(f"{title}: {named[:70]!r} is not a namespace's name")
    if kind.namespaced and not metadata.get("namespace"):
        found.warnings.append(f"{kind.name} {name} names no namespace, so it counts for the namespace default")
    fields = item | {"metadata": metadata | {"name": str(name), "namespace": namespace, "resourceVersion": ""}}
    try:
        if kind.object_type is None:
            found.nodes[str(name)] = read_node(msgspec.convert(fields, NodeObject, strict=False))
            return
        obj = msgspec.convert(fields, kind.object_type, strict=False)
    except (msgspec.ValidationError, InputError, UnicodeError) as error:
        raise InputError(f"{title}: {invalid_because(error)}") from error
    key = kind.object_type, namespace, str(name)
    if found.objects.get(key, obj) != obj and kind.object_type is not objects.Submitted:
        found.warnings.append(f"{title} appears twice with different contents; the later one counts")
    found.objects[key] = obj
    if kind.object_type not in (objects.Submitted, objects.NamespaceObject):
        found.warnings += (f"{title}: {each}" for each in stray_fields(item, kind.object_type))
