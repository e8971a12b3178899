"""Adds the devices that a pod claims to its shape.

A waiting pod is charged the least that it could take, and a bound pod what it was allocated.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache, reduce
from operator import or_

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.dra.catalogue import Catalogue, ResolvedRequests
from fairshare.cluster.dra.inventory.device_index import DeviceIndex
from fairshare.cluster.dra.resource_records import AllocationResult, Claim, DeviceRequest, Template
from fairshare.cluster.matching.device_parts import size_of, whole_resource
from fairshare.cluster.matching.device_requests import is_elastic
from fairshare.cluster.records import CLAIM_NODE, ClaimedDevices, HeldDevice, Needs, Option, Request, Requirement, Shape

_MOST_IN_A_CLAIM = 32  # the most devices that one ResourceClaim can be allocated
_Allocation = tuple[tuple[int, int, HeldDevice | None], ...]  # each device, after its request's and option's index


class Charge(Struct, frozen=True):
    shape: Shape
    claimed: ClaimedDevices
    warning: str | None
    unknown: str


class Charging:
    """Computes and caches pods' charges. It is replaced whenever the Catalogue is."""

    def __init__(self, catalogue: Catalogue, devices: DeviceIndex) -> None:
        self.catalogue, self._devices = catalogue, devices
        self._charge = lru_cache(maxsize=16384)(self._work_out)

    def of(self, shape: Shape, claims: Sequence[Claim | Template], extended: Claim | None, *, bound: bool) -> Charge:
        """The charge for a pod of this shape.

        `claims` are those that the pod pays for. `extended` is the claim that kube-scheduler created for the pod's
        extended resources.
        """
        requests: tuple[DeviceRequest, ...] = ()
        allocation: _Allocation = ()
        for claim in claims:
            if bound and isinstance(claim, Claim):
                results = claim.allocated
                allocation += tuple((len(requests) + r.request, r.option, self._held(r)) for r in results)
            requests += claim.requests
        held = tuple(filter(None, map(self._held, extended.allocated))) if extended and bound else ()
        return self._charge(shape, requests, allocation, held, any(isinstance(claim, Template) for claim in claims))

    def _held(self, result: AllocationResult) -> HeldDevice | None:
        return (kind, result.consumed) if (kind := self._devices.kind_of(result)) else None

    def _work_out(
        self,
        shape: Shape,
        requests: tuple[DeviceRequest, ...],
        allocation: _Allocation,
        extended: tuple[HeldDevice, ...],
        awaits_claim: bool,
    ) -> Charge:
        amounts: Counter[str] = Counter()
        for resource, amount in shape.request:
            if name := self.catalogue.class_of.get(resource):
                allocation += tuple((len(requests), 0, each) for each in extended if name in each[0].classes)[:amount]
                requests += (DeviceRequest((Option(name, amount, or_plugin=True),)),)
            else:
                amounts[resource] = amount
        resolved = self.catalogue.resolve(requests)
        needs, charged, held = _as_allocated(resolved, allocation, self.catalogue.with_parts)
        placement = replace(shape.placement, devices=tuple(sorted(needs)))
        resources = {each.resources[0] for options in resolved.options for each in options if each.resources}
        overcounted = _sorted(Counter({resource: resolved.in_a_quota[resource] for resource in resources}) - charged)
        alternatives = Counter({r: most for r, most in _at_most(resolved, allocation).items() if r not in charged})
        claimed = ClaimedDevices(held, overcounted, awaits_claim, _sorted(alternatives))
        return Charge(Shape(_sorted(amounts + charged), placement), claimed, resolved.warning, resolved.unknown)


def _as_allocated(
    resolved: ResolvedRequests, allocation: _Allocation, with_parts: Collection[str]
) -> tuple[Needs, Counter[str], tuple[HeldDevice, ...]]:
    """Returns the pod's device needs, the amounts that it is charged, and the devices that it holds.

    An allocated request keeps its other options, so that the plan knows where else the pod could run.
    """
    needs, charged, held = [], Counter[str](), list[HeldDevice]()
    for index, (options, planned) in enumerate(zip(resolved.options, resolved.planned, strict=True)):
        if not (allocated := [(options[option], got) for request, option, got in allocation if request == index]):
            needs.append(planned)
            charged.update(resolved.least[index])
            continue
        # A ResourceSlice can be missing for a while, as when its driver restarts. A device of unknown kind is therefore
        # still charged, if its request counts towards shares.
        paid = [(o, got) for o, got in allocated if (got[0].classes and not got[0].unmodelled if got else planned)]
        for option, got in paid:
            charged.update(option.resources)
            held += [got] if got else []
            if got and got[0].traits.driver in with_parts:
                charged += Counter({whole_resource(got[0]): size_of(*got)})
        if paid and (option := paid[0][0]).resources:
            kept = planned if option in planned else (option,)
            needs.append(tuple(replace(each, settled=True) for each in kept) if is_elastic((kept,)) else kept)
    return tuple(filter(None, needs)), charged, tuple(held)


def _at_most(resolved: ResolvedRequests, allocation: _Allocation) -> Counter[str]:
    """The most of each resource that the pod's unallocated requests with several options could take."""
    total, settled = Counter[str](), {request for request, _, _ in allocation}
    for index, (options, planned) in enumerate(zip(resolved.options, resolved.planned, strict=True)):
        if planned and options[1:] and index not in settled:
            total += reduce(or_, (Counter(dict.fromkeys(o.resources, o.count or _MOST_IN_A_CLAIM)) for o in options))
    return total


def _sorted(amounts: Counter[str]) -> Request:
    return tuple(sorted(amounts.items()))


@lru_cache(maxsize=4096)
def pinned(shape: Shape, node: str) -> Shape:
    """Returns the shape with node affinity to `node`, where a claim that the pod shares is allocated."""
    there = Requirement(CLAIM_NODE, "In", (node,), is_field=True)
    terms = tuple(term and (there, *term) for term in shape.placement.terms) or ((there,),)
    return Shape(shape.request, replace(shape.placement, terms=terms))
