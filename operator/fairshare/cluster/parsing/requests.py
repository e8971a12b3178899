"""What a pod requests, as kube-scheduler counts it."""

from collections.abc import Callable
from sys import intern

from fairshare.cluster.objects.core_v1 import Container, PodSpec, PodStatus, Quantities
from fairshare.cluster.objects.quantity import from_thousandths, parse_signed, parse_thousandths
from fairshare.cluster.records import Request

_Totals = dict[str, int]  # in thousandths, so that rounding happens once, at the end


def pod_request(spec: PodSpec, status: PodStatus | None = None) -> Request:
    """The resources that the pod takes on a node. For a pod template, pass no status."""
    status = status or PodStatus()
    infeasible = resize_is_infeasible(status)
    wanted = _over_containers(spec, _wanted_by)
    totals = _largest({} if infeasible else wanted, *_held(spec, status, infeasible))

    pod_level = _pod_level(spec, wanted)
    if pod_level and status.resources is not None:
        held = _reported(status.resources.requests), _reported(status.allocated_resources)
        pod_level = _largest({} if infeasible else pod_level, *held)
    totals |= {resource: amount for resource, amount in pod_level.items() if _is_pod_level(resource)}

    totals = _sum(totals, _parse(spec.overhead))
    amounts = {intern(resource): from_thousandths(resource, amount) for resource, amount in totals.items() if amount}
    return tuple(sorted((amounts | {"pods": 1}).items()))


def resize_is_infeasible(status: PodStatus) -> bool:
    """Whether the kubelet refused the requests that the spec now shows."""
    for condition in status.conditions or ():
        if condition.type == "PodResizePending":
            return condition.reason == "Infeasible"
    return False


def _wanted_by(container: Container) -> _Totals:
    # The API server fills a pod's missing requests from its limits, but not a template's.
    resources = container.resources
    return _parse(resources.limits) | _parse(resources.requests) if resources else {}


def _held(spec: PodSpec, status: PodStatus, infeasible: bool) -> tuple[_Totals, _Totals]:
    """What the kubelet has set aside and what it has applied. During a resize both may differ from the spec."""
    if status.allocated_resources and status.resources and status.resources.requests:
        return _reported(status.allocated_resources), _reported(status.resources.requests)
    reports = {each.name: each for each in (status.init_container_statuses or []) + (status.container_statuses or [])}

    def allocated(container: Container) -> _Totals:
        report = reports.get(container.name)
        if report and report.allocated_resources:
            return _reported(report.allocated_resources)
        return {} if infeasible else _wanted_by(container)

    def applied(container: Container) -> _Totals:
        report = reports.get(container.name)
        if report and report.resources and report.resources.requests:
            return _reported(report.resources.requests)
        return allocated(container)

    if not reports:
        return {}, {}
    return _over_containers(spec, allocated), _over_containers(spec, applied)


def _over_containers(spec: PodSpec, amounts_of: Callable[[Container], _Totals]) -> _Totals:
    """The pod's peak request: the larger of what its containers and sidecars need, and what any init step needs.

    Each init container runs alone, beside the sidecars that were started before it.
    """
    sidecars: _Totals = {}
    peak: _Totals = {}
    for container in spec.init_containers or ():
        running = _sum(sidecars, amounts_of(container))
        peak = _largest(peak, running)
        if container.restart_policy == "Always":
            sidecars = running
    return _largest(peak, _sum(sidecars, *map(amounts_of, spec.containers or ())))


def _pod_level(spec: PodSpec, of_containers: _Totals) -> _Totals:
    """spec.resources.requests, defaulted as the API server would."""
    if spec.resources is None:
        return {}
    defaults = {
        resource: limit if resource.startswith("hugepages-") else of_containers.get(resource, limit)
        for resource, limit in _parse(spec.resources.limits).items()
    }
    requests = defaults | _parse(spec.resources.requests)
    return {resource: amount for resource, amount in requests.items() if _is_pod_level(resource)}


def _is_pod_level(resource: str) -> bool:
    return resource in ("cpu", "memory") or resource.startswith("hugepages-")


def _parse(quantities: Quantities | None) -> _Totals:
    if not quantities:
        return {}
    return {resource: parse_thousandths(resource, value) for resource, value in quantities.items()}


def _reported(quantities: Quantities | None) -> _Totals:
    """Parses amounts from a pod's status. The API server does not validate them, so a negative one counts as 0."""
    return {resource: max(parse_signed(resource, value), 0) for resource, value in (quantities or {}).items()}


def _sum(*parts: _Totals) -> _Totals:
    total: _Totals = {}
    for part in parts:
        for resource, amount in part.items():
            total[resource] = total.get(resource, 0) + amount
    return total


def _largest(*parts: _Totals) -> _Totals:
    largest: _Totals = {}
    for part in parts:
        for resource, amount in part.items():
            if amount >= largest.get(resource, 0):
                largest[resource] = amount
    return largest
