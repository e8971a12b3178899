"""Which pods kube-scheduler should retry now. It is not told of reservations, and could wait up to 5 minutes."""

from itertools import chain

from fairshare.cluster.pods.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.scheduling import durations
from fairshare.scheduling.extender.filter import Answer
from fairshare.scheduling.refusal import Reason
from fairshare.scheduling.scheduler import Scheduler

_AT_ONCE = 8
_MEMBERS_AT_ONCE = 64
_SCANNED = 100  # how many of a pod set's oldest ungated pods are considered for waking
_PASSING = (Reason.NEW_NODE, Reason.OTHER_SCHEDULER, Reason.NOMINATED)


class Waking:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._woken: dict[PodSetKey, float] = {}
        self._later: dict[str, float] = {}  # by uid: when to wake a pod that was refused for a temporary reason
        self._last_asked = 0.0

    def asked(self, pod: Pod, answer: Answer, now: float) -> None:
        self._last_asked = now
        if answer.allowed or answer.node:
            self._woken.pop(pod_set_key(pod), None)
            return
        reasons = {each.reason for each in answer.refused.values()}
        is_unmanaged = pod.namespace not in self._scheduler.state.weights
        # Maintenance ends with a change to the node, which makes kube-scheduler retry by itself.
        if (is_unmanaged and reasons != {Reason.MAINTENANCE}) or any(each in reasons for each in _PASSING):
            self.later(pod, now)

    def later(self, pod: Pod, now: float) -> None:
        self._later.setdefault(pod.uid, now + durations.READY.wake_every)

    def due(self, now: float) -> list[Pod]:
        scheduler = self._scheduler
        state, history, decision = scheduler.state, scheduler.history, scheduler.decision
        uids = [uid for uid, at in self._later.items() if at <= now][:_AT_ONCE]
        self._later = {uid: at for uid, at in self._later.items() if uid not in uids}
        pods, scheduler.released = [*scheduler.released, *filter(None, map(state.pods.get, uids))], []
        pods = [pod for pod in pods if not pod.node]
        self._woken = {key: at for key, at in self._woken.items() if now < at + durations.READY.wake_every}
        for key in chain(decision.ready, (key for key in decision.uncontested if isinstance(key, PodSetKey))):
            # Wait while kube-scheduler is busy: it will reach these pods, and retries refused ones after each binding.
            since = history.ready_since.get(key, now)
            at = min(max(since, self._last_asked) + durations.READY.wake_after, since + history.patience / 2)
            if now < at or key in self._woken or key.scheduler != state.scheduler:
                continue
            entry, request = decision.requests[key]
            asleep = [p for p in request.pod_set.open[:_SCANNED] if p.unschedulable and p.uid not in history.assumed]
            # Nominated pods come first: kube-scheduler keeps their node from other pods of the same priority.
            asleep.sort(key=lambda pod: not pod.nominated_node)
            pods += asleep[: min(len(decision.ready.get(key, asleep)), _MEMBERS_AT_ONCE if entry.gang else _AT_ONCE)]
            if asleep:
                self._woken[key] = now
            if len(pods) >= _AT_ONCE:
                break
        return pods
