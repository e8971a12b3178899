"""An index of the anti-affinity and host ports of pods that have a node."""

from collections.abc import Iterator, Mapping

from fairshare.cluster.matching.labels import looks_in, matches
from fairshare.cluster.pods.counts import add_count_in
from fairshare.cluster.records import EVERYWHERE, Namespace, Pod, Term


class AntiAffinityIndex:
    """Indexes the anti-affinity and host port terms of placed pods, with how many pods have each on each node."""

    def __init__(self) -> None:
        self._by_target: dict[str, dict[Term, dict[str, int]]] = {}

    def __bool__(self) -> bool:
        return bool(self._by_target)

    def copy(self) -> "AntiAffinityIndex":
        other = AntiAffinityIndex()
        for target, terms in self._by_target.items():
            other._by_target[target] = {term: nodes.copy() for term, nodes in terms.items()}
        return other

    def count(self, pod: Pod, node: str, sign: int) -> None:
        for term in pod.constraints.terms:
            for target in _targets(term):
                add_count_in(terms := self._by_target.setdefault(target, {}), term, node, sign)
                if not terms:
                    del self._by_target[target]

    def against(self, pod: Pod, namespaces: Mapping[str, Namespace]) -> Iterator[tuple[Term, Mapping[str, int]]]:
        if not self._by_target:
            return
        for term, nodes in self.looking_in(pod.namespace, namespaces):
            if matches(term, pod):
                yield term, nodes
        if any(term.kind == "port" for term in pod.constraints.terms):
            for key, _ in pod.labels:
                yield from (each for each in self._by_target.get(key, {}).items() if each[0].kind == "port")

    def looking_in(self, name: str, namespaces: Mapping[str, Namespace]) -> Iterator[tuple[Term, Mapping[str, int]]]:
        """The anti-affinity terms that apply to pods of this namespace, each with its pod counts by node."""
        yield from self._by_target.get(name, {}).items()
        yield from (each for each in self._by_target.get(EVERYWHERE, {}).items() if looks_in(each[0], name, namespaces))


def _targets(term: Term) -> tuple[str, ...]:
    """The term's keys in the index: the namespaces that it applies to, or the label of its host port."""
    if term.kind == "port":
        return (term.selector[0].key,)
    if term.kind == "apart":
        return (EVERYWHERE,) if term.namespace_selector else term.namespaces
    return ()
