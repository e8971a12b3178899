"""What fairshare keeps of each Kubernetes object: small, immutable and cheap to compare.

Amounts are integers in kube-scheduler's units: millicores for `cpu`, whole units (bytes, devices) for the rest.
DRIVER/whole-devices, which kube-scheduler does not have, is counted in fractions: see `quantity.WHOLE`.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.objects.blocked import INTER_POD_CAUSES
from fairshare.cluster.objects.quantity import WHOLE

Amounts = dict[str, int]
Request = tuple[tuple[str, int], ...]  # sorted by resource, no zeros, and always with ("pods", 1)
Labels = tuple[tuple[str, str], ...]

# A device attribute. Versions and quantities are stored as bytes, the form that CEL selectors get. None replaces an
# identifier, such as a UUID, so that devices that are otherwise alike compare equal.
Attribute = str | int | bool | bytes | tuple[str | int | bool | bytes, ...] | None
Outcome = bool | Literal["missing"] | None  # the result of a CEL selector; None if we cannot evaluate it

EVERYWHERE = "*"
OWN_VOLUME = ""  # stands for a pod's ephemeral or inline volume; no PersistentVolumeClaim has this name
ALL_DEVICES = 0  # as `Option.count`, it means `allocationMode: All`
DEFAULT_GRACE_SECONDS = 30
CLAIM_NODE = "claim"  # a made-up `matchFields` key for the node's name; it pins a pod to its allocated claim's node

# The kinds of controller that replace an evicted pod. Others, such as Argo Workflows and Tekton, fail the whole run
# when one of its pods is evicted.
_REPLACING_KINDS = frozenset(
    {"ReplicaSet", "ReplicationController", "StatefulSet", "Job", "CloneSet", "StrimziPodSet", "RayCluster"}
    | {"PyTorchJob", "TFJob", "MPIJob", "XGBoostJob", "PaddleJob", "JAXJob"}
    | {"Pod"}  # a driver replaces its executors
)


_Record = TypeVar("_Record")

# Returns the first equal value that it was given. Thousands of pods have equal parts, which are then kept only once.
interned: Callable[[_Record], _Record] = lru_cache(maxsize=32768)(lambda value: value)


class Requirement(Struct, frozen=True, order=True):
    key: str
    operator: str  # In, NotIn, Exists, DoesNotExist, Gt or Lt
    values: tuple[str, ...] = ()
    is_field: bool = False  # from matchFields, not matchExpressions


class Taint(Struct, frozen=True, order=True):
    key: str
    value: str
    effect: str


class Toleration(Struct, frozen=True, order=True):
    key: str
    operator: str
    value: str
    effect: str


ANY_TAINT = (Toleration("", "Exists", "", ""),)


class Traits(Struct, frozen=True, cache_hash=True):
    """What a selector can see of a device. Names are DOMAIN/NAME, and sorted."""

    driver: str
    attributes: tuple[tuple[str, Attribute], ...] = ()
    capacity: tuple[tuple[str, Attribute], ...] = ()
    shareable: bool = False
    outcomes: tuple[tuple[str, Outcome], ...] = ()  # stored results of the selectors that read an identifier


class Consumption(Struct, frozen=True):
    """What a partitionable device takes of one counter, in thousandths."""

    counter: str
    amount: int
    total: int


class Capacity(Struct, frozen=True):
    """One capacity of a device that allows multiple allocations, and its request policy, in thousandths."""

    name: str
    total: int
    default: int
    least: int
    most: int
    step: int = 0
    values: tuple[int, ...] = ()


class DevicePart(Struct, frozen=True, cache_hash=True):
    """How a device relates to whole ones. By default it is one."""

    sizes: Request = (("", WHOLE),)  # how much it is of each whole device; that has no name unless it is divided
    consumes: tuple[Consumption, ...] = ()
    capacities: tuple[Capacity, ...] = ()  # only of a shared device; the first measures an allocation's size
    name: str = ""  # tells a shared device from the node's others

    @property
    def is_divided(self) -> bool:
        """Whether one allocation can leave less room in this device, or in another, without taking it."""
        return bool(self.consumes or self.capacities)


class DeviceKind(Struct, frozen=True, cache_hash=True):
    traits: Traits
    taints: tuple[Taint, ...]
    classes: frozenset[str]
    unmodelled: str = ""  # why we cannot count such devices, in a word; empty if we can
    part: DevicePart = DevicePart()


HeldDevice = tuple[DeviceKind, Request]  # an allocated device, and the capacities consumed if it is a shared one


class Inventory(Struct, frozen=True, cache_hash=True):
    """The devices that a node offers to claims."""

    kinds: frozenset[tuple[DeviceKind, int]] = frozenset()
    amounts: Request = ()  # the number of devices under each resource name
    repeated: frozenset[str] = frozenset()  # resources whose devices also count under another accelerator resource
    used: Request = ()  # in an inventory of free devices: what is taken of counters and shared capacities

    def __reduce__(self) -> tuple[object, ...]:
        return inventory, (self.kinds, self.amounts, self.repeated, self.used)


@lru_cache(maxsize=8192)
def inventory(
    kinds: frozenset[tuple[DeviceKind, int]], amounts: Request, repeated: frozenset[str], used: Request = ()
) -> Inventory:
    """Returns one shared Inventory for equal arguments.

    Thousands of nodes have the same devices, so this saves memory. Unpickling calls it too, so the solver's process
    shares them as well.
    """
    return Inventory(kinds, amounts, repeated, used)


class Option(Struct, frozen=True, order=True, cache_hash=True):
    """One way to meet a request for devices."""

    device_class: str
    count: int = 1
    selectors: tuple[str, ...] = ()  # in CEL
    tolerations: tuple[Toleration, ...] = ()
    resources: tuple[str, ...] = ()  # the resources that its devices count under: its class's, then wider ones
    or_plugin: bool = False  # the pod requests an extended resource, which a device plugin can also provide
    settled: bool = False  # the request allowed several device counts, but it is allocated, so `count` is final
    unmodelled: bool = False  # devices that we do not count could meet it
    capacity: Request = ()  # its capacity requests, in thousandths
    uneven: bool = False  # it is a larger part of a whole device on some nodes than on others


Needs = tuple[tuple[Option, ...], ...]  # the options of each request, in order; a node uses the first that it meets


class Placement(Struct, frozen=True, order=True, cache_hash=True):
    """Where a pod may run. Every part is sorted, so that equal constraints are equal records."""

    selector: tuple[tuple[str, str], ...] = ()
    terms: tuple[tuple[Requirement, ...], ...] = ()  # required node affinity: any one term; none means anywhere
    tolerations: tuple[Toleration, ...] = ()
    devices: Needs = ()


class Shape(Struct, frozen=True, order=True, cache_hash=True):
    """A pod's requests and node constraints. Pods of one shape are interchangeable when shares are computed."""

    request: Request
    placement: Placement = Placement()


