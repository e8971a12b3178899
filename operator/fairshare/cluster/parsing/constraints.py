"""What decides where a pod can run besides its shape: other pods, host ports, volumes and the node's features."""

import math
from collections.abc import Iterator
from typing import Literal

from fairshare.cluster.matching.labels import WrittenLabels, as_text, matches, read_labels
from fairshare.cluster.objects.core_v1 import LabelSelector, PodSpec, PodTerm
from fairshare.cluster.objects.features import needed_by
from fairshare.cluster.parsing.shapes import STATE_TAINTS, read_placement, read_tolerations
from fairshare.cluster.records import (
    ANY_TAINT,
    DEFAULT_GRACE_SECONDS,
    EVERYWHERE,
    OWN_VOLUME,
    Constraints,
    Labels,
    Placement,
    Pod,
    Requirement,
    Term,
    Toleration,
    interned,
)

_UNCONSTRAINED = Constraints()
_NO_POD = (Requirement("", "In"),)  # a selector that no labels meet
_EVERY_ADDRESS = "0.0.0.0"


def read_constraints(
    namespace: str, labels: WrittenLabels | None, spec: PodSpec, child: bool, *, name: str = "", stored: bool = False
) -> tuple[Labels, Constraints]:
    """Returns a pod's labels and `Constraints`.

    `stored` says that the API server has created the pod, and so has already merged `matchLabelKeys` into its affinity
    selectors.
    """
    labels, terms = labels or {}, set[Term]()
    # Host ports are modelled as anti-affinity. The pod gets made-up labels for each port, and terms that keep it off
    # any node that has a pod with a clashing label.
    for port, address in _host_ports(spec):
        labels = {**labels, port: "", f"{port} on {address}": ""}
        clashing = [port] if address == _EVERY_ADDRESS else [f"{port} on {each}" for each in (address, _EVERY_ADDRESS)]
        terms.update(Term("port", "", (Requirement(each, "Exists"),), (EVERYWHERE,)) for each in clashing)
    if spec.affinity:
        terms.update(_affinity_terms(spec, namespace, {} if stored else labels))
    if spec.topology_spread_constraints:
        terms.update(_spread_terms(spec, namespace, labels))
    volumes, unknown = _read_volumes(spec)
    constraints = Constraints(
        terms=tuple(sorted(terms)),
        volumes=volumes,
        child=child,
        may_preempt=spec.preemption_policy != "Never",
        run_time=_run_time(spec),
        features=needed_by(spec, (*(spec.containers or ()), *(spec.init_containers or ()))),
        tolerations=_state_tolerations(spec),
        unknown=unknown,
        ephemeral=tuple(sorted(str(each.name) for each in spec.volumes if each.ephemeral)) if spec.volumes else (),
    )
    return read_labels(labels, name), _UNCONSTRAINED if constraints == _UNCONSTRAINED else interned(constraints)


def may_select(term: Term, pod: Pod) -> bool:
    """Whether the term may select the pod. Any namespace selector counts as matching; `labels.selects` is exact."""
    everywhere = EVERYWHERE in term.namespaces or bool(term.namespace_selector)
    return (everywhere or pod.namespace in term.namespaces) and matches(term, pod)


def grace_of(spec: PodSpec) -> int:
    grace = spec.termination_grace_period_seconds
    return DEFAULT_GRACE_SECONDS if grace is None else grace


def _run_time(spec: PodSpec) -> float:
    if spec.active_deadline_seconds is None:
        return math.inf
    return spec.active_deadline_seconds + grace_of(spec)


def _host_ports(spec: PodSpec) -> Iterator[tuple[str, str]]:
    """Yields each host port with its host IP. Init containers count only if they are sidecars, which keep running."""
    sidecars = [each for each in spec.init_containers or () if each.restart_policy == "Always"]
    for container in (*(spec.containers or ()), *sidecars):
        for port in container.ports or ():
            if number := port.host_port or (spec.host_network is True and port.container_port):
                yield f"host port {number}/{port.protocol or 'TCP'}", str(port.host_ip or _EVERY_ADDRESS)


