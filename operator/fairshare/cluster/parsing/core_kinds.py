"""Kubernetes objects to records. A malformed quantity raises InputError; the API server never sends one."""

import math
from collections.abc import Callable
from sys import intern

from fairshare import names
from fairshare.cluster.objects.accelerators import CLASS_SUFFIX
from fairshare.cluster.objects.annotations import parse_duration, parse_time
from fairshare.cluster.objects.blocked import blocked_by_gates, blocked_by_scheduler
from fairshare.cluster.objects.core_v1 import (
    Annotations,
    LabelledMetadata,
    LimitRangeObject,
    Metadata,
    NamespaceObject,
    NodeObject,
    NodeSpec,
    NodeStatus,
    PodObject,
    PodSpec,
    PodStatus,
    Quantities,
    QuotaObject,
    QuotaSpec,
    QuotaStatus,
    Scalar,
)
from fairshare.cluster.objects.features import declared_by
from fairshare.cluster.objects.quantity import from_thousandths, parse_amount, parse_signed
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.parsing.constraints import grace_of, read_constraints
from fairshare.cluster.parsing.gang_declarations import read_declaration, read_owner_role
from fairshare.cluster.parsing.shapes import STATE_TAINTS, read_shape, read_taints
from fairshare.cluster.records import Amounts, ClaimName, LimitRange, Namespace, Node, Pod, Quota, Taint
from fairshare.errors import InputError

_DOWN_TAINTS = frozenset({"node.kubernetes.io/unreachable", "node.kubernetes.io/out-of-service"})
_CORDON = Taint("node.kubernetes.io/unschedulable", "", "NoSchedule")
_KUBELET_MAX_PODS = 110


def read_pod(obj: PodObject) -> Pod | None:
    """None when the pod has finished."""
    metadata, spec, status = obj.metadata, obj.spec or PodSpec(), obj.status or PodStatus()
    if status.phase in ("Succeeded", "Failed"):
        return None

    owner_kind = owner_name = None
    child = False
    for owner in metadata.owner_references or ():
        child |= owner.kind == "Pod"
        if owner.controller:
            owner_kind, owner_name = intern(owner.kind), intern(owner.name)
    annotations = metadata.annotations
    per_node = owner_kind in ("DaemonSet", "Node") or (annotations is not None and annotations.mirror is not None)

    node = intern(spec.node_name) if spec.node_name else None
    unschedulable, blocked = (False, None) if node else _why_waiting(spec, status)
    namespace = intern(metadata.namespace or "default")
    labels, constraints = read_constraints(
        namespace, metadata.labels, spec, child, name=metadata.name, stored=metadata.creation_timestamp is not None
    )
    declared = None if per_node else read_declaration(metadata, spec, owner_kind, owner_name)
    pod = Pod(
        uid=metadata.uid or uid_of(metadata),
        namespace=namespace,
        name=metadata.name,
        # A DaemonSet pins each pod to its node by affinity, which would make a Shape for every one of them.
        shape=read_shape(spec, status, anywhere=per_node and node is not None),
        node=node,
        scheduler=intern(spec.scheduler_name or names.DEFAULT_SCHEDULER),
        priority=spec.priority or 0,
        created=seconds_of(metadata.creation_timestamp),
        started=seconds_of(status.start_time) if status.start_time else None,
        owner_kind=owner_kind,
        owner_name=owner_name,
        per_node=per_node,
        gone_by=seconds_of(metadata.deletion_timestamp) if metadata.deletion_timestamp else None,
        reclaimable=_is_reclaimable(annotations),
        unschedulable=unschedulable,
        blocked=blocked,
        nominated_node=status.nominated_node_name or None,
        gated=any(gate.name == names.QUEUE_GATE for gate in spec.scheduling_gates) if spec.scheduling_gates else False,
        labels=labels,
        claims=claim_names(spec, status) if spec.resource_claims or status.extended_resource_claim_status else (),
        constraints=constraints,
        owner_role=read_owner_role(metadata),
        grace=grace_of(spec),
    )
    return pod.in_gang(declared) if declared else pod


