"""One pod that is evicted, and why."""

from dataclasses import dataclass
from enum import IntEnum

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.records import Pod

CRITICAL_PRIORITY = 2_000_000_000  # system-cluster-critical


class Cause(IntEnum):
    """Why a pod may be evicted, in the order in which victims are preferred."""

    LOWER_PRIORITY = 0  # the victim is in another namespace, which is unmanaged or above its share
    BORROWED = 1
    PARTLY_BORROWED = 2
    OWN_LOWER_PRIORITY = 3
    MOVABLE = 4
    ON_A_MINIMUM = 5
    HAD_ITS_TURN = 6
    IN_THE_WAY = 7
    PARTIAL_START = 8

    @property
    def is_preemption(self) -> bool:
        return self in (Cause.LOWER_PRIORITY, Cause.OWN_LOWER_PRIORITY)


_RECLAIMED_BECAUSE = {
    Cause.BORROWED: "{} is above its share",
    Cause.PARTLY_BORROWED: "{} is above its share",
    Cause.MOVABLE: "this pod can run in another pool",
    Cause.ON_A_MINIMUM: "this pod runs on room that is guaranteed to it",
    Cause.HAD_ITS_TURN: "{} has had its turn",
    Cause.IN_THE_WAY: "this much smaller pod is in its way",
}


@dataclass(frozen=True, slots=True)
class Eviction:
    victim: Pod
    beneficiary: Pod | None  # None for a partial start
    cause: Cause
    at: float  # seconds since the epoch
    with_gang: bool = False  # every running member of its gang is evicted too
    for_minimum: bool = False  # it is for an unmet minimum; the beneficiary may have its full share on other nodes
    started: tuple[int, int] = (0, 0)  # for a partial start: how many members started, and the gang's size

    @property
    def reason(self) -> str:
        """The `reason` of the eviction's Event."""
        return "GangUndone" if self.beneficiary is None else "Preempted" if self.cause.is_preemption else "Reclaimed"

    @property
    def why(self) -> str:
        victim, beneficiary = self.victim, self.beneficiary
        if beneficiary is None:
            gang, (bound, size) = victim.gang.name if victim.gang else "", self.started
            return f"Evicted from {victim.node}: only {bound} of the {size} members of gang {gang} could start"
        if self.cause.is_preemption:
            because = "it has a higher priority"
        else:
            short_of = "a minimum" if self.for_minimum else "its share"
            below, above = f"namespace {beneficiary.namespace}", victim.namespace
            if victim.namespace == beneficiary.namespace:
                below, above = (str(Owner("User", pod.user)) for pod in (beneficiary, victim))
            because = f"{below} has stayed below {short_of}, and {_RECLAIMED_BECAUSE[self.cause].format(above)}"
        because += "; this pod goes with the rest of its gang" * self.with_gang
        return f"Evicted from {victim.node} for pod {beneficiary.namespace}/{beneficiary.name}: {because}"
