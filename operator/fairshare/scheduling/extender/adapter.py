"""Answers kube-scheduler's extender calls from the decision.

It also does what only an extender needs: it assumes the pods that pass, and nominates nodes that kube-scheduler left
out of its sample.
"""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.scheduling import durations
from fairshare.scheduling.extender.filter import (
    LEAST_SAMPLE,
    Answer,
    filter_nodes,
    filter_unmanaged,
    for_maintenance,
    is_firm,
    refusal,
)
from fairshare.scheduling.extender.gang_start import may_begin, still_stands
from fairshare.scheduling.extender.other_schedulers import promised_away, taken_away
from fairshare.scheduling.extender.preempt import Proposals, review
from fairshare.scheduling.extender.scores import ranks_for
from fairshare.scheduling.extender.waking import Waking
from fairshare.scheduling.history import MOST_NOMINATIONS, Assumed
from fairshare.scheduling.placement.nodes import UNKNOWN, covers
from fairshare.scheduling.placement.scoring import best_node
from fairshare.scheduling.placement.timeline import start_delay
from fairshare.scheduling.queues.backlog import MOST_POD_SETS
from fairshare.scheduling.refusal import Reason, Refusal, under_maximum
from fairshare.scheduling.scheduler import Scheduler

_LEAST_MARGIN = 16  # in pods; a new pod may be many times the size of the others


