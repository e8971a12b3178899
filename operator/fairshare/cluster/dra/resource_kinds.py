"""resource.k8s.io objects to records."""

import json
import re
from collections.abc import Iterable, Iterator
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
    ClaimObject,
    ClaimSpec,
    ClaimStatus,
    ClassObject,
    ClassSpec,
    DeviceFields,
    DeviceResult,
    OptionFields,
    PoolFields,
    RequestFields,
    Selector,
    SliceObject,
    SliceSpec,
    TaintRuleObject,
    TemplateObject,
)
from fairshare.cluster.objects.core_v1 import Metadata, Scalar
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.parsing.shapes import read_taints, read_tolerations
from fairshare.cluster.records import ALL_DEVICES, Attribute, Option, Traits, interned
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
    return Slice(obj.metadata.name, key, pool.generation, pool.resource_slice_count, devices)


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
    features = {"network-attached": not node, "partitionable": fields.consumes_counters, "shared-capacity": shareable}
    unmodelled = next((word for word, applies in features.items() if applies), "")
    return Device(_text(fields.name), _text(node or ""), traits, read_taints(fields.taints), unmodelled, identifiers)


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
    return tuple(sorted({intern(name if "/" in name else f"{driver}/{name}"): value for name, value in named}.items()))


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
    return Option(fields.device_class_name, count, selectors, read_tolerations(fields.tolerations or ()))


def _capacity_selectors(fields: OptionFields) -> Iterator[str]:
    """Turns capacity requests into CEL selectors: an unshared device only needs to have at least that much."""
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
            return AllocationResult(
                index, names.index(alternative), intern(result.driver), _text(result.pool), _text(result.device)
            )
    raise InputError(f"a device is allocated for the request {str(result.request)[:130]!r}, which its spec lacks")


def _text(value: Scalar) -> str:
    return intern(str(value))
