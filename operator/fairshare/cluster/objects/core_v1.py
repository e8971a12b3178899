"""The fields of Kubernetes objects that fairshare reads. Decoding into these skips everything else.

Nearly every field may be missing or null: Go writes an empty list as null, and so do hand-written files.
"""

from typing import Annotated

from msgspec import Meta, Struct, field

from fairshare import names
from fairshare.cluster.objects.quantity import Quantity
from fairshare.cluster.objects.times import Time

Count = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]  # a file can hold a number too large to compute with
Quantities = dict[str, Quantity]
Scalar = str | bool | int | float  # what an annotation becomes in YAML when its quotes are forgotten


class Fields(Struct, rename="camel", gc=False, omit_defaults=True):
    """The base of all decoded objects. They have no reference cycles, so the garbage collector need not track them."""


class Present(Fields):
    """An object whose fields we do not read: only its presence matters."""


class Annotations(Fields):
    weight: Scalar | None = field(default=None, name=names.WEIGHT_ANNOTATION)
    alpha: Scalar | None = field(default=None, name=names.ALPHA_ANNOTATION)
    reclaim: Scalar | None = field(default=None, name=names.RECLAIM_ANNOTATION)
    team: Scalar | None = field(default=None, name=names.TEAM_ANNOTATION)
    minimum: Scalar | None = field(default=None, name=names.MINIMUM_ANNOTATION)
    maximum: Scalar | None = field(default=None, name=names.MAXIMUM_ANNOTATION)
    user_label: Scalar | None = field(default=None, name=names.USER_LABEL_ANNOTATION)
    user_maximum: Scalar | None = field(default=None, name=names.USER_MAXIMUM_ANNOTATION)
    max_run_time: Scalar | None = field(default=None, name=names.MAX_RUN_TIME_ANNOTATION)
    maintenance: Scalar | None = field(default=None, name=names.MAINTENANCE_ANNOTATION)
    gang: Scalar | None = field(default=None, name=names.GANG_ANNOTATION)
    gang_size: Scalar | None = field(default=None, name=names.GANG_SIZE_ANNOTATION)
    gang_topology: Scalar | None = field(default=None, name=names.GANG_TOPOLOGY_ANNOTATION)
    gang_first: Scalar | None = field(default=None, name=names.GANG_FIRST_ANNOTATION)
    gang_requests: Scalar | None = field(default=None, name=names.GANG_REQUESTS_ANNOTATION)
    kueue_group: Scalar | None = field(default=None, name="kueue.x-k8s.io/pod-group-name")
    kueue_size: Scalar | None = field(default=None, name="kueue.x-k8s.io/pod-group-total-count")
    koordinator_gang: Scalar | None = field(default=None, name="gang.scheduling.koordinator.sh/name")
    koordinator_size: Scalar | None = field(default=None, name="gang.scheduling.koordinator.sh/min-available")
    koordinator_groups: Scalar | None = field(default=None, name="gang.scheduling.koordinator.sh/groups")
    job_set_exclusive: Scalar | None = field(default=None, name="alpha.jobset.sigs.k8s.io/exclusive-topology")
    job_set_node_selector: Scalar | None = field(default=None, name="alpha.jobset.sigs.k8s.io/node-selector")
    desired_replicas: Scalar | None = field(default=None, name="deployment.kubernetes.io/desired-replicas")
    leader_worker_exclusive: Scalar | None = field(default=None, name="leaderworkerset.sigs.k8s.io/exclusive-topology")
    leader_worker_size: Scalar | None = field(default=None, name="leaderworkerset.sigs.k8s.io/size")
    volcano_group: Scalar | None = field(default=None, name="scheduling.k8s.io/group-name")
    volcano_task: Scalar | None = field(default=None, name="volcano.sh/task-spec")
    webhook_note: Scalar | None = field(default=None, name=names.WEBHOOK_NOTE)
    scheduler_note: Scalar | None = field(default=None, name=names.SCHEDULER_NOTE)
    mirror: str | None = field(default=None, name="kubernetes.io/config.mirror")


