"""What fairshare keeps of each storage object."""

from msgspec import Struct

from fairshare.cluster.records import Placement


class VolumeClaim(Struct, frozen=True, gc=False):
    name: str  # NAMESPACE/NAME
    volume: str = ""  # that it is bound to
    unknown: str = ""  # why only the scheduler can say where it can be mounted, as a clause about the claim
    storage_class: str = ""  # if it is yet to get a volume
    selected: tuple[Placement, ...] = ()  # the node for which that is being provisioned, if there is one
    exclusive: bool = False  # ReadWriteOncePod
    owner: tuple[str, ...] = ()  # the pod that controls it: its uid, and NAMESPACE/NAME, which is that in a dump


class Volume(Struct, frozen=True, gc=False):
    name: str
    affinity: tuple[Placement, ...] = ()  # its node affinity, if it has one
    zones: tuple[Placement, ...] = ()  # what its zone labels come to, if it has any
    driver: str = ""  # its CSI driver, if it has one
    unknown: str = ""  # as a claim's
    spare_in: str = ""  # its StorageClass, while no claim has it


class StorageClass(Struct, frozen=True):
    name: str
    topologies: tuple[Placement, ...] = ()  # its `allowedTopologies`, if it has any
    driver: str = ""  # its provisioner, if that is a CSI driver
    unknown: str = ""  # as a clause about a claim that is yet to get a volume


class NodeDrivers(Struct, frozen=True, gc=False):
    """A CSINode."""

    name: str  # the node's
    limits: tuple[tuple[str, float], ...] = ()  # for each driver there, how many volumes it can attach; `inf` for any


class Driver(Struct, frozen=True):
    """A CSIDriver."""

    name: str
    required: bool = False  # the scheduler keeps its volumes' pods off the nodes that lack it
    tracks_capacity: bool = False


StorageRecord = VolumeClaim | Volume | StorageClass | NodeDrivers | Driver
