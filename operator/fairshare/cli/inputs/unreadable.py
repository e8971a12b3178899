"""Objects of a dump that cannot be read, and whether the shares are right without them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fairshare import names
from fairshare.cli.inputs.files.repeated_keys import RepeatedKey
from fairshare.cli.inputs.reading import KINDS, Reading
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Node, Quota
from fairshare.cluster.teams.membership import opted_in
from fairshare.cluster.teams.team_objects import Team
from fairshare.kube.release.installation import OPERATOR_LABELS

_CONTROLLERS = ("ReplicaSet", "StatefulSet", "Job")
_OPT_INS = (names.WEIGHT_ANNOTATION, names.TEAM_ANNOTATION, names.MINIMUM_ANNOTATION, names.MAXIMUM_ANNOTATION)
_GARBLED = object()


@dataclass(frozen=True)
class Unreadable:
    kind: str
    fields: dict[str, Any]  # as the file has them
    problem: str  # names the file, the object and the cause

    def at(self, *path: str) -> Any:
        """The value at this path: None if the field is absent, and _GARBLED if it or a parent cannot be read."""
        value: Any = self.fields
        for key in path:
            if value is None:
                return None
            if not isinstance(value, dict):
                return _GARBLED
            value = value.get(key)
        return _GARBLED if isinstance(value, RepeatedKey) else value

    @property
    def namespace(self) -> Any:
        return self.at("metadata", "namespace") or "default"


def needed(objects: Sequence[Unreadable], reading: Reading, weighted: Collection[str]) -> Iterator[Unreadable]:
    """The unreadable objects that a share may depend on. `weighted` names namespaces given a weight by a flag."""
    records = reading.records
    managed = (opted_in(records) - reading.excluded).union(weighted)
    nodes = {each.name for each in records if isinstance(each, Node)}
    # Quotas and controllers matter only in combination: together they show the replicas not yet created.
    lacking_pods = {each.namespace for each in records if isinstance(each, Controller)}
    lacking_pods |= {str(each.namespace) for each in objects if each.kind in _CONTROLLERS}
    with_our_quota = {each.namespace for each in records if isinstance(each, Quota) and each.ours}
    quota_mode = reading.installation is not None and reading.installation.enforcement == "quota"
    has_selectors = any(isinstance(each, Team) and each.selector is not None for each in records)
    counted_in = {
        "Pod": managed,
        "ResourceClaimTemplate": managed,
        "ResourceQuota": managed & lacking_pods,
        **dict.fromkeys(_CONTROLLERS, managed if quota_mode else managed & with_our_quota),
    }

    def is_needed(each: Unreadable) -> bool:
        if KINDS[each.kind].dispensable:
            return False
        if each.kind == "Namespace":
            return has_selectors or any(each.at("metadata", "annotations", key) is not None for key in _OPT_INS)
        if each.kind == "Pod" and each.at("status", "phase") in ("Succeeded", "Failed"):
            return False
        if each.kind == "Pod" and (_may_be_the_operator(each) or _may_take_room(each, nodes)):
            return True
        return each.kind not in counted_in or _may_be_in(each.namespace, counted_in[each.kind])

    return filter(is_needed, objects)


def _may_be_the_operator(pod: Unreadable) -> bool:
    labels = ((pod.at("metadata", "labels", key), value) for key, value in OPERATOR_LABELS.items())
    return all(found == value or found is _GARBLED for found, value in labels)


def _may_take_room(pod: Unreadable, nodes: Collection[str]) -> bool:
    places = pod.at("spec", "nodeName"), pod.at("status", "nominatedNodeName")
    return any(place is not None and _may_be_in(place, nodes) for place in places)


def _may_be_in(name: Any, known: Collection[str]) -> bool:
    return not isinstance(name, str) or name in known
