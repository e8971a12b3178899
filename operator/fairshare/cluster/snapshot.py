"""An immutable summary of the cluster. It has all that shares depend on, as totals instead of individual pods."""

from msgspec import Struct

from fairshare.cluster.named_bounds import Kept, NamedBound, Owner
from fairshare.cluster.records import Amounts, GangKind, Members, Node, Shape


class NodeInfo(Struct, frozen=True):
    """The capacity of one node that is available to managed namespaces."""

    node: Node
    amounts: Amounts


class Workload(Struct, frozen=True):
    """A namespace's pods of one shape."""

    shape: Shape
    running: int = 0
    waiting: int = 0  # pods that lack only free capacity, and replicas that our ResourceQuota refused
    example: str = ""  # the name of one waiting pod, or of its controller if no pod exists yet

    @property
    def wanted(self) -> int:
        return self.running + self.waiting


class HeldGangs(Struct, frozen=True):
    """A namespace's gangs that have not started, and have the same phase, needs and reason for waiting."""

    name: str  # the name of the first of these gangs that was seen
    example: str  # the name of a pod of that gang
    count: int
    phase: str
    kind: GangKind  # the members and topology that each gang needs
    lack: str  # why too few of its members could start
    waiting: Members  # the waiting pods of all these gangs, counted by workload


class Tenant(Struct, frozen=True):
    """A managed namespace, or one of its users."""

    name: str
    weight: float
    workloads: tuple[Workload, ...] = ()  # sorted by shape
    running: Amounts = {}
    waiting: Amounts = {}  # requests of its waiting pods, including blocked ones
    understated: Amounts = {}  # requests left out of `workloads`, because the namespace has too many shapes
    per_node: Amounts = {}  # what its DaemonSets run
    unrouted: int = 0  # how many of its pods bypassed our scheduler
    gangs: tuple[HeldGangs, ...] = ()
    started_gangs: int = 0
    team: str | None = None
    bounds: tuple[NamedBound, ...] = ()  # the namespace's own bounds, then its team's, and so on to the top
    users: tuple["Tenant", ...] = ()  # by name: those who have pods. A user's `bounds` are only its own.


class TeamNode(Struct, frozen=True):
    """A team as a node of the tree. Unlike a Team object's, its parent is always valid."""

    name: str
    weight: float
    parent: str | None
    kept: tuple[Kept, ...] = ()
    created: float = 0.0  # seconds since the epoch


class Complaint(Struct, frozen=True):
    """Something that a user wrote on an object and that we could not use."""

    kind: str
    name: str
    reason: str
    message: str
    namespace: str = ""
    uid: str = ""


class Snapshot(Struct, frozen=True):
    node_infos: dict[str, NodeInfo]  # by node name
    tenants: dict[str, Tenant]  # by namespace
    complaints: tuple[Complaint, ...] = ()
    teams: dict[str, TeamNode] = {}
    past: dict[Owner, float] = {}  # the fraction of the cluster that each has recently used, if history is on