class Adapter:
    def __init__(self, scheduler: Scheduler, *, nominates: bool = True) -> None:
        """If `nominates` is false, kube-scheduler is taken to offer every feasible node, so none is nominated."""
        self._nominates = nominates
        self.scheduler, self._state, self._history = scheduler, scheduler.state, scheduler.history
        self.waking = Waking(scheduler)
        self._unwritten: dict[str, Pod] = {}  # by uid: pods whose changed nomination has yet to be written

    def filter(self, pod: Pod, names: Sequence[str], now: float, *, patient: bool = False) -> Answer | None:
        """Answers `filter`. With `patient`, returns None if our watch seems to lag: ask again in a moment."""
        promised = promised_away(pod, names, self._state)
        if len(names) < LEAST_SAMPLE:  # when many nodes have room, two schedulers seldom race for the same one
            promised += taken_away(pod, names, self._state, now)
        candidates = [name for name in names if name not in promised] if promised else names
        if pod.namespace not in self._state.weights or pod.per_node or not candidates:
            answer = filter_unmanaged(self.scheduler.decision, pod, candidates)
        elif (judged := self._judge(pod, candidates, now, patient)) is None:
            return None
        else:
            answer = judged
        if not answer.allowed:
            answer.refused |= dict.fromkeys(promised, Refusal(Reason.OTHER_SCHEDULER))
        self.waking.asked(pod, answer, now)
        return answer

    def preempt(self, pod: Pod, proposals: Proposals, now: float, *, patient: bool = False) -> Proposals | None:
        """Answers `preempt` with the proposals that we accept. None means ask again, as for `filter`."""
        scheduler, pods = self.scheduler, self._state.pods
        proposals = {
            node: uids for node, uids in proposals.items() if not scheduler.decision.timeline.outlasts(pod, node)
        }
        if pod.namespace not in self._state.weights or pod.per_node:
            return proposals
        unseen = pod.uid not in pods or any(self._waits(uid, unless_unseen=True) for uid in chain(*proposals.values()))
        if patient and unseen:
            return None
        decision = scheduler.cycle(now) if scheduler.stale or scheduler.was_quick else scheduler.decision
        # No room can be reserved for a pod that the watch has not shown, so its victims might be evicted for nothing.
        accepted = review(decision, self._history, pod, proposals, now) if pod.uid in pods else {}
        # If we name a victim that kube-scheduler knows is gone, it discards our answer and preempts its own choice. So
        # let our watch catch up before we change the victims.
        if patient and any(uids != proposals[node] for node, uids in accepted.items()):
            return None
        if accepted:
            self._history.scheduler_preempts(pod, now)
        elif unseen or any(each.node in proposals for each in self._history.assumed.values()):
            # After a veto, kube-scheduler may not retry for minutes. Our own lag may be the cause, so wake the pod.
            self.waking.later(pod, now)
        return accepted

    def nominations(self) -> list[tuple[Pod, str | None]]:
        """The nominations to write, each returned until `written` confirms it.

        A node of None clears the nomination, which kube-scheduler might never do itself.
        """
        assumed = self._history.assumed
        self._unwritten |= {pod.uid: pod for pod in self.scheduler.withdrawn}
        self.scheduler.withdrawn.clear()
        self._unwritten = {uid: pod for uid, pod in self._unwritten.items() if uid in assumed or self._waits(uid)}
        return [(pod, self._nominated_node(uid)) for uid, pod in self._unwritten.items()]

    def written(self, pod: Pod, node: str | None) -> None:
        if node == self._nominated_node(pod.uid):
            self._unwritten.pop(pod.uid, None)

    def _nominated_node(self, uid: str) -> str | None:
        assumed = self._history.assumed.get(uid)
        return assumed.node if assumed and assumed.nominated else None

    def _judge(self, pod: Pod, names: Sequence[str], now: float, patient: bool) -> Answer | None:
        scheduler, history, key = self.scheduler, self._history, pod_set_key(pod)
        assumed = history.assumed.get(pod.uid)
        if assumed and assumed.nominated and assumed.node in names:
            if now <= assumed.starts_by - start_delay(pod) / 2:
                history.confirm(pod.uid, now + self._binding_seconds(pod))
                return Answer([assumed.node], node=assumed.node)
            # It has come back late, so it may no longer end in time for that node.
            history.forget(pod.uid)
            scheduler.withdrawn.append(pod)
        elif assumed:
            self._take_back(assumed, pod, now)
        is_old = pod.constraints.has_limit and now > scheduler.decision.timeline.now + durations.LAG.decision
        if history.offered(key, names, self._state) or assumed or is_old:
            scheduler.cycle(now, quick=True)

        # Until the watch shows another pod's preemption, we cannot tell which of the freed room is meant for that pod.
        others_preempt = bool(history.preempting.keys() - {pod.uid})
        if patient and others_preempt and scheduler.decision.free.maximums.over(pod):
            return None

        # If the last cycle has not seen the pod or the room, run another. If we still disagree with kube-scheduler,
        # record a correction and take its view.
        answer = filter_nodes(scheduler.decision, pod, names)
        if scheduler.stale and self._is_in_doubt(pod, answer):
            answer = filter_nodes(scheduler.cycle(now, quick=True), pod, names)
        if patient and (answer.found or (pod.uid not in self._state.pods and self._is_in_doubt(pod, answer))):
            return None
        if answer.ruled_out and self._outlasts_lag(pod, now):
            answer.ruled_out = ()
        if others_preempt:
            answer.found = ()
        if answer.found or answer.ruled_out:
            unknown = bool(scheduler.decision.request_of(pod)[1].unknown)
            history.correct(key, answer.found, answer.ruled_out, unknown and not self._is_kept(answer.ruled_out), now)
            answer = filter_nodes(scheduler.cycle(now, quick=True), pod, names)

        if answer.unplanned and not answer.allowed:
            answer = self._on_new_nodes(pod, answer, now)
        if answer.allowed and answer.place and not may_begin(key, answer.place[1], scheduler.decision, history, now):
            return refusal(names, Refusal(Reason.GANG))
        if len(names) >= LEAST_SAMPLE and not answer.place and (better := self._better_node(pod, answer)):
            answer = refusal(names, Refusal(Reason.NOMINATED))
            answer.node = better
        if answer.node and not answer.allowed and not self._may_nominate(pod):
            answer.node = None
        if answer.node and self._waits(pod.uid, unless_unseen=True):
            self._assume(pod, answer, now)
        return answer

    def _is_kept(self, names: Sequence[str]) -> bool:
        """Whether kube-scheduler keeps room on one of the nodes for a pod that it has preempted for.

        That explains why it does not offer the node, and it lasts only until that pod starts.
        """
        nominated = (pod for entry in self.scheduler.decision.entries.values() for pod in entry.nominated)
        return any(pod.nominated_node in names and pod.uid not in self._history.assumed for pod in nominated)

    def _outlasts_lag(self, pod: Pod, now: float) -> bool:
        """Whether to keep a reservation for a few seconds, although kube-scheduler does not offer its node.

        kube-scheduler may not have seen a pod there end yet. The reservation is kept if pods were evicted for it, if
        its gang is starting, or if a lower-priority pod of the same tenant would take the room.
        """
        decision, since = self.scheduler.decision, self._history.ready_since.get(pod_set_key(pod), now)
        if now >= since + durations.LAG.scheduler:
            return False
        entry, pods = decision.request_of(pod)
        own = (each for each in decision.entries.values() if each.shares_queue_with(entry))
        if pods.key in decision.ready and not pods.unknown and any(each.first.priority < pod.priority for each in own):
            return True
        return any(is_firm(each, decision) for each in decision.reservations_of(entry.key))

    def _is_in_doubt(self, pod: Pod, answer: Answer) -> bool:
        """Whether a cycle that had seen the pod, and the room that the scheduler sees, might answer otherwise."""
        decision = self.scheduler.decision
        if answer.found or answer.ruled_out or (answer.unplanned and self.scheduler.nodes is not decision.nodes):
            return True
        # Since the cycle, a higher priority may have come to fit, or a pod that we did not assume used up a maximum.
        is_outranked = decision.highest_priority.get(pod.user or pod.namespace, pod.priority) > pod.priority
        if answer.allowed and ((is_outranked and not decision.is_quiet) or decision.free.maximums.over(pod)):
            return True
        if answer.place:
            # A gang's first member must not pass on outdated free capacity.
            if answer.allowed and answer.place[1].entry.gang:
                is_first = all(each.pod.gang != pod.gang for each in self._history.assumed.values())
                return is_first and not still_stands(answer.place[1], decision, self._history)
            return not answer.allowed and len(answer.refused) < LEAST_SAMPLE
        entry = decision.requests.get(pod_set_key(pod), (None,))[0]
        if entry and (decision.queued.of(entry).waiting > 0 or (entry.key in decision.holders and not answer.allowed)):
            return False
        if answer.allowed:  # the pod may take room that the uncontested entries were counting on
            return decision.margin < _LEAST_MARGIN and bool(decision.uncontested)
        return len(self._state.totals(pod.namespace).pod_sets) <= 2 * MOST_POD_SETS

    def _take_back(self, assumed: Assumed, pod: Pod, now: float) -> None:
        """Stops assuming a pod. kube-scheduler is asking about it again, so it was not bound where we assumed."""
        self._history.forget(pod.uid)
        if assumed.nominated:
            self.scheduler.withdrawn.append(pod)
            # If kube-scheduler has tried a node that still has room, the cause is unknown and may hold elsewhere too.
            if (pod.nominated_node and self._has_room(assumed.node, pod)) or not self._may_nominate(pod):
                self._history.correct(pod_set_key(pod), (), [assumed.node], False, now)
                self._history.nomination_failed(pod.uid)

    def _has_room(self, name: str, pod: Pod) -> bool:
        nodes = self.scheduler.nodes
        nodes.refresh([name])
        return name in nodes.index and bool(covers(nodes.free[:, [nodes.index[name]]], nodes.request(pod.shape))[0])

    def _on_new_nodes(self, pod: Pod, answer: Answer, now: float) -> Answer:
        """Answers for candidate nodes that the plan does not include yet.

        If others may have a claim to the room, the pod waits briefly for a new plan. After that, kube-scheduler
        decides.
        """
        decision = self.scheduler.decision
        answer.refused |= (closed := for_maintenance(decision, pod, answer.unplanned))
        names = [name for name in answer.unplanned if name not in closed]
        if bound := decision.spare.maximums.in_the_way(pod, UNKNOWN):
            answer.refused |= dict.fromkeys(names, under_maximum(bound, pod.namespace, decision))
            return answer
        entry, pods = decision.request_of(pod)
        others = (e for e in decision.entries.values() if e.key != entry.key and e.key not in decision.uncontested)
        ahead = (e for e in others if not e.shares_queue_with(entry) or e.first.priority > pod.priority or e.gang)
        careful = any(e.key in decision.holders or decision.queued.of(e).waiting > 0 for e in ahead)
        careful = careful or bool(decision.spare.maximums.over(pod)) or pods.domain is not None
        careful = careful or bool(self._state.membership.keeping)
        since = self._history.offered_unplanned(names, now)
        if allowed := [name for name in names if not careful or now - since[name] >= durations.LAG.new_node]:
            return Answer(allowed, node=allowed[0])
        answer.refused |= dict.fromkeys(names, Refusal(Reason.NEW_NODE))
        return answer

    def _better_node(self, pod: Pod, answer: Answer) -> str | None:
        """A node in a better pool than any in kube-scheduler's sample, if there is one.

        A pool that is only slightly better is worth a nomination only for a pod that requests devices.
        """
        decision, nodes = self.scheduler.decision, self.scheduler.decision.nodes
        if answer.node not in nodes.index or decision.unreached is not None or not self._may_nominate(pod):
            return None
        entry, pods = decision.request_of(pod)
        ranks = ranks_for(decision, entry, pods)
        in_sample = ranks[nodes.pool[nodes.index[answer.node]]] + (not pods.request[nodes.devices].any())
        if not (better := pods.pools & (ranks > in_sample)).any():
            return None
        among = np.flatnonzero(decision.spare.fit(pods).possible & better[nodes.pool])
        return nodes.names[best_node(pods, among, ranks, decision.spare)] if len(among) else None

    def _may_nominate(self, pod: Pod) -> bool:
        return self._nominates and self.scheduler.acting and self._history.nominated.get(pod.uid, 0) < MOST_NOMINATIONS

    def _assume(self, pod: Pod, answer: Answer, now: float) -> None:
        """Counts the pod as running on its most likely node.

        kube-scheduler does not say which node it picks, and asks about the next pod before the watch shows this one
        bound.
        """
        assert answer.node
        decision, history, nominated = self.scheduler.decision, self._history, not answer.allowed
        entry = decision.request_of(pod)[0]
        seconds = history.patience if nominated else self._binding_seconds(pod)
        use = sum(self._state.totals(pod.namespace).usage.get(entry.entitlement.resource, {}).values())
        guessed = now if len(answer.allowed) > 1 else math.inf
        starts_by = decision.timeline.now + start_delay(pod) if pod.constraints.has_limit else math.inf
        place = decision.nodes.names[answer.place[0]] if answer.place else ""
        assumed = Assumed(pod, answer.node, now + seconds, nominated, guessed, starts_by, place)
        history.assume(assumed, entry, answer.place[1] if answer.place else None, use, now)
        history.deficits.charge(pod, answer.node, decision.nodes, now)
        decision.assume(pod, decision.nodes.index.get(answer.node, UNKNOWN), answer.place)
        if nominated:
            self._unwritten[pod.uid] = pod
        self.scheduler.changed()

    def _binding_seconds(self, pod: Pod) -> float:
        gang = self._state.gangs.of(pod)
        if gang and gang.status.native and not (gang.bound or pod.constraints.volumes):
            return durations.BINDING.native_gang  # kube-scheduler does not tell us when it abandons an attempt
        return durations.BINDING.assumed + durations.BINDING.volume * bool(pod.constraints.volumes)

    def _waits(self, uid: str, *, unless_unseen: bool = False) -> bool:
        pod = self._state.pods.get(uid)
        return unless_unseen if pod is None else pod.node is None
