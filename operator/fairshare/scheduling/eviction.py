"""One pod that is evicted: by reclaim, or to undo a gang's partial start."""

from dataclasses import dataclass

from fairshare.cluster.records import Pod


@dataclass(frozen=True, slots=True)
class Eviction:
    victim: Pod
    beneficiary: Pod | None  # None for a partial start
    cause: str  # why it is this pod that gives way
    at: float  # seconds since the epoch
    with_gang: bool = False  # every running member of its gang goes
    for_minimum: bool = False  # the beneficiary may well have its share, on other nodes

    @property
    def why(self) -> str:
        if self.beneficiary is None:
            return f"Evicted from {self.victim.node}: {self.cause}"
        short_of = "a minimum" if self.for_minimum else "its share"
        return (
            f"Evicted from {self.victim.node} for pod {self.beneficiary.namespace}/{self.beneficiary.name}: "
            f"namespace {self.beneficiary.namespace} has stayed below {short_of}, and {self.cause}"
        )
