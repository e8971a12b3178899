"""Reads a pod's gang from our annotations, or from those of other systems, such as Kueue and Volcano."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import msgspec

from fairshare import names
from fairshare.cluster.objects.core_v1 import Annotations, PodMetadata, PodSpec, Scalar
from fairshare.cluster.objects.quantity import parse_amount
from fairshare.cluster.records import GangDeclaration, OwnerRole, Request, interned
from fairshare.errors import InputError

LARGEST_GANG = 10_000
_LONGEST = 317  # the maximum length of a label key
_WHOLE = re.compile(r"\+?0*([1-9][0-9]{0,9})(\.0*)?")
_LABEL_KEY = re.compile(r"([a-z0-9][-a-z0-9.]*/)?[A-Za-z0-9][-A-Za-z0-9_.]*")
_KUEUE = "kueue.x-k8s.io/pod-group-name"
_KOORDINATOR = "gang.scheduling.koordinator.sh/name"
_KOORDINATOR_GROUPS = "gang.scheduling.koordinator.sh/groups"
_KOORDINATOR_SIZE = "gang.scheduling.koordinator.sh/min-available"
LEADER_WORKER_GROUP = "leaderworkerset.sigs.k8s.io/group-key"
_LEADER_WORKER_SET = "leaderworkerset.sigs.k8s.io/name"
_WORKER_INDEX = "leaderworkerset.sigs.k8s.io/worker-index"
JOB_SET = "jobset.sigs.k8s.io/jobset-name"
REPLICATED_JOB = "jobset.sigs.k8s.io/replicatedjob-name"
_PLUGINS = "scheduling.x-k8s.io/pod-group"
_VOLCANO_TASK = "volcano.sh/task-spec"
_REVISION_LABELS = {"pod-template-hash": "Deployment", "rollouts-pod-template-hash": "Rollout"}
_NAMING_LABELS = frozenset({_KUEUE, _KOORDINATOR, LEADER_WORKER_GROUP, _PLUGINS})
_NO_ANNOTATIONS = Annotations()

_Labels = Mapping[str, Scalar | None]


def read_declaration(
    metadata: PodMetadata, spec: PodSpec, owner_kind: str | None, owner_name: str | None
) -> GangDeclaration | None:
    annotations, labels = metadata.annotations or _NO_ANNOTATIONS, metadata.labels or {}
    says_nothing = annotations == _NO_ANNOTATIONS and _NAMING_LABELS.isdisjoint(labels)
    if says_nothing and not spec.scheduling_group and owner_kind != "Pod":
        return None
    name, size_key, size, group = _declared_elsewhere(annotations, labels, spec)
    if annotations.gang_size is not None:
        size_key, size = names.GANG_SIZE_ANNOTATION, annotations.gang_size
    if own := text_of(annotations.gang):
        name, group = own, group if own == name else ""
    topology, first = text_of(annotations.gang_topology), _is_first(annotations, labels)
    if not name:
        if size is None and not topology:
            return interned(GangDeclaration(f"Pod/{owner_name}", implied=True)) if owner_kind == "Pod" else None
        # A bare pod or a Spark driver owns the pods that it creates. They know their gang only by their owner's name,
        # so the gang is named after this pod.
        name, first = (
            (f"Pod/{metadata.name}", True)
            if owner_kind is None or labels.get("spark-role") == "driver"
            else (workload_of(owner_kind, owner_name, labels.items()), first)
        )
    name = name[:_LONGEST]
    try:
        makes = _read_requests(annotations.gang_requests) if first else ()
        task = (text_of(annotations.volcano_task) or text_of(labels.get(_VOLCANO_TASK)))[:_LONGEST]
        tasks = _joined(annotations, name, metadata.namespace) if size_key == _KOORDINATOR_SIZE and not own else ()
        if tasks:
            name, task = "+".join(tasks), name
        count = read_size(size_key, size)
        return interned(
            GangDeclaration(name, count, checked_label(topology), first, makes, group, task=task, tasks=tasks)
        )
    except InputError as error:
        return interned(GangDeclaration(name, fault=str(error)))


def read_owner_role(metadata: PodMetadata) -> OwnerRole | None:
    labels = metadata.labels or {}
    if JOB_SET in labels:
        index = labels.get("batch.kubernetes.io/job-completion-index")
        return _part(f"JobSet/{labels[JOB_SET]}", text_of(labels.get(REPLICATED_JOB)), text_of(index) == "0")
    if _LEADER_WORKER_SET in labels:
        return _part(f"LeaderWorkerSet/{labels[_LEADER_WORKER_SET]}", "", text_of(labels.get(_WORKER_INDEX)) == "0")
    return None


def workload_of(kind: str, name: str | None, labels: Iterable[tuple[str, Scalar | None]]) -> str:
    """KIND/NAME of a pod's controller, or of the Deployment above it, which stays the same through a rollout."""
    if kind == "ReplicaSet" and name:
        for key, value in labels:
            if key in _REVISION_LABELS and name.endswith(suffix := f"-{value}"):
                return f"{_REVISION_LABELS[key]}/{name.removesuffix(suffix)}"
    return f"{kind}/{name}"


