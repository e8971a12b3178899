"""Priority preemption within shares: a PriorityClass orders a namespace's own pods, and takes no one else's share."""

import math
from collections.abc import Mapping, Sequence

from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.totals import add_to
from fairshare.scheduling.capped import has_headroom
from fairshare.scheduling.gang_preemption import nodes_to_preempt_on
from fairshare.scheduling.memory import Memory
from fairshare.scheduling.seats import Seats
from fairshare.scheduling.victims import Surplus, expendability, fewest
from fairshare.shares.plan import SLACK

Proposals = Mapping[str, Sequence[str]]  # node -> victims' uids


def review(seats: Seats, memory: Memory, pod: Pod, proposals: Proposals, now: float) -> Proposals:
    """Of the scheduler's proposals, those that stand, some with other victims."""
    room, state = seats.room, seats.room.state
    entitlement, surplus = room.entitlement(pod.namespace, pod.shape), Surplus(room, memory, now)
    taken = [replaced for each in memory.taken.values() if (replaced := each.pod).namespace == pod.namespace]
    left = entitlement.share - entitlement.used(state.totals(pod.namespace)) - surplus.worth(pod, taken)
    rivals = [bid for bid in seats.bids.values() if bid.key.namespace != pod.namespace]

    def is_fair(node: str, victims: list[Pod]) -> bool:
        growth = 1 - surplus.worth(pod, victims)  # of its namespace's use, in pods
        others = [v for v in victims if v.namespace != pod.namespace and v.namespace in state.weights]
        staying = [victim for victim in others if not victim.terminating]
        if (
            not surplus.covers(staying)
            or any(map(state.opted_out, staying))
            or surplus.gangs.broken_by(staying)
            or not has_headroom(seats, pod, node, victims)
        ):
            return False
        index, within = room.index.get(node, -1), left > growth - SLACK
        held = (s for s in seats.by_node.get(index, ()) if s.joint or s.since is not None)
        if any(s.cleared or (s.joint and s.ready) or not within for s in held if s.key.namespace != pod.namespace):
            return growth <= SLACK and not others
        # Room that an unmanaged pod holds is of use only to those who could preempt it too.
        bar = max((v.priority for v in victims if v.namespace not in state.weights), default=-math.inf)
        wanted = index >= 0 and any(bid.pools[room.pool[index]] and bid.key.priority > bar for bid in rivals)
        return within or (not others and (growth <= SLACK or not wanted))

    preemptors = [other for uid in memory.preempting if uid != pod.uid and (other := state.pods.get(uid))]
    ahead = [other for other in preemptors if other.priority >= pod.priority]
    arriving = [(each.node, each.pod) for each in memory.taken.values()] + [(p.nominated_node, p) for p in ahead]
    accepted: dict[str, Sequence[str]] = {}
    nodes = nodes_to_preempt_on(seats, memory, pod, surplus) if state.gangs.holds(pod) else state.nodes.keys()
    for node in proposals.keys() & nodes:
        victims = [state.pods[uid] for uid in proposals[node] if uid in state.pods]
        coming = list({other.uid: other for where, other in arriving if where == node}.values())
        if len(victims) == len(proposals[node]) and is_fair(node, victims):
            accepted[node] = proposals[node]
        elif (own := _own_victims(state, pod, node, victims, coming)) and is_fair(node, own):
            accepted[node] = [victim.uid for victim in own]
    return accepted


def _own_victims(state: ClusterState, pod: Pod, node: str, proposed: list[Pod], coming: list[Pod]) -> list[Pod] | None:
    """The scheduler picks victims without regard to namespaces, so it may have passed over a fair choice."""
    wanted, allocatable = dict(pod.shape.request), state.nodes[node].allocatable
    for other in (*state.pods_on(node), *coming):
        add_to(wanted, other.shape.request, 1)
    lacking = {r: lack for r, _ in pod.shape.request if (lack := wanted[r] - allocatable.get(r, 0)) > 0}
    # If fewer than its own victims would do, the scheduler knows of something that ours might not mend.
    if len(fewest(lacking, proposed, lambda _: True) or ()) < len(proposed):
        return None
    own = [
        p for p in state.pods_on(node) if p.namespace == pod.namespace and p.priority < pod.priority and not p.per_node
    ]
    return fewest(lacking, sorted(own, key=lambda other: (not other.terminating, expendability(other))), lambda _: True)
