"""Living beside other schedulers. Each keeps the room that it preempted for a pod only from its own pods."""

from collections.abc import Sequence

from fairshare.cluster.placement import fits
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to

PROMISED_REASON = "fairshare: another scheduler has made this room for a pod of its own"


def may_be_preempted(pod: Pod, state: ClusterState) -> bool:
    """Such a pod is routed from any namespace. Else each victim's replacement would take the room back."""
    return pod.priority < max(0, max(state.priorities, default=0))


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
