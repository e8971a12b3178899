"""The fields of storage objects that fairshare reads, and their records."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from sys import intern

from msgspec import field

from fairshare.cluster.objects import Count, Disks, Fields, LabelledMetadata, Metadata, NodeSelector, Scalar
from fairshare.cluster.records import ANY_TAINT, Placement, Requirement
from fairshare.cluster.shapes import read_node_terms
from fairshare.cluster.volumes.records import Driver, NodeDrivers, Volume, VolumeClaim

# The labels that name a volume's zone or region, each with the label that has replaced it on newer nodes.
_ZONE_LABELS = {
    "failure-domain.beta.kubernetes.io/region": "topology.kubernetes.io/region",
    "failure-domain.beta.kubernetes.io/zone": "topology.kubernetes.io/zone",
    "topology.kubernetes.io/region": None,
    "topology.kubernetes.io/zone": None,
}


class ClaimAnnotations(Fields):
    bind_completed: Scalar | None = field(default=None, name="pv.kubernetes.io/bind-completed")


class ClaimMetadata(Metadata):
    annotations: ClaimAnnotations | None = None  # type: ignore[assignment]


class ClaimSpec(Fields):
    access_modes: list[str] | None = None
    volume_name: Scalar | None = None


class ClaimStatus(Fields):
    phase: str | None = None


class ClaimObject(Fields):
    metadata: ClaimMetadata = field(default_factory=ClaimMetadata)
    spec: ClaimSpec | None = None
    status: ClaimStatus | None = None


class VolumeAffinity(Fields):
    required: NodeSelector | None = None


class CsiSource(Fields):
    driver: str = ""


class VolumeSpec(Disks):
    csi: CsiSource | None = None
    node_affinity: VolumeAffinity | None = None


class VolumeObject(Fields):
    metadata: LabelledMetadata = field(default_factory=LabelledMetadata)
    spec: VolumeSpec | None = None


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


class DriverObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: DriverSpec | None = None


def read_claim(obj: ClaimObject) -> VolumeClaim:
    metadata, spec = obj.metadata, obj.spec or ClaimSpec()
    name = f"{metadata.namespace or 'default'}/{metadata.name}"
    completed = metadata.annotations is not None and metadata.annotations.bind_completed is not None
    if metadata.deletion_timestamp:
        return VolumeClaim(name, unknown="is being deleted")
    if not (spec.volume_name and completed) or (obj.status and obj.status.phase == "Lost"):
        return VolumeClaim(name, unknown="is not bound")
    if "ReadWriteOncePod" in (spec.access_modes or ()):
        return VolumeClaim(name, unknown="is for one pod at a time")
    return VolumeClaim(name, intern(str(spec.volume_name)))


def read_volume(obj: VolumeObject) -> Volume:
    name, spec = intern(obj.metadata.name), obj.spec or VolumeSpec()
    terms = read_node_terms(spec.node_affinity.required if spec.node_affinity else None)
    driver = intern(spec.csi.driver) if spec.csi else spec.migrated_to
    if spec.migrated_to:
        return Volume(name, driver=driver, unknown="is of an in-tree kind that has moved to CSI")
    if any(each.is_field for term in terms for each in term):
        return Volume(name, driver=driver, unknown="has matchFields in its node affinity")
    return Volume(name, _placements(terms, tuple(_zones(obj.metadata.labels or {}))), driver)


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
    return Driver(obj.metadata.name, bool(obj.spec and obj.spec.prevent_pod_scheduling_if_missing))


def _zones(labels: Mapping[str, str]) -> Iterator[Requirement]:
    for key in _ZONE_LABELS:
        # A volume in several zones has them as "a__b". The scheduler ignores a label with an empty one.
        if key in labels and all(values := labels[key].split("__")):
            yield Requirement(key, "In", tuple(sorted(set(values))))


@lru_cache(maxsize=4096)
def _placements(affinity: tuple[tuple[Requirement, ...], ...], zones: tuple[Requirement, ...]) -> tuple[Placement, ...]:
    """The volumes of one zone share these."""
    all_terms = (affinity, _zone_terms(zones) if zones else ())
    return tuple(Placement(terms=terms, tolerations=ANY_TAINT) for terms in all_terms if terms)


def _zone_terms(zones: tuple[Requirement, ...]) -> tuple[tuple[Requirement, ...], ...]:
    """A node must meet each, by that label or else by the newer one. A node with no such label at all will do too."""
    ways = []
    for zone in zones:
        ways.append([[zone]])
        if newer := _ZONE_LABELS[zone.key]:
            ways[-1].append([Requirement(zone.key, "DoesNotExist"), Requirement(newer, "In", zone.values)])
    labelled = (tuple(each for way in chosen for each in way) for chosen in product(*ways))
    return (*labelled, tuple(Requirement(key, "DoesNotExist") for key in _ZONE_LABELS))