def _read_volumes(spec: PodSpec) -> tuple[tuple[str, ...], str]:
    """Returns the values of `Constraints.volumes` and `Constraints.unknown`."""
    names, unknown = set(), ""
    for volume in spec.volumes or ():
        if volume.persistent_volume_claim:
            names.add(str(volume.persistent_volume_claim.claim_name))
        elif volume.ephemeral:
            names.add(OWN_VOLUME)
        elif volume.iscsi or volume.rbd or volume.migrated_to:
            names.add(OWN_VOLUME)
            unknown = "it names a disk without a PersistentVolumeClaim"
        elif volume.csi:  # the scheduler does not check inline CSI volumes
            names.add(OWN_VOLUME)
    return tuple(sorted(names)), unknown


def _state_tolerations(spec: PodSpec) -> tuple[Toleration, ...]:
    """The pod's tolerations of STATE_TAINTS, except NoExecute ones.

    Every pod gets those by default, and they open no node to it: a node with such a NoExecute taint has the NoSchedule
    one too.
    """
    written = [each for each in spec.tolerations or () if each.effect != "NoExecute" and each.key in STATE_TAINTS]
    return read_tolerations(written) if written else ()


def _affinity_terms(spec: PodSpec, namespace: str, unmerged: WrittenLabels) -> Iterator[Term]:
    assert spec.affinity
    near, apart = spec.affinity.pod_affinity, spec.affinity.pod_anti_affinity
    for term in (near and near.required) or ():
        yield _affinity_term("near", term, namespace, unmerged)
    for term in (apart and apart.required) or ():
        if term.label_selector:
            yield _affinity_term("apart", term, namespace, unmerged)


def _affinity_term(kind: Literal["near", "apart"], term: PodTerm, namespace: str, unmerged: WrittenLabels) -> Term:
    namespaces = sorted(set(map(as_text, term.namespaces or ())))
    namespace_selector = _requirements(term.namespace_selector) if term.namespace_selector else set()
    if not term.namespace_selector:
        namespaces = namespaces or [namespace]
    elif not namespace_selector:
        namespaces = [EVERYWHERE]
    selector = _pod_selector(term, unmerged)
    return Term(
        kind, term.topology_key, selector, tuple(namespaces), namespace_selector=tuple(sorted(namespace_selector))
    )


def _spread_terms(spec: PodSpec, namespace: str, labels: WrittenLabels) -> Iterator[Term]:
    required = [each for each in spec.topology_spread_constraints or () if each.when_unsatisfiable != "ScheduleAnyway"]
    # A node counts for one constraint only if it has the topology keys of them all.
    has_keys = tuple(sorted({Requirement(each.topology_key, "Exists") for each in required}))
    for term in required:
        own = Placement() if term.node_affinity_policy == "Ignore" else read_placement(spec)
        tolerations = read_tolerations(spec.tolerations or ()) if term.node_taints_policy == "Honor" else ANY_TAINT
        nodes = Placement(
            own.selector, tuple(each and each + has_keys for each in own.terms) or (has_keys,), tolerations
        )
        # Here, unlike in affinity, an empty selector counts no pod.
        selector = _pod_selector(term, labels) or _NO_POD
        skew, domains = (min(max(number or 1, 1), 2**31) for number in (term.max_skew, term.min_domains))
        yield Term("spread", term.topology_key, selector, (namespace,), skew, domains, nodes=nodes)


def _pod_selector(term: PodTerm, labels: WrittenLabels) -> tuple[Requirement, ...]:
    if not term.label_selector:
        return _NO_POD
    selector = _requirements(term.label_selector)
    for operator, keys in (("In", term.match_label_keys), ("NotIn", term.mismatch_label_keys)):
        selector.update(Requirement(key, operator, (as_text(labels[key]),)) for key in keys or () if key in labels)
    return tuple(sorted(selector))


def _requirements(selector: LabelSelector) -> set[Requirement]:
    found = {Requirement(key, "In", (as_text(value),)) for key, value in (selector.match_labels or {}).items()}
    for each in selector.match_expressions or ():
        found.add(Requirement(each.key, each.operator, tuple(sorted(set(map(as_text, each.values or ()))))))
    return found
