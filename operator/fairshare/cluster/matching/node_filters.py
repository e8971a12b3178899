"""Whether a pod may run on a node, by kube-scheduler's rules for selectors, affinity, taints, claims and size."""

import re
from collections.abc import Iterable, Mapping

from fairshare.cluster.matching.device_requests import fitting, why_unfit
from fairshare.cluster.records import CLAIM_NODE, Node, Placement, Request, Requirement, Taint, Toleration

_INTEGER = re.compile(r"[+-]?[0-9]{1,63}")
_INT64 = range(-(2**63), 2**63)


def allows(placement: Placement, node: Node) -> bool:
    """Whether labels, taints and kinds of device let the pod onto the node, whatever its size and `node.usable`."""
    labels = node.labels
    for key, value in placement.selector:
        if labels.get(key) != value:
            return False
    for taint in node.taints:
        if not _tolerated(taint, placement.tolerations):
            return False
    if placement.devices and fitting(placement.devices, node.devices) is None:
        return False
    return not placement.terms or any(_matches(term, node) for term in placement.terms)


def why_not(placement: Placement, node: Node) -> str | None:
    """The first reason that `allows` is false, as a clause about the pod; None when it is true."""
    for key, value in placement.selector:
        if node.labels.get(key) != value:
            return f"it needs the label {key}={value}"
    if placement.terms and not any(_matches(term, node) for term in placement.terms):
        unmet = [next(need for need in term if not _meets(need, node)) for term in placement.terms if term]
        if not unmet:
            return "its node affinity is empty, which matches no node"
        if unmet[0].is_field and unmet[0].key == CLAIM_NODE:
            return f"the claim that it shares is allocated on node {unmet[0].values[0]}"
        return "its node affinity needs " + ", or ".join(dict.fromkeys(map(_in_words, unmet)))
    for taint in node.taints:
        if not _tolerated(taint, placement.tolerations):
            value = f"={taint.value}" if taint.value else ""
            return f"it does not tolerate the taint {taint.key}{value}:{taint.effect}"
    return why_unfit(placement.devices, node.devices)


def fits(request: Request, amounts: Mapping[str, float]) -> bool:
    for resource, amount in request:  # noqa: SIM110  (the extender asks per node, and all() costs twice as much)
        if amount > amounts.get(resource, 0):
            return False
    return True


def _matches(term: tuple[Requirement, ...], node: Node) -> bool:
    return bool(term) and all(_meets(requirement, node) for requirement in term)


def _meets(requirement: Requirement, node: Node) -> bool:
    if requirement.is_field:
        actual: str | None = node.name if requirement.key in ("metadata.name", CLAIM_NODE) else ""
    else:
        actual = node.labels.get(requirement.key)
    return holds(requirement, actual)


def holds(requirement: Requirement, actual: str | None) -> bool:
    """Whether a label's value, or its absence, meets the requirement."""
    match requirement.operator:
        case "In":
            return actual in requirement.values
        case "NotIn":
            return actual not in requirement.values
        case "Exists":
            return actual is not None
        case "DoesNotExist":
            return actual is None
    return actual is not None and len(requirement.values) == 1 and _compares(actual, requirement, requirement.values[0])


def tolerates(tolerations: tuple[Toleration, ...], taints: Iterable[Taint]) -> bool:
    return all(_tolerated(taint, tolerations) for taint in taints)


def _tolerated(taint: Taint, tolerations: tuple[Toleration, ...]) -> bool:
    for toleration in tolerations:
        if toleration.effect not in ("", taint.effect) or toleration.key not in ("", taint.key):
            continue
        if toleration.operator in ("", "Equal"):
            if toleration.value == taint.value:
                return True
        elif toleration.operator == "Exists" or _compares(taint.value, toleration, toleration.value):
            return True
    return False


def _compares(actual: str, rule: Requirement | Toleration, bound: str) -> bool:
    """Gt and Lt, which hold only between integers of 64 bits."""
    if not all(_INTEGER.fullmatch(each) and int(each) in _INT64 for each in (actual, bound)):
        return False
    difference = int(actual) - int(bound)
    return (rule.operator == "Gt" and difference > 0) or (rule.operator == "Lt" and difference < 0)


def _in_words(requirement: Requirement) -> str:
    subject = "the node's name" if requirement.is_field else requirement.key
    shown = requirement.values[:5]
    values = " or ".join(shown) + (f" or {len(requirement.values) - 5} more" if requirement.values[5:] else "")
    wordings = {
        "In": f"{subject} to be {values}",
        "NotIn": f"{subject} not to be {values}",
        "Exists": f"the label {subject}",
        "DoesNotExist": f"a node without the label {subject}",
        "Gt": f"{subject} to be above {values}",
        "Lt": f"{subject} to be below {values}",
    }
    return wordings.get(requirement.operator, f"{subject} {requirement.operator} {values} (an unknown operator)")


def named_node(placement: Placement) -> str | None:
    """The one node that the node affinity names, as for a DaemonSet's pod. None unless there is exactly one."""
    named = (
        next(
            (each.values for each in term if each.is_field and (each.key, each.operator) == ("metadata.name", "In")), ()
        )
        for term in placement.terms
    )
    match list(set(named)):
        case [(name,)]:
            return name
    return None
