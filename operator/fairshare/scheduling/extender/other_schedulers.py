"""Avoids races with other schedulers. Each scheduler protects a nominated pod's room only from its own pods."""

from collections.abc import Iterator, Sequence

from fairshare.cluster.matching.node_filters import fits
from fairshare.cluster.pods.counts import add_to
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling import durations


def live_managed(state: ClusterState) -> Iterator[str]:
    return (name for name in state.weights if name in state.namespaces and not state.namespaces[name].terminating)


def shares_our_scheduler(pod: Pod, state: ClusterState, *, all_pods: bool) -> bool:
    """Whether a pod of an unmanaged namespace is routed to our scheduler.

    A pod that our scheduler may preempt must be, or another scheduler would put its replacement in the freed room.
    """
    if not any(live_managed(state)):
        return False
    return all_pods or pod.priority < max(0, max(state.priorities, default=0))


def promised_away(pod: Pod, names: Sequence[str], state: ClusterState) -> list[str]:
    """The nodes where the pod would take room that another scheduler keeps for a pod of its priority or above."""
    barred = []
    for name in state.nominated.keys() & state.nodes.keys() & set(names) if state.nominated else ():
        if ahead := [other for other in state.nominated[name].values() if other.priority >= pod.priority]:
            left = dict(state.nodes[name].allocatable)
            for other in (*ahead, *(each for each in state.pods_on(name) if not each.terminating)):
                add_to(left, other.shape.request, -1)
            if not fits(pod.shape.request, left):
                barred.append(name)
    return barred


def taken_away(pod: Pod, names: Sequence[str], state: ClusterState, now: float) -> list[str]:
    """The nodes that another scheduler filled so recently that ours may not have seen it."""

    def is_full(name: str) -> bool:
        used, allocatable = state.by_node[name].used, state.nodes[name].allocatable
        return any(
            used.get(resource, 0) + amount > allocatable.get(resource, 0) for resource, amount in pod.shape.request
        )

    def is_unseen_binding(other: Pod) -> bool:
        return other.scheduler != state.scheduler and now < (other.started or now) + durations.LAG.other_scheduler

    in_use = (name for name in names if name in state.by_node and name in state.nodes)
    return [name for name in in_use if is_full(name) and any(map(is_unseen_binding, state.pods_on(name)))]
