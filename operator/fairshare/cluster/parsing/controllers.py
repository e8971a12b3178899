"""ReplicaSets, StatefulSets and Jobs: the pods that they have yet to make."""

import re
from itertools import takewhile
from sys import intern

from msgspec import Struct, field

from fairshare.cluster.objects.core_v1 import Condition, Count, Fields, Metadata, PodMetadata, PodSpec, PodStatus
from fairshare.cluster.objects.times import Time, seconds_of
from fairshare.cluster.parsing.core_kinds import claim_names, uid_of
from fairshare.cluster.parsing.gang_declarations import JOB_SET, read_declaration, text_of, workload_of
from fairshare.cluster.parsing.gang_specs import GangSpec, OwnerId, declared_by_owner, is_annotated
from fairshare.cluster.parsing.shapes import read_shape
from fairshare.cluster.records import ClaimName, Shape

_JOB_ENDINGS = frozenset({"Complete", "Failed", "SuccessCriteriaMet", "FailureTarget"})
_COUNT = re.compile(r"[0-9]{1,10}")
_INDEX_RANGE = re.compile(r"([0-9]{1,10})(?:-([0-9]{1,10}))?")


class PodTemplate(Fields):
    metadata: PodMetadata | None = None
    spec: PodSpec | None = None


class PodConditionPattern(Fields):
    type: str = ""
    status: str | bool = "True"


class FailureRule(Fields):
    action: str = ""
    on_pod_conditions: list[PodConditionPattern] | None = None


class FailurePolicy(Fields):
    rules: list[FailureRule] | None = None


class ControllerSpec(Fields):
    template: PodTemplate | None = None
    replicas: Count | None = None
    pod_management_policy: str | None = None
    parallelism: Count | None = None
    completions: Count | None = None
    suspend: bool | None = None
    active_deadline_seconds: Count | None = None
    managed_by: str | None = None
    pod_replacement_policy: str | None = None
    pod_failure_policy: FailurePolicy | None = None


class UncountedPods(Fields):
    succeeded: list[str] | None = None
    failed: list[str] | None = None


class ControllerStatus(Fields):
    replicas: Count = 0
    ready_replicas: Count = 0
    active: Count = 0
    succeeded: Count = 0
    failed: Count = 0
    failed_indexes: str | None = None
    start_time: Time | None = None
    terminating: Count | None = None
    uncounted_terminated_pods: UncountedPods | None = None
    conditions: list[Condition] | None = None


class ControllerMetadata(Metadata):
    generation: Count = 0


class ControllerObject(Fields):
    """A ReplicaSet, StatefulSet or Job."""

    metadata: ControllerMetadata = field(default_factory=ControllerMetadata)
    spec: ControllerSpec | None = None
    status: ControllerStatus | None = None


class Controller(Struct, frozen=True):
    """A ReplicaSet, StatefulSet or Job that wants more pods than it has, or that gives its pods a gang or a deadline.

    The owners in `cluster/owners`, such as JobSets, are read into this record too, to carry their `gangs`.
    """

    uid: str
    kind: str
    namespace: str
    name: str
    shape: Shape
    missing: int
    # for a gang's Job with pods that have finished for good: how many it still wants at once
    remaining: int | None = None
    claims: tuple[ClaimName, ...] = ()
    gang: str = ""  # the gang that its pod template names
    wanted: int = 0  # how many pods it wants at once
    ordered: bool = False  # it makes each pod only when the one before is ready
    disturbed: bool = False  # it may have lost a pod
    created: float = 0.0  # seconds since the epoch
    ignores_evictions: bool = False  # it is a Job that does not count evictions against its backoffLimit
    gangs: GangSpec | None = None  # the gangs that the controller itself declares, apart from its pod template
    deadline: float | None = None  # when a Job's `activeDeadlineSeconds` runs out, in seconds since the epoch

    @property
    def id(self) -> OwnerId:
        return self.namespace, f"{self.kind}/{self.name}"


