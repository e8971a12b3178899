"""What fairshare keeps of each storage object."""

from msgspec import Struct

from fairshare.cluster.records import Placement


class VolumeClaim(Struct, frozen=True, gc=False):
    name: str  # NAMESPACE/NAME
    volume: str = ""  # that it is bound to
    unknown: str = ""  # why only the scheduler can say where it can be mounted, as a clause about the claim


class Volume(Struct, frozen=True, gc=False):
    name: str
    placements: tuple[Placement, ...] = ()  # a node must meet them all
    driver: str = ""  # its CSI driver, if it has one
    unknown: str = ""  # as a claim's


class NodeDrivers(Struct, frozen=True, gc=False):
    """A CSINode."""

    name: str  # the node's
    limits: tuple[tuple[str, float], ...] = ()  # for each driver there, how many volumes it can attach; `inf` for any


class Driver(Struct, frozen=True):
    """A CSIDriver."""

    name: str
    required: bool = False  # the scheduler keeps its volumes' pods off the nodes that lack it


StorageRecord = VolumeClaim | Volume | NodeDrivers | Driver
