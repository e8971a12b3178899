"""One pod that reclaim evicts."""

from dataclasses import dataclass

from fairshare.cluster.records import Pod


@dataclass(frozen=True, slots=True)
class Eviction:
    victim: Pod
    beneficiary: Pod
    cause: str  # why it is this pod that gives way
    at: float  # seconds since the epoch

    @property
    def why(self) -> str:
        return (
            f"Evicted from {self.victim.node} for pod {self.beneficiary.namespace}/{self.beneficiary.name}: "
            f"namespace {self.beneficiary.namespace} has stayed below its share, and {self.cause}"
        )