class OwnerReference(Fields):
    api_version: Scalar = ""
    uid: Scalar = ""
    kind: str = ""
    name: str = ""
    controller: bool | None = None


class Identity(Fields):
    name: str = ""
    namespace: str = ""
    uid: str = ""
    resource_version: str = ""

    @property
    def path(self) -> str:
        return f"{self.namespace}/{self.name}" if self.namespace else self.name


class Metadata(Identity):
    creation_timestamp: Time | None = None
    deletion_timestamp: Time | None = None
    annotations: Annotations | None = None
    owner_references: list[OwnerReference] | None = None


class LabelledMetadata(Metadata):
    labels: dict[str, str] | None = None


class PodMetadata(Metadata):
    labels: dict[str, Scalar | None] | None = None


class Condition(Fields):
    type: str = ""
    status: str | bool = ""
    reason: str | None = None
    message: str | None = None

    @property
    def holds(self) -> bool:
        return self.status in ("True", True)


class Resources(Fields):
    requests: Quantities | None = None
    limits: Quantities | None = None


class Port(Fields):
    container_port: Scalar | None = None
    host_port: int | None = None
    host_ip: Scalar | None = field(default=None, name="hostIP")
    protocol: str | None = None


class RestartRule(Fields):
    action: Scalar | None = None


class VolumeMount(Fields):
    bind_mount_options: list[Scalar] | None = None


class Container(Fields):
    name: str = ""
    ports: list[Port] | None = None
    resources: Resources | None = None
    restart_policy: str | None = None
    restart_policy_rules: list[RestartRule] | None = None
    volume_mounts: list[VolumeMount] | None = None


class Expression(Fields):
    key: str = ""
    operator: str = ""
    values: list[str] | None = None


class SelectorTerm(Fields):
    match_expressions: list[Expression] | None = None
    match_fields: list[Expression] | None = None


class NodeSelector(Fields):
    node_selector_terms: list[SelectorTerm] | None = None


class NodeAffinity(Fields):
    required: NodeSelector | None = field(default=None, name="requiredDuringSchedulingIgnoredDuringExecution")


class LabelExpression(Fields):
    key: str = ""
    operator: str = ""
    values: list[Scalar] | None = None


class LabelSelector(Fields):
    match_labels: dict[str, Scalar | None] | None = None
    match_expressions: list[LabelExpression] | None = None


class PodTerm(Fields):
    """A term of pod affinity, or a topology spread constraint."""

    topology_key: str = ""
    label_selector: LabelSelector | None = None
    match_label_keys: list[str] | None = None
    mismatch_label_keys: list[str] | None = None
    namespaces: list[Scalar] | None = None
    namespace_selector: LabelSelector | None = None
    when_unsatisfiable: str | None = None
    max_skew: int | None = None
    min_domains: int | None = None
    node_affinity_policy: str | None = None
    node_taints_policy: str | None = None


class PodAffinity(Fields):
    required: list[PodTerm] | None = field(default=None, name="requiredDuringSchedulingIgnoredDuringExecution")


class AffinitySpec(Fields):
    node_affinity: NodeAffinity | None = None
    pod_affinity: PodAffinity | None = None
    pod_anti_affinity: PodAffinity | None = None


class PodVolumeClaim(Fields):
    claim_name: Scalar = ""


class Disks(Fields):
    """The in-tree volume sources that Kubernetes has migrated to CSI drivers."""

    aws_elastic_block_store: Present | None = None
    azure_disk: Present | None = None
    azure_file: Present | None = None
    cinder: Present | None = None
    gce_persistent_disk: Present | None = None
    portworx_volume: Present | None = None
    vsphere_volume: Present | None = None

    @property
    def migrated_to(self) -> str:
        """The CSI driver that has taken over the source, if any."""
        return (
            (self.aws_elastic_block_store and "ebs.csi.aws.com")
            or (self.azure_disk and "disk.csi.azure.com")
            or (self.azure_file and "file.csi.azure.com")
            or (self.cinder and "cinder.csi.openstack.org")
            or (self.gce_persistent_disk and "pd.csi.storage.gke.io")
            or (self.portworx_volume and "pxd.portworx.com")
            or (self.vsphere_volume and "csi.vsphere.vmware.com")
            or ""
        )


