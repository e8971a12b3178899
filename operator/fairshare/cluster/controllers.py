"""ReplicaSets, StatefulSets and Jobs: the pods that they have yet to make."""

from sys import intern

from msgspec import Struct, field

from fairshare.cluster.marks import read_mark
from fairshare.cluster.objects import Condition, Count, Fields, Metadata, PodMetadata, PodSpec, PodStatus
from fairshare.cluster.parse import claim_names, uid_of
from fairshare.cluster.records import ClaimName, Shape
from fairshare.cluster.shapes import read_shape

_JOB_ENDINGS = frozenset({"Complete", "Failed", "SuccessCriteriaMet", "FailureTarget"})


class PodTemplate(Fields):
    metadata: PodMetadata | None = None
    spec: PodSpec | None = None


class ControllerSpec(Fields):
    template: PodTemplate | None = None
    replicas: Count | None = None
    pod_management_policy: str | None = None
    parallelism: Count | None = None
    completions: Count | None = None
    suspend: bool | None = None
    managed_by: str | None = None
    pod_replacement_policy: str | None = None


class UncountedPods(Fields):
    succeeded: list[str] | None = None


class ControllerStatus(Fields):
    replicas: Count = 0
    ready_replicas: Count = 0
    active: Count = 0
    succeeded: Count = 0
    terminating: Count | None = None
    uncounted_terminated_pods: UncountedPods | None = None
    conditions: list[Condition] | None = None


class ControllerObject(Fields):
    """A ReplicaSet, StatefulSet or Job."""

    metadata: Metadata = field(default_factory=Metadata)
    spec: ControllerSpec | None = None
    status: ControllerStatus | None = None


class Controller(Struct, frozen=True):
    """A ReplicaSet, StatefulSet or Job that wants more pods than it has, or a gang's Job that has had successes."""

    uid: str
    kind: str
    namespace: str
    name: str
    shape: Shape
    missing: int
    remaining: int | None = None  # of such a Job: the pods that it still wants at once
    claims: tuple[ClaimName, ...] = ()


def read_controller(obj: ControllerObject, kind: str) -> Controller | None:
    """None unless the controller would create a pod now, and that pod could be scheduled."""
    metadata, spec, status = obj.metadata, obj.spec or ControllerSpec(), obj.status or ControllerStatus()
    template = spec.template.spec if spec.template else None
    if template is None or template.scheduling_gates or metadata.deletion_timestamp is not None:
        return None
    remaining = None
    if kind == "Job":
        wanted = _wanted_by_job(spec, status)
        not_yet_replaced = (status.terminating or 0) if spec.pod_replacement_policy == "Failed" else 0
        missing = wanted - status.active - not_yet_replaced
        at_first = min(spec.parallelism or 1, spec.completions or 0)
        marks = (spec.template and spec.template.metadata) or PodMetadata()
        if 0 < wanted < at_first and read_mark(marks, template, kind, metadata.name):
            remaining = wanted
    else:
        missing = _missing_replicas(spec, status, kind)
    if missing <= 0 and remaining is None:
        return None
    namespace = intern(metadata.namespace or "default")
    shape, claims = read_shape(template), claim_names(template, PodStatus())
    return Controller(uid_of(metadata), kind, namespace, metadata.name, shape, max(missing, 0), remaining, claims)


def _missing_replicas(spec: ControllerSpec, status: ControllerStatus, kind: str) -> int:
    missing = (1 if spec.replicas is None else spec.replicas) - status.replicas
    if kind == "StatefulSet" and spec.pod_management_policy != "Parallel":
        return min(missing, 1 if status.ready_replicas >= status.replicas else 0)
    return missing


def _wanted_by_job(spec: ControllerSpec, status: ControllerStatus) -> int:
    if spec.suspend or spec.managed_by not in (None, "kubernetes.io/job-controller"):
        return 0
    if any(condition.type in _JOB_ENDINGS and condition.holds for condition in status.conditions or ()):
        return 0
    uncounted = status.uncounted_terminated_pods
    succeeded = status.succeeded + (len(uncounted.succeeded or ()) if uncounted else 0)
    wanted = 1 if spec.parallelism is None else spec.parallelism
    if spec.completions is not None:
        wanted = min(wanted, spec.completions - succeeded)
    elif succeeded:
        return 0  # a work queue starts nothing after its first success
    return wanted
