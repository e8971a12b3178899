"""An immutable summary of the cluster: all that shares depend on, with no single pod in it."""

from msgspec import Struct

from fairshare.cluster.named_bounds import NamedBound, Owner
from fairshare.cluster.records import Amounts, Kind, Members, Node, Shape


class Offer(Struct, frozen=True):
    """What one node has for managed namespaces."""

    node: Node
    amounts: Amounts


class Workload(Struct, frozen=True):
    """A namespace's pods of one shape."""

    shape: Shape
    running: int = 0
    waiting: int = 0  # pods that room would start, and replicas that our quota refused
    example: str = ""  # one of those waiting

    @property
    def wanted(self) -> int:
        return self.running + self.waiting


class HeldGangs(Struct, frozen=True):
    """A namespace's gangs that wait in the same way."""

    name: str  # of the oldest
    example: str  # a pod of that one
    count: int
    phase: str
    kind: Kind  # what each needs
    lack: str  # why too few of its members could start
    waiting: Members  # their pods together, by workload


class Tenant(Struct, frozen=True):
    """A managed namespace."""

    name: str
    weight: float
    workloads: tuple[Workload, ...] = ()  # sorted by shape
    running: Amounts = {}
    waiting: Amounts = {}  # blocked pods too
    understated: Amounts = {}  # left out of its workloads, because it has too many shapes
    per_node: Amounts = {}  # what its DaemonSets run
    unrouted: int = 0  # pods that went around our scheduler
    gangs: tuple[HeldGangs, ...] = ()
    started_gangs: int = 0
    team: str | None = None
    bounds: tuple[NamedBound, ...] = ()  # its own, then its team's, and so on to the top


class Branch(Struct, frozen=True):
    """A team, in its place in the tree."""

    name: str
    weight: float = 1.0
    parent: str | None = None
    bounds: tuple[NamedBound, ...] = ()


class Complaint(Struct, frozen=True):
    """Something that a user wrote on an object and that we could not use."""

    kind: str
    name: str
    reason: str
    message: str
    namespace: str = ""
    uid: str = ""


class Snapshot(Struct, frozen=True):
    offers: dict[str, Offer]  # by node name
    tenants: dict[str, Tenant]  # by namespace
    complaints: tuple[Complaint, ...] = ()
    teams: dict[str, Branch] = {}
    past: dict[Owner, float] = {}  # the part of the cluster that each has lately used, if history is on
