"""The fields of Kubernetes objects that fairshare reads. Decoding into these skips everything else.

Nearly every field may be missing or null: Go writes an empty list as null, and so do hand-written files.
"""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct, field

from fairshare import names
from fairshare.cluster.quantity import Quantity

Count = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]  # a file can hold a number too large to compute with
Quantities = dict[str, Quantity]
Scalar = str | bool | int | float  # what an annotation becomes in YAML when its quotes are forgotten


class _Fields(Struct, rename="camel", gc=False, omit_defaults=True):
    """Decoded trees have no cycles, so the garbage collector need not walk them."""


class Annotations(_Fields):
    weight: Scalar | None = field(default=None, name=names.WEIGHT_ANNOTATION)
    alpha: Scalar | None = field(default=None, name=names.ALPHA_ANNOTATION)
    reclaim: Scalar | None = field(default=None, name=names.RECLAIM_ANNOTATION)
    team: Scalar | None = field(default=None, name=names.TEAM_ANNOTATION)
    minimum: Scalar | None = field(default=None, name=names.MINIMUM_ANNOTATION)
    maximum: Scalar | None = field(default=None, name=names.MAXIMUM_ANNOTATION)
    gang: Scalar | None = field(default=None, name=names.GANG_ANNOTATION)
    gang_size: Scalar | None = field(default=None, name=names.GANG_SIZE_ANNOTATION)
    gang_topology: Scalar | None = field(default=None, name=names.GANG_TOPOLOGY_ANNOTATION)
    gang_first: Scalar | None = field(default=None, name=names.GANG_FIRST_ANNOTATION)
    gang_requests: Scalar | None = field(default=None, name=names.GANG_REQUESTS_ANNOTATION)
    kueue_size: Scalar | None = field(default=None, name="kueue.x-k8s.io/pod-group-total-count")
    koordinator_gang: Scalar | None = field(default=None, name="gang.scheduling.koordinator.sh/name")
    koordinator_size: Scalar | None = field(default=None, name="gang.scheduling.koordinator.sh/min-available")
    leader_worker_size: Scalar | None = field(default=None, name="leaderworkerset.sigs.k8s.io/size")
    volcano_group: Scalar | None = field(default=None, name="scheduling.k8s.io/group-name")
    mirror: str | None = field(default=None, name="kubernetes.io/config.mirror")


class OwnerReference(_Fields):
    kind: str = ""
    name: str = ""
    controller: bool | None = None


class Metadata(_Fields):
    name: str = ""
    namespace: str = ""
    uid: str = ""
    resource_version: str = ""
    creation_timestamp: datetime | None = None
    deletion_timestamp: datetime | None = None
    annotations: Annotations | None = None
    owner_references: list[OwnerReference] | None = None


class LabelledMetadata(Metadata):
    labels: dict[str, str] | None = None


class PodMetadata(Metadata):
    labels: dict[str, Scalar | None] | None = None


class Condition(_Fields):
    type: str = ""
    status: str | bool = ""
    reason: str | None = None
    message: str | None = None

    @property
    def holds(self) -> bool:
        return self.status in ("True", True)


class Resources(_Fields):
    requests: Quantities | None = None
    limits: Quantities | None = None


class Port(_Fields):
    host_port: int | None = None
    protocol: str | None = None


class Container(_Fields):
    name: str = ""
    ports: list[Port] | None = None
    resources: Resources | None = None
    restart_policy: str | None = None


class Expression(_Fields):
    key: str = ""
    operator: str = ""
    values: list[str] | None = None


class SelectorTerm(_Fields):
    match_expressions: list[Expression] | None = None
    match_fields: list[Expression] | None = None


class NodeSelector(_Fields):
    node_selector_terms: list[SelectorTerm] | None = None


class NodeAffinity(_Fields):
    required: NodeSelector | None = field(default=None, name="requiredDuringSchedulingIgnoredDuringExecution")


class LabelExpression(_Fields):
    key: str = ""
    operator: str = ""
    values: list[Scalar] | None = None


class LabelSelector(_Fields):
    match_labels: dict[str, Scalar | None] | None = None
    match_expressions: list[LabelExpression] | None = None


class PodTerm(_Fields):
    """A term of pod affinity, or a topology spread constraint."""

    topology_key: str = ""
    label_selector: LabelSelector | None = None
    match_label_keys: list[str] | None = None
    namespaces: list[Scalar] | None = None
    namespace_selector: LabelSelector | None = None
    when_unsatisfiable: str | None = None
    max_skew: int | None = None
    min_domains: int | None = None


class PodAffinity(_Fields):
    required: list[PodTerm] | None = field(default=None, name="requiredDuringSchedulingIgnoredDuringExecution")


class Affinity(_Fields):
    node_affinity: NodeAffinity | None = None
    pod_affinity: PodAffinity | None = None
    pod_anti_affinity: PodAffinity | None = None


class VolumeClaim(_Fields):
    claim_name: Scalar = ""


