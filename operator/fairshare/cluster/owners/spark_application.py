"""A SparkApplication's gang is its driver and initial executors, which join it because the driver pod owns them."""

import re

from msgspec import field
from msgspec.structs import replace

from fairshare.cluster.objects.core_v1 import (
    AffinitySpec,
    Container,
    Count,
    Fields,
    Metadata,
    PodSpec,
    Quantities,
    Resources,
    Scalar,
    TolerationFields,
)
from fairshare.cluster.owners.common import controller_of, later_from, tolerations_of
from fairshare.cluster.parsing.controllers import Controller, PodTemplate
from fairshare.cluster.parsing.gang_declarations import text_of
from fairshare.cluster.parsing.gang_specs import GangSpec, declared_by_owner, is_annotated
from fairshare.cluster.records import LaterMembers, Startup
from fairshare.errors import InputError

# Spark's own defaults.
_EXECUTORS = 2
_MEBIBYTES = 1024
_LEAST_OVERHEAD = 384
_OVERHEAD_FACTORS = {"Python": 0.4, "R": 0.4}
_JVM_OVERHEAD_FACTOR = 0.1

_MEMORY = re.compile(r"([0-9]{1,18})(?:([kmgtp])i?b?)?")
_NUMBER = re.compile(r"[0-9]{1,9}(\.[0-9]{1,9})?")


class Gpu(Fields):
    name: str = ""
    quantity: Count = 0


class SparkPods(Fields):
    template: PodTemplate | None = None
    instances: Count | None = None
    cores: Count | None = None
    core_request: Scalar | None = None
    memory: Scalar | None = None
    memory_overhead: Scalar | None = None
    gpu: Gpu | None = None
    node_selector: dict[str, str] | None = None
    affinity: AffinitySpec | None = None
    tolerations: list[TolerationFields] | None = None
    sidecars: list[Container] | None = None


class DynamicAllocation(Fields):
    enabled: bool = False
    initial_executors: Count | None = None
    min_executors: Count | None = None


class SparkSpec(Fields):
    type: str = ""
    driver: SparkPods = field(default_factory=SparkPods)
    executor: SparkPods = field(default_factory=SparkPods)
    node_selector: dict[str, str] | None = None
    memory_overhead_factor: Scalar | None = None
    dynamic_allocation: DynamicAllocation | None = None
    spark_conf: dict[str, Scalar] = {}


class SparkApplicationObject(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: SparkSpec | None = None


def read_spark_application(obj: SparkApplicationObject) -> Controller:
    spec, annotations = obj.spec or SparkSpec(), obj.metadata.annotations
    count = _first_executors(spec)
    try:
        executors = later_from(_template(spec.executor, spec, _executor_requests(spec)), count)
    except InputError:  # Spark will refuse it too
        executors = LaterMembers(count)
    startup = Startup((executors,), 1, tolerations_of(_template(spec.driver, spec, {})))
    # Leave the name empty, so that the gang is named after the driver pod: executors know it only by that name.
    driver = replace(declared_by_owner(annotations, "", 1 + count), name="", first=True)
    # For Volcano and scheduler-plugins, the Spark operator creates a PodGroup with `minMember: 1`. Overrule that size.
    gangs = GangSpec({("", False): driver}, is_annotated(annotations), {"": startup}, overrules_groups=True)
    return controller_of("SparkApplication", obj.metadata, gangs)


def _first_executors(spec: SparkSpec) -> int:
    def number(value: int | None, key: str, default: int = 0) -> int:
        return int(_number(spec.spark_conf.get(key), default)) if value is None else value

    dynamic = spec.dynamic_allocation or DynamicAllocation()
    if not (dynamic.enabled or _is_on(spec, "spark.dynamicAllocation.enabled")):
        return number(spec.executor.instances, "spark.executor.instances", _EXECUTORS)
    return max(
        number(spec.executor.instances, "spark.executor.instances"),
        number(dynamic.initial_executors, "spark.dynamicAllocation.initialExecutors"),
        number(dynamic.min_executors, "spark.dynamicAllocation.minExecutors"),
    )


def _executor_requests(spec: SparkSpec) -> Quantities:
    pods, conf = spec.executor, spec.spark_conf
    cores = pods.core_request or conf.get("spark.kubernetes.executor.request.cores")
    cores = cores or pods.cores or conf.get("spark.executor.cores") or 1
    heap = _mebibytes(pods.memory or conf.get("spark.executor.memory")) or _MEBIBYTES
    factor = conf.get("spark.executor.memoryOverheadFactor") or spec.memory_overhead_factor
    factor = _number(factor, _OVERHEAD_FACTORS.get(spec.type, _JVM_OVERHEAD_FACTOR))
    overhead = _mebibytes(pods.memory_overhead or conf.get("spark.executor.memoryOverhead"))
    memory = heap + (overhead or max(int(heap * factor), _LEAST_OVERHEAD))
    memory += _mebibytes(conf.get("spark.executor.pyspark.memory")) * (spec.type == "Python")
    requests: Quantities = {"cpu": text_of(cores), "memory": f"{memory}Mi"}
    return requests | ({pods.gpu.name: str(pods.gpu.quantity)} if pods.gpu and pods.gpu.name else {})


def _template(pods: SparkPods, spec: SparkSpec, requests: Quantities) -> PodTemplate:
    """The pod template that Spark's pods will have.

    Spark sets the CPU and memory of the first container, and the Spark operator's webhook adds the rest.
    """
    written = (pods.template and pods.template.spec) or PodSpec()
    main, *others = written.containers or [Container()]
    resources = main.resources or Resources()
    main = replace(main, resources=replace(resources, requests=(resources.requests or {}) | requests))
    pod = replace(
        written,
        containers=[main, *others, *(pods.sidecars or ())],
        node_selector=(written.node_selector or {}) | (spec.node_selector or {}) | (pods.node_selector or {}),
        affinity=pods.affinity or written.affinity,
        tolerations=[*(written.tolerations or ()), *(pods.tolerations or ())],
    )
    return PodTemplate(spec=pod)


def _is_on(spec: SparkSpec, key: str) -> bool:
    return text_of(spec.spark_conf.get(key)).lower() == "true"


def _number(written: Scalar | None, default: float) -> float:
    return float(text_of(written)) if _NUMBER.fullmatch(text_of(written)) else default


def _mebibytes(written: Scalar | None) -> int:
    """Parses a JVM size such as 512m or 2g into MiB. Anything else gives 0, as if it were not set."""
    if not (size := _MEMORY.fullmatch(text_of(written).lower())):
        return 0
    return int(size[1]) * 2 ** (10 * "kmgtp".index(size[2] or "m")) // 1024  # type: ignore[no-any-return]