Members = tuple[tuple[Shape, int], ...]  # of a gang: how many pods of each shape
GangKind = tuple[Members, str]  # a gang's members and topology label; gangs of one kind fit on the same nodes


class Term(Struct, frozen=True, order=True, cache_hash=True):
    """A required pod affinity, anti-affinity, topology spread or host port rule.

    It says which pods may share a domain: the nodes that have the same value of a label.
    """

    kind: Literal["near", "apart", "spread", "port"]  # the four rules above, in that order
    domain: str  # a node label, or empty for each node by itself
    selector: tuple[Requirement, ...]
    namespaces: tuple[str, ...]  # of the pods that it selects; EVERYWHERE stands for all
    max_skew: int = 1
    min_domains: int = 1
    namespace_selector: tuple[Requirement, ...] = ()  # if there is one, it adds to `namespaces`
    nodes: Placement = Placement()  # for a topology spread constraint: the nodes that it counts


class Constraints(Struct, frozen=True, order=True, cache_hash=True):
    """What, besides its shape, decides where and when a pod can run."""

    terms: tuple[Term, ...] = ()
    volumes: tuple[str, ...] = ()  # its PersistentVolumeClaims, and OWN_VOLUME if it has ephemeral or inline ones
    child: bool = False  # another pod owns it, as a driver does its executors
    may_preempt: bool = True  # false with `preemptionPolicy: Never`
    run_time: float = math.inf  # the longest that the pod can hold a node: `activeDeadlineSeconds` plus grace period
    features: tuple[str, ...] = ()  # that its node must declare
    tolerations: tuple[Toleration, ...] = ()  # for `Node.state_taints`; a Placement leaves these tolerations out
    unknown: str = ""  # a constraint that only kube-scheduler can check, worded as a clause about the pod
    ephemeral: tuple[str, ...] = ()  # its generic ephemeral volumes. The claim of each is named POD-VOLUME.
    job_ends: float = math.inf  # when its Job's `activeDeadlineSeconds` runs out, plus the pod's grace period

    @property
    def has_limit(self) -> bool:
        """Whether the pod or its Job has a run-time limit."""
        return self.run_time < math.inf or self.job_ends < math.inf


