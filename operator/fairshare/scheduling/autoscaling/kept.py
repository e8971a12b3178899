"""Placeholder pods for the room that teams do not lend.

An autoscaler takes that room for free. Without placeholders to fill it, it would add no node for the pods that are kept
off it, nor for the room itself.
"""

import math
from collections.abc import Iterator

from fairshare.cluster.objects.accelerators import is_claimed, is_device
from fairshare.cluster.records import Placement, Shape, Toleration
from fairshare.scheduling.autoscaling.placeholders import MOST_PLACEHOLDERS, Placeholders
from fairshare.scheduling.decision import Decision


def placeholders_for_teams(decision: Decision) -> Iterator[Placeholders]:
    """One pod for each device, core or GiB that a team keeps and does not use."""
    demand, room = decision.nodes.plan.demand, decision.spare.kept
    for kept, pools in demand.kept.items():
        resource = kept.bound.resource
        if kept.lend or is_claimed(resource):
            continue
        unit = 1 if is_device(resource) or resource == "pods" else 1000 if resource == "cpu" else 2**30
        unused = (room.unused.get(kept, 0) if room else 0) if len(pools) else kept.bound.amount
        if count := min(math.ceil(unused / unit), MOST_PLACEHOLDERS):
            taints = {taint.key for pool in pools.tolist() for taint in demand.pools[pool].sample.taints}
            tolerations = tuple(Toleration(key, "Exists", "", "") for key in sorted({*taints, resource}))
            request = tuple(sorted(({"pods": 1} | {resource: unit}).items()))
            shape = Shape(request, Placement(kept.bound.selector, tolerations=tolerations))
            yield Placeholders((kept.bound.owner.kind, kept.bound.owner.name), count, shape)
