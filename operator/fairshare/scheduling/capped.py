"""What a maximum changes in the scheduler's answers, in admission and in the waiting room."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Mask
from fairshare.cluster.placement import named_node
from fairshare.cluster.pod_sets import PodSetKey
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.answers import Answer, judge
from fairshare.scheduling.bids import Bid
from fairshare.scheduling.placement.nodes import UNKNOWN
from fairshare.scheduling.seats import Seats
from fairshare.shares.limits import bounds_on, may_count, must_count, use_of
from fairshare.shares.plan import Plan

NEW_NODE_REASON = "fairshare: shares are being computed for this new node"


def judge_under_maximums(seats: Seats, bid: Bid, names: Sequence[str], *, sampled: bool) -> Answer:
    ceilings, room = seats.ceilings, seats.room
    if not (over := ceilings.over(bid.key)):
        return judge(seats, bid, names, sampled=sampled)
    own = [seat.node for seat in seats.by_line.get(bid.key, ())]
    nodes, offered = room.locate(names), np.array(names, dtype=object)
    known = nodes != UNKNOWN
    known[known] = room.open[nodes[known]]  # of any other node, we cannot say which maximums count there
    refused = dict.fromkeys(offered[~known].tolist(), NEW_NODE_REASON)
    offered, pools = offered[known], room.pool[nodes[known]]
    allowed = ceilings.pods_allowed(bid, own) >= 1
    for pool in np.unique(pools[~allowed[pools]]).tolist():
        bound = tightest(seats, bid, pool)
        held = bound in ceilings.kept and ceilings.left(bound) > 0
        why = f"room is being held for a gang under {bound.owner}'s" if held else f"{bound.owner} is at its"
        refused |= dict.fromkeys(offered[pools == pool].tolist(), f"fairshare: {why} {bound}")

    answer = judge(seats, bid, offered[allowed[pools]].tolist(), sampled=sampled)
    answer.refused |= refused
    if answer.elsewhere and not allowed[room.pool[room.index[answer.elsewhere]]]:
        answer.elsewhere = None
    if answer.node:
        # The scheduler does not say which node it picks, so it gets none under a maximum that we do not charge.
        charged = room.pool[room.index[answer.node]]
        if uncharged := [ceilings.pools(bound) for bound, _ in over if not ceilings.pools(bound)[charged]]:
            closed = np.any(uncharged, axis=0)[room.pool[room.locate(answer.allowed)]]
            answer.allowed = [name for name, is_closed in zip(answer.allowed, closed, strict=True) if not is_closed]
    return answer


def tightest(seats: Seats, bid: Bid, pool: int) -> Bound:
    """The maximum that has room for the fewest of a line's pods in a pool. There must be one."""
    ceilings = seats.ceilings
    over = (each for each in ceilings.over(bid.key) if ceilings.pools(each[0])[pool])
    return min(over, key=lambda each: ceilings.spare(each[0]) / each[1])[0]


def maximum_in_the_way(seats: Seats, bid: Bid, open_pools: Mask) -> Bound | None:
    """One that closes all its pools, or has too little left for the whole gang."""
    if bid.pools.any() and not open_pools.any():
        return tightest(seats, bid, int(bid.pools.argmax()))
    ceilings = seats.ceilings
    needed = ceilings.needed_by(seats.bids[key] for key in (bid.party.status.wanted if bid.party else ()))
    return next((bound for bound, amount in needed.items() if amount > ceilings.spare(bound)), None)


def has_headroom(seats: Seats, pod: Pod, node: str, victims: Sequence[Pod] = ()) -> bool:
    """Whether a pod that preempts stays within its maximums. It comes before any seat, as it does on the node."""
    state, ceilings = seats.room.state, seats.ceilings
    return all(
        amount <= ceilings.left(bound) + ceilings.part_of(bound, victims)
        for bound, amount in bounds_on(pod.namespace, pod.shape.request, "maximum", state)
        if node not in state.nodes or bound.counts_on(state.nodes[node])
    )


def is_under_a_maximum(pod: Pod, state: ClusterState) -> bool:
    """Such a pod is always gated at first: a gate cannot be added later, and a burst outruns the watch."""
    bounds = bounds_on(pod.namespace, pod.shape.request, "maximum", state)
    return any(may_count(bound, pod.shape.placement) for bound, _ in bounds)


def room_beside(pod: Pod, state: ClusterState, plan: Plan) -> dict[Bound, int]:
    """What each of its maximums has left, with a new pod that goes around our scheduler and those like it that wait."""
    placement, room = pod.shape.placement, {}
    node = state.nodes.get(pod.node or named_node(placement) or "")
    for bound, amount in bounds_on(pod.namespace, pod.shape.request, "maximum", state):
        if bound.counts_on(node) if node else may_count(bound, placement):
            like_it = sum(state.totals(name).around.get(bound.resource, 0) for name in state.membership.under[bound])
            room[bound] = bound.amount - use_of(bound, state, plan.demand) - like_it - amount
    return room


class Openings:
    """Lets no more pods out of the waiting room than the maximums have room for, lest an autoscaler buy for them."""

    def __init__(self, seats: Seats, taken: Counter[PodSetKey]) -> None:
        self._seats, self._taken = seats, taken
        self._promised: Counter[Bound] = Counter()  # to open pods that have no seat
        for key, bid in seats.bids.items():
            for bound, amount in self._unavoidable(key):
                self._promised[bound] += amount * max(len(bid.line.open) - self._placed(key), 0)

    def grant(self, key: PodSetKey, open_now: int, more: int) -> int:
        """How many of a line's gates may be lifted, of `more`."""
        if not (bounds := self._unavoidable(key)):
            return more
        seated, spare = max(self._placed(key) - open_now, 0), self._seats.ceilings.spare
        room = min((spare(bound) - self._promised[bound]) // amount for bound, amount in bounds)
        bid = self._seats.bids.get(key)
        part_of_a_gang = bid and bid.party and room < bid.waiting - max(open_now - self._placed(key), 0)
        beyond = 0 if part_of_a_gang else max(min(more - seated, room), 0)
        for bound, amount in bounds:
            self._promised[bound] += amount * beyond
        return min(more, seated + beyond)

    def _placed(self, key: PodSetKey) -> int:
        return len(self._seats.by_line.get(key, ())) + self._taken[key]

    def _unavoidable(self, key: PodSetKey) -> list[tuple[Bound, int]]:
        """The maximums that count wherever the line's pods can go."""
        ceilings, bid = self._seats.ceilings, self._seats.bids.get(key)

        def covers_its_pools(bound: Bound) -> bool:
            eligible = bid.entitlement.eligible if bid else None
            return bool(eligible is not None and eligible.any() and ceilings.pools(bound)[eligible].all())

        return [
            each for each in ceilings.over(key) if must_count(each[0], key.shape.placement) or covers_its_pools(each[0])
        ]
