"""Finished gang members. While their pods exist, they show whether a new pod is a retry or begins a new run."""

from collections.abc import Iterable
from operator import attrgetter
from sys import intern

from msgspec import Struct

from fairshare.cluster.objects.core_v1 import ContainerStatus, Fields, PodObject, PodStatus
from fairshare.cluster.objects.times import Time, seconds_of
from fairshare.cluster.parsing.core_kinds import read_pod, uid_of
from fairshare.cluster.parsing.gang_declarations import read_declaration
from fairshare.cluster.records import Pod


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


class FinishedMember(Struct, frozen=True, gc=False):
    uid: str
    namespace: str
    gang: str
    succeeded: bool
    created: float  # seconds since the epoch
    ended: float


class Run(Struct, frozen=True):
    """A summary of one run of a gang, from its finished members."""

    ended: float = 0.0  # when its last member ended
    retries: int = 0  # the most pods that the run may still need; 0 unless a member has succeeded


def read_any_pod(obj: AnyPodObject) -> Pod | FinishedMember | None:
    """Reads a pod in any phase. A finished pod gives None, unless it ran as a member of a gang."""
    metadata, spec, status = obj.metadata, obj.spec, obj.status
    if status is None or status.phase not in ("Succeeded", "Failed"):
        return read_pod(obj)
    # Ignore a pod that is being deleted: it can exit with 0 without having done its work.
    if spec is None or not spec.node_name or metadata.deletion_timestamp:
        return None
    owner = next((owner for owner in metadata.owner_references or () if owner.controller), None)
    declared = read_declaration(metadata, spec, owner.kind if owner else None, owner.name if owner else None)
    if declared is None or declared.implied or declared.fault:
        return None
    created = seconds_of(metadata.creation_timestamp)
    states = (each.state.terminated for each in status.container_statuses or () if each.state)
    times = (status.start_time, *(state.finished_at for state in states if state))
    ended = max([created, *(seconds_of(time) for time in times if time)])
    namespace = intern(metadata.namespace or "default")
    return FinishedMember(
        uid_of(metadata), namespace, intern(declared.name), status.phase == "Succeeded", created, ended
    )


def last_run(finished: Iterable[FinishedMember], size: int) -> Run:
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


def _overlapping(finished: Iterable[FinishedMember]) -> list[list[FinishedMember]]:
    """Groups the members whose lifetimes overlap, oldest group first. Between two groups the gang had no pod."""
    groups: list[list[FinishedMember]] = []
    ended = 0.0
    for member in sorted(finished, key=attrgetter("created")):
        # Times are whole seconds, so a short pod may seem to end as it is made.
        if not groups or (member.created >= ended and member.created > groups[-1][-1].created):
            groups.append([])
        groups[-1].append(member)
        ended = max(ended, member.ended)
    return groups


def _not_retried(together: list[FinishedMember]) -> int:
    """How many failed, and were not followed by a pod that was made afterwards."""
    failures = sorted(member.ended for member in together if not member.succeeded)
    retried = 0
    for member in together:
        if retried < len(failures) and member.created >= failures[retried] and member.created > together[0].created:
            retried += 1
    return len(failures) - retried
