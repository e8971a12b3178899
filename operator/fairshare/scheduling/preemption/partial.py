"""Ends a start that could not be completed, so that no part of a gang holds room while it waits for the rest."""

from collections.abc import Iterator

from fairshare.cluster.devices import is_device
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.history import VOLUME_SECONDS, History
from fairshare.scheduling.preemption.eviction import Cause, Eviction

OLDEST_UNDONE_SECONDS = 3600.0  # a new leader cannot always tell a partial start from a gang that has lost a member


def partial_starts(
    state: ClusterState, history: History, patience: float, now: float
) -> Iterator[tuple[Eviction, ...]]:
    for gang_id, (bound, since) in history.stuck.items() if patience > 0 else ():
        gang = state.gangs.get(gang_id)
        if gang is None or gang.status.phase != "Starting" or gang.bound > bound:
            continue
        status, members = gang.status, list(gang.members.values())
        running = [pod for pod in members if pod.node]
        provisioning = any(pod.ties.volumes and not (pod.node or pod.unschedulable or pod.gated) for pod in members)
        stuck = now - since >= patience + VOLUME_SECONDS * provisioning
        # Nothing has failed while its first pod has yet to make the others, or while members are being bound.
        expecting = any(not key.scheduler for key in status.wanted)
        binding = any(pod.uid in history.assumed for pod in members)
        spared = all(pod is gang.first and not _has_devices(pod) for pod in running) or any(
            _stays(pod, state, history, now) for pod in running
        )
        if stuck and not (expecting or binding or spared):
            started = status.bound, status.size
            yield tuple(Eviction(p, None, Cause.PARTIAL_START, now, with_gang=True, started=started) for p in running)


def _has_devices(pod: Pod) -> bool:
    return any(is_device(resource) for resource, _ in pod.shape.request)


def _stays(pod: Pod, state: ClusterState, history: History, now: float) -> bool:
    old = now - (pod.started or now) > OLDEST_UNDONE_SECONDS
    return old or state.opted_out(pod) or history.refused.holds(pod.uid, now) or pod.uid in history.evicting
