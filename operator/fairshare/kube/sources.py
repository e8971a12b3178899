"""The kinds of object that shares depend on, and how each becomes a record."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fairshare import names
from fairshare.cluster.dra import resource_kinds, resource_v1
from fairshare.cluster.dra.resolver import Watched
from fairshare.cluster.dra.resource_records import Claim, DeviceClass, Slice, TaintRule, Template
from fairshare.cluster.objects import core_v1
from fairshare.cluster.owners.job_set import JobSetObject, read_job_set
from fairshare.cluster.owners.leader_worker_set import LeaderWorkerSetObject, read_leader_worker_set
from fairshare.cluster.owners.ray_cluster import RayClusterObject, read_ray_cluster
from fairshare.cluster.owners.spark_application import SparkApplicationObject, read_spark_application
from fairshare.cluster.parsing import core_kinds, finished
from fairshare.cluster.parsing.controllers import Controller, ControllerObject, read_controller
from fairshare.cluster.parsing.pod_groups import PodGroup, PodGroupObject, read_pod_group
from fairshare.cluster.records import LimitRange, Namespace, Node, Pod, Quota
from fairshare.cluster.teams.team_objects import Team, TeamObject, read_team
from fairshare.cluster.volumes import storage_kinds
from fairshare.cluster.volumes.storage_records import Driver, NodeDrivers, StorageClass, Volume, VolumeClaim

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Source:
    group: str
    kind: str
    object_type: type
    record_type: type
    reader: Callable[[Any], Watched | None]
    params: Mapping[str, str] = field(default_factory=dict)
    version: str = "v1"
    namespaced: bool = True
    optional: bool = False  # the API server may not serve the kind; a 404 then counts as an empty list
    dispensable: bool = False  # no share depends on the kind, so a 403 counts as an empty list

    @property
    def plural(self) -> str:
        return self.kind.lower() + ("es" if self.kind.endswith("s") else "s")

    @property
    def name(self) -> str:
        """The plural, with the group for optional kinds, since several projects define kinds of the same name."""
        return f"{self.plural}.{self.group}" if self.optional and self.group else self.plural

    @property
    def path(self) -> str:
        return f"/apis/{self.group}/{self.version}/{self.plural}" if self.group else f"/api/v1/{self.plural}"

    def is_absent(self, status: int) -> bool:
        """Whether we take this answer to mean that there are no such objects."""
        return (self.optional and status == 404) or (self.dispensable and status == 403)

    def key(self, obj: Any) -> str:
        if self.record_type in (Claim, Template, VolumeClaim):
            return resource_kinds.key_in(obj.metadata)
        return str(obj.metadata.uid if self.namespaced else obj.metadata.name)

    def read(self, obj: Any) -> Watched | None:
        """The object's record. A failure is logged and gives None, so that one bad object cannot stop a whole list."""
        try:
            return self.reader(obj)
        except Exception as error:
            log.warning("Ignoring %r of the %s: %s", obj.metadata.path, self.name, cause_of(error))
            return None


def cause_of(error: Exception) -> str:
    """Describes the error in one short line, even if it quotes a large object."""
    return repr(error)[:300]


def _controllers(group: str, kind: str) -> Source:
    reader = partial(read_controller, kind=kind)
    return Source(group, kind, ControllerObject, Controller, reader)


def _owners(group: str, version: str, kind: str, object_type: type, reader: Callable[[Any], Watched | None]) -> Source:
    return Source(group, kind, object_type, Controller, reader, version=version, optional=True, dispensable=True)


def _pod_groups(group: str, version: str) -> Source:
    reader = partial(read_pod_group, group=group)
    return Source(group, "PodGroup", PodGroupObject, PodGroup, reader, version=version, optional=True)


_UNFINISHED = {"fieldSelector": "status.phase!=Succeeded,status.phase!=Failed"}

PODS = Source("", "Pod", finished.AnyPodObject, Pod, finished.read_any_pod, _UNFINISHED)
NODES = Source("", "Node", core_v1.NodeObject, Node, core_kinds.read_node, namespaced=False)
NAMESPACES = Source("", "Namespace", core_v1.NamespaceObject, Namespace, core_kinds.read_namespace, namespaced=False)
TEAMS = Source(names.GROUP, "Team", TeamObject, Team, read_team, version="v1alpha1", namespaced=False, optional=True)
QUOTAS = Source("", "ResourceQuota", core_v1.QuotaObject, Quota, core_kinds.read_quota)
LIMIT_RANGES = Source("", "LimitRange", core_v1.LimitRangeObject, LimitRange, core_kinds.read_limit_range)
CONTROLLERS = (_controllers("apps", "ReplicaSet"), _controllers("apps", "StatefulSet"), _controllers("batch", "Job"))
OWNERS = (
    _owners("jobset.x-k8s.io", "v1alpha2", "JobSet", JobSetObject, read_job_set),
    _owners("leaderworkerset.x-k8s.io", "v1", "LeaderWorkerSet", LeaderWorkerSetObject, read_leader_worker_set),
    _owners("ray.io", "v1", "RayCluster", RayClusterObject, read_ray_cluster),
    _owners("sparkoperator.k8s.io", "v1beta2", "SparkApplication", SparkApplicationObject, read_spark_application),
)
POD_GROUPS = (
    _pod_groups(names.NATIVE_GROUPS, "v1beta1"),
    _pod_groups(names.PLUGINS_GROUPS, "v1alpha1"),
    _pod_groups(names.VOLCANO_GROUPS, "v1beta1"),
)
_claims = partial(Source, "resource.k8s.io", optional=True)
CLAIMS = (
    _claims("DeviceClass", resource_v1.ClassObject, DeviceClass, resource_kinds.read_class, namespaced=False),
    _claims(
        "DeviceTaintRule", resource_v1.TaintRuleObject, TaintRule, resource_kinds.read_taint_rule, namespaced=False
    ),
    _claims("ResourceSlice", resource_v1.SliceObject, Slice, resource_kinds.read_slice, namespaced=False),
    _claims("ResourceClaimTemplate", resource_v1.TemplateObject, Template, resource_kinds.read_template),
    _claims("ResourceClaim", resource_v1.ClaimObject, Claim, resource_kinds.read_claim),
)
_storage = partial(Source, optional=True, dispensable=True, namespaced=False)
STORAGE = (
    _storage("storage.k8s.io", "CSIDriver", storage_kinds.DriverObject, Driver, storage_kinds.read_driver),
    _storage(
        "storage.k8s.io", "CSINode", storage_kinds.NodeDriversObject, NodeDrivers, storage_kinds.read_node_drivers
    ),
    _storage(
        "storage.k8s.io", "StorageClass", storage_kinds.StorageClassObject, StorageClass, storage_kinds.read_class
    ),
    _storage("", "PersistentVolume", storage_kinds.VolumeObject, Volume, storage_kinds.read_volume),
    _storage(
        "",
        "PersistentVolumeClaim",
        storage_kinds.VolumeClaimObject,
        VolumeClaim,
        storage_kinds.read_claim,
        namespaced=True,
    ),
)
# Pods come after the kinds that decide how they are counted, so that ClusterState counts each pod only once.
ALL = (NODES, TEAMS, NAMESPACES, *POD_GROUPS, *CLAIMS, PODS, QUOTAS, LIMIT_RANGES, *CONTROLLERS, *OWNERS, *STORAGE)
# The kinds that kopf watches. The rest change with every pod or may not be served, so `LeanWatch` reads them.
BY_KOPF = (NAMESPACES, NODES, LIMIT_RANGES)