class ClaimName(Struct, frozen=True, gc=False):
    """A ResourceClaim as a pod names it. One from a template has no name until it is made."""

    claim: str = ""
    template: str = ""
    extended: bool = False  # the scheduler made it, for the pod's extended resources


class LaterMembers(Struct, frozen=True):
    """A group of identical gang members that are created only once the gang's first pods run."""

    count: int
    shape: Shape | None = None  # the shape of their template; None if the first pod has the same template
    claims: tuple[ClaimName, ...] = ()
    label: tuple[str, str] | None = None  # the label that distinguishes them from other members
    # a node label. If set, each first pod gets `count` such members, which run in its topology domain.
    domain: str = ""


class Startup(Struct, frozen=True, cache_hash=True):
    """The order in which a gang's owner makes its members."""

    later: tuple[LaterMembers, ...]
    at_once: int  # how many pods the owner creates before any of them runs
    tolerations: tuple[Toleration, ...] = ()  # the tolerations in the templates of those first pods


class OwnerRole(Struct, frozen=True):
    """A pod's place in a JobSet or a LeaderWorkerSet, which owns the pod's controller."""

    owner: str  # KIND/NAME of a JobSet or a LeaderWorkerSet
    role: str  # the name of the pod's replicated Job; empty in a LeaderWorkerSet
    leader: bool  # the pod has the index 0


class GangDeclaration(Struct, frozen=True, cache_hash=True):
    """A pod's gang membership, as declared by the pod or its owner."""

    name: str
    size: int | None = None  # None if no size is declared
    topology: str = ""  # a node label, of which all members share one value
    first: bool = False  # the other members are created only once this pod runs
    makes: Request = ()  # what each of those later members will request, if the pod declares it
    group: str = ""  # the API group of the PodGroup of this name
    implied: bool = False  # the pod declares no gang, but its controller is another pod, which may lead one
    task: str = ""  # the pod's role, for a gang that needs a minimum number of pods in each role
    fault: str = ""  # why the declaration is invalid; empty if it is valid
    tasks: tuple[str, ...] = ()  # all of the gang's tasks; set only if `size` covers just the pod's own task
    startup: Startup | None = None  # for a first pod: how its owner creates the other members, if known


class ClaimedDevices(Struct, frozen=True, cache_hash=True):
    """What a pod's ResourceClaims hold or may get, beyond what its shape shows."""

    held: tuple[HeldDevice, ...] = ()  # one entry for each device that the pod is charged for
    overcounted: Request = ()  # what a ResourceQuota counts beyond the pod's request
    awaits_claim: bool = False  # a claim is yet to be made from its template
    alternatives: Request = ()  # the most that the pod may still get of resources that are not in its request


class Node(Struct, frozen=True):
    name: str
    allocatable: Amounts
    labels: dict[str, str] = {}
    taints: tuple[Taint, ...] = ()  # NoSchedule and NoExecute taints, except those in `state_taints`
    usable: bool = True  # ready, not cordoned, and not being removed
    alpha: str | None = None  # the annotation as written
    alive: bool = True  # the node is ready, so its pods are assumed to be running
    created: float = 0.0  # seconds since the epoch
    devices: Inventory | None = None
    state_taints: tuple[Taint, ...] = ()  # taints that mean not ready, cordoned or being removed
    features: tuple[str, ...] = ()  # those of `status.declaredFeatures` that a pod can need
    maintenance: float = math.inf  # when planned maintenance begins, in seconds since the epoch
    maintenance_fault: str = ""  # why the annotation is invalid; empty if it is valid or missing