class Volume(_Fields):
    persistent_volume_claim: VolumeClaim | None = None


class TolerationFields(_Fields):
    key: str | None = None
    operator: str | None = None
    value: str | None = None
    effect: str | None = None


class SchedulingGate(_Fields):
    name: str = ""


class SchedulingGroup(_Fields):
    pod_group_name: Scalar | None = None


class PodClaim(_Fields):
    name: Scalar = ""
    resource_claim_name: Scalar | None = None
    resource_claim_template_name: Scalar | None = None


class PodSpec(_Fields):
    scheduling_group: SchedulingGroup | None = None
    containers: list[Container] | None = None
    init_containers: list[Container] | None = None
    overhead: Quantities | None = None
    resources: Resources | None = None
    node_selector: dict[str, str] | None = None
    affinity: Affinity | None = None
    tolerations: list[TolerationFields] | None = None
    node_name: str | None = None
    scheduler_name: str | None = None
    priority: int | None = None
    scheduling_gates: list[SchedulingGate] | None = None
    topology_spread_constraints: list[PodTerm] | None = None
    volumes: list[Volume] | None = None
    resource_claims: list[PodClaim] | None = None


class AppliedResources(_Fields):
    requests: Quantities | None = None


class ContainerStatus(_Fields):
    name: str = ""
    allocated_resources: Quantities | None = None
    resources: AppliedResources | None = None


class PodStatus(_Fields):
    phase: str | None = None
    conditions: list[Condition] | None = None
    start_time: datetime | None = None
    nominated_node_name: str | None = None
    resource_claim_statuses: list[PodClaim] | None = None
    extended_resource_claim_status: PodClaim | None = None
    container_statuses: list[ContainerStatus] | None = None
    init_container_statuses: list[ContainerStatus] | None = None
    allocated_resources: Quantities | None = None
    resources: AppliedResources | None = None


class PodObject(_Fields):
    metadata: PodMetadata = field(default_factory=PodMetadata)
    spec: PodSpec | None = None
    status: PodStatus | None = None


class TaintFields(_Fields):
    key: str = ""
    value: str | None = None
    effect: str = ""


class NodeSpec(_Fields):
    unschedulable: bool | None = None
    taints: list[TaintFields] | None = None


class NodeStatus(_Fields):
    allocatable: Quantities | None = None
    capacity: Quantities | None = None
    conditions: list[Condition] | None = None


class NodeObject(_Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: NodeSpec | None = None
    status: NodeStatus | None = None


class NamespaceStatus(_Fields):
    phase: str | None = None


class NamespaceObject(_Fields):
    metadata: PodMetadata = field(default_factory=PodMetadata)
    status: NamespaceStatus | None = None


class PodTemplate(_Fields):
    metadata: PodMetadata | None = None
    spec: PodSpec | None = None


class ControllerSpec(_Fields):
    template: PodTemplate | None = None
    replicas: Count | None = None
    pod_management_policy: str | None = None
    parallelism: Count | None = None
    completions: Count | None = None
    suspend: bool | None = None
    managed_by: str | None = None
    pod_replacement_policy: str | None = None


class UncountedPods(_Fields):
    succeeded: list[str] | None = None


class ControllerStatus(_Fields):
    replicas: Count = 0
    ready_replicas: Count = 0
    active: Count = 0
    succeeded: Count = 0
    terminating: Count | None = None
    uncounted_terminated_pods: UncountedPods | None = None
    conditions: list[Condition] | None = None


class ControllerObject(_Fields):
    """A ReplicaSet, StatefulSet or Job."""

    metadata: Metadata = field(default_factory=Metadata)
    spec: ControllerSpec | None = None
    status: ControllerStatus | None = None


class ScopeSelector(_Fields):
    match_expressions: list[Expression] | None = None


class QuotaSpec(_Fields):
    hard: Quantities | None = None
    scopes: list[str] | None = None
    scope_selector: ScopeSelector | None = None


class QuotaStatus(_Fields):
    hard: Quantities | None = None
    used: Quantities | None = None


class QuotaObject(_Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: QuotaSpec | None = None
    status: QuotaStatus | None = None


class Limit(_Fields):
    type: str = ""
    min: Quantities | None = None
    max: Quantities | None = None
    default: Quantities | None = None
    default_request: Quantities | None = None


class LimitRangeSpec(_Fields):
    limits: list[Limit] | None = None


class LimitRangeObject(_Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: LimitRangeSpec | None = None


class GangPolicy(_Fields):
    min_count: Count | None = None


class SchedulingPolicy(_Fields):
    gang: GangPolicy | None = None


class PodGroupSpec(_Fields):
    min_member: Count | None = None
    scheduling_policy: SchedulingPolicy | None = None


class PodGroupObject(_Fields):
    """Kubernetes' own, scheduler-plugins' or Volcano's."""

    metadata: Metadata = field(default_factory=Metadata)
    spec: PodGroupSpec | None = None
