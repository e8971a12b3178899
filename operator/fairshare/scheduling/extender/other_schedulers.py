"""Living beside other schedulers. Each keeps the room that it preempted for a pod only from its own pods."""

from collections.abc import Iterator, Sequence

from fairshare.cluster.placement import fits
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to

_UNSEEN_SECONDS = 3.0  # a start time is in whole seconds


def live_managed(state: ClusterState) -> Iterator[str]:
    return (name for name in state.weights if name in state.namespaces and not state.namespaces[name].terminating)


def shares_our_scheduler(pod: Pod, state: ClusterState, *, all_pods: bool) -> bool:
    """Whether an unmanaged pod is routed. One that ours may preempt must be, or its replacement takes the room back."""
    if not any(live_managed(state)):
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


def just_taken(node: str, state: ClusterState, now: float) -> bool:
    """Whether another scheduler has bound a pod there so lately that ours may not have seen it."""
    others = (pod for pod in state.pods_on(node) if pod.scheduler != state.scheduler)
    return any(pod.started is None or now < pod.started + _UNSEEN_SECONDS for pod in others)
