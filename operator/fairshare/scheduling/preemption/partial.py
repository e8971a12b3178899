"""Ends a start that could not be completed, so that no part of a gang holds room while it waits for the rest.

It does so only if nothing is lost. Otherwise the members stay, and the missing ones go on coming first.
"""

from collections.abc import Iterator

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.records import Pod
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.history import VOLUME_SECONDS, History
from fairshare.scheduling.preemption.eviction import Cause, Eviction

OLDEST_UNDONE_SECONDS = 3600.0  # a new leader cannot always tell a partial start from a gang that has lost a member


def partial_starts(
    state: ClusterState, history: History, patience: float, now: float
) -> Iterator[tuple[Eviction, ...]]:
    """To undo."""
    for gang, running in _stuck(state, history, patience, now):
        in_doubt = any(history.refused.holds(pod.uid, now) or pod.uid in history.evicting for pod in running)
        if not (in_doubt or _why_it_stays(gang, running, state, now)):
            started = gang.status.bound, gang.status.size
            yield tuple(Eviction(p, None, Cause.PARTIAL_START, now, with_gang=True, started=started) for p in running)


def kept_starts(state: ClusterState, history: History, patience: float, now: float) -> Iterator[Complaint]:
    """An Event for each of the others, on its oldest waiting member."""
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
        provisioning = any(pod.ties.volumes and not (pod.node or pod.unschedulable or pod.gated) for pod in members)
        # Nothing has failed while its first pod has yet to make the others, or while members are being bound.
        expecting = any(not key.scheduler for key in gang.status.wanted)
        binding = any(pod.uid in history.assumed for pod in members)
        only_first = all(pod is gang.first and not _has_devices(pod) for pod in running)
        if now - since >= patience + VOLUME_SECONDS * provisioning and not (expecting or binding or only_first):
            yield gang, running


def _why_it_stays(gang: Gang, running: list[Pod], state: ClusterState, now: float) -> str | None:
    if not gang.replaceable:
        return "an evicted member would not come back, or would count as a failure"
    if any(each.uid not in gang.members for pod in running for each in state.dependents(pod)):
        return "other pods would be deleted with them"
    if any(map(state.opted_out, running)):
        return "an annotation forbids their eviction"
    if any(now - (pod.started or now) > OLDEST_UNDONE_SECONDS for pod in running):
        return "they have run for over an hour"
    return None


def _has_devices(pod: Pod) -> bool:
    return any(is_device(resource) for resource, _ in pod.shape.request)
