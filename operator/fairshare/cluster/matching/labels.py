"""A pod's labels, and which terms select it. The pods of one controller share one record of labels."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from fairshare.cluster.matching.node_filters import holds
from fairshare.cluster.objects.core_v1 import Scalar
from fairshare.cluster.records import EVERYWHERE, Labels, Namespace, Pod, Term

WrittenLabels = Mapping[str, Scalar | None]

# Controllers give each pod its own value of these labels, so no two pods could share a record of labels. The value is
# also a part of the pod's name, so the record stores FROM_NAME and `label_of` recovers the value.
_IN_NAME: dict[str, Callable[[str], str]] = {
    "statefulset.kubernetes.io/pod-name": lambda name: name,
    "apps.kubernetes.io/pod-index": lambda name: name.rpartition("-")[2],
    "batch.kubernetes.io/job-completion-index": lambda name: name.rpartition("-")[0].rpartition("-")[2],
}
FROM_NAME = "(from its name)"  # no label can have this value
_SHARED = 16384


def read_labels(written: WrittenLabels, name: str) -> Labels:
    for key, part_of in _IN_NAME.items():
        if key in written and as_text(written[key]) == part_of(name):
            written = {**written, key: FROM_NAME}
    return _shared(tuple(written.items()))


def label_of(pod: Pod, key: str) -> str | None:
    value = dict(pod.labels).get(key)
    return _IN_NAME[key](pod.name) if value == FROM_NAME and key in _IN_NAME else value


def selects(term: Term, pod: Pod, namespaces: Mapping[str, Namespace]) -> bool:
    return looks_in(term, pod.namespace, namespaces) and matches(term, pod)


def looks_in(term: Term, name: str, namespaces: Mapping[str, Namespace]) -> bool:
    if name in term.namespaces or EVERYWHERE in term.namespaces:
        return True
    if not term.namespace_selector:
        return False
    labels = namespaces[name].labels if name in namespaces else {}
    return all(holds(each, labels.get(each.key)) for each in term.namespace_selector)


def matches(term: Term, pod: Pod) -> bool:
    """Whether the pod has the labels that the term selects, whatever its namespace."""
    verdict = _matches_record(term, pod.labels)
    return all(holds(each, label_of(pod, each.key)) for each in term.selector) if verdict is None else verdict


def as_text(value: Scalar | None) -> str:
    return "" if value is None else str(value)


@lru_cache(maxsize=_SHARED)
def _matches_record(term: Term, labels: Labels) -> bool | None:
    """Whether the term's selector matches the labels. None if that depends on a label stored as FROM_NAME."""
    values = dict(labels)
    plain = [each for each in term.selector if values.get(each.key) != FROM_NAME]
    if not all(holds(each, values.get(each.key)) for each in plain):
        return False
    return True if len(plain) == len(term.selector) else None


@lru_cache(maxsize=_SHARED)
def _shared(written: tuple[tuple[str, Scalar | None], ...]) -> Labels:
    plain = all(isinstance(value, str) for _, value in written)
    return written if plain else tuple((key, as_text(value)) for key, value in written)  # type: ignore[return-value]
