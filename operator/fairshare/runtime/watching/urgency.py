"""Which changes to a pod need a cycle at once. Others wait for the next cycle, which an extender call may start."""

from msgspec.structs import replace

from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState


def is_urgent(before: Pod | None, after: Pod | None, state: ClusterState) -> bool:
    """Whether the change needs a cycle at once. It has already been applied to `state`."""
    if after is None:
        return before is not None
    if before is None:
        return not _joins_a_backlog(after, state)
    # A pod that is marked unschedulable, bound or started frees no room for others, so only other changes count.
    return after != replace(before, node=after.node, started=after.started, unschedulable=after.unschedulable)


def _joins_a_backlog(pod: Pod, state: ClusterState) -> bool:
    """Whether a new pod just joins its namespace's waiting pods: it has no gate or gang, and outranks no pod.

    If there is room for it, kube-scheduler will call the extender anyway.
    """
    if pod.gated or pod.gang or any(other < pod.priority for other in (*state.priorities, *state.running_priorities)):
        return False
    return state.totals(pod.namespace).waiting.get("pods", 0) > 1
