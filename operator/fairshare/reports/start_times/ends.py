"""When a forecast takes a pod to end: as like pods have, or else at its limit."""

import math

from fairshare.cluster.records import Pod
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