def read_controller(obj: ControllerObject, kind: str) -> Controller | None:
    """None unless the controller would create a pod now that could be scheduled, or has a gang or a deadline."""
    metadata, spec, status = obj.metadata, obj.spec or ControllerSpec(), obj.status or ControllerStatus()
    if spec.template is None or (template := spec.template.spec) is None:
        return None
    pods = spec.template.metadata or PodMetadata()
    gangs = _read_gangs(obj, kind, pods)
    if (metadata.deletion_timestamp is not None and not gangs) or (_has_ended(status) and not status.active):
        return None
    ordered = kind == "StatefulSet" and spec.pod_management_policy != "Parallel"
    remaining = None
    declared = read_declaration(pods, template, kind, metadata.name) or (
        gangs.declarations["", False] if gangs else None
    )
    has_members = declared is not None or JOB_SET in (pods.labels or ())
    if kind == "Job":
        wanted = _wanted_by_job(spec, status)
        not_yet_replaced = (status.terminating or 0) if spec.pod_replacement_policy == "Failed" else 0
        missing = wanted - status.active - not_yet_replaced
        disturbed = _may_have_lost_a_pod(status)
        if has_members and (_succeeded(status) or status.failed_indexes):
            # a work-queue Job starts no more pods, but keeps its active ones
            wanted = remaining = wanted or status.active
    else:
        wanted = 1 if spec.replicas is None else spec.replicas
        missing = wanted - status.replicas
        disturbed = metadata.generation > 1  # it may have been scaled down
    disturbed = disturbed or missing > 0
    if ordered:
        missing = min(missing, 1 if status.ready_replicas >= status.replicas else 0)
    missing = 0 if template.scheduling_gates or metadata.deletion_timestamp else max(missing, 0)
    deadline = None if metadata.deletion_timestamp else _deadline_of(spec, status)
    if not (missing or gangs or deadline or (has_members and wanted > 0)):
        return None
    return Controller(
        uid=uid_of(metadata),
        kind=kind,
        namespace=intern(metadata.namespace or "default"),
        name=metadata.name,
        shape=read_shape(template),
        missing=missing,
        remaining=remaining,
        claims=claim_names(template, PodStatus()),
        gang=declared.name if declared else "",
        wanted=wanted,
        ordered=ordered,
        disturbed=disturbed,
        ignores_evictions=_ignores_evictions(spec.pod_failure_policy or FailurePolicy()),
        created=seconds_of(metadata.creation_timestamp),
        gangs=gangs,
        deadline=deadline,
    )


def pods_at_once(job: ControllerSpec) -> int:
    parallelism = 1 if job.parallelism is None else job.parallelism
    return parallelism if job.completions is None else min(parallelism, job.completions)


def _read_gangs(obj: ControllerObject, kind: str, pods: PodMetadata) -> GangSpec | None:
    annotations, spec = obj.metadata.annotations, obj.spec or ControllerSpec()
    if not (annotations and is_annotated(annotations)):
        return None
    count = pods_at_once(spec) if kind == "Job" else 1 if spec.replicas is None else spec.replicas
    # A Deployment copies its annotations to its ReplicaSets. In a rollout each has only some of the pods, so take the
    # size from the Deployment's replica count.
    if kind == "ReplicaSet" and _COUNT.fullmatch(desired := text_of(annotations.desired_replicas)):
        count = int(desired)
    name = workload_of(kind, obj.metadata.name, (pods.labels or {}).items())
    return GangSpec({("", False): declared_by_owner(annotations, name, count)})


def _deadline_of(spec: ControllerSpec, status: ControllerStatus) -> float | None:
    if spec.active_deadline_seconds is None or status.start_time is None or not _is_run_here(spec):
        return None
    # A Job that was just resumed may still show its old start, until the Job controller clears this condition.
    if any(condition.type == "Suspended" and condition.holds for condition in status.conditions or ()):
        return None
    return seconds_of(status.start_time) + spec.active_deadline_seconds


def _is_run_here(job: ControllerSpec) -> bool:
    """Whether Kubernetes' own Job controller runs the Job now."""
    return not job.suspend and job.managed_by in (None, "kubernetes.io/job-controller")


def _has_ended(status: ControllerStatus) -> bool:
    return any(condition.type in _JOB_ENDINGS and condition.holds for condition in status.conditions or ())


def _ignores_evictions(policy: FailurePolicy) -> bool:
    """Whether the Job's podFailurePolicy surely ignores evictions.

    Only the leading `Ignore` rules count: the first rule that matches decides, and an earlier rule with another action
    might match an evicted pod's exit code.
    """
    ignoring = takewhile(lambda rule: rule.action == "Ignore", policy.rules or ())
    patterns = (pattern for rule in ignoring for pattern in rule.on_pod_conditions or ())
    return any(each.type == "DisruptionTarget" and str(each.status) == "True" for each in patterns)


def _may_have_lost_a_pod(status: ControllerStatus) -> bool:
    """Whether the Job's status shows a pod that has ended or is terminating.

    A failure that its podFailurePolicy ignores does not show there. `made_together` detects that from the replacement
    pod's creation time.
    """
    uncounted = status.uncounted_terminated_pods or UncountedPods()
    return bool(status.failed or uncounted.failed or status.terminating or _succeeded(status))


def _succeeded(status: ControllerStatus) -> int:
    uncounted = status.uncounted_terminated_pods
    return status.succeeded + (len(uncounted.succeeded or ()) if uncounted else 0)


def _count_indexes(written: str | None) -> int:
    """Counts the indexes in a list such as `1,3-5`, the format of a Job's status."""
    return sum(int(last or first) - int(first) + 1 for first, last in _INDEX_RANGE.findall(written or ""))


def _wanted_by_job(spec: ControllerSpec, status: ControllerStatus) -> int:
    if not _is_run_here(spec) or _has_ended(status):
        return 0
    succeeded = _succeeded(status)
    wanted = 1 if spec.parallelism is None else spec.parallelism
    if spec.completions is not None:
        wanted = min(wanted, spec.completions - succeeded - _count_indexes(status.failed_indexes))
    elif succeeded:
        return 0  # a Job without `completions` starts no pod after its first success
    return wanted