def read_node(obj: NodeObject) -> Node:
    metadata, spec, status = obj.metadata, obj.spec or NodeSpec(), obj.status or NodeStatus()
    allocatable = _read_amounts(status.allocatable or status.capacity)
    if allocatable and not metadata.uid:
        allocatable.setdefault("pods", _KUBELET_MAX_PODS)  # a hand-written node would otherwise hold no pod
    taints = set(read_taints(spec.taints))
    if spec.unschedulable:
        taints.add(_CORDON)
    state_taints = {taint for taint in taints if taint.key in STATE_TAINTS}
    down = any(condition.type == "Ready" and not condition.holds for condition in status.conditions or ())
    down |= any(taint.key in _DOWN_TAINTS for taint in taints)
    annotations = metadata.annotations or Annotations()
    maintenance, maintenance_fault = _parsed(parse_time, annotations.maintenance)
    return Node(
        name=intern(metadata.name),
        allocatable={resource: amount for resource, amount in allocatable.items() if amount},
        labels={intern(key): intern(value) for key, value in (metadata.labels or {}).items()},
        taints=tuple(sorted(taints - state_taints)),
        usable=not (down or state_taints or metadata.deletion_timestamp),
        alpha=_as_written(annotations.alpha),
        alive=not down,
        created=seconds_of(metadata.creation_timestamp),
        state_taints=tuple(sorted(state_taints)),
        features=declared_by(status),
        maintenance=math.inf if maintenance is None else maintenance,
        maintenance_fault=maintenance_fault,
    )


def read_namespace(obj: NamespaceObject) -> Namespace:
    metadata, annotations = obj.metadata, obj.metadata.annotations or Annotations()
    phase = obj.status.phase if obj.status else None
    max_run_time, max_run_time_fault = _parsed(parse_duration, annotations.max_run_time)
    return Namespace(
        name=intern(metadata.name),
        uid=metadata.uid or metadata.name,
        weight=_as_written(annotations.weight),
        terminating=metadata.deletion_timestamp is not None or phase == "Terminating",
        reclaimable=_is_reclaimable(annotations) is not False,
        team=_as_written(annotations.team),
        minimum=_as_written(annotations.minimum),
        maximum=_as_written(annotations.maximum),
        labels={key: _as_written(value) or "" for key, value in (metadata.labels or {}).items()},
        max_run_time=None if max_run_time is None else round(max_run_time),
        max_run_time_fault=max_run_time_fault,
        user_label=_as_written(annotations.user_label),
        user_maximum=_as_written(annotations.user_maximum),
    )


def read_quota(obj: QuotaObject) -> Quota:
    metadata, spec, status = obj.metadata, obj.spec or QuotaSpec(), obj.status or QuotaStatus()
    return Quota(
        uid=uid_of(metadata),
        namespace=metadata.namespace or "default",
        name=metadata.name,
        ours=_is_ours(metadata),
        hard=_read_quota_amounts(spec.hard),
        enforced=_read_quota_amounts(status.hard),
        used=_read_quota_amounts(status.used),
        scoped=bool(spec.scopes or (spec.scope_selector and spec.scope_selector.match_expressions)),
        other_keys=any(_requested_resource(key) is None for key in spec.hard or ()),
        created=seconds_of(metadata.creation_timestamp),
    )


def read_limit_range(obj: LimitRangeObject) -> LimitRange:
    metadata = obj.metadata
    defaults: Amounts = {}
    for limit in (obj.spec.limits if obj.spec else None) or ():
        if limit.type == "Container":
            # Later entries override earlier ones. The API server defaults `defaultRequest` in the same order.
            for quantities in (limit.min, limit.max, limit.default, limit.default_request):
                for resource, value in (quantities or {}).items():
                    # The API server accepts a negative amount here, and then refuses pods that would get it.
                    defaults[intern(resource)] = from_thousandths(resource, max(parse_signed(resource, value), 0))
    namespace = metadata.namespace or "default"
    return LimitRange(uid_of(metadata), namespace, metadata.name, _is_ours(metadata), defaults)


