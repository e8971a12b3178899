"""Living beside other schedulers. Each keeps the room that it preempted for a pod only from its own pods."""

from collections.abc import Sequence

from fairshare.cluster.placement import fits
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to


def shares_our_scheduler(pod: Pod, state: ClusterState, *, all_pods: bool) -> bool:
    """Whether an unmanaged pod is routed. One that ours may preempt must be, or its replacement takes the room back."""
    if all(name not in state.namespaces or state.namespaces[name].terminating for name in state.weights):
        return False
    return all_pods or pod.priority < max(0, max(state.priorities, default=0))


def promised_away(pod: Pod, names: Sequence[str], state: ClusterState) -> list[str]:
    """The nodes where the pod would take room that another scheduler keeps for a pod of its priority or above."""
    barred = []
    for name in state.promised.keys() & state.nodes.keys() & set(names) if state.promised else ():
        if ahead := [other for other in state.promised[name].values() if other.priority >= pod.priority]:
            left = dict(state.nodes[name].allocatable)
            for other in (*ahead, *(each for each in state.pods_on(name) if not each.terminating)):
                add_to(left, other.shape.request, -1)
            if not fits(pod.shape.request, left):
                barred.append(name)
    return barred
