"""What fairshare keeps of each Kubernetes object: small, immutable and cheap to compare.

Amounts are integers in kube-scheduler's units: millicores for `cpu`, whole units (bytes, devices) for the rest.
"""

import math
from functools import lru_cache
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.objects.blocked import NEIGHBOURS_CAUSES

Amounts = dict[str, int]
Request = tuple[tuple[str, int], ...]  # sorted by resource, no zeros, and always with ("pods", 1)
Labels = tuple[tuple[str, str], ...]

# Versions and quantities are bytes, as selectors see them. None stands for one that sets each device apart.
Attribute = str | int | bool | bytes | tuple[str | int | bool | bytes, ...] | None
Outcome = bool | Literal["missing"] | None  # of a selector; None when there is no telling

EVERYWHERE = "*"
OWN_VOLUME = ""  # no claim has this name
ALL_DEVICES = 0  # as a count
CLAIM_NODE = "claim"  # a field of a node: its name, for a pod whose claim is allocated there

# Other controllers, such as Argo Workflows and Tekton, fail the whole run when one of its pods is evicted.
_REPLACING_KINDS = frozenset(
    {"ReplicaSet", "ReplicationController", "StatefulSet", "Job", "CloneSet", "StrimziPodSet", "RayCluster"}
    | {"PyTorchJob", "TFJob", "MPIJob", "XGBoostJob", "PaddleJob", "JAXJob"}
    | {"Pod"}  # a driver replaces its executors
)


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
    outcomes: tuple[tuple[str, Outcome], ...] = ()  # of the selectors that read one of its identifiers


class DeviceKind(Struct, frozen=True, cache_hash=True):
    traits: Traits
    taints: tuple[Taint, ...]
    classes: frozenset[str]
    unmodelled: str = ""  # why, in a word


class Inventory(Struct, frozen=True, cache_hash=True):
    """The devices that a node offers to claims."""

    kinds: frozenset[tuple[DeviceKind, int]] = frozenset()
    amounts: Request = ()  # by the resources that they count under
    repeated: frozenset[str] = frozenset()  # of those, the ones whose devices count under another accelerator too

    def __reduce__(self) -> tuple[object, ...]:
        return inventory, (self.kinds, self.amounts, self.repeated)


@lru_cache(maxsize=8192)
def inventory(kinds: frozenset[tuple[DeviceKind, int]], amounts: Request, repeated: frozenset[str]) -> Inventory:
    """Thousands of nodes have the same one, in the solver's process too."""
    return Inventory(kinds, amounts, repeated)


class Option(Struct, frozen=True, order=True, cache_hash=True):
    """One way to meet a request for devices."""

    device_class: str
    count: int = 1
    selectors: tuple[str, ...] = ()  # in CEL
    tolerations: tuple[Toleration, ...] = ()
    resources: tuple[str, ...] = ()  # that its devices count under: its class's, then wider ones
    or_plugin: bool = False  # it is asked for as an extended resource, so a device plugin will do
    settled: bool = False  # its request could have taken more or fewer, and has been allocated
    unmodelled: bool = False  # devices that we do not count could meet it


Needs = tuple[tuple[Option, ...], ...]  # for each request, the first option that a node can meet


class Placement(Struct, frozen=True, order=True, cache_hash=True):
    """Where a pod may run. Every part is sorted, so that equal constraints are equal records."""

    selector: tuple[tuple[str, str], ...] = ()
    terms: tuple[tuple[Requirement, ...], ...] = ()  # required node affinity: any one term; none means anywhere
    tolerations: tuple[Toleration, ...] = ()
    devices: Needs = ()


class Shape(Struct, frozen=True, order=True, cache_hash=True):
    """Pods of one shape are interchangeable to the mechanism."""

    request: Request
    placement: Placement = Placement()


Members = tuple[tuple[Shape, int], ...]  # of a gang: how many pods of each shape
Kind = tuple[Members, str]  # with its topology: gangs of one kind fit in the same room


class Term(Struct, frozen=True, order=True, cache_hash=True):
    """A hard rule on which pods may share a domain: the nodes with one value of a label."""

    kind: Literal["near", "apart", "spread", "port"]
    domain: str  # a node label, or empty for each node by itself
    selector: tuple[Requirement, ...]
    namespaces: tuple[str, ...]  # of the pods that it selects; EVERYWHERE stands for all
    max_skew: int = 1
    min_domains: int = 1
    namespace_selector: tuple[Requirement, ...] = ()  # if there is one, it adds to `namespaces`
    nodes: Placement = Placement()  # of a spread: the nodes that count