class PodVolume(Disks):
    name: Scalar = ""
    persistent_volume_claim: PodVolumeClaim | None = None
    ephemeral: Present | None = None
    csi: Present | None = None
    iscsi: Present | None = None
    rbd: Present | None = None


class TolerationFields(Fields):
    key: str | None = None
    operator: str | None = None
    value: str | None = None
    effect: str | None = None


class SchedulingGate(Fields):
    name: str = ""


class SchedulingGroup(Fields):
    pod_group_name: Scalar | None = None


class PodClaim(Fields):
    name: Scalar = ""
    resource_claim_name: Scalar | None = None
    resource_claim_template_name: Scalar | None = None


class PodSpec(Fields):
    scheduling_group: SchedulingGroup | None = None
    containers: list[Container] | None = None
    init_containers: list[Container] | None = None
    overhead: Quantities | None = None
    resources: Resources | None = None
    node_selector: dict[str, str] | None = None
    affinity: AffinitySpec | None = None
    tolerations: list[TolerationFields] | None = None
    host_network: Scalar | None = None
    host_users: Scalar | None = None
    node_name: str | None = None
    scheduler_name: str | None = None
    priority: int | None = None
    preemption_policy: str | None = None
    restart_policy: Scalar | None = None
    active_deadline_seconds: Count | None = None
    termination_grace_period_seconds: Count | None = None
    scheduling_gates: list[SchedulingGate] | None = None
    topology_spread_constraints: list[PodTerm] | None = None
    volumes: list[PodVolume] | None = None
    resource_claims: list[PodClaim] | None = None


class Requests(Fields):
    requests: Quantities | None = None


class ContainerStatus(Fields):
    name: str = ""
    allocated_resources: Quantities | None = None
    resources: Requests | None = None


class PodStatus(Fields):
    phase: str | None = None
    conditions: list[Condition] | None = None
    start_time: Time | None = None
    nominated_node_name: str | None = None
    resource_claim_statuses: list[PodClaim] | None = None
    extended_resource_claim_status: PodClaim | None = None
    container_statuses: list[ContainerStatus] | None = None
    init_container_statuses: list[ContainerStatus] | None = None
    allocated_resources: Quantities | None = None
    resources: Requests | None = None


class PodObject(Fields):
    metadata: PodMetadata = field(default_factory=PodMetadata)
    spec: PodSpec | None = None
    status: PodStatus | None = None


class TaintFields(Fields):
    key: str = ""
    value: str | None = None
    effect: str = ""


class NodeSpec(Fields):
    unschedulable: bool | None = None
    taints: list[TaintFields] | None = None


class NodeStatus(Fields):
    allocatable: Quantities | None = None
    capacity: Quantities | None = None
    conditions: list[Condition] | None = None
    declared_features: list[str] | None = None


class NodeObject(Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: NodeSpec | None = None
    status: NodeStatus | None = None


class PhaseStatus(Fields):
    """The status of an object of which only the phase is read."""

    phase: str | None = None


class NamespaceObject(Fields):
    metadata: PodMetadata = field(default_factory=PodMetadata)
    status: PhaseStatus | None = None


class ScopeSelector(Fields):
    match_expressions: list[Expression] | None = None


class QuotaSpec(Fields):
    hard: Quantities | None = None
    scopes: list[str] | None = None
    scope_selector: ScopeSelector | None = None


class QuotaStatus(Fields):
    hard: Quantities | None = None
    used: Quantities | None = None


class QuotaObject(Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: QuotaSpec | None = None
    status: QuotaStatus | None = None


class LimitRangeItem(Fields):
    type: str = ""
    min: Quantities | None = None
    max: Quantities | None = None
    default: Quantities | None = None
    default_request: Quantities | None = None


class LimitRangeSpec(Fields):
    limits: list[LimitRangeItem] | None = None


class LimitRangeObject(Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: LimitRangeSpec | None = None
