"""The answer to the scheduler's `prioritize`, for a pod that may take several nodes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fairshare.cluster.pools.demand import Floats
from fairshare.cluster.records import Pod
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.placement.nodes import UNKNOWN, covers
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.scoring import leaves_minimums_free
from fairshare.scheduling.queues.entry import Entry
from fairshare.shares.plan import SLACK

BEST = 10  # the highest score that an extender may give


def scores(decision: Decision, pod: Pod, names: Sequence[str], likely: str | None) -> dict[int, NDArray[np.object_]]:
    """The nodes for each score; a node that is left out scores 0. The pod is already assumed on `likely`."""
    if likely is None or len(names) < 2:
        return {}
    (entry, pods), nodes = decision.request_of(pod), decision.nodes
    ranks, devices = ranks_for(decision, entry, pods), nodes.devices & (pods.request > 0)
    if not pods.pools.any() or not (devices.any() or np.ptp(ranks[pods.pools])):
        return {}
    among = nodes.locate(names)
    among = among[among != UNKNOWN]
    score = ranks[nodes.pool[among]]
    if devices.any():  # pack pods with devices: kube-scheduler would spread them, and leave no node wholly free
        charged = among == nodes.index.get(likely, UNKNOWN)
        left = decision.free.amounts[devices][:, among].sum(axis=0) + pods.request[devices].sum() * charged
        # kube-scheduler offers a node that we have nominated to another pod, until it sees the nomination.
        score = np.where(left >= pods.request[devices].sum(), score, score.min(initial=BEST))
        in_use = (score == score.max(initial=0)) & (left < nodes.offered[devices][:, among].sum(axis=0))
        score = score + 2 * in_use + (in_use & (left == left[in_use].min(initial=np.inf)))
    points = (score - score.min(initial=BEST)).astype(np.intp)
    return {value: nodes.names[among[points == value]] for value in np.bincount(points).nonzero()[0].tolist() if value}


def ranks_for(decision: Decision, entry: Entry, pods: PodSetRequest) -> Floats:
    """[pools] each pool's rank for the pod, up to 7.

    The pools where the plan puts the pod rank higher. But if the plan covers all such pods, its choice of pool is
    arbitrary, so the pod's preferred devices count instead, and then the pools that its team owns.
    """
    nodes = decision.nodes
    better = nodes.sizes.preferred(pods.key.shape) if pods.entitlement.satisfied else entry.planned > SLACK
    # A plan that has not counted all the pods yet may have put them only on another team's minimum.
    clear = leaves_minimums_free(pods, nodes)
    best = better & clear if (better & clear & pods.pools).any() else clear
    if nodes.plan.demand.owned and pods.entitlement.satisfied:
        own = best & pods.pools & nodes.owned_for(pods.key.namespace)
        if own.any() and covers(decision.spare.amounts[:, own[nodes.pool]], pods.request).any():
            best = own
    return nodes.ranks(pods.request, pods.pools) + 2 * best
