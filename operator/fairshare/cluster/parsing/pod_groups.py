"""The PodGroup objects in which other systems give a gang's size."""

from msgspec import Struct, field

from fairshare.cluster.objects.core_v1 import Count, Fields, Metadata
from fairshare.cluster.parsing.core_kinds import uid_of


class GangPolicy(Fields):
    min_count: Count | None = None


class SchedulingPolicy(Fields):
    gang: GangPolicy | None = None


class PodGroupSpec(Fields):
    min_member: Count | None = None
    min_task_member: dict[str, Count] | None = None
    scheduling_policy: SchedulingPolicy | None = None


class PodGroupObject(Fields):
    """A PodGroup of Kubernetes itself, of scheduler-plugins or of Volcano."""

    metadata: Metadata = field(default_factory=Metadata)
    spec: PodGroupSpec | None = None


class PodGroup(Struct, frozen=True):
    uid: str
    namespace: str
    name: str
    group: str  # its API group
    size: int
    tasks: dict[str, int] = {}  # the minimum number of members for each task


def read_pod_group(obj: PodGroupObject, group: str) -> PodGroup:
    metadata, spec = obj.metadata, obj.spec or PodGroupSpec()
    gang = spec.scheduling_policy.gang if spec.scheduling_policy else None
    tasks = {task: least for task, least in (spec.min_task_member or {}).items() if least > 0}
    size = (gang.min_count if gang else spec.min_member) or sum(tasks.values()) or 1
    if size < sum(tasks.values()):
        tasks = {}  # Volcano fills them in from each task's replicas, and ignores them if `minMember` is less
    uid = metadata.uid or f"{group}/{uid_of(metadata)}"
    return PodGroup(uid, metadata.namespace or "default", metadata.name, group, size, tasks)
