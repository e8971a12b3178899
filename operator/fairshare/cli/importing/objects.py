"""The fields of Kueue's and Volcano's objects. A spec is declared whole, so that an unknown field is noticed."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from fairshare.cluster.objects.core_v1 import Fields, LabelSelector, Quantities, Scalar
from fairshare.cluster.objects.quantity import Quantity
from fairshare.cluster.records import Labels, Node

Name = str | int  # YAML makes a number of an all-digit name


class Metadata(Fields):
    name: str
    namespace: str = ""
    labels: dict[str, Scalar | None] | None = None
    annotations: dict[str, Scalar | None] | None = None


class Object(Fields):
    metadata: Metadata

    @property
    def name(self) -> str:
        return self.metadata.name


class NamespaceObject(Object):
    pass


class FlavorSpec(Fields):
    node_labels: dict[str, Scalar | None] | None = None
    node_taints: Any = None
    tolerations: Any = None
    topology_name: Any = None


class ResourceFlavor(Object):
    spec: FlavorSpec | None = None


class ResourceQuota(Fields):
    name: str
    nominal_quota: Quantity
    borrowing_limit: Quantity | None = None
    lending_limit: Quantity | None = None


class FlavorQuotas(Fields):
    name: Name
    resources: list[ResourceQuota]


class ResourceGroup(Fields):
    flavors: list[FlavorQuotas]
    covered_resources: Any = None


class FairSharing(Fields):
    weight: Quantity | None = None


class QuotaSpec(Fields):
    resource_groups: list[ResourceGroup] | None = None
    fair_sharing: FairSharing | None = None


class CohortSpec(QuotaSpec):
    parent_name: Name | None = None
    parent: Name | None = None  # in v1alpha1


class Cohort(Object):
    spec: CohortSpec | None = None


class Preemption(Fields):
    reclaim_within_cohort: str | None = None
    borrow_within_cohort: dict[str, Any] | None = None
    within_cluster_queue: str | None = None


class ClusterQueueSpec(QuotaSpec):
    cohort_name: Name | None = None
    cohort: Name | None = None  # in v1beta1
    namespace_selector: LabelSelector | None = None
    queueing_strategy: str | None = None
    flavor_fungibility: dict[str, Any] | None = None
    preemption: Preemption | None = None
    admission_checks: Any = None
    admission_checks_strategy: Any = None
    stop_policy: str | None = None
    admission_scope: dict[str, Any] | None = None
    concurrent_admission_policy: Any = None


class ClusterQueue(Object):
    spec: ClusterQueueSpec | None = None


class LocalQueueSpec(Fields):
    cluster_queue: Name
    stop_policy: str | None = None
    fair_sharing: FairSharing | None = None


class LocalQueue(Object):
    spec: LocalQueueSpec


class Guarantee(Fields):
    resource: Quantities | None = None


class QueueSpec(Fields):
    weight: Quantity | None = None
    parent: Name | None = None
    deserved: Quantities | None = None
    guarantee: Guarantee | None = None
    capability: Quantities | None = None
    reclaimable: bool | None = None
    priority: Any = None
    affinity: Any = None
    extend_clusters: Any = None
    dequeue_strategy: str | None = None
    type: Any = None


class QueueStatus(Fields):
    state: str | None = None


class Queue(Object):
    spec: QueueSpec | None = None
    status: QueueStatus | None = None


class SubmittedSpec(Fields):
    queue: Name | None = None


class Submitted(Object):
    """A PodGroup or a Job of Volcano's, which shows that its namespace uses a queue."""

    spec: SubmittedSpec | None = None


Kind = TypeVar("Kind", bound=Object)


@dataclass
class Found:
    objects: dict[tuple[type, str, str], Object] = field(default_factory=dict)  # by type, namespace and name
    nodes: dict[str, Node] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def all(self, kind: type[Kind]) -> list[Kind]:
        found = (each for each in self.objects.values() if isinstance(each, kind))
        return sorted(found, key=lambda each: (each.metadata.namespace, each.name))


def as_text(value: Scalar | None) -> str:
    """The value as if it had been quoted in YAML."""
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def as_labels(written: dict[str, Scalar | None] | None) -> Labels:
    return tuple(sorted((key, as_text(value)) for key, value in (written or {}).items()))
