"""Ends a start that could not be completed, so that no part of a gang holds room while it waits for the rest."""

from collections.abc import Iterator

from fairshare.cluster.devices import is_device
from fairshare.cluster.gangs import GangId
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.eviction import Eviction
from fairshare.scheduling.memory import Memory

OLDEST_UNDONE_SECONDS = 3600.0  # a new leader cannot always tell a partial start from a gang that has lost a member
_VOLUME_SECONDS = 600.0  # for which the scheduler waits for a volume to be provisioned


def starts_to_undo(
    state: ClusterState, memory: Memory, patience: float, now: float
) -> Iterator[tuple[GangId, tuple[Eviction, ...]]]:
    for gang in list(state.gangs.unsettled.values()) if patience > 0 else ():
        status, members = gang.status, list(gang.members.values())
        if status.phase != "Starting" or gang.id[0] not in state.weights:
            continue
        running = [pod for pod in members if pod.node]
        provisioning = any(pod.ties.volumes and not (pod.node or pod.unschedulable or pod.gated) for pod in members)
        stuck = now - memory.gangs[gang.id].stuck_since >= patience + _VOLUME_SECONDS * provisioning
        # Until its first pod has made the others, nothing has failed.
        expecting = any(not key.scheduler for key in status.wanted)
        if stuck and not (
            expecting or all(map(_costs_little, running)) or any(_stays(p, state, memory, now) for p in running)
        ):
            cause = f"only {status.bound} of the {status.size} members of gang {gang.id[1]} could start"
            yield gang.id, tuple(Eviction(pod, None, cause, now, with_gang=True) for pod in running)


def _costs_little(pod: Pod) -> bool:
    return bool(pod.gang and pod.gang.first) and not any(is_device(resource) for resource, _ in pod.shape.request)


def _stays(pod: Pod, state: ClusterState, memory: Memory, now: float) -> bool:
    old = now - (pod.started or now) > OLDEST_UNDONE_SECONDS
    return old or state.opted_out(pod) or pod.uid in memory.spared or pod.uid in memory.evicted
