"""An index of the anti-affinity and host ports of pods that have a node."""

from collections.abc import Iterator, Mapping

from fairshare.cluster.records import EVERYWHERE, Pod, Term
from fairshare.cluster.ties import matches
from fairshare.cluster.totals import add_count


class Repellents:
    """The terms by which placed pods keep others away, and the nodes that they are on."""

    def __init__(self) -> None:
        self._by_target: dict[str, dict[Term, dict[str, int]]] = {}

    def count(self, pod: Pod, node: str, sign: int) -> None:
        for term in pod.ties.terms:
            for target in term.namespaces if term.kind in ("apart", "port") else ():
                terms = self._by_target.setdefault(target, {})
                add_count(terms.setdefault(term, {}), node, sign)
                if not terms[term]:
                    del terms[term]
                if not terms:
                    del self._by_target[target]

    def against(self, pod: Pod) -> Iterator[tuple[Term, Mapping[str, int]]]:
        for target in (pod.namespace, EVERYWHERE):
            yield from (each for each in self._by_target.get(target, {}).items() if matches(each[0], pod.labels))
