"""Infers from the cluster's objects whether a gang has started, when we did not see it start.

A wrong "no" costs far more than a wrong "yes": it keeps a retry waiting for ever, or evicts members that are at work.
"""

from collections.abc import Collection

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Pod

# A Job or a script makes its pods one after another, so the first may start this long before the last is made.
_CREATION_SECONDS = 5.0
_KNOWN_CONTROLLERS = frozenset({"Job", "ReplicaSet", "StatefulSet"})


def is_surely_partial(members: Collection[Pod], size: int, controller: Controller | None) -> bool:
    """Whether a gang with too few running members certainly never started in full, as opposed to having lost one.

    We can be sure only if one known controller owns all members. A deleted bare pod, or a deleted Job, leaves no trace.
    """
    owners = {(pod.owner_kind, pod.owner_name) for pod in members}
    kind, _ = next(iter(owners))
    if len(owners) > 1 or kind not in _KNOWN_CONTROLLERS or len(members) < size:
        return False
    if controller and controller.disturbed:
        return False
    return made_together(members, _CREATION_SECONDS if kind == "Job" else 0)


def made_together(members: Collection[Pod], allowance: float = _CREATION_SECONDS) -> bool:
    """Whether all members were created before the first one started, plus `allowance` seconds.

    If so, none is taken for a replacement, which is created after the pods that it joins have started.
    """
    began = min((pod.started for pod in members if pod.started is not None), default=float("inf"))
    return max(pod.created for pod in members) < began + allowance
