"""Which nodes a pod's affinity, topology spread, host ports, node features and volumes allow, as in kube-scheduler."""

from collections import defaultdict
from collections.abc import Iterator
from copy import copy

import numpy as np

from fairshare.cluster.matching.labels import matches, selects
from fairshare.cluster.pods.anti_affinity import AntiAffinityIndex
from fairshare.cluster.pools.demand import Mask
from fairshare.cluster.records import Pod, Term
from fairshare.cluster.volumes.storage import Mounts
from fairshare.scheduling.placement.domains import NO_DOMAIN, Counts, Domains
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import mounts_of, unknown_terms


class Affinity:
    """Judges these constraints during one cycle, against the running pods and the cycle's placements and removals."""

    def __init__(self, nodes: NodeTable) -> None:
        self._nodes, self._state = nodes, nodes.state
        self._domains = Domains(nodes)
        self._changes: list[tuple[Pod, str, int]] = []  # 1 for a pod that is placed, and -1 for one that is removed
        self._removed: set[str] = set()
        self._anti_affinity = AntiAffinityIndex()  # how those changes alter the cluster's anti-affinity terms
        # Cached counts, each with how many of `_changes` it includes. Copies share the arrays, so none is modified.
        self._counts: dict[tuple[Term, tuple[Term, ...]], tuple[Counts, int]] = {}
        self._mounts: dict[str, Mounts] = {}  # by the pod's uid. Copies share this.

    def copy(self) -> "Affinity":
        other = copy(self)
        other._changes, other._removed = self._changes.copy(), self._removed.copy()
        other._anti_affinity, other._counts = self._anti_affinity.copy(), self._counts.copy()
        return other

    def place(self, pod: Pod, node: str) -> None:
        self._change(pod, node, 1)

    def remove(self, pod: Pod) -> None:
        """Takes a running pod as gone."""
        running = self._state.pods.get(pod.uid)
        if running and running.node and pod.uid not in self._removed:
            self._removed.add(pod.uid)
            self._change(running, running.node, -1)

    def allowed(self, pod: Pod) -> Mask | None:
        """[nodes] false only where kube-scheduler certainly refuses the pod. None if nothing limits it."""
        constraints = pod.constraints
        if not (
            constraints.terms
            or constraints.features
            or constraints.volumes
            or self._state.anti_affinity
            or self._anti_affinity
        ):
            return None
        masks = list(self._limits(pod))
        return np.logical_and.reduce(masks) if masks else None

    def conflicts(self, pod: Pod, node: str) -> list[Pod]:
        """The running pods that keep the pod off the node, by their anti-affinity or its own, or by a host port."""
        domains, unknown = self._domains, unknown_terms(pod, self._state)
        theirs = self._state.anti_affinity.against(pod, self._state.namespaces)
        groups = [(term, domains.having(term, nodes)) for term, nodes in theirs if term not in unknown]
        own = (term for term in pod.constraints.terms if term.kind == "apart" and term not in unknown)
        groups += [(term, domains.selected(term, (term,))) for term in own]
        found = {
            other.uid: other
            for term, by_domain in groups
            for other in by_domain.get(domains.topology(term).domain_of.get(node, NO_DOMAIN), ())
        }
        return [other for uid, other in found.items() if uid not in self._removed]

    def _change(self, pod: Pod, node: str, sign: int) -> None:
        self._changes.append((pod, node, sign))
        self._anti_affinity.count(pod, node, sign)

    def _limits(self, pod: Pod) -> Iterator[Mask]:
        unknown = unknown_terms(pod, self._state)
        for term, by_node in self._repelling(pod).items():
            if term not in unknown:
                topology = self._domains.topology(term)
                yield topology.counts(by_node)[topology.domains] <= 0
        for term in pod.constraints.terms:
            if term.kind == "apart" and term not in unknown:
                yield self._count(term, (term,))[self._domains.topology(term).domains] <= 0
            elif term.kind == "spread" and term not in unknown:
                yield self._spread(pod, term)
        near = tuple(term for term in pod.constraints.terms if term.kind == "near")
        if near and unknown.keys().isdisjoint(near):
            yield from self._near(pod, near)
        yield from map(self._domains.declaring, pod.constraints.features)
        if pod.constraints.volumes:
            if pod.uid not in self._mounts:
                self._mounts[pod.uid] = mounts_of(pod, self._state)
            yield from map(self._nodes.allowed, self._mounts[pod.uid].placements)
            yield from map(self._domains.with_driver, self._mounts[pod.uid].drivers)

    def _repelling(self, pod: Pod) -> dict[Term, list[tuple[str, int]]]:
        """The terms of other pods that select this one, each with nodes and how many pods have it there."""
        found: dict[Term, list[tuple[str, int]]] = defaultdict(list)
        for anti_affinity in (self._state.anti_affinity, self._anti_affinity):
            for term, nodes in anti_affinity.against(pod, self._state.namespaces):
                found[term] += nodes.items()
        return found

    def _near(self, pod: Pod, terms: tuple[Term, ...]) -> Iterator[Mask]:
        """The masks for required pod affinity. As in kube-scheduler, a pod counts only if it matches all the terms."""
        counts = [self._count(term, terms) for term in terms]
        # If no pod matches yet and this one matches its own terms, any node that has the topology keys will do.
        is_first = not any(each.any() for each in counts) and all(
            selects(term, pod, self._state.namespaces) for term in terms
        )
        for term, count in zip(terms, counts, strict=True):
            domains = self._domains.topology(term).domains
            yield domains != NO_DOMAIN if is_first else count[domains] > 0

    def _spread(self, pod: Pod, term: Term) -> Mask:
        counts, domains = self._count(term, (term,)), self._domains.topology(term).domains
        eligible = counts[self._domains.eligible(term)]
        least = eligible.min() if len(eligible) >= term.min_domains else 0
        allowed: Mask = (domains != NO_DOMAIN) & (counts[domains] + matches(term, pod) - least <= term.max_skew)
        return allowed

    def _count(self, term: Term, terms: tuple[Term, ...]) -> Counts:
        """[domains of the term] the pods that count for all the terms."""
        topology = self._domains.topology(term)
        if (term, terms) not in self._counts:
            counts = np.zeros(topology.size, dtype=np.intp)
            for domain, pods in self._domains.selected(term, terms).items():
                counts[domain] = len(pods)
            self._counts[term, terms] = counts, 0
        counts, included = self._counts[term, terms]
        if included < len(self._changes):
            counts = counts.copy()
            for pod, node, sign in self._changes[included:]:
                if (domain := topology.domain_of.get(node, NO_DOMAIN)) and self._domains.is_counted(pod, node, terms):
                    counts[domain] += sign
            self._counts[term, terms] = counts, len(self._changes)
        return counts