def _declared_elsewhere(
    annotations: Annotations, labels: _Labels, spec: PodSpec
) -> tuple[str, str, Scalar | None, str]:
    """Another system's name for the gang, the key and value of its size, and the API group of its PodGroup."""
    if spec.scheduling_group and (name := text_of(spec.scheduling_group.pod_group_name)):
        return name, "", None, names.NATIVE_GROUPS
    if name := text_of(labels.get(_PLUGINS)):
        return name, "", None, names.PLUGINS_GROUPS
    if (name := text_of(annotations.volcano_group)) and not _is_leader_worker_sets(name, labels):
        return name, "", None, names.VOLCANO_GROUPS
    if name := text_of(annotations.kueue_group) or text_of(labels.get(_KUEUE)):
        return name, "kueue.x-k8s.io/pod-group-total-count", annotations.kueue_size, ""
    if name := text_of(annotations.koordinator_gang) or text_of(labels.get(_KOORDINATOR)):
        size = labels.get(_KOORDINATOR_SIZE) if annotations.koordinator_size is None else annotations.koordinator_size
        return name, _KOORDINATOR_SIZE, size, ""
    if name := text_of(labels.get(LEADER_WORKER_GROUP)):
        return name, "leaderworkerset.sigs.k8s.io/size", annotations.leader_worker_size, ""
    return "", "", None, ""


def _is_leader_worker_sets(group: str, labels: _Labels) -> bool:
    """Whether a LeaderWorkerSet created this Volcano PodGroup.

    With the `LeaderReady` startup policy it has `minMember: 1`, so the size is read from the LeaderWorkerSet's own
    annotation instead.
    """
    index = labels.get("leaderworkerset.sigs.k8s.io/group-index")
    return LEADER_WORKER_GROUP in labels and group.startswith(f"{labels.get(_LEADER_WORKER_SET)}-{index}-")


def _joined(annotations: Annotations, name: str, namespace: str) -> tuple[str, ...]:
    """The names of the Koordinator gangs that must start together, or () if there is only this one.

    Listed gangs of other namespaces are left out, and start separately.
    """
    if not (written := text_of(annotations.koordinator_groups)):
        return ()
    try:
        listed = [each.rpartition("/") for each in msgspec.json.decode(written, type=list[str])]
    except (msgspec.DecodeError, UnicodeError):
        hint = 'write it like ["team-a/one", "team-a/two"]'
        raise InputError(f"{_KOORDINATOR_GROUPS}: {_quoted(written)} is not a list of gangs: {hint}") from None
    joined = {name, *(gang[:_LONGEST] for where, _, gang in listed if where in ("", namespace or "default"))}
    return tuple(sorted(joined)) if len(joined) > 1 else ()


def _is_first(annotations: Annotations, labels: _Labels) -> bool:
    if annotations.gang_first is not None:
        return text_of(annotations.gang_first).lower() == "true"
    return labels.get("spark-role") == "driver" or text_of(labels.get(_WORKER_INDEX)) == "0"


def read_size(key: str, written: Scalar | None, other_choice: str = "") -> int | None:
    if written is None:
        return None
    if (whole := _WHOLE.fullmatch(text_of(written))) and int(whole[1]) <= LARGEST_GANG:
        return int(whole[1])
    raise InputError(
        f"{key}: {_quoted(written)} is not a size: write {other_choice}a whole number from 1 to {LARGEST_GANG}"
    )


def checked_label(key: str) -> str:
    if key and not (len(key) <= _LONGEST and _LABEL_KEY.fullmatch(key)):
        raise InputError(f"{names.GANG_TOPOLOGY_ANNOTATION}: {_quoted(key)} is not the key of a node label")
    return key


def _read_requests(written: Scalar | None) -> Request:
    if not (text := text_of(written)):
        return ()
    amounts = {"pods": 1}
    try:
        for part in filter(str.strip, text[: 4 * _LONGEST].split(",")):
            resource, _, quantity = map(str.strip, part.partition("="))
            amounts[resource] = parse_amount(resource, quantity)
    except InputError:
        hint = "write what one pod asks for, such as cpu=2,memory=4Gi"
        raise InputError(f"{names.GANG_REQUESTS_ANNOTATION}: {_quoted(text)} is not a request: {hint}") from None
    return tuple(sorted((resource, amount) for resource, amount in amounts.items() if amount))


def text_of(value: Scalar | None) -> str:
    return "" if value is None else str(value).strip()


def _quoted(value: Scalar) -> str:
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "...")


_part = lru_cache(maxsize=4096)(OwnerRole)
