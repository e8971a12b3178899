"""How a pod says that it belongs to a gang, in our words or another system's."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from fairshare import names
from fairshare.cluster.objects import Annotations, PodMetadata, PodSpec, Scalar
from fairshare.cluster.quantity import parse_amount
from fairshare.cluster.records import Mark, Request
from fairshare.errors import InputError

LARGEST_GANG = 10_000
_LONGEST = 317  # of a label's key
_WHOLE = re.compile(r"\+?0*([1-9][0-9]{0,9})(\.0*)?")
_LABEL_KEY = re.compile(r"([a-z0-9][-a-z0-9.]*/)?[A-Za-z0-9][-A-Za-z0-9_.]*")
_KUEUE = "kueue.x-k8s.io/pod-group-name"
_KOORDINATOR = "gang.scheduling.koordinator.sh/name"
_KOORDINATOR_SIZE = "gang.scheduling.koordinator.sh/min-available"
LEADER_WORKER_GROUP = "leaderworkerset.sigs.k8s.io/group-key"
_PLUGINS = "scheduling.x-k8s.io/pod-group"
_VOLCANO_TASK = "volcano.sh/task-spec"
_REVISION_LABELS = {"pod-template-hash": "Deployment", "rollouts-pod-template-hash": "Rollout"}
_NAMING_LABELS = frozenset({_KUEUE, _KOORDINATOR, LEADER_WORKER_GROUP, _PLUGINS})
_SILENT = Annotations()

_Labels = Mapping[str, Scalar | None]


def read_mark(metadata: PodMetadata, spec: PodSpec, owner_kind: str | None, owner_name: str | None) -> Mark | None:
    said, labels = metadata.annotations or _SILENT, metadata.labels or {}
    if said == _SILENT and not spec.scheduling_group and _NAMING_LABELS.isdisjoint(labels) and owner_kind != "Pod":
        return None
    name, size_key, size, group = _theirs(said, labels, spec)
    if said.gang_size is not None:
        size_key, size = names.GANG_SIZE_ANNOTATION, said.gang_size
    if own := _text(said.gang):
        name, group = own, group if own == name else ""
    topology, first = _text(said.gang_topology), _is_first(said, labels)
    if not name:
        if size is None and not topology:
            return _shared(Mark(f"Pod/{owner_name}", implied=True)) if owner_kind == "Pod" else None
        # Nothing else could name a bare pod's gang but the pods that it makes.
        name, first = (
            (f"Pod/{metadata.name}", True)
            if owner_kind is None
            else (workload_of(owner_kind, owner_name, labels.items()), first)
        )
    name = name[:_LONGEST]
    try:
        makes = _read_requests(said.gang_requests) if first else ()
        task = (_text(said.volcano_task) or _text(labels.get(_VOLCANO_TASK)))[:_LONGEST]
        return _shared(Mark(name, _read_size(size_key, size), _checked_label(topology), first, makes, group, task=task))
    except InputError as error:
        return _shared(Mark(name, fault=str(error)))


def workload_of(kind: str, name: str | None, labels: Iterable[tuple[str, Scalar | None]]) -> str:
    """KIND/NAME of a pod's controller, or of the Deployment above it, which stays the same through a rollout."""
    if kind == "ReplicaSet" and name:
        for key, value in labels:
            if key in _REVISION_LABELS and name.endswith(suffix := f"-{value}"):
                return f"{_REVISION_LABELS[key]}/{name.removesuffix(suffix)}"
    return f"{kind}/{name}"


def _theirs(said: Annotations, labels: _Labels, spec: PodSpec) -> tuple[str, str, Scalar | None, str]:
    """Another system's name for the gang, the key and value of its size, and the API group of its PodGroup."""
    if spec.scheduling_group and (name := _text(spec.scheduling_group.pod_group_name)):
        return name, "", None, names.NATIVE_GROUPS
    if name := _text(labels.get(_PLUGINS)):
        return name, "", None, names.PLUGINS_GROUPS
    if name := _text(said.volcano_group):
        return name, "", None, names.VOLCANO_GROUPS
    if name := _text(labels.get(_KUEUE)):
        return name, "kueue.x-k8s.io/pod-group-total-count", said.kueue_size, ""
    if name := _text(said.koordinator_gang) or _text(labels.get(_KOORDINATOR)):
        size = labels.get(_KOORDINATOR_SIZE) if said.koordinator_size is None else said.koordinator_size
        return name, _KOORDINATOR_SIZE, size, ""
    if name := _text(labels.get(LEADER_WORKER_GROUP)):
        return name, "leaderworkerset.sigs.k8s.io/size", said.leader_worker_size, ""
    return "", "", None, ""


def _is_first(said: Annotations, labels: _Labels) -> bool:
    if said.gang_first is not None:
        return _text(said.gang_first).lower() == "true"
    return labels.get("spark-role") == "driver" or _text(labels.get("leaderworkerset.sigs.k8s.io/worker-index")) == "0"


def _read_size(key: str, written: Scalar | None) -> int | None:
    if written is None:
        return None
    if (whole := _WHOLE.fullmatch(_text(written))) and int(whole[1]) <= LARGEST_GANG:
        return int(whole[1])
    raise InputError(f"{key}: {_quoted(written)} is not a size: write a whole number from 1 to {LARGEST_GANG}")


def _checked_label(key: str) -> str:
    if key and not (len(key) <= _LONGEST and _LABEL_KEY.fullmatch(key)):
        raise InputError(f"{names.GANG_TOPOLOGY_ANNOTATION}: {_quoted(key)} is not the key of a node label")
    return key


def _read_requests(written: Scalar | None) -> Request:
    if not (text := _text(written)):
        return ()
    amounts = {"pods": 1}
    try:
        for part in filter(str.strip, text[: 4 * _LONGEST].split(",")):
            resource, _, quantity = map(str.strip, part.partition("="))
            amounts[resource] = parse_amount(resource, quantity)
    except InputError:
        mend = "write what one pod asks for, such as cpu=2,memory=4Gi"
        raise InputError(f"{names.GANG_REQUESTS_ANNOTATION}: {_quoted(text)} is not a request: {mend}") from None
    return tuple(sorted((resource, amount) for resource, amount in amounts.items() if amount))


def _text(value: Scalar | None) -> str:
    return "" if value is None else str(value).strip()


def _quoted(value: Scalar) -> str:
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "...")


@lru_cache(maxsize=4096)
def _shared(mark: Mark) -> Mark:
    return mark
