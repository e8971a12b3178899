"""When only kube-scheduler can say where a pod fits."""

from collections.abc import Mapping

from fairshare.cluster.records import EVERYWHERE, Pod, Term
from fairshare.cluster.state import ClusterState

_MOST_PODS = 20_000  # a term over more is left to the scheduler


def why_unknown(pod: Pod, state: ClusterState) -> str:
    """What the scheduler checks for this pod and we do not. Empty if our verdict on usable nodes is exactly its own."""
    if pod.ties.volumes:
        return "it has volumes"
    if any(term.kind != "port" and reaches_too_many(term, state) for term in pod.ties.terms):
        return "its affinity or spread concerns too many pods"
    return ""


def in_reach(term: Term, state: ClusterState) -> list[Mapping[str, Pod]]:
    """The pods of the namespaces that the term looks in."""
    return [state.pods if name == EVERYWHERE else state.totals(name).pods for name in term.namespaces]


def reaches_too_many(term: Term, state: ClusterState) -> bool:
    return sum(map(len, in_reach(term, state))) > _MOST_PODS
