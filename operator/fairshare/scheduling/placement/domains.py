"""Sets of nodes, such as topology domains, and the pods that run there. Each is worked out once in a cycle."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.matching.labels import selects
from fairshare.cluster.matching.node_filters import allows, tolerates
from fairshare.cluster.pools.demand import Mask
from fairshare.cluster.records import Placement, Pod, Term
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import in_reach

NO_DOMAIN = 0  # the domain number of nodes that lack the label
Counts = NDArray[np.intp]  # [domains]
ByDomain = Mapping[int, list[Pod]]


class Topology:
    """The domains of one node label, numbered from 1. Nodes that are not in the plan have theirs too."""

    def __init__(self, nodes: NodeTable, label: str) -> None:
        """Without a label, each node is a domain."""
        numbers: dict[str | None, int] = {None: NO_DOMAIN}
        self.domain_of = {
            name: numbers.setdefault(node.labels.get(label) if label else name, len(numbers))
            for name, node in nodes.state.nodes.items()
        }
        self.size = len(numbers)
        self.domains = np.array([self.domain_of.get(name, NO_DOMAIN) for name in nodes.index], dtype=np.intp)  # [nodes]

    def counts(self, by_node: Iterable[tuple[str, int]]) -> Counts:
        counts = [0] * self.size
        for node, count in by_node:
            counts[self.domain_of.get(node, NO_DOMAIN)] += count
        counts[NO_DOMAIN] = 0
        return np.array(counts, dtype=np.intp)

    def group(self, pods: Iterable[Pod]) -> ByDomain:
        found = defaultdict(list)
        for pod in pods:
            if domain := self.domain_of.get(pod.node or ""):
                found[domain].append(pod)
        return dict(found)


class Domains:
    """An Affinity shares this with its copies, since nothing here depends on the pods that they place or remove."""

    def __init__(self, nodes: NodeTable) -> None:
        self._nodes, self._state = nodes, nodes.state
        self._topologies: dict[str, Topology] = {}
        self._counted: dict[Placement, set[str]] = {}
        self._eligible: dict[Term, Mask] = {}
        self._selected: dict[tuple[Term, tuple[Term, ...]], ByDomain] = {}
        self._having: dict[Term, ByDomain] = {}
        self._declaring: dict[str, Mask] = {}
        self._with_driver: dict[str, Mask] = {}

    def topology(self, term: Term) -> Topology:
        if term.domain not in self._topologies:
            self._topologies[term.domain] = Topology(self._nodes, term.domain)
        return self._topologies[term.domain]

    def eligible(self, spread: Term) -> Mask:
        """[domains] the domains that are eligible for a topology spread constraint."""
        if spread not in self._eligible:
            nodes = self._counted_nodes(spread.nodes)
            self._eligible[spread] = self.topology(spread).counts((name, 1) for name in nodes) > 0
        return self._eligible[spread]

    def is_counted(self, pod: Pod, node: str, terms: tuple[Term, ...]) -> bool:
        """Whether a pod on this node counts for all the terms."""
        for term in terms:
            if not selects(term, pod, self._state.namespaces):
                return False
            if term.kind == "spread" and (pod.terminating or node not in self._counted_nodes(term.nodes)):
                return False
        return True

    def selected(self, term: Term, terms: tuple[Term, ...]) -> ByDomain:
        """The running pods that count for all the terms, by the domains of one of them."""
        if (term, terms) not in self._selected:
            pods = (pod for group in in_reach(term, self._state) for pod in group.values())
            counted = (pod for pod in pods if pod.node and self.is_counted(pod, pod.node, terms))
            self._selected[term, terms] = self.topology(term).group(counted)
        return self._selected[term, terms]

    def having(self, term: Term, nodes: Iterable[str]) -> ByDomain:
        """The running pods that have the term, by domain. `nodes` must include every node that runs one."""
        if term not in self._having:
            pods = (pod for node in nodes for pod in self._state.pods_on(node) if term in pod.constraints.terms)
            self._having[term] = self.topology(term).group(pods)
        return self._having[term]

    def declaring(self, feature: str) -> Mask:
        """[nodes]"""
        if feature not in self._declaring:
            self._declaring[feature] = np.array([feature in node.features for node in self._nodes.nodes], dtype=bool)
        return self._declaring[feature]

    def with_driver(self, driver: str) -> Mask:
        """[nodes]"""
        if driver not in self._with_driver:
            has = [self._state.storage.has_driver(name, driver) for name in self._nodes.index]
            self._with_driver[driver] = np.array(has, dtype=bool)
        return self._with_driver[driver]

    def _counted_nodes(self, where: Placement) -> set[str]:
        if where not in self._counted:
            self._counted[where] = {
                name
                for name, node in self._state.nodes.items()
                if allows(where, node) and tolerates(where.tolerations, node.state_taints)
            }
        return self._counted[where]
