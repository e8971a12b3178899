"""How pods bear on each other: required pod affinity, topology spread and host ports."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Literal

from fairshare.cluster.objects import PodSpec, PodTerm, Scalar
from fairshare.cluster.placement import holds
from fairshare.cluster.records import EVERYWHERE, Labels, Pod, Requirement, Term, Ties

# Each pod has its own value of these, so keeping them would cost a set of labels for every pod.
_SERIAL_LABELS = frozenset(
    {"statefulset.kubernetes.io/pod-name", "apps.kubernetes.io/pod-index", "batch.kubernetes.io/job-completion-index"}
)
_NO_TIES = Ties()
_SHARED = 16384
_DEFAULT_GRACE_SECONDS = 30

_Written = Mapping[str, Scalar | None]


def read_ties(namespace: str, written: _Written | None, spec: PodSpec, child: bool) -> tuple[Labels, Ties]:
    """A host port becomes a label, and a term that repels that label from the node."""
    written, terms = written or {}, []
    for container in (*(spec.containers or ()), *(spec.init_containers or ())):
        for port in container.ports or ():
            if port.host_port:
                label = f"host port {port.host_port}/{port.protocol or 'TCP'}"
                written = {**written, label: ""}
                terms.append(Term("port", "", (Requirement(label, "Exists"),), (EVERYWHERE,)))
    if spec.affinity or spec.topology_spread_constraints:
        terms += (_read_term(kind, term, namespace, written) for kind, term in _required(spec) if term.label_selector)
    volumes = [str(claim.claim_name) for each in spec.volumes or () if (claim := each.persistent_volume_claim)]
    ties = Ties(tuple(sorted(terms)), tuple(volumes), child, spec.preemption_policy != "Never", _run_time(spec))
    ties = _NO_TIES if ties == _NO_TIES else _shared(ties)
    if not _SERIAL_LABELS.isdisjoint(written):
        written = {key: value for key, value in written.items() if key not in _SERIAL_LABELS}
    return _labels(tuple(written.items())), ties


def selects(term: Term, pod: Pod) -> bool:
    return (pod.namespace in term.namespaces or EVERYWHERE in term.namespaces) and matches(term, pod.labels)


def _run_time(spec: PodSpec) -> float:
    if spec.active_deadline_seconds is None:
        return math.inf
    grace = spec.termination_grace_period_seconds
    return spec.active_deadline_seconds + (_DEFAULT_GRACE_SECONDS if grace is None else grace)


def _required(spec: PodSpec) -> Iterator[tuple[Literal["near", "apart", "spread"], PodTerm]]:
    if affinity := spec.affinity:
        yield from (("near", term) for term in (affinity.pod_affinity and affinity.pod_affinity.required) or ())
        apart = affinity.pod_anti_affinity
        yield from (("apart", term) for term in (apart and apart.required) or ())
    spreads = spec.topology_spread_constraints or ()
    yield from (("spread", term) for term in spreads if term.when_unsatisfiable != "ScheduleAnyway")


def _read_term(kind: Literal["near", "apart", "spread"], term: PodTerm, namespace: str, labels: _Written) -> Term:
    assert term.label_selector
    equal = {**(term.label_selector.match_labels or {})}
    equal |= {key: labels[key] for key in term.match_label_keys or () if key in labels}
    selector = {Requirement(key, "In", (_text(value),)) for key, value in equal.items()}
    for each in term.label_selector.match_expressions or ():
        selector.add(Requirement(each.key, each.operator, tuple(sorted(map(_text, each.values or ())))))
    # Namespaces' labels are not kept, so a selector of namespaces is taken to select them all.
    namespaces = [EVERYWHERE] if term.namespace_selector else sorted(set(map(_text, term.namespaces or [namespace])))
    limits = (int(min(number, 2**31)) if number and number > 1 else 1 for number in (term.max_skew, term.min_domains))
    return Term(kind, term.topology_key, tuple(sorted(selector)), tuple(namespaces), *limits)


def _text(value: Scalar | None) -> str:
    return "" if value is None else str(value)


@lru_cache(maxsize=_SHARED)
def _labels(written: tuple[tuple[str, Scalar | None], ...]) -> Labels:
    plain = all(isinstance(value, str) for _, value in written)
    return written if plain else tuple((key, _text(value)) for key, value in written)  # type: ignore[return-value]


@lru_cache(maxsize=_SHARED)
def _shared(ties: Ties) -> Ties:
    return ties


@lru_cache(maxsize=_SHARED)
def matches(term: Term, labels: Labels) -> bool:
    values = dict(labels)
    return all(holds(requirement, values.get(requirement.key)) for requirement in term.selector)
