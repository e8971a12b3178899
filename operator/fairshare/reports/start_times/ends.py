"""When a forecast takes a pod to end: as like pods have, or else at its limit. And which pod follows it."""

import math

from msgspec.structs import replace

from fairshare.cluster.records import Constraints, GangDeclaration, Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.start_times.start import HANDOVER
from fairshare.scheduling.decision import Decision


def has_known_ends(decision: Decision) -> bool:
    """Whether limits or estimates may tell of any end. It is quick, since the operator asks on its event loop."""
    return decision.timeline.has_limits or len(decision.nodes.state.run_times) > 0


def is_stuck(pod: Pod, now: float) -> bool:
    """Whether a bound pod should have left its node some time ago."""
    return pod.ends < now - HANDOVER


def end_of(pod: Pod, state: ClusterState, now: float) -> float:
    """For a bound pod, or a waiting one that starts now; `inf` if nothing tells."""
    if is_stuck(pod, now):
        return math.inf
    # A pod that is still there has not ended yet, however overdue it is.
    return max(state.run_times.expected_end(pod, now), now + 1)


def follower_of(pod: Pod, state: ClusterState, now: float) -> Pod | None:
    """The waiting pod that is submitted as this one ends, if like pods have finished before. It needs a new uid."""
    if not (len(state.run_times) and pod.node and pod.namespace in state.weights):
        return None
    new = replace(pod, node=None, started=None, gone_by=None, created=now, owner_name="", owner_role=None, gang=None)
    if state.run_times.expected_end(replace(new, constraints=Constraints()), now) == math.inf:
        return None
    if pod.constraints.job_ends < math.inf:
        new = replace(new, constraints=replace(pod.constraints, job_ends=math.inf))
    if (gang := state.gangs.of(pod)) and gang.status.size > 1:
        return replace(new, gang=GangDeclaration(f"{gang.id[1]}+", gang.status.size, gang.status.topology))
    return new
