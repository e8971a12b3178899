"""Evicts gangs that could start only in part, so that their members do not hold room while they wait for the rest.

A gang is evicted only if that is safe. Otherwise its members stay, and the missing ones remain first in the order.
"""

from collections.abc import Iterator

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.records import Pod
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState
from fairshare.scheduling import durations
from fairshare.scheduling.history import History
from fairshare.scheduling.preemption.eviction import Cause, Eviction


def partial_starts(
    state: ClusterState, history: History, patience: float, now: float
) -> Iterator[tuple[Eviction, ...]]:
    """The evictions that undo each partial start, where that is safe."""
    for gang, running in _stuck(state, history, patience, now):
        in_doubt = any(history.refused.holds(pod.uid, now) or pod.uid in history.evicting for pod in running)
        if not (in_doubt or _why_it_stays(gang, running, state, now)):
            started = gang.status.bound, gang.status.size
            yield tuple(Eviction(p, None, Cause.PARTIAL_START, now, with_gang=True, started=started) for p in running)


def kept_starts(state: ClusterState, history: History, patience: float, now: float) -> Iterator[Complaint]:
    """An Event for each partly started gang that is left running, on its oldest waiting member."""
    for gang, running in _stuck(state, history, patience, now):
        if why := _why_it_stays(gang, running, state, now):
            status, pod = gang.status, gang.status.oldest or running[0]
            message = (
                f"Only {status.bound} of the {status.size} members of gang {gang.id[1]} have started. "
                f"They keep running, because {why}. The missing members get the next room that suits them."
            )
            yield Complaint("Pod", pod.name, "GangPartial", message, pod.namespace, pod.uid)


def _stuck(state: ClusterState, history: History, patience: float, now: float) -> Iterator[tuple[Gang, list[Pod]]]:
    """The gangs that have been partly started for too long, each with its running members."""
    for gang_id, (bound, since) in history.stuck.items() if patience > 0 else ():
        gang = state.gangs.get(gang_id)
        if gang is None or gang.status.phase != "Starting" or gang.bound > bound:
            continue
        members = list(gang.members.values())
        running = [pod for pod in members if pod.node]
        provisioning = any(
            pod.constraints.volumes and not (pod.node or pod.unschedulable or pod.gated) for pod in members
        )
        # The start has not failed while the gang's first pod has yet to create the others, or members are being bound.
        expecting = any(not key.scheduler for key in gang.status.wanted)
        binding = any(pod.uid in history.assumed for pod in members)
        only_first = all(pod is gang.first and not _has_devices(pod) for pod in running)
        is_late = now - since >= patience + durations.BINDING.volume * provisioning
        if is_late and not (expecting or binding or only_first):
            yield gang, running


def _why_it_stays(gang: Gang, running: list[Pod], state: ClusterState, now: float) -> str | None:
    if not gang.replaceable:
        return "an evicted member would not come back, or would count as a failure"
    if any(each.uid not in gang.members for pod in running for each in state.dependents(pod)):
        return "other pods would be deleted with them"
    if any(map(state.opted_out, running)):
        return "an annotation forbids their eviction"
    if any(now - (pod.started or now) > durations.EVICTION.oldest_undone for pod in running):
        return "they have run for over an hour"
    return None


def _has_devices(pod: Pod) -> bool:
    return any(is_device(resource) for resource, _ in pod.shape.request)
