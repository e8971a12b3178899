"""Enforces maximums at admission, for pods that bypass our scheduler or are resized in place."""

from collections import Counter
from collections.abc import Mapping

from fairshare.cluster.matching.node_filters import named_node
from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.limits import bounds_on, may_count, use_of, waiting_to_bypass


def added_by(pod: Pod, state: ClusterState) -> Counter[NamedBound]:
    """What a pod that is new, or has been resized, adds under each of its maximums."""
    before = state.pods.get(pod.uid)
    return _counted(pod, pod.node, state) - (_counted(before, pod.node, state) if before else Counter())


def exceeded(added: Counter[NamedBound], scheduler: Scheduler, unseen: Mapping[NamedBound, int]) -> NamedBound | None:
    """A maximum that `added` would exceed, counting the assumed pods and the `unseen` amounts too."""
    state, taken = scheduler.state, added + Counter(unseen)
    for assumed in scheduler.history.assumed.values():
        taken += _counted(assumed.pod, assumed.node, state)
    for bound in added:
        if use_of(bound, state, scheduler.plan.demand) + waiting_to_bypass(bound, state) + taken[bound] > bound.amount:
            return bound
    return None


def _counted(pod: Pod, node_name: str | None, state: ClusterState) -> Counter[NamedBound]:
    placement = pod.shape.placement
    node = state.nodes.get(node_name or named_node(placement) or "")
    over = bounds_on(pod.namespace, pod.shape.request, "maximum", state, pod.user)
    return Counter({bound: n for bound, n in over if (bound.counts_on(node) if node else may_count(bound, placement))})
