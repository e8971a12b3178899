"""Which nodes a pod's required affinity, topology spread and host ports leave it, as kube-scheduler judges them."""

from collections import Counter
from collections.abc import Container
from itertools import chain

import numpy as np

from fairshare.cluster.demand import Mask
from fairshare.cluster.placement import allows
from fairshare.cluster.records import EVERYWHERE, Placement, Pod, Term, Toleration
from fairshare.cluster.repellents import Repellents
from fairshare.cluster.ties import selects
from fairshare.scheduling.placement.nodes import NodeTable

_MOST_PODS = 20_000  # a term over more is left to the scheduler
_ANY_TAINT = (Toleration("", "Exists", "", ""),)


class Affinity:
    """For one deal: the pods that run, and those that it has placed."""

    def __init__(self, room: NodeTable, domains: dict[str, list[str | None]] | None = None) -> None:
        self._room = room
        self._placed: list[tuple[Pod, str]] = []
        self._repellents = Repellents()
        self._counts: dict[tuple[Term, Placement], Counter[str] | None] = {}
        self._domains = domains or {"": room.names.tolist()}

    def trial(self) -> "Affinity":
        """A copy, in which to place pods that may get no seats after all."""
        other = Affinity(self._room, self._domains)
        for pod, node in self._placed:
            other.place(pod, node)
        other._counts = {key: None if counts is None else counts.copy() for key, counts in self._counts.items()}
        return other

    def place(self, pod: Pod, node: str) -> None:
        self._placed.append((pod, node))
        self._repellents.count(pod, node, 1)
        for (term, where), counts in self._counts.items():
            if counts is not None:
                self._count(counts, term, where, pod, node)

    def allowed(self, pod: Pod) -> Mask | None:
        """[nodes], or None if nothing limits it."""
        masks = []
        for term, nodes in chain(self._room.state.repellents.against(pod), self._repellents.against(pod)):
            masks.append(~self._within(term, {self._domain(term, node) for node in nodes} - {None}))
        for term in pod.ties.terms:
            if term.kind == "port" or (counts := self._matching(term, pod)) is None:
                continue
            if term.kind == "apart":
                masks.append(~self._within(term, counts))
            elif term.kind == "spread":
                most = term.max_skew - selects(term, pod)
                most += min(counts.values()) if len(counts) >= term.min_domains else 0
                masks.append(self._within(term, {domain for domain, count in counts.items() if count <= most}))
            elif counts or not selects(term, pod):  # else it is the first of its kind
                masks.append(self._within(term, counts))
        return np.logical_and.reduce(masks) if masks else None

    def _matching(self, term: Term, pod: Pod) -> Counter[str] | None:
        """By domain, the pods that the term selects. A spread also has its empty domains, tainted ones too."""
        state, placement = self._room.state, pod.shape.placement
        spread = term.kind == "spread"
        where = Placement(placement.selector, placement.terms, _ANY_TAINT) if spread else Placement((), (), _ANY_TAINT)
        if (term, where) not in self._counts:
            groups = [state.pods if name == EVERYWHERE else state.totals(name).pods for name in term.namespaces]
            self._counts[term, where] = None
            if sum(map(len, groups)) <= _MOST_PODS:
                nodes = (node for node in state.nodes.values() if term.domain in node.labels and allows(where, node))
                counts = self._counts[term, where] = Counter(
                    {n.labels[term.domain]: 0 for n in nodes} if spread else {}
                )
                running = ((other, other.node) for group in groups for other in group.values() if other.node)
                for other, node in chain(running, self._placed):
                    self._count(counts, term, where, other, node)
        return self._counts[term, where]

    def _count(self, counts: Counter[str], term: Term, where: Placement, pod: Pod, node: str) -> None:
        if selects(term, pod) and (domain := self._domain(term, node)) is not None:
            counts[domain] += allows(where, self._room.state.nodes[node]) and not (
                term.kind == "spread" and pod.terminating
            )

    def _domain(self, term: Term, name: str) -> str | None:
        node = self._room.state.nodes.get(name)
        return (node.labels.get(term.domain) if term.domain else name) if node else None

    def _within(self, term: Term, domains: Container[str | None]) -> Mask:
        if term.domain not in self._domains:
            self._domains[term.domain] = [node.labels.get(term.domain) for node in self._room.nodes]
        return np.fromiter(map(domains.__contains__, self._domains[term.domain]), bool, len(self._room.nodes))