class Ties(Struct, frozen=True, order=True, cache_hash=True):
    """What, besides its shape, decides where and when a pod can run."""

    terms: tuple[Term, ...] = ()
    volumes: tuple[str, ...] = ()  # its PersistentVolumeClaims, and OWN_VOLUME if it has ephemeral or inline ones
    child: bool = False  # another pod owns it, as a driver does its executors
    may_preempt: bool = True  # false with `preemptionPolicy: Never`
    run_time: float = math.inf  # the longest that it holds a node: its `activeDeadlineSeconds` and its grace period
    features: tuple[str, ...] = ()  # that its node must declare
    tolerations: tuple[Toleration, ...] = ()  # of `Node.state_taints`, which a Placement leaves out
    unknown: str = ""  # what it has that only the scheduler can judge, as a clause about the pod
    ephemeral: tuple[str, ...] = ()  # its generic ephemeral volumes. The claim of each is named POD-VOLUME.


class ClaimName(Struct, frozen=True, gc=False):
    """A ResourceClaim as a pod names it. One from a template has no name until it is made."""

    claim: str = ""
    template: str = ""
    extended: bool = False  # the scheduler made it, for the pod's extended resources


class Later(Struct, frozen=True):
    """Like members of a gang that are made only once its first pods run."""

    count: int
    shape: Shape | None = None  # of their template; None if that is the first pod's too
    claims: tuple[ClaimName, ...] = ()
    label: tuple[str, str] | None = None  # that tells them from other members
    domain: str = ""  # a node label. Each first pod then makes `count` of them, which run where it has the same value.


class Startup(Struct, frozen=True, cache_hash=True):
    """The order in which a gang's owner makes its members."""

    later: tuple[Later, ...]
    at_once: int  # how many it makes before any runs
    tolerations: tuple[Toleration, ...] = ()  # in the templates of those


class Part(Struct, frozen=True):
    """A pod's place in an owner that is above its controller."""

    owner: str  # KIND/NAME of a JobSet or a LeaderWorkerSet
    role: str  # its replicated Job
    leader: bool  # it has the index 0


class Mark(Struct, frozen=True, cache_hash=True):
    """What a pod, or its owner, says of its gang."""

    name: str
    size: int | None = None  # None if it does not say
    topology: str = ""  # a node label, of which all members share one value
    first: bool = False  # the others are made only once it runs
    makes: Request = ()  # what each of those will ask for, if it says
    group: str = ""  # the API group of the PodGroup of this name
    implied: bool = False  # it only has a pod for its controller, which may or may not lead a gang
    task: str = ""  # its role, where a PodGroup needs so many of each
    fault: str = ""  # why what it says cannot be used
    tasks: tuple[str, ...] = ()  # all that the gang has, where `size` is only that of the pod's own task
    startup: Startup | None = None  # of a first pod, if its owner says


class Holding(Struct, frozen=True, cache_hash=True):
    """What a pod's claims come to, beside its shape."""

    kinds: tuple[DeviceKind, ...] = ()  # one for each device that it is charged for
    overcounted: Request = ()  # what a ResourceQuota counts beyond its request
    unmade: bool = False  # a claim is yet to be made from its template
    alternatives: Request = ()  # the most that it may yet get of resources that are not in its request


class Node(Struct, frozen=True):
    name: str
    allocatable: Amounts
    labels: dict[str, str] = {}
    taints: tuple[Taint, ...] = ()  # NoSchedule and NoExecute, less those that only mirror `usable`
    usable: bool = True  # ready, not cordoned, and not being removed
    alpha: str | None = None  # the annotation as written
    alive: bool = True  # ready, so that its pods can be taken to run
    created: float = 0.0  # seconds since the epoch
    devices: Inventory | None = None
    state_taints: tuple[Taint, ...] = ()  # those that `taints` leaves out
    features: tuple[str, ...] = ()  # of those that it declares, the ones that a pod can need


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
    per_node: bool = False  # a DaemonSet's or a static pod: node overhead, whatever its namespace
    gone_by: float | None = None  # the end of its grace period, once it is being deleted
    reclaimable: bool | None = None  # as it is annotated
    unschedulable: bool = False  # the scheduler has tried it and failed; or it is gated, and autoscalers see it
    blocked: str | None = None  # why room alone would not start this waiting pod, in a few plain words
    nominated_node: str | None = None
    owner_name: str | None = None
    gated: bool = False  # it has our scheduling gate
    labels: Labels = ()  # read them through `labels.label_of`
    ties: Ties = Ties()
    gang: Mark | None = None
    claims: tuple[ClaimName, ...] = ()
    holding: Holding | None = None
    part: Part | None = None

    def with_mark(self, mark: Mark) -> "Pod":
        """A cycle can see that members meet each other's affinity, and the scheduler cannot."""
        is_met = not mark.implied and self.blocked in NEIGHBOURS_CAUSES
        return replace(self, gang=mark, blocked=None if is_met else self.blocked)

    @property
    def terminating(self) -> bool:
        return self.gone_by is not None

    @property
    def ends(self) -> float:
        """When it will have left its node at the latest; `inf` if nothing says."""
        deadline = math.inf if self.started is None else self.started + self.ties.run_time
        return deadline if self.gone_by is None else min(deadline, self.gone_by)

    @property
    def is_replaced(self) -> bool:
        """Whether something makes another like it when it is evicted."""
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
    default_requests: Amounts  # what a container without a request is given; zeros are kept
