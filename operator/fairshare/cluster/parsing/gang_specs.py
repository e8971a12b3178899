"""The gangs that an owner such as a Job or a JobSet declares, and how they apply to its pods."""

from msgspec import Struct
from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.objects.core_v1 import Annotations
from fairshare.cluster.parsing.gang_declarations import LARGEST_GANG, checked_label, read_size, text_of
from fairshare.cluster.records import GangDeclaration, Pod, Startup, interned
from fairshare.errors import InputError

ALL = "all"  # as a gang size, it means all pods that the owner runs at once

OwnerId = tuple[str, str]  # namespace and KIND/NAME


class GangSpec(Struct, frozen=True):
    declarations: dict[tuple[str, bool], GangDeclaration]  # by a pod's `Part.role` and `Part.leader`
    annotated: bool = True  # the owner has gang annotations; if not, it only adds to what its pods declare
    startups: dict[str, Startup] = {}  # by the gang name that a first pod declares
    overrules_groups: bool = False  # ignore the size in its pods' PodGroup, since they could not start with that size


def is_annotated(annotations: Annotations | None) -> bool:
    return annotations is not None and not (
        annotations.gang_size is None and annotations.gang is None and annotations.gang_topology is None
    )


def declared_by_owner(annotations: Annotations | None, name: str, pods: int) -> GangDeclaration:
    """The gang that an owner declares by these annotations, if it runs `pods` pods at once."""
    annotations = annotations or Annotations()
    given = text_of(annotations.gang)
    try:
        is_all = annotations.gang_size is None or text_of(annotations.gang_size).lower() == ALL
        if is_all and given:
            raise InputError(f"{names.GANG_ANNOTATION} joins several owners, so write their size as a number")
        if is_all and pods > LARGEST_GANG:
            raise InputError(f"its {pods} pods are more than the {LARGEST_GANG} that a gang can have")
        size = max(pods, 1) if is_all else read_size(names.GANG_SIZE_ANNOTATION, annotations.gang_size, f"{ALL}, or ")
        return GangDeclaration(given or name, size, checked_label(text_of(annotations.gang_topology)))
    except InputError as error:
        return GangDeclaration(given or name, fault=str(error))


def with_owners_gang(pod: Pod, spec: GangSpec, key: tuple[str, bool]) -> Pod:
    """Returns the pod with its owner's gang declaration merged into its own, which takes precedence."""
    own, theirs = pod.gang, spec.declarations.get(key)
    if theirs is None or (own and own.fault):
        return pod
    startup = spec.startups.get(theirs.name)
    if own is None or own.implied:
        if not spec.annotated:
            return pod
        declared = replace(theirs, name=theirs.name or f"Pod/{pod.name}")
    elif own.size is None and (spec.annotated or (own.group and spec.overrules_groups)):
        declared = replace(theirs, name=theirs.name or own.name, group=own.group, first=theirs.first or own.first)
        declared = replace(declared, topology=own.topology or theirs.topology, makes=own.makes)
    else:
        declared = replace(own, topology=own.topology or theirs.topology)
        if own.size in (None, theirs.size):
            declared = replace(declared, first=own.first or theirs.first)
        elif startup:  # the pod declares another size than its owner, so only a leader is known to start first
            startup = replace(startup, at_once=0)
            declared = replace(declared, first=own.first or (key[1] and any(each.domain for each in startup.later)))
    return pod.in_gang(interned(replace(declared, startup=startup if declared.first else None)))


class GangSpecs:
    """Applies owners' gang declarations, and Jobs' deadlines, to their pods.

    Pods and owners arrive in any order, so each owned pod is kept here as it was read. The declaration is applied to it
    again when its owner arrives or changes.
    """

    def __init__(self) -> None:
        self._specs: dict[OwnerId, tuple[str, GangSpec]] = {}  # with the owner's uid
        self._pods: dict[OwnerId, dict[str, Pod]] = {}  # by uid
        self._deadlines: dict[OwnerId, tuple[str, float]] = {}  # with the Job's uid
        self._deleted: set[OwnerId] = set()

    def knows(self, owner: OwnerId) -> bool:
        return owner in self._specs

    def applied_to(self, pod: Pod) -> Pod:
        if self._deadlines and (job := self._deadlines.get((pod.namespace, f"{pod.owner_kind}/{pod.owner_name}"))):
            pod = pod.with_job_deadline(job[1])
        if not self._specs or pod.per_node:
            return pod
        if found := self._specs.get((pod.namespace, f"{pod.owner_kind}/{pod.owner_name}")):
            pod = with_owners_gang(pod, found[1], ("", False))
        if (part := pod.owner_role) and (found := self._specs.get((pod.namespace, part.owner))):
            pod = with_owners_gang(pod, found[1], (part.role, part.leader))
        return pod

    def replace_pod(self, uid: str, old: Pod | None, new: Pod | None) -> None:
        owners = _owners_of(new)
        for owner in owners:
            assert new
            self._pods.setdefault(owner, {})[uid] = new
        for owner in _owners_of(old):
            if owner not in owners:
                del self._pods[owner][uid]
                self._tidy(owner)

    def put(self, owner: OwnerId, uid: str, spec: GangSpec | None) -> list[Pod]:
        """Stores the owner's spec. Returns the pods whose gangs may have changed, as they were read."""
        self._deleted.discard(owner)
        _, old = self._specs.pop(owner, ("", None))
        if spec:
            self._specs[owner] = uid, spec
        return [] if old == spec else list(self._pods.get(owner, {}).values())

    def set_deadline(self, job: OwnerId, uid: str, deadline: float | None) -> list[Pod]:
        """Stores the Job's deadline. Returns the pods whose deadline has changed, as they were read."""
        old, new = self._deadlines.get(job), None if deadline is None else (uid, deadline)
        is_a_namesakes = old is not None and old[0] != uid
        if old == new or (new is None and is_a_namesakes):
            return []
        if new:
            self._deadlines[job] = new
        else:
            del self._deadlines[job]
        return list(self._pods.get(job, {}).values())

    def remove(self, owner: OwnerId, uid: str) -> None:
        """Forgets a deleted owner once its last pod is gone.

        Until then its pods stay in their gang. Otherwise they could start one by one, and preempt others, just before
        they are deleted.
        """
        if owner in self._specs and self._specs[owner][0] == uid:
            self._deleted.add(owner)
            self._tidy(owner)

    def _tidy(self, owner: OwnerId) -> None:
        if not self._pods.get(owner):
            self._pods.pop(owner, None)
            if owner in self._deleted:
                self._deleted.remove(owner)
                del self._specs[owner]


def _owners_of(pod: Pod | None) -> list[OwnerId]:
    if pod is None:
        return []
    owners = [(pod.namespace, f"{pod.owner_kind}/{pod.owner_name}")] if pod.owner_kind else []
    return [*owners, (pod.namespace, pod.owner_role.owner)] if pod.owner_role else owners
