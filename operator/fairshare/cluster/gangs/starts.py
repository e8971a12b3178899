"""Whether a gang has started, where we did not see it start, as far as the cluster shows.

A wrong "no" costs far more than a wrong "yes": it keeps a retry waiting for ever, or evicts members that are at work.
"""

from collections.abc import Collection

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Pod

_CREATION_SECONDS = (
    5.0  # a Job or a script makes its pods one after another, and the first may start before the last is made
)
_KNOWN_CONTROLLERS = frozenset({"Job", "ReplicaSet", "StatefulSet"})


def is_surely_partial(members: Collection[Pod], size: int, controller: Controller | None) -> bool:
    """Whether a gang of which too few members run cannot have lost one.

    Only its one controller can vouch for that. Nothing is left of a bare pod, or of a whole Job, that was deleted.
    """
    owners = {(pod.owner_kind, pod.owner_name) for pod in members}
    kind, _ = next(iter(owners))
    if len(owners) > 1 or kind not in _KNOWN_CONTROLLERS or len(members) < size:
        return False
    if controller and controller.disturbed:
        return False
    return made_together(members, _CREATION_SECONDS if kind == "Job" else 0)


def made_together(members: Collection[Pod], allowance: float = _CREATION_SECONDS) -> bool:
    """A replacement is made after the pods that it joins have started."""
    began = min((pod.started for pod in members if pod.started is not None), default=float("inf"))
    return max(pod.created for pod in members) < began + allowance
