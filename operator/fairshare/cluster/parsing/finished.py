"""Finished pods. They show how long pods run, and whether a gang's new pod is a retry or begins a new run."""

from collections.abc import Iterable
from operator import attrgetter
from sys import intern
from typing import NamedTuple

from msgspec import Struct

from fairshare.cluster.objects.core_v1 import ContainerStatus, Fields, PodObject, PodStatus
from fairshare.cluster.objects.times import Time, seconds_of
from fairshare.cluster.parsing.core_kinds import claim_names, read_pod, uid_of
from fairshare.cluster.parsing.gang_declarations import read_declaration
from fairshare.cluster.parsing.shapes import read_shape
from fairshare.cluster.records import ClaimName, Pod, Request


class Terminated(Fields):
    finished_at: Time | None = None


class ContainerState(Fields):
    terminated: Terminated | None = None


class ContainerStatusWithState(ContainerStatus):
    state: ContainerState | None = None


class PodStatusWithStates(PodStatus):
    container_statuses: list[ContainerStatusWithState] | None = None  # type: ignore[assignment]


class AnyPodObject(PodObject):
    """A pod that may have finished."""

    status: PodStatusWithStates | None = None


class Likeness(NamedTuple):
    """What pods have in common that are expected to run for about as long."""

    namespace: str
    owner_kind: str | None
    request: Request


class FinishedPod(Struct, frozen=True, gc=False):
    uid: str
    namespace: str
    gang: str  # empty if it ran in none
    succeeded: bool
    created: float  # seconds since the epoch
    ended: float
    likeness: Likeness | None = None  # None if its status does not tell how long it ran
    seconds: float = 0.0  # how long it ran


class Run(Struct, frozen=True):
    """A summary of one run of a gang, from its finished members."""

    ended: float = 0.0  # when its last member ended
    retries: int = 0  # the most pods that the run may still need; 0 unless a member has succeeded


def read_any_pod(obj: AnyPodObject) -> Pod | FinishedPod | None:
    """Reads a pod in any phase. A finished pod gives None if it tells of neither a gang nor a run time."""
    metadata, spec, status = obj.metadata, obj.spec, obj.status
    if status is None or status.phase not in ("Succeeded", "Failed"):
        return read_pod(obj)
    # Ignore a pod that is being deleted: it can exit with 0 without having done its work.
    if spec is None or not spec.node_name or metadata.deletion_timestamp:
        return None
    owner = next((owner for owner in metadata.owner_references or () if owner.controller), None)
    declared = read_declaration(metadata, spec, owner.kind if owner else None, owner.name if owner else None)
    gang = "" if declared is None or declared.implied or declared.fault else intern(declared.name)
    created = seconds_of(metadata.creation_timestamp)
    states = (each.state.terminated for each in status.container_statuses or () if each.state)
    finishes = [seconds_of(state.finished_at) for state in states if state and state.finished_at]
    started = seconds_of(status.start_time) if status.start_time else None
    ended = max([created, started or 0.0, *finishes])
    namespace, likeness, seconds = intern(metadata.namespace or "default"), None, 0.0
    if started is not None and finishes and max(finishes) >= started:
        request = _compared(read_shape(spec, status).request, claim_names(spec, status))
        likeness, seconds = Likeness(namespace, intern(owner.kind) if owner else None, request), max(finishes) - started
    if not (gang or likeness):
        return None
    return FinishedPod(
        uid_of(metadata), namespace, gang, status.phase == "Succeeded", created, ended, likeness, seconds
    )


def likeness_of(pod: Pod) -> Likeness:
    return Likeness(pod.namespace, pod.owner_kind, _compared(pod.shape.request, pod.claims))


def _compared(request: Request, claims: tuple[ClaimName, ...]) -> Request:
    """Leaves out the devices of a pod with claims, since a finished pod's claims no longer show them."""
    if all(claim.extended for claim in claims):
        return request
    return tuple(each for each in request if each[0] in ("cpu", "memory", "pods"))


def last_run(finished: Iterable[FinishedPod], size: int) -> Run:
    """Sums up the gang's latest run.

    Pods created after all earlier ones had ended count as retries if the run still needed that many pods. Otherwise
    they begin a new run.
    """
    run, successes, failures = Run(), 0, 0
    for together in _overlapping(finished):
        succeeded, failed = sum(member.succeeded for member in together), _not_retried(together)
        if succeeded + failed > run.retries:
            successes = failures = 0
        successes += succeeded
        failures = max(failures - succeeded, failed)
        retries = max(size - successes, failures) if successes else 0
        run = Run(max(member.ended for member in together), retries)
    return run


def _overlapping(finished: Iterable[FinishedPod]) -> list[list[FinishedPod]]:
    """Groups the members whose lifetimes overlap, oldest group first. Between two groups the gang had no pod."""
    groups: list[list[FinishedPod]] = []
    ended = 0.0
    for member in sorted(finished, key=attrgetter("created")):
        # Times are whole seconds, so a short pod may seem to end as it is made.
        if not groups or (member.created >= ended and member.created > groups[-1][-1].created):
            groups.append([])
        groups[-1].append(member)
        ended = max(ended, member.ended)
    return groups


def _not_retried(together: list[FinishedPod]) -> int:
    """How many failed, and were not followed by a pod that was made afterwards."""
    failures = sorted(member.ended for member in together if not member.succeeded)
    retried = 0
    for member in together:
        if retried < len(failures) and member.created >= failures[retried] and member.created > together[0].created:
            retried += 1
    return len(failures) - retried
