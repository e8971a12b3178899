"""A minimum in force: who is short of one, and which pods it shields from reclaim."""

import math
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from fairshare.cluster.bounds import Bound
from fairshare.cluster.records import Pod
from fairshare.scheduling.bids import Bid, Guarantee
from fairshare.scheduling.ceilings import Ceilings
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.limits import bounds_on
from fairshare.shares.plan import SLACK


def guarantee_of(bid: Bid, room: NodeTable, ceilings: Ceilings) -> Guarantee | None:
    """None unless some of a line's pods can go towards a minimum that is not met."""
    short = {
        bound: pods
        for bound, amount in bounds_on(bid.key.namespace, bid.key.shape.request, "minimum", room.state)
        if ceilings.pools(bound) @ bid.pools
        and (pods := math.ceil(-_above(bound, room, ceilings) / amount - SLACK)) > 0
    }
    if not short:
        return None
    pools = np.logical_or.reduce([ceilings.pools(bound) for bound in short])
    return Guarantee(bid.own + max(short.values()), pools & bid.pools, frozenset(short))


def stands_on_a_minimum(pod: Pod, leaving: Iterable[Pod], bid: Bid, room: NodeTable) -> bool:
    """Whether an outsider's pod runs where the plan puts a line's minimum, beyond what the plan gives it there."""
    guarantee, state, plan = bid.guarantee, room.state, room.plan
    if not (guarantee and bid.claims_minimum) or guarantee.bounds <= set(state.membership.of(pod.namespace).bounds):
        return False
    pools = guarantee.pools & (bid.planned > SLACK)
    resource, inside = bid.entitlement.resource, set(compress(room.pool_names, pools))

    def amount(each: Pod) -> int:
        return dict(each.shape.request).get(resource, 0) * (state.pool_of.get(each.node or "") in inside)

    tenant = plan.tenant_index.get(pod.namespace)
    planned = 0 if tenant is None else plan.share[tenant, pools, room.resources.index(resource)].sum()
    used = sum(state.totals(pod.namespace).usage.get(resource, {}).get(pool, 0) for pool in inside)
    used -= sum(amount(each) for each in leaving if each.namespace == pod.namespace)
    return amount(pod) > 0 and bool(used - planned > SLACK * amount(pod))


def breaks_a_minimum(
    victims: Sequence[Pod], leaving: Sequence[Pod], bid: Bid, room: NodeTable, ceilings: Ceilings
) -> bool:
    """Whether evicting pods for a line would leave someone below a minimum that the line is not under itself."""
    state = room.state
    bounds = {bound for pod in victims for bound, _ in bounds_on(pod.namespace, pod.shape.request, "minimum", state)}
    return any(
        (lost := ceilings.part_of(bound, victims))
        and _above(bound, room, ceilings) - ceilings.part_of(bound, leaving) < lost * (1 - SLACK)
        for bound in bounds.difference(state.membership.of(bid.key.namespace).bounds)
    )


def _above(bound: Bound, room: NodeTable, ceilings: Ceilings) -> float:
    in_force = room.plan.limits[bound].amount if bound in room.plan.limits else 0
    return bound.amount - ceilings.left(bound) - in_force
