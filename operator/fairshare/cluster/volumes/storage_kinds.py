"""The fields of storage objects that fairshare reads, and their records."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from sys import intern

from msgspec import field

from fairshare.cluster.objects.core_v1 import (
    Count,
    Disks,
    Expression,
    Fields,
    Metadata,
    NodeSelector,
    PhaseStatus,
    Scalar,
)
from fairshare.cluster.parsing.shapes import read_node_terms
from fairshare.cluster.records import ANY_TAINT, Placement, Requirement
from fairshare.cluster.volumes.storage_records import Driver, NodeDrivers, StorageClass, Volume, VolumeClaim

# The labels that name a volume's zone or region, each with the label that has replaced it on newer nodes.
_ZONE_LABELS = {
    "failure-domain.beta.kubernetes.io/region": "topology.kubernetes.io/region",
    "failure-domain.beta.kubernetes.io/zone": "topology.kubernetes.io/zone",
    "topology.kubernetes.io/region": None,
    "topology.kubernetes.io/zone": None,
}


class StorageAnnotations(Fields):
    bind_completed: Scalar | None = field(default=None, name="pv.kubernetes.io/bind-completed")
    selected_node: Scalar | None = field(default=None, name="volume.kubernetes.io/selected-node")
    storage_class: Scalar | None = field(default=None, name="volume.beta.kubernetes.io/storage-class")


class StorageMetadata(Metadata):
    annotations: StorageAnnotations | None = None  # type: ignore[assignment]


class VolumeMetadata(StorageMetadata):
    labels: dict[str, str] | None = None


class VolumeClaimSpec(Fields):
    access_modes: list[str] | None = None
    storage_class_name: Scalar | None = None
    volume_name: Scalar | None = None


class VolumeClaimObject(Fields):
    metadata: StorageMetadata = field(default_factory=StorageMetadata)
    spec: VolumeClaimSpec | None = None
    status: PhaseStatus | None = None


class VolumeAffinity(Fields):
    required: NodeSelector | None = None


class CsiSource(Fields):
    driver: str = ""


class ClaimReference(Fields):
    uid: Scalar = ""


class VolumeSpec(Disks):
    claim_ref: ClaimReference | None = None
    storage_class_name: Scalar | None = None
    csi: CsiSource | None = None
    node_affinity: VolumeAffinity | None = None


class VolumeObject(Fields):
    metadata: VolumeMetadata = field(default_factory=VolumeMetadata)
    spec: VolumeSpec | None = None


class TopologyTerm(Fields):
    match_label_expressions: list[Expression] | None = None


class StorageClassObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    provisioner: str = ""
    volume_binding_mode: str | None = None
    allowed_topologies: list[TopologyTerm] | None = None


class Allocatable(Fields):
    count: Count | None = None


class NodeDriver(Fields):
    name: str = ""
    allocatable: Allocatable | None = None


class NodeDriversSpec(Fields):
    drivers: list[NodeDriver] | None = None


class NodeDriversObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: NodeDriversSpec | None = None


class DriverSpec(Fields):
    prevent_pod_scheduling_if_missing: bool | None = None
    storage_capacity: bool | None = None


class DriverObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: DriverSpec | None = None


def read_claim(obj: VolumeClaimObject) -> VolumeClaim:
    metadata, spec = obj.metadata, obj.spec or VolumeClaimSpec()
    namespace, annotations = metadata.namespace or "default", metadata.annotations or StorageAnnotations()
    name = f"{namespace}/{metadata.name}"
    if metadata.deletion_timestamp:
        return VolumeClaim(name, unknown="is being deleted")
    if (spec.volume_name and annotations.bind_completed is None) or (obj.status and obj.status.phase == "Lost"):
        return VolumeClaim(name, unknown="is not bound")
    exclusive = "ReadWriteOncePod" in (spec.access_modes or ())
    pod = next((each for each in metadata.owner_references or () if each.controller and each.kind == "Pod"), None)
    owner = (str(pod.uid), f"{namespace}/{pod.name}") if pod else ()
    if spec.volume_name:
        return VolumeClaim(name, intern(str(spec.volume_name)), exclusive=exclusive, owner=owner)
    if not (storage_class := _class_name(metadata, spec)):
        return VolumeClaim(name, unknown="is not bound")
    node = annotations.selected_node
    selected = () if node is None else _placements(((Requirement("metadata.name", "In", (str(node),), True),),))
    return VolumeClaim(name, storage_class=storage_class, selected=selected, exclusive=exclusive, owner=owner)


def read_volume(obj: VolumeObject) -> Volume:
    name, spec = intern(obj.metadata.name), obj.spec or VolumeSpec()
    terms = read_node_terms(spec.node_affinity.required if spec.node_affinity else None)
    driver = intern(spec.csi.driver) if spec.csi else spec.migrated_to
    spare_in = "" if spec.claim_ref and spec.claim_ref.uid else _class_name(obj.metadata, spec)
    if spec.migrated_to:
        return Volume(name, driver=driver, unknown="is of an in-tree kind that has moved to CSI", spare_in=spare_in)
    if any(each.is_field for term in terms for each in term):
        return Volume(name, driver=driver, unknown="has matchFields in its node affinity", spare_in=spare_in)
    zones = tuple(_zones(obj.metadata.labels or {}))
    return Volume(name, _placements(terms), _placements(_zone_terms(zones)) if zones else (), driver, spare_in=spare_in)


def read_class(obj: StorageClassObject) -> StorageClass:
    name, provisioner = obj.metadata.name, obj.provisioner
    driver = "" if "/" in provisioner else provisioner  # a CSI driver's name cannot contain a slash
    if obj.volume_binding_mode != "WaitForFirstConsumer":
        return StorageClass(name, driver=driver, unknown="is not bound")
    if not provisioner or provisioner.startswith("kubernetes.io/"):
        return StorageClass(name, unknown="is not bound, and its class has an in-tree provisioner or none")
    terms = tuple(
        tuple(
            Requirement(each.key, "In", tuple(sorted(each.values or ()))) for each in term.match_label_expressions or ()
        )
        for term in obj.allowed_topologies or ()
    )
    return StorageClass(name, _placements(terms), driver)


def read_node_drivers(obj: NodeDriversObject) -> NodeDrivers:
    limits = (
        (
            intern(each.name),
            math.inf if not each.allocatable or each.allocatable.count is None else each.allocatable.count,
        )
        for each in (obj.spec.drivers if obj.spec else None) or ()
    )
    return NodeDrivers(intern(obj.metadata.name), tuple(sorted(limits)))


def read_driver(obj: DriverObject) -> Driver:
    spec = obj.spec or DriverSpec()
    return Driver(obj.metadata.name, bool(spec.prevent_pod_scheduling_if_missing), bool(spec.storage_capacity))


def _class_name(metadata: StorageMetadata, spec: VolumeClaimSpec | VolumeSpec) -> str:
    annotated = metadata.annotations.storage_class if metadata.annotations else None
    return intern(str(spec.storage_class_name or "" if annotated is None else annotated))


def _zones(labels: Mapping[str, str]) -> Iterator[Requirement]:
    for key in _ZONE_LABELS:
        # A volume in several zones lists them as "a__b". kube-scheduler ignores a label with an empty zone name.
        if key in labels and all(values := labels[key].split("__")):
            yield Requirement(key, "In", tuple(sorted(set(values))))


@lru_cache(maxsize=4096)
def _placements(terms: tuple[tuple[Requirement, ...], ...]) -> tuple[Placement, ...]:
    """One Placement for the terms, or none without terms. It is cached, so the volumes of one zone share it."""
    return (Placement(terms=terms, tolerations=ANY_TAINT),) if terms else ()


def _zone_terms(zones: tuple[Requirement, ...]) -> tuple[tuple[Requirement, ...], ...]:
    """Turns a volume's zone labels into node affinity terms.

    A node must match each label, or else lack it and match its newer replacement. A node with no zone or region label
    at all matches too.
    """
    ways = []
    for zone in zones:
        ways.append([[zone]])
        if newer := _ZONE_LABELS[zone.key]:
            ways[-1].append([Requirement(zone.key, "DoesNotExist"), Requirement(newer, "In", zone.values)])
    labelled = (tuple(each for way in chosen for each in way) for chosen in product(*ways))
    return (*labelled, tuple(Requirement(key, "DoesNotExist") for key in _ZONE_LABELS))
