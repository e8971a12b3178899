"""The answer to kube-scheduler's `preempt`.

A cycle chooses the victims itself for an entry that is known to fit. kube-scheduler's own victims are accepted only
where a cycle cannot do that.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

from fairshare.cluster.records import Pod
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import UNKNOWN, covers
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.preemption.departures import Departures
from fairshare.scheduling.preemption.policy import Policy
from fairshare.scheduling.preemption.victims import Victims, fewest
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.reservation import State

Proposals = Mapping[str, Sequence[str]]  # node -> victims' uids


def review(decision: Decision, history: History, pod: Pod, proposals: Proposals, now: float) -> Proposals:
    """The proposals that we accept, some of them with different victims."""
    state, (entry, pods) = decision.nodes.state, decision.request_of(pod)
    provided = (r for r in decision.reservations_of(entry.key) if r.state is State.EVICTING or not pods.unknown)
    if state.gangs.holds(pod) or pod.uid in history.assumed or any(r.held and r.held.evicted for r in provided):
        return {}
    if decision.is_backed_off(pod) or (pods.key in decision.ready and not pods.unknown):
        return {}
    policy = Policy(decision.queued.of(entry), decision, history, now, preempts=True, reclaim=None)
    gone, accepted = Departures(decision.nodes, decision.leaving), dict[str, Sequence[str]]()
    for node, uids in proposals.items():
        victims = [state.pods[uid] for uid in uids if uid in state.pods and state.pods[uid].node]
        if len(victims) < len(uids) or node not in state.nodes:
            continue
        if _overlooks_assumed_pods(decision, pods, node, victims):
            continue
        if _is_fair(policy, pod, node, victims, gone):
            accepted[node] = uids
        elif (others := _other_victims(policy, pods, node, victims, gone)) and _is_fair(
            policy, pod, node, others, gone
        ):
            accepted[node] = [victim.uid for victim in others]
    return accepted


def _overlooks_assumed_pods(decision: Decision, pods: PodSetRequest, name: str, victims: list[Pod]) -> bool:
    """Whether the victims free enough room only if the assumed pods are ignored.

    kube-scheduler forgets a pod whose binding failed, but we keep its room for the next attempt.
    """
    if (node := decision.nodes.index.get(name)) is None:
        return False
    ending = {pod.uid: pod for pod in chain(victims, decision.leaving) if pod.node == name}
    freed = sum(decision.nodes.request(pod.shape) for pod in ending.values())
    without, beside = (
        covers((each.amounts[:, node] + freed)[:, None], pods.request)[0] for each in (decision.seen, decision.free)
    )
    return bool(without and not beside)


def _is_fair(policy: Policy, pod: Pod, name: str, victims: list[Pod], gone: Departures) -> bool:
    decision, queued = policy.decision, policy.queued
    state, node = decision.nodes.state, decision.nodes.index.get(name, UNKNOWN)
    if not _leaves_others_their_room(decision, queued.entry, node, victims, gone):
        return False
    for victim in (each for each in victims if not each.terminating):
        ends_others = len(gone.ending_with(victim)) > 1
        if (victim.namespace, victim.user) == (pod.namespace, pod.user):
            # kube-scheduler would evict only part of a gang. If the pod is known to fit, leave it to a cycle, which
            # evicts the whole gang.
            fair = not (ends_others and victim.gang) or bool(queued.entry.pod_sets[0].unknown)
        elif victim.namespace in state.weights:
            spared = ends_others or state.opted_out(victim)
            fair = not spared and policy.by_priority([victim], victim, gone) is not None
        else:
            fair = queued.due or not _is_wanted_by_others(decision, pod, node, victim)
        if not fair:
            return False
        gone = gone.plus([victim])
    return True


def _leaves_others_their_room(
    decision: Decision, entry: Entry, node: int, victims: list[Pod], gone: Departures
) -> bool:
    nodes, after = decision.nodes, decision.spare.copy()
    after.release(victims)
    if after.maximums.in_the_way(entry.first, UNKNOWN if node == UNKNOWN else int(nodes.pool[node])):
        return False
    if node != UNKNOWN and after.kept:
        free = decision.free.amounts[:, node] + after.amounts[:, node] - decision.spare.amounts[:, node]
        if after.kept.in_the_way(entry.first, node, free):
            return False
    for other in (each for each in decision.on_node.get(node, ()) if each.entry.key != entry.key):
        is_anothers = not other.entry.shares_queue_with(entry)
        # The pod may use what its victims free, but not room that is reserved for another tenant.
        if is_anothers and (entry.request > after.amounts[:, node] - decision.spare.amounts[:, node].clip(max=0)).any():
            return False
        # Nor may the pod count on a victim that is already being evicted for an entry ahead of it.
        is_ahead = is_anothers or other.entry.first.priority >= entry.first.priority
        if is_ahead and other.held and other.held.evicted and any(victim in gone for victim in victims):
            return False
    return True


def _is_wanted_by_others(decision: Decision, pod: Pod, node: int, victim: Pod) -> bool:
    """Whether another tenant waits for this pool with a priority high enough to preempt the unmanaged victim."""
    rivals = (e for e in decision.entries.values() if e.tenant != pod.namespace and e.first.priority > victim.priority)
    return node != UNKNOWN and any(entry.pools[decision.nodes.pool[node]] for entry in rivals)


def _other_victims(policy: Policy, pods: PodSetRequest, name: str, proposed: list[Pod], gone: Departures) -> list[Pod]:
    """Fair victims on the same node. kube-scheduler ignores shares when it picks, so it may have missed them."""
    nodes, free = policy.decision.nodes, policy.decision.free
    if (node := nodes.index.get(name)) is None:
        return []
    lack = zip(nodes.resources, (pods.request - free.amounts[:, node]).tolist(), strict=True)
    # If fewer victims than it proposed would free the resources, kube-scheduler knows of another constraint, which our
    # victims might not resolve.
    if len(fewest({r: int(amount) for r, amount in lack if amount > 0}, proposed, lambda _: True) or ()) < len(
        proposed
    ):
        return []
    found = Victims(policy, gone).on_node(pods, node, free)
    victims = [eviction.victim for eviction in chain(*found[1])] if found else []
    return victims if all(victim.node == name for victim in victims) else []
