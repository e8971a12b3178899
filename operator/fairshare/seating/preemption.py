"""Priority preemption within shares: a PriorityClass orders a namespace's own pods, and takes no one else's share."""

from collections.abc import Mapping, Sequence

from fairshare.cluster.records import Pod
from fairshare.seating.ledger import Ledger
from fairshare.seating.victims import Surplus, expendability, fewest, shortfall
from fairshare.shares.plan import SLACK


def review(ledger: Ledger, pod: Pod, proposals: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Of the scheduler's proposals (node -> victims' uids), those that stand, some with other victims."""
    state = ledger.state
    if pod.namespace not in state.weights:
        return dict(proposals)
    ledger.catch_up(ledger.steps_per_answer)
    claim = ledger.claims.of(pod.namespace, pod.shape)
    surplus = Surplus(ledger)
    wanted_by_others = ledger.claims.wanted_by_others(pod.namespace)

    def is_fair(node: str, victims: list[Pod]) -> bool:
        growth = 1 - surplus.worth(pod, victims)  # of its namespace's use, in pods
        others = [v for v in victims if v.namespace != pod.namespace and v.namespace in state.weights]
        staying = [victim for victim in others if not victim.terminating]
        if not surplus.covers(staying) or any(map(state.opted_out, staying)):
            return False
        hold = ledger.holds.by_node.get(node)
        if hold and hold.claim.namespace != pod.namespace and (hold.reclaimed or claim.left < growth - SLACK):
            return growth <= SLACK and not others
        if claim.left > growth - SLACK:
            return True
        index = ledger.room.index.get(node)
        return not others and (growth <= SLACK or index is None or not wanted_by_others[ledger.room.pool[index]])

    nominated = [other for other in ledger.preemptors() if other.uid != pod.uid]
    accepted: dict[str, Sequence[str]] = {}
    for node, uids in proposals.items():
        if node not in state.nodes:
            continue
        victims = [state.pods[uid] for uid in uids if uid in state.pods]
        if len(victims) == len(uids) and is_fair(node, victims):
            accepted[node] = uids
        elif (own := _own_victims(ledger, pod, node, victims, nominated)) and is_fair(node, own):
            accepted[node] = [victim.uid for victim in own]
    claim.vetoed = None if accepted else pod
    return accepted


def _own_victims(ledger: Ledger, pod: Pod, node: str, proposed: list[Pod], nominated: list[Pod]) -> list[Pod] | None:
    """The scheduler picks victims without regard to namespaces, so it may have passed over a fair choice."""
    state = ledger.state
    ahead = [other for other in nominated if other.nominated_node == node and other.priority >= pod.priority]
    lacking = shortfall(pod.shape.request, state.nodes[node].allocatable, [*state.pods_on(node), *ahead])
    # If fewer than its own victims would do, the scheduler knows of something that ours might not mend.
    if len(fewest(lacking, proposed, lambda _: True) or ()) < len(proposed):
        return None
    present = (other for other in state.pods_on(node) if other.uid not in ledger.charges and not other.per_node)
    own = [other for other in present if other.namespace == pod.namespace and other.priority < pod.priority]
    return fewest(lacking, sorted(own, key=lambda other: (not other.terminating, expendability(other))), lambda _: True)
