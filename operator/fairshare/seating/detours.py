"""Making up for the scheduler's sample: on a large cluster it stops looking once it has found enough nodes."""

from collections.abc import Sequence

import numpy as np

from fairshare.cluster.records import Pod
from fairshare.seating.ledger import Ledger, Verdict
from fairshare.seating.room import slots

LEAST_SAMPLE = 100  # kube-scheduler's own; a shorter list of nodes is all that it found
DETOUR_REASON = "fairshare: it is being sent to a node that suits its share better"


def better_node(ledger: Ledger, pod: Pod, names: Sequence[str], verdict: Verdict, now: float) -> str | None:
    """A node outside the sample, if the pod may take none inside it, or only ones where it would be in the way."""
    if len(names) < LEAST_SAMPLE or pod.namespace not in ledger.state.weights or pod.per_node:
        return None
    room, claim = ledger.room, ledger.claims.of(pod.namespace, pod.shape)
    request = claim.entitlement.request
    pools = claim.entitlement.eligible & (request[:, None] <= room.by_pool()[0]).all(axis=0)
    if verdict.allowed:
        if verdict.pools is None:  # nodes that the plan does not know
            return None
        harm = ledger.steering.harm(claim, room, ledger.claims)
        pools &= harm < harm[verdict.pools].min()
    if not pools.any():
        return None
    unseen = np.append(pools[room.pool] & (slots(room.free, request) >= 1), False)
    unseen[room.locate(names)] = False  # an unknown node picks the last
    elsewhere = ledger.judge(pod, room.names[unseen[:-1]].tolist(), now)
    return elsewhere.node if elsewhere.node in elsewhere.allowed else None
