"""Which nodes a pod's required affinity, topology spread and host ports leave it, as kube-scheduler judges them."""

from collections import Counter
from collections.abc import Container, Iterator
from itertools import chain

import numpy as np

from fairshare.cluster.demand import Mask
from fairshare.cluster.placement import allows
from fairshare.cluster.records import Placement, Pod, Term, Toleration
from fairshare.cluster.repellents import Repellents
from fairshare.cluster.ties import selects
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import in_reach, reaches_too_many

_ANY_TAINT = (Toleration("", "Exists", "", ""),)


class Affinity:
    """For one cycle: the pods that run, less those that it takes as gone, and those that it has placed."""

    def __init__(self, nodes: NodeTable) -> None:
        self._nodes = nodes
        self._placed: list[tuple[Pod, str]] = []
        self._removed: dict[str, Pod] = {}
        self._repellents = Repellents()  # the difference that placed and removed pods make
        self._counts: dict[tuple[Term, Placement], Counter[str] | None] = {}
        self._domains: dict[str, list[str | None]] = {}

    def copy(self) -> "Affinity":
        other = Affinity(self._nodes)
        other._domains = self._domains
        for pod, node in self._placed:
            other.place(pod, node)
        for pod in self._removed.values():
            other.remove(pod)
        other._counts = {key: None if counts is None else counts.copy() for key, counts in self._counts.items()}
        return other

    def place(self, pod: Pod, node: str) -> None:
        self._placed.append((pod, node))
        self._change(pod, node, 1)

    def remove(self, pod: Pod) -> None:
        """Takes a running pod as gone."""
        if pod.node and pod.uid not in self._removed:
            self._removed[pod.uid] = pod
            self._change(pod, pod.node, -1)

    def allowed(self, pod: Pod) -> Mask | None:
        """[nodes] false only where kube-scheduler certainly refuses the pod. None if nothing limits it."""
        masks = []
        for term, nodes in self._repelling(pod).items():
            masks.append(~self._within(term, {self._domain(term, node) for node in +nodes} - {None}))
        for term in pod.ties.terms:
            if term.kind == "port" or (counts := self._matching(term, pod)) is None:
                continue
            if term.kind == "apart":
                masks.append(~self._within(term, +counts))
            elif term.kind == "spread":
                most = term.max_skew - selects(term, pod)
                most += min(counts.values()) if len(counts) >= term.min_domains else 0
                masks.append(self._within(term, {domain for domain, count in counts.items() if count <= most}))
            elif +counts or not selects(term, pod):  # else it is the first of its kind
                masks.append(self._within(term, +counts))
        return np.logical_and.reduce(masks) if masks else None

    def conflicts(self, pod: Pod, node: str) -> list[Pod]:
        """The running pods that keep the pod off the node, by their anti-affinity or its own, or by a host port."""
        state = self._nodes.state
        found: dict[str, Pod] = {}
        for term, nodes in state.repellents.against(pod):
            for name in nodes:
                if self._together(term, name, node):
                    found |= {other.uid: other for other in state.pods_on(name) if term in other.ties.terms}
        for term in pod.ties.terms:
            for other in self._running(term) if term.kind == "apart" else ():
                if selects(term, other) and self._together(term, other.node or "", node):
                    found[other.uid] = other
        return [other for uid, other in found.items() if uid not in self._removed]

    def _change(self, pod: Pod, node: str, sign: int) -> None:
        self._repellents.count(pod, node, sign)
        for (term, where), counts in self._counts.items():
            if counts is not None:
                self._count(counts, term, where, pod, node, sign)

    def _repelling(self, pod: Pod) -> dict[Term, Counter[str]]:
        """The terms of other pods that select this one, and how many pods have each on each node."""
        found: dict[Term, Counter[str]] = {}
        for term, nodes in chain(self._nodes.state.repellents.against(pod), self._repellents.against(pod)):
            found.setdefault(term, Counter()).update(nodes)
        return found

    def _running(self, term: Term) -> Iterator[Pod]:
        for group in in_reach(term, self._nodes.state):
            yield from (pod for pod in group.values() if pod.node and pod.uid not in self._removed)

    def _matching(self, term: Term, pod: Pod) -> Counter[str] | None:
        """By domain, the pods that the term selects. A spread also has its empty domains, tainted ones too."""
        state, placement = self._nodes.state, pod.shape.placement
        spread = term.kind == "spread"
        where = Placement(placement.selector, placement.terms, _ANY_TAINT) if spread else Placement((), (), _ANY_TAINT)
        if (term, where) not in self._counts:
            self._counts[term, where] = None
            if not reaches_too_many(term, state):
                nodes = (node for node in state.nodes.values() if term.domain in node.labels and allows(where, node))
                counts = self._counts[term, where] = Counter(
                    {n.labels[term.domain]: 0 for n in nodes} if spread else {}
                )
                running = ((other, other.node or "") for other in self._running(term))
                for other, node in chain(running, self._placed):
                    self._count(counts, term, where, other, node, 1)
        return self._counts[term, where]

    def _count(self, counts: Counter[str], term: Term, where: Placement, pod: Pod, node: str, sign: int) -> None:
        if not selects(term, pod) or (term.kind == "spread" and pod.terminating):
            return
        if (domain := self._domain(term, node)) is not None and allows(where, self._nodes.state.nodes[node]):
            counts[domain] += sign

    def _together(self, term: Term, one: str, other: str) -> bool:
        domain = self._domain(term, one)
        return domain is not None and domain == self._domain(term, other)

    def _domain(self, term: Term, name: str) -> str | None:
        node = self._nodes.state.nodes.get(name)
        return (node.labels.get(term.domain) if term.domain else name) if node else None

    def _within(self, term: Term, domains: Container[str | None]) -> Mask:
        nodes = self._nodes.nodes
        if term.domain not in self._domains:
            self._domains[term.domain] = [node.labels.get(term.domain) if term.domain else node.name for node in nodes]
        return np.fromiter(map(domains.__contains__, self._domains[term.domain]), bool, len(nodes))
