"""A RayCluster's gang is its head and its workers. A RayJob or RayService copies its annotations to its cluster."""

from msgspec import field

from fairshare.cluster.objects.core_v1 import Count, Fields, Metadata
from fairshare.cluster.owners.common import controller_of
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.gang_specs import GangSpec, declared_by_owner, is_annotated


class WorkerGroup(Fields):
    replicas: Count | None = None
    min_replicas: Count | None = None
    max_replicas: Count | None = None
    num_of_hosts: Count = 1
    suspend: bool | None = None


class RayClusterSpec(Fields):
    worker_group_specs: list[WorkerGroup] | None = None
    enable_in_tree_autoscaling: bool | None = None


class RayClusterObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: RayClusterSpec | None = None


def read_ray_cluster(obj: RayClusterObject) -> Controller | None:
    metadata, spec = obj.metadata, obj.spec or RayClusterSpec()
    if not is_annotated(metadata.annotations):
        return None
    workers = sum(_workers(group, spec) for group in spec.worker_group_specs or () if not group.suspend)
    declared = declared_by_owner(metadata.annotations, f"RayCluster/{metadata.name}", 1 + workers)
    return controller_of("RayCluster", metadata, GangSpec({("", False): declared}))


def _workers(group: WorkerGroup, spec: RayClusterSpec) -> int:
    """How many of the group's pods the gang needs. With Ray's autoscaling, `minReplicas` is enough."""
    wanted = 0 if spec.enable_in_tree_autoscaling else group.replicas or 0
    most = wanted if group.max_replicas is None else group.max_replicas
    return max(min(wanted, most), group.min_replicas or 0) * group.num_of_hosts
