"""A minimum in force: who is short of one, and which pods it shields from reclaim."""

import math
from collections.abc import Sequence

from fairshare.cluster.bounds import Bound
from fairshare.cluster.records import Pod
from fairshare.seating.bids import Bid
from fairshare.seating.ceilings import Ceilings
from fairshare.seating.room import Room
from fairshare.shares.limits import bounds_on
from fairshare.shares.plan import SLACK


def pods_guaranteed(bid: Bid, room: Room, ceilings: Ceilings) -> int:
    """How many more of a line's pods go towards a minimum that is not met."""
    bounds = bounds_on(bid.key.namespace, bid.key.shape.request, "minimum", room.state)
    short = (-_above(b, room, ceilings) / amount for b, amount in bounds if (ceilings.pools(b) & bid.pools).any())
    return math.ceil(max(short, default=0) - SLACK)


def breaks_a_minimum(victims: Sequence[Pod], leaving: Sequence[Pod], bid: Bid, room: Room, ceilings: Ceilings) -> bool:
    """Whether evicting pods for a line would leave someone below a minimum that the line is not under itself."""
    state = room.state
    bounds = {bound for pod in victims for bound, _ in bounds_on(pod.namespace, pod.shape.request, "minimum", state)}
    return any(
        (lost := ceilings.part_of(bound, victims))
        and _above(bound, room, ceilings) - ceilings.part_of(bound, leaving) < lost * (1 - SLACK)
        for bound in bounds.difference(state.membership.of(bid.key.namespace).bounds)
    )


def _above(bound: Bound, room: Room, ceilings: Ceilings) -> float:
    in_force = room.plan.limits[bound].amount if bound in room.plan.limits else 0
    return bound.amount - ceilings.left(bound) - in_force
