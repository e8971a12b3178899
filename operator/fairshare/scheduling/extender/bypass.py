"""Pods that go around our scheduler cannot be made to wait there, so admission holds them to their maximums."""

from fairshare.cluster.bounds import Bound
from fairshare.cluster.placement import named_node
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.shares.limits import bounds_on, may_count, use_of
from fairshare.shares.plan import Plan


def room_beside(pod: Pod, state: ClusterState, plan: Plan) -> dict[Bound, int]:
    """What each of its maximums has left, with a new pod that goes around our scheduler and those like it that wait."""
    placement, room = pod.shape.placement, {}
    node = state.nodes.get(pod.node or named_node(placement) or "")
    for bound, amount in bounds_on(pod.namespace, pod.shape.request, "maximum", state):
        if bound.counts_on(node) if node else may_count(bound, placement):
            like_it = sum(state.totals(name).around.get(bound.resource, 0) for name in state.membership.under[bound])
            room[bound] = bound.amount - use_of(bound, state, plan.demand) - like_it - amount
    return room
