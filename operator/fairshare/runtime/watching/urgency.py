"""Which changes to a pod call for a cycle at once. The others wait for the next, or for a question that needs one."""

from msgspec.structs import replace

from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState


def is_pressing(before: Pod | None, after: Pod | None, state: ClusterState) -> bool:
    """`state` has the change already."""
    if after is None:
        return before is not None
    if before is None:
        return not _joins_a_backlog(after, state)
    # To be tried, bound or started leaves no more room for another pod.
    return after != replace(before, node=after.node, started=after.started, unschedulable=after.unschedulable)


def _joins_a_backlog(pod: Pod, state: ClusterState) -> bool:
    """With no gate to lift and nobody to outrank. If there is room for it, the scheduler will ask."""
    if pod.gated or pod.gang or any(other < pod.priority for other in (*state.priorities, *state.running_priorities)):
        return False
    return state.totals(pod.namespace).waiting.get("pods", 0) > 1
