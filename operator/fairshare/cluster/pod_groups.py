"""The PodGroup objects in which other systems give a gang's size."""

from msgspec import Struct, field

from fairshare.cluster.objects import Count, Fields, Metadata
from fairshare.cluster.parse import uid_of


class GangPolicy(Fields):
    min_count: Count | None = None


class SchedulingPolicy(Fields):
    gang: GangPolicy | None = None


class PodGroupSpec(Fields):
    min_member: Count | None = None
    scheduling_policy: SchedulingPolicy | None = None


class PodGroupObject(Fields):
    """Kubernetes' own, scheduler-plugins' or Volcano's."""

    metadata: Metadata = field(default_factory=Metadata)
    spec: PodGroupSpec | None = None


class PodGroup(Struct, frozen=True):
    uid: str
    namespace: str
    name: str
    group: str  # its API group
    size: int


def read_pod_group(obj: PodGroupObject, group: str) -> PodGroup:
    metadata, spec = obj.metadata, obj.spec or PodGroupSpec()
    gang = spec.scheduling_policy.gang if spec.scheduling_policy else None
    size = (gang.min_count if gang else spec.min_member) or 1
    uid = metadata.uid or f"{group}/{uid_of(metadata)}"
    return PodGroup(uid, metadata.namespace or "default", metadata.name, group, size)
