"""What fairshare keeps of each storage object."""

from msgspec import Struct

from fairshare.cluster.records import Placement


class VolumeClaim(Struct, frozen=True, gc=False):
    name: str  # NAMESPACE/NAME
    volume: str = ""  # the PersistentVolume that it is bound to
    unknown: str = ""  # why only the scheduler can say where it can be mounted, as a clause about the claim
    storage_class: str = ""  # if it is yet to get a volume
    selected: tuple[Placement, ...] = ()  # the node for which its volume is being provisioned, if any
    exclusive: bool = False  # ReadWriteOncePod
    owner: tuple[str, ...] = ()  # the owning pod's uid, and its NAMESPACE/NAME, which is the uid if a dump has none


class Volume(Struct, frozen=True, gc=False):
    name: str
    affinity: tuple[Placement, ...] = ()  # its node affinity, if it has one
    zones: tuple[Placement, ...] = ()  # the node affinity that its zone labels imply, if it has any
    driver: str = ""  # its CSI driver, if it has one
    unknown: str = ""  # as in `VolumeClaim.unknown`
    spare_in: str = ""  # its StorageClass, while no claim has it


class StorageClass(Struct, frozen=True):
    name: str
    topologies: tuple[Placement, ...] = ()  # its `allowedTopologies`, if it has any
    driver: str = ""  # its provisioner, if that is a CSI driver
    unknown: str = ""  # why only the scheduler can place an unbound claim of this class, as a clause about the claim


class NodeDrivers(Struct, frozen=True, gc=False):
    """A CSINode."""

    name: str  # the node's
    limits: tuple[tuple[str, float], ...] = ()  # each driver's limit on attached volumes; `inf` if it has none


class Driver(Struct, frozen=True):
    """A CSIDriver."""

    name: str
    required: bool = False  # the scheduler keeps pods with its volumes off nodes that lack the driver
    tracks_capacity: bool = False


StorageRecord = VolumeClaim | Volume | StorageClass | NodeDrivers | Driver
