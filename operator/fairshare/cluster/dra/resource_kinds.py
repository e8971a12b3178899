"""resource.k8s.io objects to records."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from sys import intern

from fairshare.cluster.cel import values
from fairshare.cluster.dra.resource_records import (
    AllocationResult,
    Claim,
    Device,
    DeviceClass,
    DeviceRequest,
    Slice,
    TaintRule,
    Template,
)
from fairshare.cluster.dra.resource_v1 import (
    ApiObject,
    AttributeFields,
    CapacityFields,
    ClaimObject,
    ClaimSpec,
    ClaimStatus,
    ClassObject,
    ClassSpec,
    CounterFields,
    DeviceFields,
    DeviceResult,
    OptionFields,
    PolicyFields,
    PoolFields,
    RangeFields,
    RequestFields,
    Selector,
    SliceObject,
    SliceSpec,
    TaintRuleObject,
    TemplateObject,
)
from fairshare.cluster.objects.core_v1 import Metadata, Scalar
from fairshare.cluster.objects.quantity import Quantity, parse_signed
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.parsing.shapes import read_taints, read_tolerations
from fairshare.cluster.records import ALL_DEVICES, Attribute, Capacity, Option, Request, Traits, interned
from fairshare.errors import InputError

# Attributes that identify a single device. They are kept out of its Traits, or no two devices would be of one kind.
_SERIAL_NAME = re.compile(r"uuid|guid|serial|^mac(addr.*)?$|^ipv?[46]?(addr.*)?$", re.IGNORECASE)
_SERIAL_VALUE = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-|[0-9a-f]{12}|([0-9a-f]{2}:){5}", re.IGNORECASE)


def read_class(obj: ClassObject) -> DeviceClass:
    spec, created = obj.spec or ClassSpec(), seconds_of(obj.metadata.creation_timestamp)
    extended = intern(spec.extended_resource_name) if spec.extended_resource_name else None
    return DeviceClass(obj.metadata.name, _expressions(spec.selectors), extended, created)


def read_slice(obj: SliceObject) -> Slice:
    _check_version(obj)
    spec = obj.spec or SliceSpec()
    pool = spec.pool or PoolFields(obj.metadata.name)
    key = intern(spec.driver), intern(str(pool.name))
    devices = tuple(_read_device(each, spec) for each in spec.devices or ())
    counter_sets = tuple((_text(each.name), _read_counters(each.counters)) for each in spec.shared_counters or ())
    return Slice(obj.metadata.name, key, pool.generation, pool.resource_slice_count, devices, counter_sets)


def read_taint_rule(obj: TaintRuleObject) -> TaintRule | None:
    """None for a rule that keeps no pod off any device."""
    spec = obj.spec
    if not (spec and (where := spec.device_selector) and (taints := read_taints([spec.taint] if spec.taint else []))):
        return None
    pool, device = (None if name is None else str(name) for name in (where.pool, where.device))
    return TaintRule(obj.metadata.name, taints[0], where.driver, pool, device)


def read_claim(obj: ClaimObject) -> Claim:
    _check_version(obj)
    written, status = _written_requests(obj.spec), obj.status or ClaimStatus()
    requests = _read_requests(obj.spec)
    results = status.allocation.devices.results if status.allocation and status.allocation.devices else None
    read = (_read_result(each, written) for each in results or ())
    for_pods = any(each.resource == "pods" for each in status.reserved_for or ())
    return Claim(key_in(obj.metadata), requests, tuple(r for r in read if not requests[r.request].admin), for_pods)


def read_template(obj: TemplateObject) -> Template:
    _check_version(obj)
    return Template(key_in(obj.metadata), _read_requests(obj.spec.spec if obj.spec else None))


def key_in(metadata: Metadata) -> str:
    return intern(f"{metadata.namespace or 'default'}/{metadata.name}")


def _check_version(obj: ApiObject) -> None:
    """Refuses old API versions. They lay out devices and requests differently, so they would be misread."""
    if (obj.api_version or "").endswith(("v1beta1", "v1alpha3")):
        raise InputError(f"{obj.api_version} is not read; save it as resource.k8s.io/v1, of Kubernetes 1.34 or later")


def _read_device(fields: DeviceFields, spec: SliceSpec) -> Device:
    driver, node = intern(spec.driver), spec.node_name or fields.node_name
    read = {name: _read_attribute(each) for name, each in (fields.attributes or {}).items()}
    own = {name: value for name, value in read.items() if _identifies(name, value)}
    attributes, identifiers = (read | dict.fromkeys(own)).items(), _qualified(own.items(), driver)
    capacity = ((name, values.quantity(each.value, name)) for name, each in (fields.capacity or {}).items())
    shareable = bool(fields.allow_multiple_allocations)
    traits = interned(Traits(driver, _qualified(attributes, driver), _qualified(capacity, driver), shareable))
    consumes = tuple(
        (_text(each.counter_set), _read_counters(each.counters)) for each in fields.consumes_counters or ()
    )
    capacities = _read_capacities(fields.capacity or {}, driver) if shareable else ()
    features = {"network-attached": not node, "unlimited shared-capacity": shareable and not capacities}
    unmodelled = next((word for word, applies in features.items() if applies), "")
    where, taints = _text(node or ""), read_taints(fields.taints)
    return Device(_text(fields.name), where, traits, taints, unmodelled, identifiers, interned(consumes), capacities)


def _read_counters(counters: Mapping[str, CounterFields] | None) -> Request:
    return _amounts({name: each.value for name, each in (counters or {}).items()})


def _amounts(written: Mapping[str, Quantity]) -> Request:
    return interned(tuple(sorted((name, _thousandths(name, amount)) for name, amount in written.items())))


def _thousandths(name: str, written: Quantity | None, default: int = 0) -> int:
    return default if written is None else max(parse_signed(name, written), 0)


def _read_capacities(written: Mapping[str, CapacityFields], driver: str) -> tuple[Capacity, ...]:
    """Memory comes first, then the capacities that have a request policy. The first measures allocations."""
    ranked = sorted(written, key=lambda name: ("memory" not in name.lower(), not written[name].request_policy, name))
    read = (_read_capacity(_qualify(name, driver), written[name]) for name in ranked)
    return interned(tuple(each for each in read if each.total))


def _read_capacity(name: str, fields: CapacityFields) -> Capacity:
    total, policy = _thousandths(name, fields.value), fields.request_policy or PolicyFields()
    default, limits = _thousandths(name, policy.default, total), policy.valid_range or RangeFields()
    if valid := tuple(sorted(_thousandths(name, each) for each in policy.valid_values or ())):
        return Capacity(name, total, default, valid[0], valid[-1], values=valid)
    least, most = _thousandths(name, limits.min), _thousandths(name, limits.max, total)
    return Capacity(name, total, default, least, most, _thousandths(name, limits.step))


def _identifies(name: str, value: Attribute) -> bool:
    return _is_serial(name) or (isinstance(value, str) and bool(_SERIAL_VALUE.search(value)))


def _read_attribute(fields: AttributeFields) -> Attribute:
    for plain in (fields.string, fields.number, fields.flag):
        if plain is not None:
            return plain
    if fields.version is not None:
        return values.version(fields.version)
    return tuple(fields.ints or fields.bools or fields.strings or map(values.version, fields.versions or ()))


@lru_cache(maxsize=1024)
def _is_serial(name: str) -> bool:
    return bool(_SERIAL_NAME.search(name.rpartition("/")[2]))


def _qualified(named: Iterable[tuple[str, Attribute]], driver: str) -> tuple[tuple[str, Attribute], ...]:
    return tuple(sorted({_qualify(name, driver): value for name, value in named}.items()))


def _qualify(name: str, driver: str) -> str:
    return intern(name if "/" in name else f"{driver}/{name}")


def _written_requests(spec: ClaimSpec | None) -> list[RequestFields]:
    return (spec.devices.requests if spec and spec.devices else None) or []


def _read_requests(spec: ClaimSpec | None) -> tuple[DeviceRequest, ...]:
    requests, constrained = [], bool(spec and spec.devices and spec.devices.constraints)
    for each in _written_requests(spec):
        if not (options := [each.exactly] if each.exactly else each.first_available):
            raise InputError(f"the request {str(each.name)[:63]!r} has neither `exactly` nor `firstAvailable`")
        requests.append(DeviceRequest(tuple(map(_read_option, options)), bool(options[0].admin_access), constrained))
    return interned(tuple(requests))


def _read_option(fields: OptionFields) -> Option:
    if not fields.device_class_name:
        raise InputError("a request has no deviceClassName")
    if fields.allocation_mode not in (None, "", "ExactCount", "All"):
        raise InputError(f"allocationMode is {str(fields.allocation_mode)[:40]!r}; write ExactCount or All")
    if (fields.count or 0) < 0:
        raise InputError(f"a request has the count {fields.count}; write 1 or more")
    count = ALL_DEVICES if fields.allocation_mode == "All" else fields.count or 1
    selectors = (*_expressions(fields.selectors), *_capacity_selectors(fields))
    capacity = _amounts((fields.capacity and fields.capacity.requests) or {})
    return Option(
        fields.device_class_name, count, selectors, read_tolerations(fields.tolerations or ()), capacity=capacity
    )


def _capacity_selectors(fields: OptionFields) -> Iterator[str]:
    """Turns capacity requests into CEL selectors: any device needs to have at least that much."""
    for qualified, amount in sorted(((fields.capacity and fields.capacity.requests) or {}).items()):
        values.quantity(amount, qualified)
        domain, _, name = qualified.rpartition("/")
        has = f"device.capacity[{json.dumps(domain) if domain else 'device.driver'}][{json.dumps(name)}]"
        yield f"{has}.compareTo(quantity({json.dumps(str(amount))})) >= 0"


def _expressions(selectors: list[Selector] | None) -> tuple[str, ...]:
    return tuple(each.cel.expression.strip() for each in selectors or () if each.cel)


def _read_result(result: DeviceResult, written: list[RequestFields]) -> AllocationResult:
    name, _, alternative = str(result.request).partition("/")
    for index, request in enumerate(written):
        names = [""] if request.exactly else [str(each.name) for each in request.first_available or ()]
        if str(request.name) == name and alternative in names:
            driver, pool, device = intern(result.driver), _text(result.pool), _text(result.device)
            consumed = {_qualify(key, driver): amount for key, amount in (result.consumed_capacity or {}).items()}
            return AllocationResult(index, names.index(alternative), driver, pool, device, _amounts(consumed))
    raise InputError(f"a device is allocated for the request {str(result.request)[:130]!r}, which its spec lacks")


def _text(value: Scalar) -> str:
    return intern(str(value))
