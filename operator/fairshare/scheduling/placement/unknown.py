"""When only kube-scheduler can say where a pod fits."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from fairshare.cluster.dra.inventory.node_devices import MODEL_LABEL
from fairshare.cluster.matching.labels import looks_in
from fairshare.cluster.matching.node_filters import allows, fits, tolerates
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import EVERYWHERE, Node, Placement, Pod, Term
from fairshare.cluster.state import ClusterState
from fairshare.cluster.volumes.storage import Mounts

_MOST_PODS = 20_000  # an affinity or spread term whose namespaces hold more pods than this is left to kube-scheduler
_NO_MOUNTS = Mounts()


def why_unknown(pod: Pod, state: ClusterState) -> str:
    """What kube-scheduler checks for this pod and we do not, as a clause about the pod.

    Empty if the pod's placement, its requests and `Affinity.allowed` together give exactly kube-scheduler's answer.
    """
    return (
        pod.constraints.unknown
        or _in_placement(pod.shape.placement)
        or mounts_of(pod, state).unknown
        or next(iter(unknown_terms(pod, state).values()), "")
        or _on_unusable_nodes(pod, state)
    )


def mounts_of(pod: Pod, state: ClusterState) -> Mounts:
    if not pod.constraints.volumes:
        return _NO_MOUNTS
    return state.storage.mounts(pod, state.totals(pod.namespace).pod_sets.get(pod_set_key(pod)))


def unknown_terms(pod: Pod, state: ClusterState) -> dict[Term, str]:
    """The terms, its own or another pod's, that we leave to the scheduler, and why."""
    found = dict.fromkeys(_dividing(pod, state), "an affinity rule tells it apart from pods that are otherwise like it")
    for term in pod.constraints.terms:
        if term.kind != "port" and sum(map(len, in_reach(term, state))) > _MOST_PODS:
            found[term] = "its affinity or spread concerns too many pods"
    return found


def in_reach(term: Term, state: ClusterState) -> list[Mapping[str, Pod]]:
    """The pods of the namespaces that the term looks in."""
    if EVERYWHERE in term.namespaces:
        return [state.pods]
    names = state.by_namespace if term.namespace_selector else term.namespaces
    return [state.totals(name).pods for name in names if looks_in(term, name, state.namespaces)]


def _dividing(pod: Pod, state: ClusterState) -> Iterator[Term]:
    """The terms that select only part of a pod set. We cannot judge those, as one pod represents the whole set."""
    if not (totals := state.by_namespace.get(pod.namespace)):
        return
    running = [term for term, _ in state.anti_affinity.looking_in(pod.namespace, state.namespaces)]
    if running and (own := totals.pod_sets.get(pod_set_key(pod))) and len(own) > 1:
        yield from filter(own.is_divided_by, running)
    # The members of a gang are placed together, so each must be judged with all the others in place.
    if pod.gang and (gang := state.gangs.of(pod)):
        terms = {term for key in gang.status.wanted for term in key.constraints.terms if term.kind != "port"}
        sets = [each for key in gang.status.wanted if terms and (each := totals.pod_sets.get(key)) and len(each) > 1]
        for term in sorted(terms):
            if looks_in(term, pod.namespace, state.namespaces) and any(each.is_divided_by(term) for each in sets):
                yield term


@lru_cache(maxsize=16384)
def _in_placement(placement: Placement) -> str:
    if any(each.operator in ("Gt", "Lt") for each in placement.tolerations):
        return "it has a toleration with Gt or Lt, which the scheduler follows only behind a feature gate"
    if MODEL_LABEL in (*dict(placement.selector), *(each.key for term in placement.terms for each in term)):
        return f"it selects nodes by {MODEL_LABEL}, which the scheduler does not see"
    return ""


def _on_unusable_nodes(pod: Pod, state: ClusterState) -> str:
    """We never count on cordoned or unready nodes, but kube-scheduler uses one for a pod that tolerates its taints."""
    tolerations = pod.constraints.tolerations + pod.shape.placement.tolerations
    if not (pod.constraints.tolerations or any(not each.key for each in tolerations)):
        return ""
    for node in state.unusable.values():
        taints = (taint for taint in node.state_taints if taint.effect == "NoSchedule")
        if tolerates(tolerations, taints) and allows(pod.shape.placement, node) and _has_room(pod, node, state):
            return "it tolerates a node that is cordoned, not ready or being removed"
    return ""


def _has_room(pod: Pod, node: Node, state: ClusterState) -> bool:
    used = state.by_node[node.name].used if node.name in state.by_node else {}
    return fits(pod.shape.request, {name: amount - used.get(name, 0) for name, amount in node.allocatable.items()})