def uid_of(metadata: Metadata) -> str:
    """The uid of a namespaced object's record. Dumps and hand-written files may have none."""
    return metadata.uid or f"{metadata.namespace or 'default'}/{metadata.name}"


def claim_names(spec: PodSpec, status: PodStatus) -> tuple[ClaimName, ...]:
    made = {each.name: each.resource_claim_name for each in status.resource_claim_statuses or ()}
    found = [
        ClaimName(str(claim or ""), intern(str(each.resource_claim_template_name or "")))
        for each in spec.resource_claims or ()
        # A claim status without a claim name means that no claim was needed.
        if (claim := each.resource_claim_name or made.get(each.name)) or each.name not in made
    ]
    if (extended := status.extended_resource_claim_status) and extended.resource_claim_name:
        found.append(ClaimName(str(extended.resource_claim_name), extended=True))
    return tuple(found)


def _why_waiting(spec: PodSpec, status: PodStatus) -> tuple[bool, str | None]:
    """Returns the values of `Pod.unschedulable` and `Pod.blocked` for a pod that has no node."""
    if spec.scheduling_gates:
        theirs = [gate for gate in spec.scheduling_gates if gate.name != names.QUEUE_GATE]
        is_shown = any(each.message == names.WAITS_FOR_ROOM for each in status.conditions or ())
        return is_shown, blocked_by_gates(theirs) if theirs else None
    for condition in status.conditions or ():
        # A condition set while the pod was gated remains after its last gate is removed, until the scheduler tries it.
        is_stale = condition.reason == "SchedulingGated" or condition.message == names.WAITS_FOR_ROOM
        if condition.type == "PodScheduled" and not condition.holds and not is_stale:
            return True, blocked_by_scheduler(condition.message or "", claims=bool(spec.resource_claims))
    return False, None


def _read_amounts(quantities: Quantities | None) -> Amounts:
    return {intern(resource): parse_amount(resource, value) for resource, value in (quantities or {}).items()}


def _read_quota_amounts(quantities: Quantities | None) -> Amounts:
    amounts: Amounts = {}
    for key, value in (quantities or {}).items():
        if resource := _requested_resource(key):
            amount = parse_amount(resource, value)
            # if `cpu` and `requests.cpu` are both set, the lower applies
            amounts[resource] = min(amount, amounts.get(resource, amount))
    return amounts


def _requested_resource(quota_key: str) -> str | None:
    if quota_key in ("cpu", "memory", "ephemeral-storage", "pods") or quota_key.startswith("hugepages-"):
        return quota_key
    if quota_key.startswith("requests.") and quota_key != "requests.storage":  # storage is requested by claims
        return quota_key.removeprefix("requests.")
    return quota_key if quota_key.endswith(CLASS_SUFFIX) else None


def _is_ours(metadata: LabelledMetadata) -> bool:
    labels = metadata.labels or {}
    return metadata.name == names.OBJECT_NAME and labels.get(names.MANAGED_BY_LABEL) == names.MANAGED_BY


def _is_reclaimable(annotations: Annotations | None) -> bool | None:
    return {"true": True, "false": False}.get(str(annotations.reclaim).strip().lower()) if annotations else None


def _parsed(parse: Callable[[str], float], value: Scalar | None) -> tuple[float | None, str]:
    """An annotation's value, or None if it is missing or invalid; and why it is invalid."""
    try:
        return None if value is None else parse(str(value)), ""
    except InputError as error:
        return None, str(error)


def _as_written(value: Scalar | None) -> str | None:
    return None if value is None else str(value)
