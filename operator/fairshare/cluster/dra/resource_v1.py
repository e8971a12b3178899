"""The fields of resource.k8s.io objects that fairshare reads."""

from msgspec import field

from fairshare.cluster.objects.core_v1 import (
    Count,
    Fields,
    Metadata,
    Present,
    Requests,
    Scalar,
    TaintFields,
    TolerationFields,
)
from fairshare.cluster.objects.quantity import Quantity


class ApiObject(Fields):
    api_version: str | None = None
    metadata: Metadata = field(default_factory=Metadata)


class Cel(Fields):
    expression: str = ""


class Selector(Fields):
    cel: Cel | None = None


class ClassSpec(Fields):
    selectors: list[Selector] | None = None
    extended_resource_name: str | None = None


class ClassObject(ApiObject):
    spec: ClassSpec | None = None


class AttributeFields(Fields):
    number: Count | None = field(default=None, name="int")
    flag: bool | None = field(default=None, name="bool")
    string: str | None = None
    version: str | None = None
    ints: list[Count] | None = None
    bools: list[bool] | None = None
    strings: list[str] | None = None
    versions: list[str] | None = None


class RangeFields(Fields):
    min: Quantity | None = None
    max: Quantity | None = None
    step: Quantity | None = None


class PolicyFields(Fields):
    default: Quantity | None = None
    valid_values: list[Quantity] | None = None
    valid_range: RangeFields | None = None


class CapacityFields(Fields):
    value: Quantity = 0
    request_policy: PolicyFields | None = None


class CounterFields(Fields):
    value: Quantity = 0


class CounterSetFields(Fields):
    name: Scalar = ""
    counters: dict[str, CounterFields] | None = None


class ConsumptionFields(Fields):
    counter_set: Scalar = ""
    counters: dict[str, CounterFields] | None = None


class DeviceFields(Fields):
    name: Scalar = ""
    attributes: dict[str, AttributeFields] | None = None
    capacity: dict[str, CapacityFields] | None = None
    taints: list[TaintFields] | None = None
    node_name: Scalar | None = None
    consumes_counters: list[ConsumptionFields] | None = None
    allow_multiple_allocations: bool | None = None


class PoolFields(Fields):
    name: Scalar = ""
    generation: Count = 0
    resource_slice_count: Count = 1


class SliceSpec(Fields):
    driver: str = ""
    pool: PoolFields | None = None
    node_name: Scalar | None = None
    devices: list[DeviceFields] | None = None
    shared_counters: list[CounterSetFields] | None = None


class SliceObject(ApiObject):
    spec: SliceSpec | None = None


class TaintSelector(Fields):
    driver: str | None = None
    pool: Scalar | None = None
    device: Scalar | None = None


class TaintRuleSpec(Fields):
    device_selector: TaintSelector | None = None
    taint: TaintFields | None = None


class TaintRuleObject(ApiObject):
    spec: TaintRuleSpec | None = None


class OptionFields(Fields):
    name: Scalar = ""
    device_class_name: str = ""
    selectors: list[Selector] | None = None
    allocation_mode: str | None = None
    count: Count | None = None
    admin_access: bool | None = None
    tolerations: list[TolerationFields] | None = None
    capacity: Requests | None = None


class RequestFields(Fields):
    name: Scalar = ""
    exactly: OptionFields | None = None
    first_available: list[OptionFields] | None = None


class ClaimDevices(Fields):
    requests: list[RequestFields] | None = None
    constraints: list[Present] | None = None


class ClaimSpec(Fields):
    devices: ClaimDevices | None = None


class DeviceResult(Fields):
    request: Scalar = ""
    driver: str = ""
    pool: Scalar = ""
    device: Scalar = ""
    consumed_capacity: dict[str, Quantity] | None = None


class Results(Fields):
    results: list[DeviceResult] | None = None


class Allocation(Fields):
    devices: Results | None = None


class Consumer(Fields):
    resource: str = "pods"


class ClaimStatus(Fields):
    allocation: Allocation | None = None
    reserved_for: list[Consumer] | None = None


class ClaimObject(ApiObject):
    spec: ClaimSpec | None = None
    status: ClaimStatus | None = None


class TemplateSpec(Fields):
    spec: ClaimSpec | None = None


class TemplateObject(ApiObject):
    spec: TemplateSpec | None = None
