"""A pod spec's Shape. Thousands of pods have the same one, so each is worked out once and shared."""

from collections.abc import Iterable
from functools import lru_cache

from msgspec import msgpack

from fairshare.cluster.objects.core_v1 import (
    Expression,
    NodeSelector,
    PodSpec,
    PodStatus,
    SelectorTerm,
    TaintFields,
    TolerationFields,
)
from fairshare.cluster.parsing.requests import pod_request, resize_is_infeasible
from fairshare.cluster.records import Placement, Requirement, Shape, Taint, Toleration

# A node with one of these taints is not usable, so its free capacity is in nobody's share, whatever pods tolerate. A
# Placement leaves out tolerations of them: admission adds two to every pod, which would otherwise give the pod another
# Shape than its template.
STATE_TAINTS = frozenset(
    {
        "node.kubernetes.io/not-ready",
        "node.kubernetes.io/unreachable",
        "node.kubernetes.io/unschedulable",
        # An autoscaler is removing the node.
        "ToBeDeletedByClusterAutoscaler",
        "karpenter.sh/disrupted",
        "karpenter.sh/disruption",
    }
)

_CACHE_ENTRIES = 16384
_CACHE_KEY_BYTES = 16 * 2**20
_encode = msgpack.Encoder().encode


class _ShapeCache:
    """Caches shapes by the pod fields that decide them. It is emptied when full, so tenants cannot exhaust memory."""

    def __init__(self) -> None:
        self.shapes: dict[bytes, Shape] = {}
        self._key_bytes = 0

    def add(self, key: bytes, shape: Shape) -> Shape:
        self._key_bytes += len(key)
        if len(self.shapes) >= _CACHE_ENTRIES or self._key_bytes > _CACHE_KEY_BYTES:
            self.shapes.clear()
            _shared.cache_clear()
            self._key_bytes = len(key)
        shape = self.shapes[key] = _shared(shape)
        return shape


_cache = _ShapeCache()


@lru_cache(maxsize=_CACHE_ENTRIES)
def _shared(shape: Shape) -> Shape:
    return shape


def read_shape(spec: PodSpec, status: PodStatus | None = None, *, anywhere: bool = False) -> Shape:
    """The Shape of a pod, or of a template when there is no status. `anywhere` leaves out the placement."""
    wanted = spec.containers, spec.init_containers, spec.overhead, spec.resources
    where = None if anywhere else (spec.node_selector, spec.affinity and spec.affinity.node_affinity, spec.tolerations)
    held = status and (
        status.container_statuses,
        status.init_container_statuses,
        status.allocated_resources,
        status.resources,
        resize_is_infeasible(status),
    )
    try:
        key = _encode((wanted, where, held))
    except OverflowError:  # msgpack cannot encode an unquoted number of more than 64 bits
        key = repr((wanted, where, held)).encode()
    return _cache.shapes.get(key) or _cache.add(
        key, Shape(pod_request(spec, status), Placement() if anywhere else read_placement(spec))
    )


def read_placement(spec: PodSpec) -> Placement:
    required = spec.affinity.node_affinity.required if spec.affinity and spec.affinity.node_affinity else None
    tolerations = read_tolerations(each for each in spec.tolerations or () if each.key not in STATE_TAINTS)
    return Placement(tuple(sorted((spec.node_selector or {}).items())), read_node_terms(required), tolerations)


def read_node_terms(required: NodeSelector | None) -> tuple[tuple[Requirement, ...], ...]:
    if required is None:
        return ()
    # Required affinity without a term matches no node, as an empty term does.
    return tuple(sorted({_read_term(term) for term in required.node_selector_terms or ()} or {()}))


def read_taints(written: Iterable[TaintFields] | None) -> tuple[Taint, ...]:
    """The taints that keep pods away, of a node or a device."""
    hard = (each for each in written or () if each.effect in ("NoSchedule", "NoExecute"))
    return tuple(sorted({Taint(each.key, each.value or "", each.effect) for each in hard}))


def read_tolerations(written: Iterable[TolerationFields]) -> tuple[Toleration, ...]:
    tolerations = {
        Toleration(each.key or "", each.operator or "Equal", each.value or "", each.effect or "")
        for each in written
        if each.effect != "PreferNoSchedule"
    }
    return tuple(sorted(tolerations))


def _read_term(term: SelectorTerm) -> tuple[Requirement, ...]:
    requirements = {_read_requirement(each, is_field=False) for each in term.match_expressions or ()}
    requirements |= {_read_requirement(each, is_field=True) for each in term.match_fields or ()}
    return tuple(sorted(requirements))


def _read_requirement(expression: Expression, *, is_field: bool) -> Requirement:
    return Requirement(expression.key, expression.operator, tuple(sorted(set(expression.values or ()))), is_field)