class Namespace(Struct, frozen=True):
    name: str
    uid: str = ""
    weight: str | None = None  # the annotation as written
    terminating: bool = False
    reclaimable: bool = True
    # These three annotations are as written too.
    team: str | None = None
    minimum: str | None = None
    maximum: str | None = None
    labels: dict[str, str] = {}
    max_run_time: int | None = None  # seconds
    max_run_time_fault: str = ""  # why that annotation is invalid; empty if it is valid or missing
    user_label: str | None = None  # as written, like the next
    user_maximum: str | None = None


class Pod(Struct, frozen=True, gc=False):
    """A pod that has not finished."""

    uid: str
    namespace: str
    name: str
    shape: Shape
    node: str | None = None
    scheduler: str = "default-scheduler"
    priority: int = 0
    created: float = 0.0  # seconds since the epoch
    started: float | None = None  # status.startTime
    owner_kind: str | None = None  # of its controller
    per_node: bool = False  # a DaemonSet's pod or a static pod; it counts as node overhead in any namespace
    gone_by: float | None = None  # the end of its grace period, once it is being deleted
    reclaimable: bool | None = None  # the value of the reclaim annotation; None if it is missing or invalid
    unschedulable: bool = False  # the scheduler tried the pod and failed, or it is gated and shown to autoscalers
    blocked: str | None = None  # why free capacity alone would not start this waiting pod, in a few plain words
    nominated_node: str | None = None
    owner_name: str | None = None
    gated: bool = False  # it has our scheduling gate
    labels: Labels = ()  # read them through `labels.label_of`
    constraints: Constraints = Constraints()
    gang: GangDeclaration | None = None
    claims: tuple[ClaimName, ...] = ()
    claimed: ClaimedDevices | None = None
    owner_role: OwnerRole | None = None
    grace: int = DEFAULT_GRACE_SECONDS  # `terminationGracePeriodSeconds`
    user: str = ""  # as NAMESPACE/NAME, if its namespace is shared among users

    def in_gang(self, declared: GangDeclaration) -> "Pod":
        """Returns the pod as a member of the gang that `declared` names.

        A member no longer counts as blocked by its pod affinity, anti-affinity, spread or host ports. kube-scheduler
        checks one pod at a time, while a cycle places the whole gang and sees that members meet each other's affinity.
        """
        is_met = not declared.implied and self.blocked in INTER_POD_CAUSES
        return replace(self, gang=declared, blocked=None if is_met else self.blocked)

    def with_job_deadline(self, deadline: float) -> "Pod":
        """Returns the pod as one that its Job deletes at that time."""
        return replace(self, constraints=interned(replace(self.constraints, job_ends=deadline + self.grace)))

    @property
    def terminating(self) -> bool:
        return self.gone_by is not None

    @property
    def ends(self) -> float:
        """The latest time at which the pod leaves its node; `inf` if it has no deadline and is not being deleted."""
        deadline = math.inf if self.started is None else self.started + self.constraints.run_time
        # A pod that its Job has deleted keeps its whole grace period, even if the Job controller was late.
        return min(deadline, self.constraints.job_ends if self.gone_by is None else self.gone_by)

    def ends_if_started(self, now: float) -> float:
        """The latest time at which a waiting pod would leave its node; `inf` if it has no deadline."""
        return min(now + self.constraints.run_time, max(now, self.constraints.job_ends))

    @property
    def is_replaced(self) -> bool:
        """Whether the pod's controller creates a replacement when the pod is evicted."""
        return self.owner_kind in _REPLACING_KINDS or (self.owner_kind is not None and self.reclaimable is True)


class Quota(Struct, frozen=True):
    """A ResourceQuota, in terms of the resources that pods request: `requests.cpu` and `cpu` are both "cpu"."""

    uid: str
    namespace: str
    name: str
    ours: bool  # has our name and our label
    hard: Amounts  # spec.hard
    enforced: Amounts  # status.hard, which is what admission reads
    used: Amounts
    scoped: bool = False
    other_keys: bool = False  # spec.hard also limits something that is not a request
    created: float = 0.0  # seconds since the epoch


class LimitRange(Struct, frozen=True):
    uid: str
    namespace: str
    name: str
    ours: bool
    default_requests: Amounts  # the requests that a container gets if it sets none; zeros are kept
