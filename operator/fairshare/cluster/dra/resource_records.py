"""What fairshare keeps of each resource.k8s.io object. Claims and templates have the key NAMESPACE/NAME."""

from msgspec import Struct

from fairshare.cluster.objects.accelerators import CLASS_SUFFIX
from fairshare.cluster.records import Attribute, Capacity, Option, Request, Taint, Traits

PoolKey = tuple[str, str]  # a driver, and its name for the pool
CounterSets = tuple[tuple[str, Request], ...]  # by the set's name: its counters, in thousandths


class DeviceClass(Struct, frozen=True):
    key: str
    selectors: tuple[str, ...] = ()
    extended: str | None = None  # its extendedResourceName
    created: float = 0.0

    @property
    def resource(self) -> str:
        return self.extended or self.key + CLASS_SUFFIX


class Device(Struct, frozen=True, gc=False):
    name: str
    node: str
    traits: Traits
    taints: tuple[Taint, ...] = ()
    unmodelled: str = ""  # why we cannot count the device, in a word; empty if we can
    identifiers: tuple[tuple[str, Attribute], ...] = ()  # such as its UUID; they are None in `traits`
    consumes: CounterSets = ()
    capacities: tuple[Capacity, ...] = ()  # only if it allows multiple allocations


class Slice(Struct, frozen=True, gc=False):
    key: str
    pool: PoolKey
    generation: int
    siblings: int  # slices in that generation of its pool, itself included
    devices: tuple[Device, ...]
    counter_sets: CounterSets = ()


class TaintRule(Struct, frozen=True):
    key: str
    taint: Taint
    # The devices that the rule applies to. None matches any value.
    driver: str | None = None
    pool: str | None = None
    device: str | None = None


class DeviceRequest(Struct, frozen=True, cache_hash=True):
    options: tuple[Option, ...]  # in order of preference
    admin: bool = False
    constrained: bool = False  # its claim has constraints among devices, such as `matchAttribute`


class AllocationResult(Struct, frozen=True, gc=False):
    """A device that a claim was allocated, and for which option of which of its requests."""

    request: int
    option: int
    driver: str
    pool: str
    device: str
    consumed: Request = ()  # of a shared device's capacities, in thousandths


class Claim(Struct, frozen=True, gc=False):
    key: str
    requests: tuple[DeviceRequest, ...]
    allocated: tuple[AllocationResult, ...] = ()  # its allocated devices, except those for admin access
    for_pods: bool = False  # `status.reservedFor` lists a pod


class Template(Struct, frozen=True):
    key: str
    requests: tuple[DeviceRequest, ...]


ClaimRecord = DeviceClass | Slice | TaintRule | Claim | Template
